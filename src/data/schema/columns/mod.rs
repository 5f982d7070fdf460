//! Inferring the type of each column of a table, and whether to learn from it.

mod dates;
mod groups;
mod kind;
mod numbers;
mod survey;
mod time;
mod words;

use std::collections::BTreeMap;
use std::ops::Range;

pub use self::survey::Survey;
use super::Field;
use crate::Observer;
use crate::data::Targets;
use crate::data::cell::number::{is_long_code, is_number};
use crate::data::cell::{CellError, Missing, Notation};
use crate::data::read::{Cells, Chunk, Heading, Options, Role, Words};
use crate::error::{listing, quoted};
use crate::kernel::parallel;
use crate::message::key::{CATEGORICAL, COLUMNS, IGNORE};

/// Something to report about a column. Each kind becomes one note that lists all its columns.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Remark {
    Constant,
    Identifier,
    CountsRows,
    HardlyRepeats,
    Dates,
    Text,
    MissingWord,
    Mixed,
    RareCategories,
    Infinite,
    OrderPredictsTarget,
    RisesWithTarget,
}

impl Remark {
    fn text(self) -> String {
        let text: &str = match self {
            Self::Constant => "columns left out as constant",
            Self::Identifier => "columns left out as identifiers",
            Self::CountsRows => &format!(
                "columns left out because they merely count the rows ({COLUMNS} can name one among those to use)"
            ),
            Self::HardlyRepeats => "columns left out because their values hardly ever repeat",
            Self::Dates => "columns read as dates or times",
            Self::Text => "columns read as free text",
            Self::MissingWord => "columns of numbers in which one frequent word counts as a missing value",
            Self::Mixed => "columns taken as categories, since they mix words and numbers",
            Self::RareCategories => "columns whose rarest categories count as none of the known ones",
            Self::Infinite => "columns whose infinite values count as the largest or least of the others",
            Self::OrderPredictsTarget => {
                "the order of the rows predicts the target, so a column that counts them would too"
            }
            Self::RisesWithTarget => &format!(
                "columns that rise with the row number and predict the target by it (if they merely count the rows, name them in {IGNORE})"
            ),
        };
        text.into()
    }
}

#[derive(Default)]
struct Finding {
    fields: Vec<Field>,
    remarks: Vec<Remark>,
    /// Groups of spellings that were merged into one category.
    merged: Vec<Vec<String>>,
}

impl Finding {
    fn left_out(remark: Remark) -> Self {
        Self { remarks: vec![remark], ..Self::default() }
    }
}

/// One column across all chunks, with the context needed to infer its type.
struct Column<'a> {
    chunks: &'a [Chunk],
    position: usize,
    name: &'a str,
    role: Role,
    /// The training rows, ascending.
    train: &'a [u32],
    targets: &'a Targets,
    notation: &'a Notation,
    options: &'a Options<'a>,
}

fn cells_of(chunks: &[Chunk], position: usize) -> impl Iterator<Item = &Cells> {
    chunks.iter().filter_map(move |chunk| Some(&chunk.table()?.columns[position]))
}

fn is_word(cell: &str, missing: &Missing) -> bool {
    !missing.among_numbers(cell) && !is_number(cell)
}

/// The columns that have words in some chunks but were parsed as numbers in others, which lost their spelling.
pub(in crate::data) fn to_read_as_text(chunks: &[Chunk], missing: &Missing) -> Vec<usize> {
    let has_words =
        |cells: &Cells| matches!(cells, Cells::Words(words) if words.list.iter().any(|cell| is_word(cell, missing)));
    let has_lost = |&position: &usize| {
        cells_of(chunks, position).any(|cells| matches!(cells, Cells::Numbers(_)))
            && cells_of(chunks, position).any(has_words)
    };
    (0..chunks[0].table().map_or(0, |table| table.columns.len())).filter(has_lost).collect()
}

/// A table's columns, with the rows to learn from.
pub struct Columns<'a> {
    pub chunks: &'a [Chunk],
    /// Ascending.
    pub train: &'a [u32],
    pub targets: &'a Targets,
    pub notation: &'a Notation,
    pub options: &'a Options<'a>,
}

