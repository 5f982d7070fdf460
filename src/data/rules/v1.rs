//! The rules of version 1 models. These models also read the point in `1.234` as a decimal point in any file.

use super::{Rules, v2};
use crate::data::cell::number::{Readings, is_number};
use crate::data::cell::{Missing, Notation};

pub fn rules() -> Rules {
    Rules { version: 1, matches_spellings: false, ..v2::rules() }
}

/// Whether a model follows these rules. A version 1 table model fine-tuned by version 2 does, and has no dialect.
pub fn applies(file_version: u32, is_table_without_dialect: bool) -> bool {
    file_version == 1 || (file_version == 2 && is_table_without_dialect)
}

/// Whether `top` is a header. `below(column)` yields the cells under that column of `top`.
pub fn is_header<'a, C: Iterator<Item = &'a str>>(top: &[String], below: impl Fn(usize) -> C) -> bool {
    let missing = Missing::default();
    let holds_numbers = |column: usize| {
        let cells = below(column).take(100).filter(|cell| !missing.among_words(cell));
        cells.map(|cell| if is_number(cell) { 1 } else { -1 }).sum::<i32>() > 0
    };
    let counts_columns = top.len() > 3 && top.iter().enumerate().all(|(column, cell)| cell.parse() == Ok(column));
    let is_word_over_numbers =
        |(column, cell): (usize, &String)| !missing.among_words(cell) && !is_number(cell) && holds_numbers(column);
    counts_columns || top.iter().enumerate().any(is_word_over_numbers) || !top.iter().any(|cell| is_number(cell))
}

/// Finds a cell's category. Numbers match by their `f32` spelling, and all missing-value markers are one category.
pub fn category(cell: &str, known: &[String], notation: &Notation) -> Option<u32> {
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
        _ if Missing::default().among_words(cell) => position(""),
        Some(number) => position(&(number as f32).to_string()).or_else(|| position(cell)),
        None => position(cell),
    };
    code.map(|code| code as u32)
}
