//! Detects a table's header, its column names and its first row of data.

use super::first_row::{Verdict, holds_values, is_value, judge};
use super::grid::{Grid, Row};
use super::{MAX_COLUMNS, stacked};
use crate::Observer;
use crate::data::cell::name::ColumnNames;
use crate::data::cell::number::is_number;
use crate::data::read::{ExpectedColumn, Options, Places};
use crate::data::rules::v1;
use crate::message::key::HEADER;

/// The maximum number of title lines to search past for a header with known column names.
const MAX_TITLES: usize = 40;

pub struct Header {
    pub names: Vec<String>,
    /// Whether the names come from a header. Otherwise they are column numbers.
    pub has_names: bool,
    /// The index of the first row of data among the sampled rows.
    pub first_row: usize,
    pub has_units: bool,
    /// The usual number of cells in a row, including any cells past the last column, which may hold remarks.
    pub cells_in_row: usize,
    /// For each column, whether its first rows hold numbers or dates.
    pub holds_values: Vec<bool>,
}

struct Head<'a> {
    rows: Vec<Row<'a>>,
    width: usize,
    options: &'a Options<'a>,
}

impl Header {
    pub fn find(grid: &Grid, options: &Options, observer: &dyn Observer) -> Result<Self, String> {
        let head = Head { rows: grid.rows().collect(), width: grid.common_width().0, options };
        if head.width > MAX_COLUMNS {
            return Err(format!("its {} columns are past the limit of {MAX_COLUMNS}; save it as LIBSVM", head.width));
        }
        let top = head.first_full_row().ok_or("it has no rows of data")?;
        let mut header_row = head.header_row(top, observer);
        let mut first_row = header_row.map_or_else(|| head.first_data_row(top), |row| row + 1);
        let mut units = Places::default();
        while let Some(row) = header_row.filter(|&row| first_row <= row + 2 && options.rules().skips_extra_rows)
            && stacked::continues_header(&head.rows[first_row..], &options.missing)
            && !head.suits_the_model(row, first_row)
        {
            if first_row == row + 1 && stacked::names_groups(head.rows[row], head.rows[first_row]) {
                header_row = Some(first_row);
            } else {
                units.add_line(head.rows[first_row].line);
            }
            first_row += 1;
        }
        let has_units = header_row.is_some_and(|row| first_row > row + 1);
        units.note("lines left out as units or notes below the header", observer);

        let mut titles = Places::default();
        let above = &head.rows[..header_row.unwrap_or(first_row)];
        above.iter().filter(|row| !row.is_blank()).for_each(|row| titles.add_line(row.line));
        titles.note("lines left out as titles above the table", observer);

        let mut names = match header_row {
            Some(row) => head.names_in(row, observer),
            None => vec![String::new(); head.width],
        };
        names.truncate(head.columns_in_use(&names, first_row, header_row.is_some(), observer));
        for (name, number) in names.iter_mut().zip(1..).filter(|(name, _)| name.is_empty()) {
            *name = if header_row.is_some() { format!("unnamed {number}") } else { format!("{number}") };
        }
        let holds_values =
            (0..names.len()).map(|column| holds_values(&head.rows[first_row..], column, &options.missing)).collect();
        Ok(Self {
            names,
            has_names: header_row.is_some(),
            first_row,
            has_units,
            cells_in_row: head.width,
            holds_values,
        })
    }

    pub fn is_repeated_by(&self, row: Row) -> bool {
        let is_same = |(column, name): (usize, &String)| {
            row.cell(column) == name || (row.cell(column).is_empty() && name.starts_with("unnamed "))
        };
        // A single cell may equal its column's name by chance, and a row of data may equal a numeric header.
        self.has_names
            && self.names.len() > 1
            && self.names.iter().enumerate().all(is_same)
            && !row.is_blank()
            && !is_number(&self.names[0])
    }
}

