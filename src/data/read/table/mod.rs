//! From rows of text, of a file or a sheet, to chunks. Every row is either passed on or named in a note.

mod columns;
mod first_row;
mod grid;
mod header;
mod selection;

use std::path::Path;

use self::columns::Columns;
pub use self::grid::{Grid, Row};
use self::header::Header;
pub use self::selection::Selection;
use super::chunk::CHUNK_VALUES;
use super::{Chunk, Options, Places, Sink, rows_per_chunk};
use crate::data::cell::Notation;
use crate::{Error, Observer, Result};

pub const MOST_COLUMNS: usize = 1 << 20;
/// The rows that tell where the header is, and the decimal mark.
const HEAD_ROWS: usize = 500;
const MOST_CHUNK_BYTES: usize = 32 << 20;
/// In one run, where they count as rows.
const MOST_EMPTY_LINES: u64 = 1 << 20;

pub trait Records {
    /// Adds the next row to `grid`. Returns whether there was one.
    fn read_row(&mut self, grid: &mut Grid) -> Result<bool>;

    /// `None` for a sheet, in which a row ends with its last cell that is in use.
    fn delimiter(&self) -> Option<char>;
}

pub fn read(
    path: &Path,
    records: &mut dyn Records,
    options: &Options,
    observer: &dyn Observer,
    sink: Sink,
) -> Result<()> {
    let in_file = |problem| Error::file(path, problem);
    let delimiter = records.delimiter();
    let mut grid = Grid::default();
    let wants_head = |grid: &Grid| grid.len() < 50 || (grid.len() < HEAD_ROWS && grid.cell_count() < CHUNK_VALUES);
    while wants_head(&grid) && grid.bytes() < MOST_CHUNK_BYTES && records.read_row(&mut grid)? {}
    if delimiter.is_none() {
        grid = padded(&grid);
    }
    let header = Header::find(&grid, options, observer).map_err(in_file)?;
    let mut selection = Selection::new(&header.names, header.has_names, options, observer).map_err(in_file)?;
    let body = || grid.rows().skip(header.first_row);
    let votes = || selection.numeric().map(|column| Notation::votes(body().map(|row| row.cell(column)))).sum();
    let mark = options.config.decimal.or_else(|| Notation::winner(votes()));
    selection.written_with(delimiter, mark);
    let mut may_be_numeric = vec![false; header.names.len()];
    selection.numeric().for_each(|column| may_be_numeric[column] = true);

    let chunk_rows = rows_per_chunk(header.names.len());
    let mut sieve = Sieve::new(&header, options, delimiter.is_none());
    let mut skip = header.first_row;
    loop {
        let mut has_more = true;
        while has_more && grid.len() < skip + chunk_rows && grid.bytes() < MOST_CHUNK_BYTES {
            has_more = records.read_row(&mut grid)?;
        }
        let rows = sieve.data_among(grid.rows().skip(skip)).map_err(in_file)?;
        if !rows.is_empty() {
            let columns = Columns::new(&rows, &may_be_numeric, mark, options);
            let chunk = selection.chunk(rows.len(), |column, as_text| Ok(columns.cells(column, as_text)))?;
            sink(Chunk { lines: rows.iter().map(|row| row.line).collect(), ..chunk })?;
        }
        if !has_more {
            sieve.tell(observer);
            return Ok(());
        }
        grid.clear();
        skip = 0;
    }
}

/// With all rows that have cells as long as the longest.
fn padded(grid: &Grid) -> Grid {
    let width = grid.rows().map(Row::len).max().unwrap_or(0);
    let mut padded = Grid::default();
    for row in grid.rows() {
        (0..if row.len() == 0 { 0 } else { width }).for_each(|column| padded.push_cell(row.cell(column)));
        padded.end_row(row.line);
    }
    padded
}

/// Tells the rows of data from the other lines below the header.
struct Sieve<'a> {
    header: &'a Header,
    is_to_predict: bool,
    is_sheet: bool,
    /// Empty lines since the last row. They are rows too if one follows, and a row can look like them.
    empty_lines: std::ops::Range<u64>,
    blank_rows: Places,
    comments: Places,
}

impl<'a> Sieve<'a> {
    fn new(header: &'a Header, options: &Options, is_sheet: bool) -> Self {
        let is_to_predict = options.is_to_predict;
        Self {
            header,
            is_to_predict,
            is_sheet,
            empty_lines: 0..0,
            blank_rows: Places::default(),
            comments: Places::default(),
        }
    }

    fn data_among<'g>(&mut self, rows: impl Iterator<Item = Row<'g>>) -> Result<Vec<Row<'g>>, String> {
        let width = self.header.names.len();
        let mut data = Vec::new();
        for row in rows {
            let fits =
                (row.len() >= width || self.is_sheet) && (width..row.len()).all(|extra| row.cell(extra).is_empty());
            if row.len() == 0 {
                let first = if self.empty_lines.is_empty() { row.line } else { self.empty_lines.start };
                self.empty_lines = first..row.line + 1;
                continue;
            }
            let empty_lines = std::mem::take(&mut self.empty_lines);
            if self.is_to_predict && (width == 1 || self.is_sheet) {
                if empty_lines.end - empty_lines.start > MOST_EMPTY_LINES {
                    return Err(format!("line {}: over a million empty lines follow; remove them", empty_lines.start));
                }
                data.extend(empty_lines.map(Row::empty));
            }
            if row.is_blank() && !(fits && self.is_to_predict) {
                self.blank_rows.add_line(row.line);
            } else if !fits && row.cell(0).starts_with('#') {
                self.comments.add_line(row.line);
            } else if !fits {
                let cells = row.len();
                return Err(format!(
                    "line {}: it has {cells} cells, but there are {width} columns; check its delimiters and quotes, or remove it",
                    row.line
                ));
            } else if self.header.is_repeated_by(row) {
                return Err(format!(
                    "line {}: it repeats the header; remove it, or pass --no-header if both are data",
                    row.line
                ));
            } else {
                data.push(row);
            }
        }
        Ok(data)
    }

    fn tell(&self, observer: &dyn Observer) {
        self.blank_rows.note("rows left out because all their cells are empty", observer);
        self.comments.note("lines left out as comments", observer);
    }
}
