//! A table's cells as raw values, column by column.

use std::borrow::Cow;
use std::collections::{BTreeSet, HashMap};

use rayon::prelude::*;

use crate::Observer;
use crate::data::cell::date::moments;
use crate::data::cell::name::Lookup;
use crate::data::cell::number::{Readings, without_unit};
use crate::data::cell::{Doubt, Notation, text};
use crate::data::read::{Cells, Chunk, Options, Places, Words};
use crate::data::schema::{DatePart, Field};
use crate::data::{DateOrder, Features, Input};
use crate::error::{listing, quoted};
use crate::kernel::SparseRows;

pub struct TableEncoder<'a> {
    columns: Vec<ColumnEncoder<'a>>,
    /// For each value of a raw row.
    origins: Vec<f64>,
    options: &'a Options<'a>,
    is_later: bool,
    empty_rows: Places,
}

/// The values of one field in the rows of a chunk.
enum Encoded {
    Dense(Vec<f32>),
    /// For each row, its words' places in a vocabulary of this size.
    Words(Vec<Vec<u32>>, usize),
}

impl<'a> TableEncoder<'a> {
    pub fn new(input: &'a Input, options: &'a Options<'a>, is_later: bool) -> Self {
        let origins = input.raw_origins();
        let mut first = 0;
        let mut encoder = |fields: &[Field]| {
            let origins = origins[first..][..fields.len()].to_vec();
            first += fields.iter().map(Field::width).sum::<usize>();
            ColumnEncoder::new(fields.to_vec(), origins, options)
        };
        let columns = input.fields_by_column().map(&mut encoder).collect();
        Self { columns, origins, options, is_later, empty_rows: Places::default() }
    }

    pub fn encode(&mut self, chunk: &Chunk, notation: &Notation) -> Result<Features, String> {
        let table = chunk.table().expect("the chunk holds a table");
        if self.columns.is_empty() {
            // A model of arrays takes every column for a number.
            let encoder = |(position, name): (usize, &String)| {
                let field = Field { name: name.clone(), position, ..Field::default() };
                ColumnEncoder::new(vec![field], vec![self.origins[position]], self.options)
            };
            self.columns = table.heading.names.iter().enumerate().map(encoder).collect();
        }
        // A file to learn from is read whole, and any other only where the model looks.
        let is_whole = self.options.expected.is_none();
        let mut read = table.columns.iter();
        let cells_of = |column: &ColumnEncoder| match &column.fields[0] {
            Field { is_unused: true, .. } => None,
            Field { position, .. } if is_whole => Some(&table.columns[*position]),
            _ => read.next(),
        };
        let cells: Vec<Option<&Cells>> = self.columns.iter().map(cells_of).collect();
        let encode = |(column, cells): (&mut ColumnEncoder, Option<&Cells>)| match cells {
            Some(cells) => column.encode(cells, chunk, notation),
            None => Ok(column.all_missing(chunk.rows)),
        };
        let encoded: Vec<Result<Vec<Encoded>, String>> = self.columns.par_iter_mut().zip(cells).map(encode).collect();
        let fields: Vec<Encoded> = encoded.into_iter().collect::<Result<Vec<_>, _>>()?.into_iter().flatten().collect();

        let is_empty = |&row: &usize| self.columns.iter().all(|column| !column.is_known[row]);
        for row in (0..chunk.rows).filter(is_empty) {
            self.empty_rows.add(|| chunk.place(row));
        }
        let has_text = fields.iter().any(|field| matches!(field, Encoded::Words(..)));
        Ok(if has_text { sparse_rows(&fields, chunk.rows) } else { dense_rows(&fields, chunk.rows) })
    }

