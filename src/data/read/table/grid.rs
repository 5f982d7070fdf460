//! Rows of cells, with all their text in one allocation. A sheet's cells also keep their typed values.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::data::cell::Typed;
use crate::kernel::for_each_position;

#[derive(Default)]
pub struct Grid {
    text: String,
    /// Each cell's byte range in `text`.
    cells: Vec<Range<usize>>,
    /// One value per cell for a sheet, and otherwise empty.
    typed: Vec<Typed<'static>>,
    /// Each row's range in `cells`, and its line number.
    rows: Vec<(Range<usize>, u64)>,
    /// The index of the first cell of the unfinished row.
    open: usize,
}

/// An empty line has no cells.
#[derive(Clone, Copy)]
pub struct Row<'a> {
    text: &'a str,
    cells: &'a [Range<usize>],
    typed: &'a [Typed<'a>],
    pub line: u64,
}

impl Grid {
    pub fn push_cell(&mut self, cell: &str) {
        let start = self.text.len();
        self.text.push_str(cell);
        self.cells.push(start..self.text.len());
    }

    #[cfg(feature = "excel")]
    pub fn push_typed(&mut self, cell: Typed<'static>) {
        self.push_cell(&cell.spelling());
        self.typed.push(cell);
    }

    /// Splits a line that has no quotes, and pushes its cells.
    pub fn push_cells(&mut self, line: &str, delimiter: u8) {
        let line_start = self.text.len();
        self.text.push_str(line);
        let mut start = line_start;
        let mut end_cell = |end: usize| {
            self.cells.push(start..line_start + end);
            start = line_start + end + 1;
        };
        for_each_position(line.as_bytes(), |byte| byte == delimiter, &mut end_cell);
        end_cell(line.len());
    }

    /// Finishes the current row, and returns its number of cells.
    pub fn end_row(&mut self, line: u64) -> usize {
        let cells = std::mem::replace(&mut self.open, self.cells.len())..self.cells.len();
        self.rows.push((cells.clone(), line));
        cells.len()
    }

    pub fn clear(&mut self) {
        self.text.clear();
        self.cells.clear();
        self.typed.clear();
        self.rows.clear();
        self.open = 0;
    }

    pub fn len(&self) -> usize {
        self.rows.len()
    }

    pub fn cell_count(&self) -> usize {
        self.cells.len()
    }

    /// The approximate memory size, to which empty cells contribute too.
    pub fn bytes(&self) -> usize {
        self.text.len() + size_of_val(&self.cells[..]) + size_of_val(&self.typed[..])
    }

    pub fn rows(&self) -> impl Iterator<Item = Row<'_>> {
        self.rows.iter().map(|(cells, line)| Row {
            text: &self.text,
            cells: &self.cells[cells.clone()],
            typed: self.typed.get(cells.clone()).unwrap_or_default(),
            line: *line,
        })
    }

    pub fn common_width(&self) -> (usize, usize) {
        let mut counts = BTreeMap::new();
        self.rows().filter(|row| !row.is_blank()).for_each(|row| *counts.entry(row.len()).or_insert(0) += 1);
        counts.into_iter().max_by_key(|&(_, count)| count).unwrap_or((0, 0))
    }
}

impl<'a> Row<'a> {
    pub fn empty(line: u64) -> Self {
        Self { text: "", cells: &[], typed: &[], line }
    }

    pub fn len(self) -> usize {
        self.cells.len()
    }

    /// A cell's trimmed text, or an empty string past the end of the row.
    #[inline]
    pub fn cell(self, column: usize) -> &'a str {
        let cell = self.cells.get(column).map_or("", |cell| &self.text[cell.clone()]);
        match cell.as_bytes() {
            [b'!'..=b'~', .., b'!'..=b'~'] => cell,
            _ => cell.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}' || c == '\u{200b}'),
        }
    }

    /// A cell's typed value. Always null unless the row comes from a sheet.
    pub fn typed(self, column: usize) -> Typed<'a> {
        match self.typed.get(column) {
            Some(Typed::Text(_)) => Typed::Text(self.cell(column).into()),
            cell => cell.cloned().unwrap_or(Typed::Null),
        }
    }

    pub fn cells(self) -> impl Iterator<Item = &'a str> {
        (0..self.len()).map(move |column| self.cell(column))
    }

    pub fn to_vec(self) -> Vec<String> {
        self.cells().map(String::from).collect()
    }

    pub fn filled(self) -> usize {
        self.cells().filter(|cell| !cell.is_empty()).count()
    }

    pub fn is_blank(self) -> bool {
        self.cells().all(str::is_empty)
    }
}
