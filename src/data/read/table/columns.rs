//! Parses the rows of a chunk into columns.

use super::Row;
use crate::data::cell::number;
use crate::data::read::{Cells, Numbers, Options, Words};
use crate::kernel::parallel;

/// Few enough rows to stay in the cache while their columns are parsed in turn.
const BLOCK_ROWS: usize = 64;

pub struct Columns<'a> {
    rows: &'a [Row<'a>],
    options: &'a Options<'a>,
    /// The parsed numbers by block of rows and by column. `None` unless the column is wholly numeric in that block.
    blocks: Vec<Vec<Option<Vec<f64>>>>,
}

impl<'a> Columns<'a> {
    pub fn new(rows: &'a [Row<'a>], may_be_numeric: &[bool], mark: Option<char>, options: &'a Options) -> Self {
        let parse = |block: &[Row]| {
            let of_column = |column: usize| may_be_numeric[column].then(|| numbers(block, column, mark, options))?;
            (0..may_be_numeric.len()).map(of_column).collect()
        };
        Self { rows, options, blocks: parallel::map(rows.chunks(BLOCK_ROWS), parse) }
    }

    pub fn cells(&self, column: usize, as_text: bool) -> Cells {
        match (!as_text).then(|| self.numbers(column)).flatten() {
            Some(numbers) => Cells::Numbers(Numbers::stored(self.options, numbers, 1)),
            None => Cells::Words(Words::of(self.rows.iter().map(|row| row.cell(column)))),
        }
    }

    fn numbers(&self, column: usize) -> Option<Vec<f64>> {
        let parts: Option<Vec<&[f64]>> = self.blocks.iter().map(|block| block[column].as_deref()).collect();
        Some(parts?.concat()).filter(|numbers| numbers.iter().any(|number| !number.is_nan()))
    }
}

fn numbers(rows: &[Row], column: usize, mark: Option<char>, options: &Options) -> Option<Vec<f64>> {
    let mut numbers = Vec::with_capacity(rows.len());
    for cell in rows.iter().map(|row| row.cell(column)) {
        numbers.push(match number::plain(cell, mark) {
            Some(number) => options.missing.screened(number),
            None if options.missing.among_numbers(cell) => f64::NAN,
            None => return None,
        });
    }
    Some(numbers)
}