    pub fn finish(self, observer: &dyn Observer) {
        let with_unseen = self.columns.iter().filter(|column| column.has_unseen);
        let names: Vec<&str> = with_unseen.map(|column| column.fields[0].column()).collect();
        if !self.is_later {
            return;
        }
        if !names.is_empty() {
            observer
                .note(&format!("categories unseen in training count as none of the known ones, in {}", listing(names)));
        }
        for column in self.columns.iter().filter(|column| !column.respelled.is_empty()).take(5) {
            let pairs: Vec<&str> = column.respelled.iter().take(3).map(String::as_str).collect();
            observer.note(&format!("in column {}, {}", quoted(column.fields[0].column()), pairs.join(", ")));
        }
        let with_far_rows = self.columns.iter().filter(|column| !column.far_rows.is_empty());
        for (shown, column) in with_far_rows.clone().enumerate().take(6) {
            let name = quoted(column.fields[0].column());
            match shown {
                ..5 => {
                    column.far_rows.note(&format!("rows whose {name} lies far outside the range of training"), observer)
                }
                _ => observer.note(&format!("{} columns in all have such values", with_far_rows.clone().count())),
            }
        }
        self.empty_rows.note("rows that have no value that the model knows", observer);
    }
}

/// 20240305 may come in any spelling of that number, as pandas adds `.0` in a column with gaps.
fn as_date(cell: &str) -> Cow<'_, str> {
    let packed = Readings::of(cell).any().filter(|number| number.fract() == 0.0 && (1e7..1e8).contains(number));
    packed.map_or(cell.into(), |number| number.to_string().into())
}

fn dense_rows(fields: &[Encoded], rows: usize) -> Features {
    let mut by_field = Vec::with_capacity(fields.len() * rows);
    for field in fields {
        if let Encoded::Dense(values) = field {
            by_field.extend_from_slice(values);
        }
    }
    Features::Floats(crate::kernel::layout::transpose(&by_field, rows))
}

/// Only absent words are left out: a zero elsewhere is a value like any other.
fn sparse_rows(fields: &[Encoded], rows: usize) -> Features {
    let mut sparse = SparseRows::default();
    let mut entries = Vec::new();
    for row in 0..rows {
        let mut first = 0;
        for field in fields {
            match field {
                Encoded::Dense(values) => entries.push((first, values[row])),
                Encoded::Words(words, _) => entries.extend(words[row].iter().map(|word| (first + word, 1.0))),
            }
            first += if let Encoded::Words(_, vocabulary) = field { *vocabulary as u32 } else { 1 };
        }
        sparse.push(entries.drain(..));
    }
    Features::Sparse(sparse)
}

struct ColumnEncoder<'a> {
    fields: Vec<Field>,
    origins: Vec<f64>,
    options: &'a Options<'a>,
    categories: Option<Lookup>,
    vocabulary: Option<HashMap<String, u32>>,
    /// The order that this file's dates have been read in.
    date_order: Option<DateOrder>,
    /// For each row of the last chunk, whether it has a value that the model knows.
    is_known: Vec<bool>,
    has_unseen: bool,
    respelled: BTreeSet<String>,
    far_rows: Places,
}

impl<'a> ColumnEncoder<'a> {
    fn new(fields: Vec<Field>, origins: Vec<f64>, options: &'a Options<'a>) -> Self {
        let first = &fields[0];
        Self {
            categories: first.categories.as_deref().filter(|_| first.date.is_none()).map(Lookup::new),
            vocabulary: first.words.as_ref().map(|words| words.iter().cloned().zip(0..).collect()),
            fields,
            origins,
            options,
            date_order: None,
            is_known: Vec::new(),
            has_unseen: false,
            respelled: BTreeSet::new(),
            far_rows: Places::default(),
        }
    }

    fn encode(&mut self, cells: &Cells, chunk: &Chunk, notation: &Notation) -> Result<Vec<Encoded>, String> {
        if let (Cells::Numbers(numbers), true) = (cells, self.fields[0].is_number()) {
            return Ok(vec![self.numbers(0, numbers.iter(), chunk)]);
        }
        let words = &*cells.to_words();
        let name = quoted(self.fields[0].column());
        let in_place = |doubt: Doubt| {
            format!("{}: in column {name}, {}", chunk.place(words.first_row_with(doubt.word)), doubt.problem)
        };
        if self.fields[0].date.is_some() {
            self.dates(words, chunk).map_err(in_place)
        } else if self.vocabulary.is_some() {
            Ok(vec![self.text(words)])
        } else if self.categories.is_some() {
            Ok(vec![self.categories(words, notation)])
        } else {
            let bare: Vec<&str> = words.list.iter().map(|word| self.bare_number(word)).collect();
            let values = notation.numbers(&bare, &self.options.missing).map_err(in_place)?;
            // Without the range of training, nothing can stand in for an infinite value.
            let is_usable = |value: &Option<f64>| {
                value.is_some_and(|value| !(value as f32).is_infinite() || self.fields[0].range.is_some())
            };
            if let Some(word) = values.iter().position(|value| !is_usable(value)) {
                return Err(in_place(self.stray(word, "a number", words)));
            }
            Ok(vec![self.numbers(0, words.spread(&values).flatten(), chunk)])
        }
    }