impl Head<'_> {
    fn first_full_row(&self) -> Option<usize> {
        let fullest = self.rows.iter().filter(|row| row.len() == self.width).map(|row| row.filled()).max()?;
        let is_full = |row: &Row| row.len() + 1 >= self.width && row.filled() * 2 > fullest;
        let uncommented = self.rows.iter().position(|row| is_full(row) && !self.is_comment(*row));
        uncommented.or_else(|| self.rows.iter().position(is_full))
    }

    fn is_comment(&self, row: Row) -> bool {
        row.cell(0).starts_with("# ") || (row.cell(0) == "#" && row.len() != self.width)
    }

    /// A row's cells without the `#` that NumPy puts before a header.
    fn cells_of(&self, index: usize) -> Vec<String> {
        let mut cells = self.rows[index].to_vec();
        if self.is_comment(self.rows[index]) {
            cells[0] = cells[0][1..].trim_start().into();
            if cells[0].is_empty() {
                cells.remove(0);
            }
        }
        cells
    }

    /// R's `write.table` gives the column of row names no heading.
    fn lacks_row_names(&self, index: usize) -> bool {
        let body = || self.rows[index + 1..].iter().filter(|row| !row.is_blank());
        self.cells_of(index).len() + 1 == self.width && body().any(|row| !row.cell(self.width - 1).is_empty())
    }

    fn verdict(&self, index: usize) -> Verdict {
        let mut top = self.cells_of(index);
        let body = &self.rows[index + 1..];
        if !self.options.rules().matches_spellings {
            let is_header = v1::is_header(&top, |column| body.iter().map(move |row| row.cell(column)));
            return if is_header { Verdict::LikelyHeader } else { Verdict::Data };
        }
        if self.lacks_row_names(index) {
            top.insert(0, String::new());
        }
        judge(&top, body, &self.options.missing)
    }

    fn header_row(&self, top: usize, observer: &dyn Observer) -> Option<usize> {
        let given = self.options.config.header;
        if given == Some(false) {
            return None;
        }
        if let Some(row) = self.row_with_the_models_names() {
            if self.cells_of(row).iter().all(|cell| is_number(cell)) {
                observer
                    .say(&format!("line {} has the model's column names, so it is the header", self.rows[row].line));
            }
            return Some(row);
        }
        let commented = top.checked_sub(1).filter(|&above| {
            self.is_comment(self.rows[above])
                && self.cells_of(above).len() == self.width
                && self.verdict(top) < Verdict::Header
        });
        // The model's only column accepts any text, and this line is not the column's name, so it is data.
        let reads_words_only = matches!(self.options.expected_columns(), [only] if !only.is_numeric);
        if given.is_none()
            && self.width == 1
            && reads_words_only
            && self.options.dialect().is_some_and(|dialect| dialect.header)
        {
            observer.say(&format!("line {} is not the name of the model's column, so it is data", self.rows[top].line));
            return None;
        }
        let named = self.row_with_the_targets_name().or(commented);
        let row = named.unwrap_or(top);
        let verdict = self.verdict(row);
        let line = self.rows[row].line;
        let expects_none = self.options.dialect().is_some_and(|dialect| !dialect.header);
        // If the training file had no header, a lone row is data whenever it could be.
        let has_body = self.rows[row + 1..].iter().any(|row| !row.is_blank()) || !expects_none;
        if given == Some(true) || (verdict == Verdict::Header && has_body && !expects_none) {
            Some(row)
        } else if named.is_some() || verdict == Verdict::Header || (verdict == Verdict::LikelyHeader && !expects_none) {
            observer.say(&format!("line {line} is taken for the header; if it is data, pass {}", HEADER.is(false)));
            Some(row)
        } else {
            if !expects_none {
                observer.say(&format!(
                    "line {line} looks like data and not like a header, so the columns are named 1, 2 and so on; {HEADER} says otherwise"
                ));
            } else if self.counts_from_zero(row) {
                observer.say(&format!(
                    "line {line} is taken for data; if pandas wrote it as a header, write the file with header=False and index=False"
                ));
            }
            None
        }
    }

    /// Whether `row` is valid data under the header in `header_row`, for a model trained without a row of units.
    fn suits_the_model(&self, header_row: usize, row: usize) -> bool {
        let names = self.cells_of(header_row);
        let names = ColumnNames::new(&names);
        let can_read = |column: &ExpectedColumn| {
            let takes_words = !column.is_numeric && !column.is_date;
            let is_readable = |cell: &str| takes_words || is_value(cell) || self.options.missing.among_numbers(cell);
            names.position(&column.name).is_some_and(|position| is_readable(self.rows[row].cell(position)))
        };
        let columns = self.options.expected_columns();
        self.options.dialect().is_some_and(|dialect| !dialect.has_units)
            && !columns.is_empty()
            && columns.iter().all(can_read)
    }

    /// Whether a row is pandas' default header: 0, 1 and so on, perhaps after an unnamed index column.
    fn counts_from_zero(&self, index: usize) -> bool {
        let cells = self.cells_of(index);
        let names = cells.strip_prefix(&[String::new()]).unwrap_or(&cells);
        names.len() > 1 && names.iter().enumerate().all(|(position, name)| *name == position.to_string())
    }

    /// Finds the first row with most of the model's column names, or with all of them if the names are numbers.
    fn row_with_the_models_names(&self) -> Option<usize> {
        let wanted = self.options.expected_columns();
        let are_numbers = wanted.iter().all(|column| is_number(&column.name));
        let had_header = self.options.dialect().map_or(!are_numbers, |dialect| dialect.header);
        if wanted.is_empty() || !had_header {
            return None;
        }
        // Numeric names could appear in any row of data, so search no further than the first full row.
        let last = if are_numbers { self.first_full_row()? } else { MAX_TITLES };
        (0..self.rows.len().min(last + 1)).find(|&index| {
            let cells = self.cells_of(index);
            let names = ColumnNames::new(&cells);
            let found = wanted.iter().filter(|column| names.position(&column.name).is_some()).count();
            let is_wide_enough = cells.len() + 1 >= self.width && (self.rows[index].filled() > 1 || self.width <= 2);
            is_wide_enough && if are_numbers { found == wanted.len() } else { 2 * found > wanted.len() }
        })
    }

    fn row_with_the_targets_name(&self) -> Option<usize> {
        (0..self.rows.len().min(MAX_TITLES)).find(|&index| {
            let row = self.rows[index];
            let is_wide_enough = row.len() + 1 >= self.width && (row.filled() > 1 || self.width == 1);
            let cells = self.cells_of(index);
            let names = ColumnNames::new(&cells);
            let is_named = |target: &&str| !is_number(target) && names.position(target).is_some();
            is_wide_enough && self.options.targets(&names).first().is_some_and(is_named)
        })
    }

    /// Finds where data begins without a header. Rows above the first full row are data too, unless they are titles.
    fn first_data_row(&self, top: usize) -> usize {
        let is_title = |index: usize| {
            let row = self.rows[index];
            row.len() > 0 && (row.len() < self.width || self.is_comment(row) || self.verdict(index) == Verdict::Header)
        };
        let top_is_short = self.rows[top].len() < self.width && self.rows[top].filled() == 1;
        match self.options.rules().matches_spellings {
            true if top_is_short => top + 1,
            true => (0..top).rfind(|&index| is_title(index)).map_or(0, |title| title + 1),
            false => top,
        }
    }

    fn names_in(&self, index: usize, observer: &dyn Observer) -> Vec<String> {
        let mut names = self.cells_of(index);
        if self.lacks_row_names(index) {
            let line = self.rows[index].line;
            observer.say(&format!(
                "the header on line {line} is one cell short, so the first column is taken for row names"
            ));
            names.insert(0, String::new());
        }
        let above = index.checked_sub(1).map(|above| self.rows[above]);
        if let Some(groups) =
            above.filter(|row| row.filled() > 1 && row.len() == names.len() && self.options.rules().skips_extra_rows)
        {
            stacked::complete(&mut names, groups);
        }
        names
    }

    /// Counts the real columns. Spreadsheets export empty columns after the last one, and people write remarks there.
    fn columns_in_use(&self, names: &[String], first_row: usize, has_names: bool, observer: &dyn Observer) -> usize {
        let body = &self.rows[first_row..];
        let filled = |column: usize| body.iter().filter(|row| !row.cell(column).is_empty()).count();
        let rows = filled(0).max(body.iter().filter(|row| row.filled() > 1).count());
        let empty_column =
            (1..names.len()).find(|&column| has_names && names[column].is_empty() && filled(column) == 0);
        let expected = self.options.expected_columns().iter().map(|column| &*column.name);
        let needed: Vec<String> =
            expected.chain(self.options.targets(&ColumnNames::new(names))).map(String::from).collect();
        let needed = ColumnNames::new(&needed);
        let is_used = |&column: &usize| {
            let filled = filled(column);
            let is_mostly_empty = has_names && 2 * filled < rows && self.options.rules().skips_extra_rows;
            match &*names[column] {
                name if has_names && needed.position(name).is_some() => true,
                name if is_mostly_empty && empty_column.is_some_and(|empty_column| column > empty_column) => {
                    !name.is_empty() && 10 * filled > rows && holds_values(body, column, &self.options.missing)
                }
                "" => filled > if is_mostly_empty { (rows / 20).max(2) } else { 0 },
                _ => true,
            }
        };
        let used = (0..names.len()).rfind(is_used).map_or(1, |last| last + 1);
        // Without a header, only the model's width shows that an empty column is part of the table.
        let expected = self.options.expected_width().filter(|&expected| !has_names && expected <= names.len());
        let Some(expected) = expected.filter(|&expected| used <= expected) else { return used };
        match self.options.dialect().map(|dialect| dialect.target_position) {
            Some(target) if target < expected && names.len() == expected + 1 => {
                let number = target + 1;
                observer.say(&format!(
                    "the last column is empty, and column {number} is taken for the target as in training"
                ));
                expected + 1
            }
            _ => expected,
        }
    }
}
