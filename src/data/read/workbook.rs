//! Excel's workbooks. A sheet is read as the text that it would be saved as.

use std::collections::VecDeque;
use std::fs::File;
use std::io::BufReader;
use std::iter::Fuse;
use std::path::Path;

use calamine::{Data, ExcelDateTime, Reader, SheetType, SheetVisible, Xls, Xlsx};

use super::origin::failure;
use super::table::{self, Grid, Records};
use super::unpack::{self, Limited};
use super::{Options, Sink, guarded};
use crate::data::cell::name::ColumnNames;
use crate::error::{listing, quoted};
use crate::{Error, Observer, Result};

/// Excel's own limits.
const ROWS: u32 = 1 << 20;
const COLUMNS: u32 = 1 << 14;

/// A cell that is in use, with its row and column from 0.
type Cell = ((u32, u32), String);

pub fn read_xlsx(path: &Path, options: &Options, observer: &dyn Observer, sink: Sink) -> Result<()> {
    check_unpacked_size(path)?;
    let mut workbook: Xlsx<_> = guarded(path, || calamine::open_workbook(path))?;
    let has_cells = |workbook: &mut Xlsx<_>, name: &str| {
        let mut cells = workbook.worksheet_cells_reader(name)?;
        while let Some(cell) = cells.next_cell()? {
            if *cell.get_value() != calamine::DataRef::Empty {
                return Ok(true);
            }
        }
        Ok::<_, calamine::XlsxError>(false)
    };
    let name = choose_sheet(path, &mut workbook, has_cells, options, observer)?;
    // Its dense form would take memory by the distance between two cells.
    let workbook = &mut workbook;
    let mut cells = guarded(path, move || workbook.worksheet_cells_reader(&name))?;
    let next = || {
        let cell = guarded(path, || cells.next_cell()).transpose()?;
        Some(cell.map(|cell| (cell.get_position(), spelled(&cell.get_value().clone().into()))))
    };
    table::read(path, &mut Sheet::new(path, std::iter::from_fn(next))?, options, observer, sink)
}

pub fn read_xls(path: &Path, options: &Options, observer: &dyn Observer, sink: Sink) -> Result<()> {
    let mut workbook: Xls<_> = guarded(path, || calamine::open_workbook(path))?;
    let has_cells = |workbook: &mut Xls<_>, name: &str| workbook.worksheet_range(name).map(|range| !range.is_empty());
    let name = choose_sheet(path, &mut workbook, has_cells, options, observer)?;
    let range = guarded(path, || workbook.worksheet_range(&name))?;
    let (top, left) = range.start().unwrap_or_default();
    let cells = range.used_cells();
    let cells = cells.map(|(row, column, value)| Ok(((top + row as u32, left + column as u32), spelled(value))));
    table::read(path, &mut Sheet::new(path, cells)?, options, observer, sink)
}

/// The sizes that an archive declares may be false, so its parts are unpacked once and counted.
fn check_unpacked_size(path: &Path) -> Result<()> {
    let file = File::open(path).map_err(Error::io("read", path))?;
    let packed = file.metadata().map_err(Error::io("read", path))?.len();
    let mut archive = guarded(path, || zip::ZipArchive::new(file))?;
    let mut unpacked = 0;
    for index in 0..archive.len() {
        let part = archive.by_index(index).map_err(|error| failure(path, std::io::Error::other(error)))?;
        let declared = part.size();
        if unpacked + declared.min(1 << 60) <= unpack::limit(packed) {
            unpacked += std::io::copy(&mut Limited::new(part, packed), &mut std::io::sink())
                .map_err(|error| failure(path, error))?;
        } else {
            unpacked = u64::MAX;
        }
        if unpacked > unpack::limit(packed) {
            return Err(Error::file(path, unpack::past_the_limit("save the sheet as CSV")));
        }
    }
    Ok(())
}