/// The fields of the columns that are of use, and the names of those that are constant.
pub(super) struct Learned {
    pub fields: Vec<Field>,
    pub constant: Vec<String>,
}

impl Columns<'_> {
    pub(super) fn heading(&self) -> &Heading {
        &self.chunks[0].table().expect("the chunks hold tables").heading
    }

    fn column(&self, position: usize) -> Column<'_> {
        let Self { chunks, train, targets, notation, options } = *self;
        let Heading { names, roles, .. } = self.heading();
        Column { chunks, position, name: &names[position], role: roles[position], train, targets, notation, options }
    }

    /// Infers the type of the columns at `positions`.
    pub(super) fn learn(&self, positions: Range<usize>, observer: &dyn Observer) -> Result<Learned, String> {
        let learn = |column: Column| column.learn().map(|finding| column.with_missing_fraction(finding));
        let findings: Vec<Result<Finding, String>> =
            parallel::map(positions.clone(), |position| learn(self.column(position)));
        let findings: Vec<Finding> = findings.into_iter().collect::<Result<_, _>>()?;

        let mut remarks: BTreeMap<Remark, Vec<&String>> = BTreeMap::new();
        for (name, finding) in self.heading().names[positions].iter().zip(&findings) {
            finding.remarks.iter().for_each(|&remark| remarks.entry(remark).or_default().push(name));
            if let [first, others @ ..] = &finding.merged[..] {
                let more =
                    if others.is_empty() { String::new() } else { format!(", and so for {} more", others.len()) };
                observer.say(&format!("in column {}, {} are taken for one value{more}", quoted(name), listing(first)));
            }
        }
        for (remark, names) in &remarks {
            observer.say(&format!("{}: {}", remark.text(), listing(names)));
        }
        let constant = remarks.remove(&Remark::Constant).into_iter().flatten().cloned().collect();
        Ok(Learned { fields: findings.into_iter().flat_map(|finding| finding.fields).collect(), constant })
    }

    /// What these rows alone say about a column that a model has, as `fields`. Empty if they say nothing.
    pub(super) fn relearn(&self, position: usize, fields: &[Field]) -> Vec<Field> {
        let column = self.column(position);
        let finding = match fields[0].is_number() {
            true => column.numbers(&fields[0]).map(|numbers| {
                let range = super::Range::of(self.train.iter().map(|&row| numbers[row as usize]));
                let field = Field { range: Some(range).filter(|range| !range.is_empty()), ..fields[0].clone() };
                Finding { fields: vec![field], ..Finding::default() }
            }),
            false => column.learn(),
        };
        finding.map_or(Vec::new(), |finding| column.with_missing_fraction(finding).fields)
    }
}

