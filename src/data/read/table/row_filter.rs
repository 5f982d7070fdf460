//! Separates the rows of data from the other lines below the header.

use std::ops::Range;

use super::Row;
use super::first_row::is_value;
use super::header::Header;
use crate::Observer;
use crate::data::cell::name::folded;
use crate::data::cell::number::is_number;
use crate::data::cell::{Typed, text};
use crate::data::read::{ExpectedColumn, Options, Places};
use crate::message::key::HEADER;

/// The maximum run of empty lines, where empty lines count as rows.
const MAX_EMPTY_LINES: u64 = 1 << 20;

pub struct RowFilter<'a> {
    header: &'a Header,
    options: &'a Options<'a>,
    is_sheet: bool,
    /// Empty lines since the last row. They count as rows if another row follows and a row can look like an empty line.
    empty_lines: Range<u64>,
    /// Whether the previous line was blank or not a row of data.
    follows_non_data: bool,
    /// The error for a malformed line, raised only if more data follows. Otherwise the line was a footnote.
    deferred_error: Option<String>,
    blank_rows: Places,
    comments: Places,
    remarks: Places,
    remarks_beside: Places,
}

impl<'a> RowFilter<'a> {
    pub fn new(header: &'a Header, options: &'a Options, is_sheet: bool) -> Self {
        Self {
            header,
            options,
            is_sheet,
            empty_lines: 0..0,
            follows_non_data: false,
            deferred_error: None,
            blank_rows: Places::default(),
            comments: Places::default(),
            remarks: Places::default(),
            remarks_beside: Places::default(),
        }
    }

    pub fn data_rows<'g>(&mut self, rows: impl Iterator<Item = Row<'g>>) -> Result<Vec<Row<'g>>, String> {
        let mut data = Vec::new();
        for row in rows {
            if row.len() == 0 {
                let first = if self.empty_lines.is_empty() { row.line } else { self.empty_lines.start };
                self.empty_lines = first..row.line + 1;
                self.follows_non_data = true;
                continue;
            }
            let empty_lines = std::mem::take(&mut self.empty_lines);
            let is_data = self.is_data(row)?;
            self.follows_non_data = !is_data || row.is_blank();
            if !is_data {
                continue;
            }
            if self.options.is_to_predict && (self.header.names.len() == 1 || self.is_sheet) {
                if empty_lines.end - empty_lines.start > MAX_EMPTY_LINES {
                    return Err(format!("line {}: over a million empty lines follow; remove them", empty_lines.start));
                }
                data.extend(empty_lines.map(Row::empty));
            }
            data.push(row);
        }
        Ok(data)
    }

    fn is_data(&mut self, row: Row) -> Result<bool, String> {
        let width = self.header.names.len();
        let has_more = (width..row.len()).any(|extra| !row.cell(extra).is_empty());
        let has_room_for_more = row.len() <= self.header.cells_in_row && (self.is_sheet || self.header.has_names);
        let fits = row.len() >= width && (!has_more || has_room_for_more);
        let is_blank = (0..width).all(|column| row.cell(column).is_empty()) && !has_formula(row);
        let width_error = || {
            let (line, cells) = (row.line, row.len());
            format!(
                "line {line}: it has {cells} cells, but there are {width} columns; check its delimiters and quotes, or remove it"
            )
        };
        if has_more && fits {
            self.remarks_beside.add_line(row.line);
        }
        if is_blank && (fits || !has_more) {
            let is_row = fits && !has_more && self.options.is_to_predict;
            if !is_row && !has_more {
                self.blank_rows.add_line(row.line);
            }
            return Ok(is_row);
        }
        if !fits && row.cell(0).starts_with('#') {
            self.comments.add_line(row.line);
        } else if self.is_remark(row) {
            self.remarks.add_line(row.line);
            self.deferred_error = self.deferred_error.take().or((!fits).then(width_error));
        } else if self.follows_non_data && self.has_words_for_values(row) && !self.header.is_repeated_by(row) {
            self.remarks.add_line(row.line);
            let line = row.line;
            self.deferred_error.get_or_insert_with(|| format!("line {line}: it has words where numbers belong, as if another table began; remove it, or keep one table in a file"));
        } else if let Some(error) = self.deferred_error.take().or((!fits).then(width_error)) {
            return Err(error);
        } else if self.header.is_repeated_by(row) {
            return Err(format!(
                "line {}: it repeats the header; remove it, or pass {} if both are data",
                row.line,
                HEADER.is(false)
            ));
        } else {
            return Ok(true);
        }
        Ok(false)
    }

    /// Whether a row is a remark, such as `Source: our own survey`, or `Total` where a number or a date belongs.
    fn is_remark(&self, row: Row) -> bool {
        let width = self.header.names.len();
        let Some((column, cell)) = row.cells().take(width).enumerate().find(|(_, cell)| !cell.is_empty()) else {
            return false;
        };
        let may_be_prose = width > 1 && cell.contains(char::is_alphabetic) && self.options.rules().skips_extra_rows;
        let is_short = row.len() < width;
        let is_alone = (column + 1..width).all(|later| row.cell(later).is_empty());
        let is_out_of_place = self.header.holds_values[column];
        if !may_be_prose || !(is_short || is_alone || is_out_of_place) || is_value(cell) {
            return false;
        }
        if text::says_total(cell) && (is_out_of_place || has_formula(row)) {
            return true;
        }
        let words = text::length(cell) + 2 * usize::from(cell.contains(':'));
        match (is_short, is_alone) {
            (true, _) => self.follows_non_data || (words >= 2 && (is_alone || is_out_of_place)),
            (_, true) if is_out_of_place => {
                words >= 2 || (self.follows_non_data && !self.options.missing.among_numbers(cell))
            }
            (_, true) => self.follows_non_data && words >= 3 && !self.is_enough_to_predict(column),
            _ => false,
        }
    }

    /// Whether a row has words in columns of numbers or dates, as a footnote split at its commas does.
    fn has_words_for_values(&self, row: Row) -> bool {
        let cells = || row.cells().zip(&self.header.holds_values).filter_map(|(cell, &holds)| holds.then_some(cell));
        let is_word = |cell: &&str| !is_value(cell) && !self.options.missing.among_numbers(cell);
        let words = cells().filter(is_word).count();
        words >= 2 && !cells().any(is_number) && self.options.rules().skips_extra_rows
    }

    /// Whether a row with only free text in this column is a plausible input at prediction time.
    fn is_enough_to_predict(&self, column: usize) -> bool {
        let columns = self.options.expected_columns();
        let is_this = |name: &str| !self.header.has_names || folded(name) == folded(&self.header.names[column]);
        let is_prose = |one: &ExpectedColumn| (one.is_text || columns.len() == 1) && is_this(&one.name);
        self.options.is_to_predict && columns.iter().any(is_prose)
    }

    pub fn report(&self, observer: &dyn Observer) {
        self.blank_rows.note("rows left out because all their cells are empty", observer);
        self.comments.note("lines left out as comments", observer);
        self.remarks.note("lines left out as remarks or totals", observer);
        self.remarks_beside.note("remarks left out beside the table", observer);
    }
}

fn has_formula(row: Row) -> bool {
    (0..row.len()).any(|column| row.typed(column) == Typed::Uncomputed)
}