/// The user's, or else the first that is visible and has cells.
fn choose_sheet<W: Reader<BufReader<File>>, E: std::fmt::Display>(
    path: &Path,
    workbook: &mut W,
    has_cells: impl Fn(&mut W, &str) -> Result<bool, E>,
    options: &Options,
    observer: &dyn Observer,
) -> Result<String> {
    if let Some(wanted) = &options.config.sheet {
        let names = workbook.sheet_names();
        let problem = || format!("there is no sheet {}; the sheets are {}", quoted(wanted), listing(&names));
        return ColumnNames::new(&names)
            .position(wanted)
            .map(|sheet| names[sheet].clone())
            .ok_or_else(|| Error::file(path, problem()));
    }
    let mut filled = Vec::new();
    for sheet in workbook.sheets_metadata().to_vec() {
        let is_shown = sheet.visible == SheetVisible::Visible && sheet.typ == SheetType::WorkSheet;
        if is_shown && guarded(path, || has_cells(workbook, &sheet.name))? {
            filled.push(sheet.name);
        }
    }
    let (first, others) = filled.split_first().ok_or_else(|| Error::file(path, "it has no rows of data"))?;
    if !others.is_empty() {
        observer.note(&format!(
            "the sheet {} is read, and not {}; --sheet names another",
            quoted(first),
            listing(others)
        ));
    }
    Ok(first.clone())
}

fn spelled(value: &Data) -> String {
    match value {
        Data::Bool(truth) => if *truth { "True" } else { "False" }.into(),
        Data::DateTime(moment) if moment.is_datetime() => spelled_moment(moment),
        other => other.to_string(),
    }
}

fn spelled_moment(moment: &ExcelDateTime) -> String {
    let (year, month, day, hour, minute, second, milli) = moment.to_ymd_hms_milli();
    let date = format!("{year:04}-{month:02}-{day:02}");
    let time = format!("{hour:02}:{minute:02}:{second:02}.{milli:03}");
    let time = time.trim_end_matches(".000");
    match moment.as_f64() {
        ..1.0 => time.into(),
        days if days.fract() == 0.0 => date,
        _ => format!("{date} {time}"),
    }
}

/// Gathers cells, which come row by row, into rows.
struct Sheet<'a, F> {
    path: &'a Path,
    /// calamine fails if it is asked for a cell after the last.
    source: Fuse<F>,
    next: Option<Cell>,
    row: u32,
    /// The first column that is in use in the top rows. Those before it are a margin.
    margin: u32,
    /// The cells of the top rows.
    top: VecDeque<Cell>,
}

impl<'a, F: Iterator<Item = Result<Cell>>> Sheet<'a, F> {
    fn new(path: &'a Path, source: F) -> Result<Self> {
        let mut source = source.fuse();
        let mut top = VecDeque::new();
        while top.len() < 1 << 16
            && let Some(cell) = source.next().transpose()?
        {
            top.extend(Some(cell).filter(|(_, text)| !text.is_empty()));
        }
        let margin = top.iter().map(|((_, column), _)| *column).min().unwrap_or(0);
        let next = top.pop_front();
        Ok(Self { path, source, row: next.as_ref().map_or(0, |((row, _), _)| *row), next, margin, top })
    }

    fn advance(&mut self) -> Result<()> {
        self.next = self.top.pop_front();
        while self.next.is_none()
            && let Some(cell) = self.source.next().transpose()?
        {
            self.next = Some(cell).filter(|(_, text)| !text.is_empty());
        }
        Ok(())
    }
}

impl<F: Iterator<Item = Result<Cell>>> Records for Sheet<'_, F> {
    fn read_row(&mut self, grid: &mut Grid) -> Result<bool> {
        if self.next.is_none() {
            return Ok(false);
        }
        let mut next_column = self.margin;
        while let Some(((row, column), text)) = self.next.take_if(|((row, _), _)| *row <= self.row || *row >= ROWS) {
            if row != self.row || !(next_column..COLUMNS).contains(&column) {
                let problem = format!(
                    "line {}: a cell lies outside the table; remove it, or save the sheet as CSV",
                    u64::from(row) + 1
                );
                return Err(Error::file(self.path, problem));
            }
            (next_column..column).for_each(|_| grid.push_cell(""));
            grid.push_cell(&text);
            next_column = column + 1;
            self.advance()?;
        }
        self.row += 1;
        grid.end_row(self.row.into());
        Ok(true)
    }

    fn delimiter(&self) -> Option<char> {
        None
    }
}
