//! Which columns of a table to learn from, and which of them are categories.

use std::collections::{HashMap, HashSet};

use super::DataConfig;
use super::chunk::{Cell, Chunk, Table, Values, find_column, name_key, no_such_column};
use super::input::Column;
use crate::Observer;
use crate::error::{listing, quoted};

/// Rarer categories are treated like unseen ones.
const MOST_CATEGORIES: usize = 1000;

/// What a column holds over all rows.
#[derive(Clone, Default)]
struct Census {
    numbers: usize,
    words: usize,
    /// The chunk and row of the first word.
    first_word: Option<(usize, usize)>,
}

/// The rows of a table in chunks.
struct Rows<'a> {
    chunks: &'a [Chunk],
    tables: Vec<&'a Table>,
    /// The training rows, ascending.
    train: &'a [u32],
}

impl<'a> Rows<'a> {
    fn census(&self) -> Vec<Census> {
        let mut census = vec![Census::default(); self.tables[0].names.len()];
        for (chunk, table) in self.tables.iter().enumerate() {
            for row in 0..self.chunks[chunk].rows {
                for (census, &cell) in census.iter_mut().zip(table.row(row)) {
                    match Cell::unpack(cell) {
                        Cell::Missing => {}
                        Cell::Number(_) => census.numbers += 1,
                        Cell::Word(_) => {
                            census.words += 1;
                            census.first_word.get_or_insert((chunk, row));
                        }
                    }
                }
            }
        }
        census
    }

    /// A column's cells in the training rows.
    fn cells(&self, column: usize) -> impl Iterator<Item = (&'a Table, f32)> {
        let (mut chunk, mut first) = (0, 0);
        self.train.iter().map(move |&row| {
            while row as usize >= first + self.chunks[chunk].rows {
                (chunk, first) = (chunk + 1, first + self.chunks[chunk].rows);
            }
            (self.tables[chunk], self.tables[chunk].row(row as usize - first)[column])
        })
    }

    fn numbers(&self, column: usize) -> impl Iterator<Item = f32> {
        self.cells(column).map(|(_, cell)| cell).filter(|cell| !cell.is_nan())
    }

    /// Whole numbers that never repeat, and that either count the rows or are called an id.
    fn is_identifier(&self, column: usize, name: &str) -> bool {
        let key = name_key(name);
        let called_so =
            key.split(|c: char| !c.is_alphanumeric()).any(|word| ["id", "index", "unnamed", "uuid"].contains(&word))
                || name.ends_with("Id")
                || name.ends_with("ID");
        // Past 2^24, an f32 cannot tell neighbouring whole numbers apart.
        let mut seen = HashSet::new();
        let distinct = self
            .numbers(column)
            .all(|number| number.fract() == 0.0 && (seen.insert(number.to_bits()) || number > 16e6));
        let steps = || self.numbers(column).zip(self.train).map(|(number, &row)| number - row as f32);
        distinct && self.train.len() >= 10 && (called_so || steps().all(|step| Some(step) == steps().next()))
    }

    /// A column's categories with their counts, the most frequent first.
    fn categories(&self, column: usize) -> Vec<(String, usize)> {
        let mut counts = HashMap::new();
        self.cells(column).for_each(|(table, cell)| *counts.entry(table.category(cell)).or_insert(0) += 1);
        let mut counts: Vec<(String, usize)> =
            counts.into_iter().map(|(name, count)| (name.into_owned(), count)).collect();
        counts.sort_by(|a, b| b.1.cmp(&a.1).then_with(|| a.0.cmp(&b.0)));
        counts
    }

    /// Fails if the words in a column are so few that they must be slips among its numbers.
    fn refuse_strays(&self, column: usize, census: &Census) -> Result<(), String> {
        let Some((chunk, row)) = census.first_word.filter(|_| census.numbers > census.words) else { return Ok(()) };
        let spellings = |words: bool, most: usize| {
            let mut seen = HashSet::new();
            let cells = self.cells(column).filter(|(_, cell)| matches!(Cell::unpack(*cell), Cell::Word(_)) == words);
            cells.filter(|(table, cell)| seen.insert(table.category(*cell))).take(most).count()
        };
        if census.words > 1
            && census.words * 10 > census.numbers
            && (spellings(true, 3) == 3 || spellings(false, 20) < 20)
        {
            return Ok(());
        }
        let table = self.tables[chunk];
        let (place, name, word) = (
            self.chunks[chunk].place(row),
            quoted(&table.names[column]),
            quoted(&table.category(table.row(row)[column])),
        );
        Err(format!(
            "{place}column {name} holds numbers, but here it has {word}; correct or empty the cell, or name the column in --categorical or --ignore"
        ))
    }
}

/// Learns from the rows `train` of `chunks`, which all hold tables.
pub(super) fn learn(
    chunks: &[Chunk],
    train: &[u32],
    config: &DataConfig,
    observer: &dyn Observer,
) -> Result<Vec<Column>, String> {
    let tables: Vec<&Table> = chunks
        .iter()
        .filter_map(|chunk| if let Values::Table(table) = &chunk.values { Some(table) } else { None })
        .collect();
    let rows = Rows { chunks, tables, train };
    let names = &rows.tables[0].names;
    let positions = |wanted: &[String]| -> Result<HashSet<usize>, String> {
        wanted
            .iter()
            .map(|name| {
                find_column(names, name)
                    .ok_or_else(|| format!("apart from the target, {}", no_such_column(names, name)))
            })
            .collect()
    };
    let (chosen, ignored, categorical) =
        (positions(&config.columns)?, positions(&config.ignore)?, positions(&config.categorical)?);

    let (mut columns, mut constant, mut identifiers, mut mixed) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    for (position, (name, census)) in names.iter().zip(rows.census()).enumerate() {
        if ignored.contains(&position) || !(chosen.is_empty() || chosen.contains(&position)) {
            continue;
        }
        let insisted = chosen.contains(&position) || categorical.contains(&position);
        if !categorical.contains(&position) {
            rows.refuse_strays(position, &census)?;
        }
        let counts = (census.words > 0 || categorical.contains(&position)).then(|| rows.categories(position));
        let (is_constant, is_identifier) = match &counts {
            Some(counts) => {
                let filled: usize = counts.iter().filter(|(name, _)| !name.is_empty()).map(|(_, count)| count).sum();
                (counts.len() < 2, filled >= 10 && counts.len() * 2 > filled + 10)
            }
            None => {
                let first = rows.numbers(position).next();
                (rows.numbers(position).all(|number| Some(number) == first), rows.is_identifier(position, name))
            }
        };
        if is_constant {
            constant.push(name);
        } else if is_identifier && !insisted {
            identifiers.push(name);
        } else {
            if census.words > 0 && census.numbers > 0 && !categorical.contains(&position) {
                mixed.push(name);
            }
            let categories = counts.map(|counts| {
                let mut names: Vec<String> = counts.into_iter().take(MOST_CATEGORIES).map(|(name, _)| name).collect();
                names.sort();
                names
            });
            columns.push(Column { name: name.clone(), position, categories });
        }
    }
    let notes = [
        (constant, "left out as constant"),
        (identifiers, "left out as identifiers (--columns chooses for yourself)"),
        (mixed, "taken as categories, since they mix words and numbers"),
    ];
    for (names, what) in notes.into_iter().filter(|(names, _)| !names.is_empty()) {
        observer.note(&format!("columns {what}: {}", listing(names)));
    }
    if columns.is_empty() {
        return Err("no column is left to learn from; check the file's delimiter, --columns and --ignore".into());
    }
    Ok(columns)
}
