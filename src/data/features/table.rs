//! Encoding a table's cells as raw values, column by column.

use super::column::{ColumnEncoder, Encoded};
use crate::Observer;
use crate::data::cell::Notation;
use crate::data::read::{Cells, Chunk, Options, Places};
use crate::data::schema::Field;
use crate::data::{Features, Input};
use crate::error::{listing, quoted};
use crate::kernel::SparseRows;
use crate::kernel::parallel;

/// In a file of up to this many rows, any column may be empty.
const FEW_ROWS: usize = 10;
/// A less important column may be empty in new data.
const MIN_IMPORTANCE: f32 = 0.01;

pub struct TableEncoder<'a> {
    columns: Vec<ColumnEncoder<'a>>,
    origins: Vec<f64>,
    options: &'a Options<'a>,
    is_new_data: bool,
    /// One for each column. Empty if it was not measured.
    importance: &'a [f32],
    rows: usize,
    empty_rows: Places,
}

impl<'a> TableEncoder<'a> {
    pub fn new(input: &'a Input, options: &'a Options<'a>, is_new_data: bool) -> Self {
        let origins = input.raw_origins();
        let mut first = 0;
        let mut encoder = |fields: &[Field]| {
            let origins = origins[first..][..fields.len()].to_vec();
            first += fields.iter().map(Field::width).sum::<usize>();
            ColumnEncoder::new(fields.to_vec(), origins, options)
        };
        let columns = input.fields_by_column().map(&mut encoder).collect();
        let importance = input.basis.as_ref().map_or(&[][..], |basis| &basis.importance);
        Self { columns, origins, options, is_new_data, importance, rows: 0, empty_rows: Places::default() }
    }

    pub fn encode(&mut self, chunk: &Chunk, notation: &Notation) -> Result<Features, String> {
        let table = chunk.table().expect("the chunk holds a table");
        if self.columns.is_empty() {
            // A model trained on arrays reads every column as numbers.
            let encoder = |(position, name): (usize, &String)| {
                let field = Field { name: name.clone(), position, ..Field::default() };
                ColumnEncoder::new(vec![field], vec![self.origins[position]], self.options)
            };
            self.columns = table.heading.names.iter().enumerate().map(encoder).collect();
        }
        // A training file is read whole. From any other file, only the columns that the model uses are read.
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
        let threads = parallel::threads_for_floats(16 * chunk.rows * cells.len());
        let encoded: Vec<Result<Vec<Encoded>, String>> =
            parallel::on_at_most(threads, || parallel::map(self.columns.iter_mut().zip(cells), encode));
        let fields: Vec<Encoded> = encoded.into_iter().collect::<Result<Vec<_>, _>>()?.into_iter().flatten().collect();

        self.rows += chunk.rows;
        let is_empty = |&row: &usize| self.columns.iter().all(|column| !column.is_known[row]);
        for row in (0..chunk.rows).filter(is_empty) {
            self.empty_rows.add(|| chunk.place(row));
        }
        let has_text = fields.iter().any(|field| matches!(field, Encoded::Words(..)));
        Ok(if has_text { sparse_rows(&fields, chunk.rows) } else { dense_rows(&fields, chunk.rows) })
    }

    /// Fails if a column that the model relies on is empty throughout, and training gave no reason to expect that.
    fn check_filled(&self, observer: &dyn Observer) -> Result<(), String> {
        let mut empty = Vec::new();
        for (index, ColumnEncoder { fields, has_value, .. }) in self.columns.iter().enumerate() {
            let field = &fields[0];
            // Models before version 3 do not store the fraction of missing values.
            let chance = f64::from(field.missing_fraction.unwrap_or(0.5)).powf(self.rows as f64);
            if *has_value || field.is_unused || self.rows <= FEW_ROWS || chance > 1e-6 {
                continue;
            }
            if self.importance.get(index).is_none_or(|&importance| importance >= MIN_IMPORTANCE) {
                return Err(format!(
                    "column {} has no value in any of the {} rows, and the model relies on it; fill it in, or train a model that ignores it",
                    quoted(field.column()),
                    self.rows
                ));
            }
            empty.push(field.column());
        }
        if !empty.is_empty() {
            observer.say(&format!("columns that are empty in every row, and matter little: {}", listing(empty)));
        }
        Ok(())
    }

    pub fn finish(self, observer: &dyn Observer) -> Result<(), String> {
        let with_unseen = self.columns.iter().filter(|column| column.has_unseen);
        let names: Vec<&str> = with_unseen.map(|column| column.fields[0].column()).collect();
        if !self.is_new_data {
            return Ok(());
        }
        self.check_filled(observer)?;
        if !names.is_empty() {
            observer
                .say(&format!("categories unseen in training count as none of the known ones, in {}", listing(names)));
        }
        for column in self.columns.iter().filter(|column| !column.respelled.is_empty()).take(5) {
            let pairs: Vec<&str> = column.respelled.iter().take(3).map(String::as_str).collect();
            observer.say(&format!("in column {}, {}", quoted(column.fields[0].column()), pairs.join(", ")));
        }
        let with_far_rows = self.columns.iter().filter(|column| !column.far_rows.is_empty());
        for (shown, column) in with_far_rows.clone().enumerate().take(6) {
            let name = quoted(column.fields[0].column());
            match shown {
                ..5 => {
                    column.far_rows.note(&format!("rows whose {name} lies far outside the range of training"), observer)
                }
                _ => observer.say(&format!("{} columns in all have such values", with_far_rows.clone().count())),
            }
        }
        self.empty_rows.note("rows that have no value that the model knows", observer);
        Ok(())
    }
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
