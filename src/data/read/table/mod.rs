//! Turns the rows of a text file or a sheet into chunks. Every row is either passed on or reported in a note.

mod columns;
mod first_row;
mod grid;
mod header;
mod row_filter;
mod selection;
mod stacked;

use std::path::Path;

use self::columns::Columns;
pub use self::grid::{Grid, Row};
use self::header::Header;
use self::row_filter::RowFilter;
pub use self::selection::Selection;
use super::chunk::CHUNK_VALUES;
use super::{Cells, Chunk, Options, Sink};
use crate::data::cell::{Notation, Typed};
use crate::error::quoted;
use crate::{Error, Observer, Result};

pub const MAX_COLUMNS: usize = 1 << 20;
/// The number of rows sampled to detect the header and the decimal mark.
const HEAD_ROWS: usize = 500;
const MAX_CHUNK_BYTES: usize = 32 << 20;

pub trait Records {
    /// Adds the next row to `grid`. Returns false at the end of the input.
    fn read_row(&mut self, grid: &mut Grid) -> Result<bool>;

    /// `None` for a sheet.
    fn delimiter(&self) -> Option<char>;
}

pub fn read(
    path: &Path,
    records: &mut dyn Records,
    encoding: Option<&'static str>,
    options: &Options,
    observer: &dyn Observer,
    sink: Sink,
) -> Result<()> {
    let in_file = |problem| Error::file(path, problem);
    let delimiter = records.delimiter();
    let mut grid = Grid::default();
    let wants_head = |grid: &Grid| grid.len() < 50 || (grid.len() < HEAD_ROWS && grid.cell_count() < CHUNK_VALUES);
    while wants_head(&grid) && grid.bytes() < MAX_CHUNK_BYTES && records.read_row(&mut grid)? {}
    let header = Header::find(&grid, options, observer).map_err(in_file)?;
    let mut selection = Selection::new(&header.names, header.has_names, options, observer).map_err(in_file)?;
    let body = || grid.rows().skip(header.first_row);
    let votes = || selection.numeric().map(|column| Notation::votes(body().map(|row| row.cell(column)))).sum();
    let mark = options.config.decimal.or_else(|| Notation::winner(votes()));
    let heading = selection.heading_mut();
    heading.delimiter = delimiter;
    heading.mark = mark;
    heading.encoding = encoding;
    heading.has_units = header.has_units;
    let mut may_be_numeric = vec![false; header.names.len()];
    selection.numeric().for_each(|column| may_be_numeric[column] = true);

    let chunk_rows = options.rows_per_chunk(header.names.len());
    let mut row_filter = RowFilter::new(&header, options, delimiter.is_none());
    let mut skip = header.first_row;
    loop {
        let mut has_more = true;
        while has_more && grid.len() < skip + chunk_rows && grid.bytes() < MAX_CHUNK_BYTES {
            has_more = records.read_row(&mut grid)?;
        }
        let rows = row_filter.data_rows(grid.rows().skip(skip)).map_err(in_file)?;
        if !rows.is_empty() {
            let chunk = if delimiter.is_some() {
                let columns = Columns::new(&rows, &may_be_numeric, mark, options);
                selection.chunk(rows.len(), |column, as_text| Ok(columns.cells(column, as_text)))?
            } else {
                let cells = |column, as_text| cells_of_sheet(&rows, &header, column, as_text, options).map_err(in_file);
                selection.chunk(rows.len(), cells)?
            };
            sink(Chunk { lines: rows.iter().map(|row| row.line).collect(), ..chunk })?;
        }
        if !has_more {
            row_filter.report(observer);
            return Ok(());
        }
        grid.clear();
        skip = 0;
    }
}

fn cells_of_sheet(
    rows: &[Row],
    header: &Header,
    column: usize,
    as_text: bool,
    options: &Options,
) -> Result<Cells, String> {
    let cells: Vec<Typed> = rows.iter().map(|row| row.typed(column)).collect();
    match cells.iter().position(|cell| *cell == Typed::Uncomputed) {
        None => Ok(Cells::of_typed(&cells, as_text, options)),
        Some(row) => Err(format!(
            "line {}: column {} has a formula without its result; open the workbook in a spreadsheet program and save it",
            rows[row].line,
            quoted(&header.names[column])
        )),
    }
}