    /// Without its unit. Where training saw numbers from exactly 0 to 1, a truth stands for one of these.
    fn bare_number<'w>(&mut self, cell: &'w str) -> &'w str {
        let field = &self.fields[0];
        let takes_truths = field.range.is_some_and(|range| range.least == 0.0 && range.most == 1.0);
        let truth = [("false", "0"), ("true", "1")].into_iter().find(|(word, _)| word.eq_ignore_ascii_case(cell));
        match truth.filter(|_| takes_truths && !self.options.missing.among_numbers(cell)) {
            Some((_, digit)) => {
                self.respelled.insert(format!("{} is read as {}", quoted(cell), quoted(digit)));
                digit
            }
            None => without_unit(cell, field.unit.as_deref()),
        }
    }

    fn all_missing(&mut self, rows: usize) -> Vec<Encoded> {
        self.is_known = vec![false; rows];
        let missing = |field: &Field| match &field.words {
            Some(words) => Encoded::Words(vec![Vec::new(); rows], words.len()),
            None => Encoded::Dense(vec![f32::NAN; rows]),
        };
        self.fields.iter().map(missing).collect()
    }

    fn stray(&self, word: usize, expected: &str, words: &Words) -> Doubt {
        let cell = &words.list[word];
        let flag = self.options.missing.flag_with(cell);
        Doubt {
            word,
            problem: format!(
                "{} is not {expected}; correct the cell, or pass {flag} if it means that there is no value",
                quoted(cell)
            ),
        }
    }

    fn numbers(&mut self, field: usize, values: impl Iterator<Item = f64>, chunk: &Chunk) -> Encoded {
        let range = self.fields[field].range;
        let near = self.fields[0].near_range().filter(|_| field == 0);
        let origin = self.origins[field];
        let mut centre = |(row, value): (usize, f64)| {
            if near.is_some_and(|near| near.excludes(value)) {
                self.far_rows.add(|| chunk.place(row));
            }
            let value = range
                .filter(|_| (value as f32).is_infinite())
                .map_or(value, |range| value.clamp(range.least, range.most));
            if value.is_nan() { f32::NAN } else { (value - origin) as f32 }
        };
        let values: Vec<f32> = values.enumerate().map(&mut centre).collect();
        if field == 0 {
            self.is_known = values.iter().map(|value| !value.is_nan()).collect();
        }
        Encoded::Dense(values)
    }

    fn categories(&mut self, words: &Words, notation: &Notation) -> Encoded {
        let lookup = self.categories.as_ref().expect("the column has categories");
        let known = self.fields[0].categories.as_deref().unwrap_or_default();
        let missing = &self.options.missing;
        let mut code = |cell: &str| {
            let code = if self.options.is_first_version() {
                first_version_code(cell, known, notation)
            } else if let Some(code) = lookup.same(cell) {
                Some(code)
            } else if missing.among_words(cell) {
                lookup.same("")
            } else {
                lookup.alike(cell).inspect(|&code| {
                    self.respelled.insert(format!("{} is read as {}", quoted(cell), quoted(&known[code as usize])));
                })
            };
            self.has_unseen |= code.is_none() && !missing.among_words(cell);
            code.map_or(f32::NAN, |code| code as f32)
        };
        let codes: Vec<f32> = words.list.iter().map(|cell| code(cell)).collect();
        let is_known: Vec<bool> =
            codes.iter().map(|&code| !code.is_nan() && !known[code as usize].is_empty()).collect();
        self.is_known = words.spread(&is_known).collect();
        Encoded::Dense(words.spread(&codes).collect())
    }

    fn text(&mut self, words: &Words) -> Encoded {
        let vocabulary = self.vocabulary.as_ref().expect("the column has a vocabulary");
        let places = |cell: &String| -> Vec<u32> {
            let words = if self.options.missing.among_words(cell) { Vec::new() } else { text::words(cell) };
            words
                .iter()
                .filter_map(|word| vocabulary.get(word).copied())
                .collect::<BTreeSet<u32>>()
                .into_iter()
                .collect()
        };
        let of_cell: Vec<Vec<u32>> = words.list.par_iter().map(places).collect();
        let rows: Vec<Vec<u32>> = words.rows.iter().map(|&cell| of_cell[cell as usize].clone()).collect();
        self.is_known = rows.iter().map(|row| !row.is_empty()).collect();
        Encoded::Words(rows, vocabulary.len())
    }

    fn dates(&mut self, words: &Words, chunk: &Chunk) -> Result<Vec<Encoded>, Doubt> {
        let parts: Vec<DatePart> = self.fields.iter().filter_map(|field| Some(field.date.as_ref()?.part)).collect();
        let is_missing = |cell: &str| self.options.missing.among_numbers(cell);
        let spelled: Vec<Cow<str>> =
            words.list.iter().map(|cell| if is_missing(cell) { "".into() } else { as_date(cell) }).collect();
        let cells: Vec<&str> = spelled.iter().map(AsRef::as_ref).collect();
        let trained_order = self.fields[0].date.as_ref().and_then(|date| date.order);
        let defied_dots =
            self.date_order.is_some() || self.fields[0].date.as_ref().is_some_and(|date| date.defied_dots);
        let read = moments(&cells, self.options.config.date_order, self.date_order.or(trained_order), defied_dots)?;
        if let (Some(earlier), Some(later)) = (self.date_order, read.order)
            && earlier != later
        {
            return Err(Doubt {
                word: 0,
                problem: format!(
                    "the dates from here on are {later}, and those above were read as {earlier}; pass --date-order"
                ),
            });
        }
        self.date_order = read.order.or(self.date_order);
        let fits =
            |word: usize| read.values[word].is_some_and(|moment| parts.iter().all(|part| part.of(moment).is_some()));
        if let Some(word) = (0..cells.len()).find(|&word| !cells[word].is_empty() && !fits(word)) {
            return Err(self.stray(
                word,
                if parts[0] == DatePart::TimeOfDay { "a time such as 14:30" } else { "a date such as 2024-03-05" },
                words,
            ));
        }

        self.is_known = words.spread(&read.values).map(|moment| moment.is_some()).collect();
        let encode = |(field, &part): (usize, &DatePart)| {
            let value = |moment: &Option<_>| {
                let value = part.of((*moment)?)?;
                let Some(known) = &self.fields[field].categories else { return Some(value) };
                let name = part.category(value)?;
                known.iter().position(|known| *known == name).map(|code| code as f64)
            };
            let values: Vec<f64> = read.values.iter().map(|moment| value(moment).unwrap_or(f64::NAN)).collect();
            self.numbers(field, words.spread(&values), chunk)
        };
        Ok(parts.iter().enumerate().map(encode).collect())
    }
}

/// Models of version 1 know a number by its spelling as an `f32`, and all words for "missing" as one.
fn first_version_code(cell: &str, known: &[String], notation: &Notation) -> Option<u32> {
    let position = |name: &str| {
        known
            .iter()
            .position(|known| known == name)
            .or_else(|| known.iter().rposition(|known| known.to_lowercase() == name.to_lowercase()))
    };
    let readings = Readings::of(cell);
    let number = notation
        .mark()
        .map_or(readings.any(), |mark| readings.under(mark))
        .filter(|&number| (number as f32).is_finite());
    let code = match number {
        _ if crate::data::cell::Missing::default().among_words(cell) => position(""),
        Some(number) => position(&(number as f32).to_string()).or_else(|| position(cell)),
        None => position(cell),
    };
    code.map(|code| code as u32)
}