impl Column<'_> {
    fn learn(&self) -> Result<Finding, String> {
        let has_words = |cells: &Cells| matches!(cells, Cells::Words(words) if words.list.iter().any(|cell| is_word(cell, self.missing())));
        match self.role {
            Role::Ignored => Ok(Finding::default()),
            Role::Category => Ok(self.as_categories(&self.words())),
            Role::Text => Ok(self.as_text(&self.words())),
            Role::Open | Role::Chosen if let Some(instants) = self.instants() => Ok(self.as_instants(&instants)),
            Role::Open | Role::Chosen
                if self.cells().any(|cells| matches!(cells, Cells::Instants(_)) || has_words(cells)) =>
            {
                self.with_words(&self.words())
            }
            Role::Open | Role::Chosen if self.holds_codes() => Ok(self.as_categories(&self.words())),
            Role::Open | Role::Chosen => self.as_numbers(self.field()),
        }
    }

    fn with_missing_fraction(&self, mut finding: Finding) -> Finding {
        let Some(field) = finding.fields.first_mut() else { return finding };
        let is_missing = |cell: &String| self.missing().among_numbers(cell) || field.is_missing_word(cell);
        let missing = |cells: &Cells| match cells {
            Cells::Numbers(numbers) => numbers.iter().filter(|number| number.is_nan()).count(),
            Cells::Instants(instants) => instants.iter().filter(|instant| instant.is_none()).count(),
            Cells::Words(words) => {
                words.list.iter().zip(words.counts()).filter(|(cell, _)| is_missing(cell)).map(|(_, rows)| rows).sum()
            }
            Cells::Unread => 0,
        };
        let missing: usize = self.cells().map(missing).sum();
        field.missing_fraction = Some((1000 * missing).div_ceil(self.targets.len()) as f32 / 1000.0);
        finding
    }

    /// Whether the file format stores each cell's type.
    fn is_typed(&self) -> bool {
        self.notation.delimiter.is_none()
    }

    /// Whether the cells are repeating codes: very long integers, or zero-padded text. Timestamps do not repeat.
    fn holds_codes(&self) -> bool {
        let has_one =
            |cells: &Cells| matches!(cells, Cells::Words(words) if words.list.iter().any(|cell| is_long_code(cell)));
        let is_padded =
            |cell: &String| cell.len() > 1 && cell.starts_with('0') && cell.bytes().all(|byte| byte.is_ascii_digit());
        let has_padded = |cells: &Cells| matches!(cells, Cells::Words(words) if words.list.iter().any(is_padded));
        (self.cells().any(has_one) || (self.is_typed() && self.cells().any(has_padded)))
            && 2 * self.words().list.len() <= self.targets.len()
    }

    fn missing(&self) -> &Missing {
        &self.options.missing
    }

    fn cells(&self) -> impl Iterator<Item = &Cells> {
        cells_of(self.chunks, self.position)
    }

    fn words(&self) -> Words {
        let parts: Vec<_> = self.cells().map(Cells::to_words).collect();
        Words::joined(&parts.iter().map(|part| &**part).collect::<Vec<_>>())
    }

    /// Parses each row's number. Fails on a word.
    fn numbers(&self, field: &Field) -> Result<Vec<f64>, String> {
        let mut all = Vec::with_capacity(self.targets.len());
        for cells in self.cells() {
            match cells {
                Cells::Numbers(numbers) => all.extend(numbers.iter()),
                Cells::Words(words) => {
                    let first_row = all.len();
                    let bare: Vec<&str> = words.list.iter().map(|word| field.bare_number(word)).collect();
                    let row_with = |word| first_row + words.first_row_with(word);
                    let values = self
                        .notation
                        .measurements(&bare, self.missing())
                        .map_err(|error| self.cell_error(row_with(error.word), error))?;
                    if let Some(word) = values.iter().position(Option::is_none) {
                        return Err(self.bad_cell(row_with(word), "numbers", &words.list[word]));
                    }
                    all.extend(words.per_row(&values).flatten());
                }
                Cells::Instants(_) => {
                    let words = cells.to_words();
                    let row = (0..words.rows.len()).position(|row| !words.get(row).is_empty()).unwrap_or(0);
                    return Err(self.bad_cell(all.len() + row, "numbers", words.get(row)));
                }
                Cells::Unread => {}
            }
        }
        Ok(all)
    }

    fn training_counts(&self, words: &Words) -> Vec<usize> {
        let mut counts = vec![0; words.list.len()];
        self.train.iter().for_each(|&row| counts[words.rows[row as usize] as usize] += 1);
        counts
    }

    fn field(&self) -> Field {
        Field { name: self.name.into(), position: self.position, ..Field::default() }
    }

    fn location(&self, row: usize) -> String {
        Chunk::place_among(self.chunks, row)
    }

    fn cell_error(&self, row: usize, error: CellError) -> String {
        format!("{}: in column {}, {}", self.location(row), quoted(self.name), error.problem)
    }

    fn bad_cell(&self, row: usize, holds: &str, cell: &str) -> String {
        format!(
            "{}: column {} holds {holds}, but here it has {}; correct the cell, pass {} if it means that there is no value, or name the column in {CATEGORICAL} or {IGNORE}",
            self.location(row),
            quoted(self.name),
            quoted(cell),
            self.missing().flag_with(cell)
        )
    }
}
