//! Fits a reader's chunks to the inputs that a model was trained on.

use std::collections::{BTreeSet, HashMap};

use super::chunk::{Cell, Chunk, Table, Values, name_key, no_such_column};
use super::input::Column;
use super::{Features, Input, Layout};
use crate::Observer;
use crate::error::{listing, quoted};
use crate::kernel::{Shape, SparseRows};

pub(super) struct Encoder<'a> {
    input: &'a Input,
    /// For each column, the index of each category: as spelled, and in lower case.
    categories: Vec<HashMap<String, f32>>,
    /// Where each column is in the file, once a chunk has shown it.
    positions: Option<Vec<usize>>,
    with_unseen: BTreeSet<&'a str>,
    extra_features: usize,
}

impl<'a> Encoder<'a> {
    pub fn new(input: &'a Input) -> Self {
        let index = |column: &Column| {
            let codes = column.categories.iter().flatten().enumerate().map(|(code, name)| (name, code as f32));
            codes
                .clone()
                .map(|(name, code)| (name.to_lowercase(), code))
                .chain(codes.map(|(name, code)| (name.clone(), code)))
                .collect()
        };
        let categories = input.mixed_columns().unwrap_or_default().iter().map(index).collect();
        Self { input, categories, positions: None, with_unseen: BTreeSet::new(), extra_features: 0 }
    }

    /// Takes the values out of `chunk`.
    pub fn encode(&mut self, chunk: &mut Chunk) -> Result<Features, String> {
        let (input, values) = (self.input, std::mem::replace(&mut chunk.values, Values::Sparse(SparseRows::default())));
        let flat = |shape: Shape| shape.positions() == 1;
        match (&input.layout, values) {
            (Layout::Array, Values::Array(shape, features))
                if shape == input.shape
                    || (shape.size() == input.shape.size() && (flat(shape) || flat(input.shape))) =>
            {
                Ok(features)
            }
            (Layout::Array, Values::Table(table)) if table.names.len() == input.shape.size() => {
                let columns: Vec<Column> = table
                    .names
                    .iter()
                    .enumerate()
                    .map(|(position, name)| Column { name: name.clone(), position, categories: None })
                    .collect();
                self.table(&columns, columns.len(), &table, chunk)
            }
            (Layout::Table { columns, width }, Values::Table(table)) => self.table(columns, *width, &table, chunk),
            (Layout::Table { columns, width }, Values::Array(shape, features)) if shape.size() == *width => {
                let mut cells = Vec::new();
                (0..chunk.rows).for_each(|row| features.view().for_each(row, *width, |_, value| cells.push(value)));
                self.table(columns, *width, &Table::numbered(cells.into_iter(), 1..=*width), chunk)
            }
            (Layout::Sparse { first_index }, Values::Sparse(rows)) => self.sparse(*first_index, &rows, chunk),
            (layout, values) => {
                let expected = match layout {
                    Layout::Array => format!("rows of {} values", input.shape),
                    Layout::Table { width, .. } => format!("a table of {width} columns"),
                    Layout::Sparse { .. } => "LIBSVM rows".into(),
                };
                let found = match values {
                    Values::Array(shape, _) => format!("rows of {shape} values"),
                    Values::Table(table) => format!("a table of {} columns", table.names.len()),
                    Values::Sparse(_) => "LIBSVM rows".into(),
                };
                Err(format!("it has {found}, but the model was trained on {expected}; give data of that form"))
            }
        }
    }

    fn table(&mut self, columns: &'_ [Column], width: usize, table: &Table, chunk: &Chunk) -> Result<Features, String> {
        let positions = match &mut self.positions {
            Some(positions) => positions,
            unknown => unknown.insert(locate(columns, width, table)?),
        };
        let mut values = Vec::with_capacity(chunk.rows * columns.len());
        for row in 0..chunk.rows {
            let cells = table.row(row);
            for (index, (column, &position)) in columns.iter().zip(&*positions).enumerate() {
                values.push(match (Cell::unpack(cells[position]), &column.categories) {
                    (Cell::Number(number), None) => number,
                    (Cell::Missing, None) => f32::NAN,
                    (Cell::Word(_), None) => {
                        let (name, word) = (quoted(&column.name), quoted(&table.category(cells[position])));
                        return Err(format!(
                            "{}column {name} holds numbers, but here it has {word}; correct or empty the cell",
                            chunk.place(row)
                        ));
                    }
                    (cell, Some(_)) => {
                        let (name, known) = (table.category(cells[position]), &self.categories[index]);
                        let code = known.get(&*name).or_else(|| known.get(&name.to_lowercase()));
                        if code.is_none() && cell != Cell::Missing {
                            self.with_unseen
                                .extend(self.input.mixed_columns().map(|columns| columns[index].name.as_str()));
                        }
                        code.copied().unwrap_or(f32::NAN)
                    }
                });
            }
        }
        Ok(Features::Floats(values))
    }

    fn sparse(&mut self, first_index: u32, raw: &SparseRows, chunk: &Chunk) -> Result<Features, String> {
        let mut rows = SparseRows::default();
        for row in 0..raw.rows() {
            let entries = raw.row(row);
            if entries.first().is_some_and(|&(index, _)| index < first_index) {
                return Err(format!(
                    "{}it has a feature 0, but the training file counted from 1; number both files alike",
                    chunk.place(row)
                ));
            }
            let known =
                entries.partition_point(|&(index, _)| ((index - first_index) as usize) < self.input.shape.size());
            self.extra_features += entries.len() - known;
            rows.push(entries[..known].iter().map(|&(index, value)| (index - first_index, value)));
        }
        Ok(Features::Sparse(rows))
    }

    /// Tells what had to be passed over.
    pub fn finish(self, observer: &dyn Observer) {
        if !self.with_unseen.is_empty() {
            observer.note(&format!(
                "categories unseen in training count as none of the known ones, in {}",
                listing(self.with_unseen)
            ));
        }
        if self.extra_features > 0 {
            observer.note(&format!(
                "values ignored because their features are past the model's {}: {}",
                self.input.shape, self.extra_features
            ));
        }
    }
}

/// Finds the model's columns in a file: by name, or by place if it has no header.
fn locate(columns: &[Column], width: usize, table: &Table) -> Result<Vec<usize>, String> {
    let names = &table.names;
    match names.len() {
        found if !table.has_header && found == width => {
            return Ok(columns.iter().map(|column| column.position).collect());
        }
        found if !table.has_header => {
            let wanted = listing(columns.iter().map(|column| &column.name));
            return Err(format!(
                "it has {found} columns and no header, but the training file had {width}; add a header that names {wanted}"
            ));
        }
        _ => {}
    }
    let by = |key: fn(&str) -> String| -> HashMap<String, usize> {
        names.iter().enumerate().rev().map(|(at, name)| (key(name), at)).collect()
    };
    let (exact, loose) = (by(str::to_owned), by(name_key));
    let find = |column: &Column| exact.get(&column.name).or_else(|| loose.get(&name_key(&column.name))).copied();
    columns
        .iter()
        .map(|column| {
            find(column).ok_or_else(|| format!("the model needs a column, but {}", no_such_column(names, &column.name)))
        })
        .collect()
}
