//! Decides whether a row is a header or data, by comparing it with the rows below.

use std::collections::HashSet;

use super::grid::Row;
use crate::data::cell::Missing;
use crate::data::cell::date::is_moment;
use crate::data::cell::name::identity;
use crate::data::cell::number::{Readings, is_number, is_open_end};

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum Verdict {
    Data,
    LikelyHeader,
    /// The row has words above columns of numbers, and no number itself.
    Header,
}

pub fn judge(top: &[String], body: &[Row], missing: &Missing) -> Verdict {
    let column = |column: usize| Column::new(body.iter().take(200).map(|row| row.cell(column)), missing);
    let columns: Vec<Column> = (0..top.len()).map(column).collect();
    let pairs = || top.iter().zip(&columns).filter(|(cell, _)| !missing.among_numbers(cell));
    let has_values = pairs().any(|(cell, _)| is_value(cell));
    if !has_values && pairs().any(|(_, column)| column.holds_values) {
        return Verdict::Header;
    }
    let votes: i64 = pairs().map(|(cell, column)| column.vote(cell)).sum();
    let has_duplicates = top.iter().collect::<HashSet<_>>().len() < top.len();
    if votes > 0 || (votes == 0 && !has_values && !has_duplicates) || numbers_the_columns(top, &columns) {
        return Verdict::LikelyHeader;
    }
    Verdict::Data
}

/// Whether `top` is an evenly spaced numeric header, like pandas' 0, 1, 2 or the wavelengths of a spectrum.
fn numbers_the_columns(top: &[String], columns: &[Column]) -> bool {
    let whole = |cell: &String| cell.parse::<i32>().ok().map(i64::from);
    let numbers: Vec<i64> = top.iter().filter_map(whole).collect();
    let [first, second, ..] = numbers[..] else { return false };
    let step = second - first;
    let is_even = step > 0 && numbers.windows(2).all(|pair| pair[1] - pair[0] == step);
    let are_over_fractions =
        top.iter().zip(columns).any(|(cell, column)| whole(cell).is_some() && column.has_fractions());
    let others_are_new = top
        .iter()
        .zip(columns)
        .all(|(cell, column)| whole(cell).is_some() || cell.is_empty() || (!is_value(cell) && column.vote(cell) >= 0));
    is_even
        && others_are_new
        && (numbers.len() >= 5 || (are_over_fractions && (numbers.len() == 4 || (step == 1 && first == 0))))
}

pub fn is_value(cell: &str) -> bool {
    is_number(cell) || is_moment(cell) || is_open_end(cell)
}

/// Whether most cells of a column are numbers or dates.
pub fn holds_values(body: &[Row], column: usize, missing: &Missing) -> bool {
    Column::new(body.iter().take(50).map(|row| row.cell(column)), missing).holds_values
}

/// A summary of the cells below one cell of the top row.
struct Column {
    filled: usize,
    holds_values: bool,
    numbers: Vec<f64>,
    distinct: HashSet<String>,
}

impl Column {
    fn new<'a>(cells: impl Iterator<Item = &'a str>, missing: &Missing) -> Self {
        let cells: Vec<&str> = cells.filter(|cell| !missing.among_numbers(cell)).collect();
        let numbers: Vec<f64> = cells.iter().filter_map(|cell| Readings::of(cell).any()).collect();
        let holds_values =
            2 * numbers.len() > cells.len() || 2 * cells.iter().filter(|cell| is_value(cell)).count() > cells.len();
        let distinct = if holds_values { HashSet::new() } else { cells.iter().map(|cell| identity(cell)).collect() };
        Self { filled: cells.len(), holds_values, numbers, distinct }
    }

    fn has_fractions(&self) -> bool {
        2 * self.numbers.iter().filter(|number| number.fract() != 0.0).count() > self.numbers.len()
    }

    /// Positive if `cell` looks like the column's name, and negative if it looks like one of its cells.
    fn vote(&self, cell: &str) -> i64 {
        if !self.holds_values {
            let repeats_its_words = self.filled >= 5 && 2 * self.distinct.len() <= self.filled;
            return if self.distinct.contains(&identity(cell)) { -1 } else { repeats_its_words.into() };
        }
        let min = self.numbers.iter().copied().fold(f64::INFINITY, f64::min);
        let max = self.numbers.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        let near = min - (max - min)..=max + (max - min);
        match Readings::of(cell).any() {
            Some(number) if self.numbers.len() >= 10 && min < max && !near.contains(&number) => 1,
            _ if is_value(cell) => -1,
            _ => 3,
        }
    }
}
