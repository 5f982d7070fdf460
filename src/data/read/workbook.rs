//! Excel's workbooks. A sheet is read as the text that it would be saved as.

use std::fs::File;
use std::io::BufReader;
use std::path::Path;

use calamine::{Data, DataRef, ExcelDateTime, Reader, SheetType, SheetVisible, Style, Xls, Xlsx, XlsxError};

use super::origin::failure;
use super::sheet::Sheet;
use super::table;
use super::unpack::{self, Limited};
use super::{Options, Places, Sink, guarded};
use crate::data::cell::name::ColumnNames;
use crate::error::{listing, quoted};
use crate::{Error, Observer, Result};

pub fn read_xlsx(path: &Path, options: &Options, observer: &dyn Observer, sink: Sink) -> Result<()> {
    check_unpacked_size(path)?;
    let mut workbook: Xlsx<_> = guarded(path, || calamine::open_workbook(path))?;
    let has_cells = |workbook: &mut Xlsx<_>, name: &str| {
        let mut cells = workbook.worksheet_cells_reader(name)?;
        while let Some(cell) = cells.next_cell()? {
            if *cell.get_value() != DataRef::Empty {
                return Ok(true);
            }
        }
        Ok::<_, XlsxError>(false)
    };
    let name = choose_sheet(path, &mut workbook, has_cells, options, observer)?;
    let merges = guarded(path, || workbook.merge_cells_by_sheet_name(&name))?;
    // Its dense form would take memory by the distance between two cells.
    let (book, sheet) = (&mut workbook, name.as_str());
    let mut cells = guarded(path, move || book.worksheet_cells_reader(sheet))?;
    let is_percent =
        |style: &Style| style.number_format.as_ref().is_some_and(|format| shows_percent(&format.format_code));
    let percent_styles: Vec<bool> = cells.styles().iter().map(is_percent).collect();
    let mut has_empty_cells = false;
    let next = || {
        let spell = |(cell, style): (calamine::Cell<DataRef>, usize)| {
            let text = match Data::from(cell.get_value().clone()) {
                Data::Float(share) if percent_styles.get(style) == Some(&true) => spelled_percent(share),
                value => spelled(&value),
            };
            has_empty_cells |= text.is_empty();
            (cell.get_position(), text)
        };
        Some(guarded(path, || cells.next_cell_with_style_id()).transpose()?.map(spell))
    };
    let result = table::read(path, &mut Sheet::new(path, std::iter::from_fn(next), &merges)?, options, observer, sink);
    drop(cells);
    // This may explain an error too.
    if has_empty_cells {
        guarded(path, || formulas_without_results(&mut workbook, &name))?
            .note("formulas that count as empty until a spreadsheet program has saved their results", observer);
    }
    result
}

fn formulas_without_results(workbook: &mut Xlsx<BufReader<File>>, name: &str) -> Result<Places, XlsxError> {
    let mut cells = workbook.worksheet_cells_reader(name)?;
    let mut places = Places::default();
    while let Some(cell) = cells.next_cell_with_formula()? {
        if cell.formula.is_some() && cell.value == DataRef::Empty {
            places.add_line(u64::from(cell.pos.0) + 1);
        }
    }
    Ok(places)
}

/// A percent sign in quotes, or after a backslash, is mere text.
fn shows_percent(format: &str) -> bool {
    format.replace("\\%", "").split('"').step_by(2).any(|code| code.contains('%'))
}

/// It moves the point, since a product with 100 would be rounded.
fn spelled_percent(share: f64) -> String {
    format!("{}%", format!("{share}e2").parse().unwrap_or(share))
}

pub fn read_xls(path: &Path, options: &Options, observer: &dyn Observer, sink: Sink) -> Result<()> {
    let mut workbook: Xls<_> = guarded(path, || calamine::open_workbook(path))?;
    let has_cells = |workbook: &mut Xls<_>, name: &str| workbook.worksheet_range(name).map(|range| !range.is_empty());
    let name = choose_sheet(path, &mut workbook, has_cells, options, observer)?;
    let range = guarded(path, || workbook.worksheet_range(&name))?;
    let (top, left) = range.start().unwrap_or_default();
    let cells = range.used_cells();
    let cells = cells.map(|(row, column, value)| Ok(((top + row as u32, left + column as u32), spelled(value))));
    let merges = guarded(path, || workbook.merge_cells_by_sheet_name(&name))?;
    table::read(path, &mut Sheet::new(path, cells, &merges)?, options, observer, sink)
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
