//! Excel workbooks, .xlsx and .xls.

use std::collections::{BTreeSet, HashSet};
use std::fs::File;
use std::io::BufReader;
use std::path::Path;

use calamine::{Data, DataRef, ExcelDateTime, Reader, SheetType, SheetVisible, Style, Xls, Xlsx, XlsxError};
use chrono::{NaiveDate, NaiveTime};

use super::origin::failure;
use super::sheet::Sheet;
use super::table;
use super::unpack::{self, Limited};
use super::{Options, Places, Sink, guarded};
use crate::data::cell::Moment;
use crate::data::cell::name::ColumnNames;
use crate::data::cell::{Instant, Typed};
use crate::error::{listing, quoted};
use crate::message::key::SHEET;
use crate::{Error, Observer, Result};

const ERRORS: &str = "cells with an error such as #DIV/0!, which count as missing";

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
    let Survey { columns, uncomputed, errors } =
        guarded(path, || Survey::of(&mut workbook, &name, awaits_calculation(path)))?;
    errors.note(ERRORS, observer);
    // Stream the cells: a dense range would take memory in proportion to the distance between two cells.
    let (book, sheet) = (&mut workbook, name.as_str());
    let mut cells = guarded(path, move || book.worksheet_cells_reader(sheet))?;
    let is_percent = |style: &Style| {
        !options.rules().keeps_types
            && style.number_format.as_ref().is_some_and(|format| shows_percent(&format.format_code))
    };
    let percent_styles: Vec<bool> = cells.styles().iter().map(is_percent).collect();
    let next = || {
        let convert = |(cell, style): (calamine::Cell<DataRef>, usize)| {
            let value = match Data::from(cell.get_value().clone()) {
                _ if uncomputed.contains(&cell.get_position()) => Some(Typed::Uncomputed),
                Data::Float(fraction) if percent_styles.get(style) == Some(&true) => {
                    Some(Typed::Text(format_percent(fraction).into()))
                }
                value => typed(value, options),
            };
            Some((cell.get_position(), value?))
        };
        Some(guarded(path, || cells.next_cell_with_style_id()).transpose()?.map(convert))
    };
    let cells = std::iter::from_fn(next).filter_map(Result::transpose);
    table::read(path, &mut Sheet::new(path, cells, &columns, &merges)?, None, options, observer, sink)
}

#[derive(Default)]
struct Survey {
    columns: BTreeSet<u32>,
    /// The positions of formulas that were saved without their results.
    uncomputed: HashSet<(u32, u32)>,
    errors: Places,
}

impl Survey {
    fn of(workbook: &mut Xlsx<BufReader<File>>, name: &str, awaits_calculation: bool) -> Result<Self, XlsxError> {
        let mut cells = workbook.worksheet_cells_reader(name)?;
        let mut survey = Self::default();
        let mut zeros = Vec::new();
        let mut has_result = false;
        while let Some(cell) = cells.next_cell_with_formula()? {
            match cell.value {
                DataRef::Empty if cell.formula.is_none() => continue,
                DataRef::Empty => drop(survey.uncomputed.insert(cell.pos)),
                // XlsxWriter saves this in place of a result.
                DataRef::Float(0.0) if awaits_calculation && cell.formula.is_some() => zeros.push(cell.pos),
                DataRef::Error(_) => survey.errors.add_line(u64::from(cell.pos.0) + 1),
                _ => has_result |= cell.formula.is_some(),
            }
            survey.columns.insert(cell.pos.1);
        }
        survey.uncomputed.extend(zeros.into_iter().filter(|_| !has_result));
        Ok(survey)
    }
}

/// Whether the workbook asks the program that opens it to compute its formulas.
fn awaits_calculation(path: &Path) -> bool {
    let settings = || {
        let mut archive = zip::ZipArchive::new(File::open(path).ok()?).ok()?;
        std::io::read_to_string(archive.by_name("xl/workbook.xml").ok()?).ok()
    };
    settings().is_some_and(|settings| settings.contains(r#"fullCalcOnLoad="1""#))
}

/// Whether a number format shows a percentage. A `%` is literal in quotes, or after an escape, pad or repeat sign.
fn shows_percent(format: &str) -> bool {
    let format = ["\\%", "_%", "*%"].iter().fold(format.to_owned(), |format, text| format.replace(text, ""));
    format.split('"').step_by(2).any(|code| code.contains('%'))
}

/// Formats a fraction as a percentage. Shifts the decimal point, since multiplying by 100 would round.
fn format_percent(fraction: f64) -> String {
    format!("{}%", format!("{fraction}e2").parse().unwrap_or(fraction))
}

pub fn read_xls(path: &Path, options: &Options, observer: &dyn Observer, sink: Sink) -> Result<()> {
    let mut workbook: Xls<_> = guarded(path, || calamine::open_workbook(path))?;
    let has_cells = |workbook: &mut Xls<_>, name: &str| workbook.worksheet_range(name).map(|range| !range.is_empty());
    let name = choose_sheet(path, &mut workbook, has_cells, options, observer)?;
    let range = guarded(path, || workbook.worksheet_range(&name))?;
    let (top, left) = range.start().unwrap_or_default();
    let cells = || range.used_cells().map(|(row, column, value)| ((top + row as u32, left + column as u32), value));
    let mut errors = Places::default();
    cells()
        .filter(|(_, value)| matches!(value, Data::Error(_)))
        .for_each(|((row, _), _)| errors.add_line(u64::from(row) + 1));
    errors.note(ERRORS, observer);
    let columns = cells().map(|((_, column), _)| column).collect();
    let cells = cells().filter_map(|(position, value)| Some(Ok((position, typed(value.clone(), options)?))));
    let merges = guarded(path, || workbook.merge_cells_by_sheet_name(&name))?;
    table::read(path, &mut Sheet::new(path, cells, &columns, &merges)?, None, options, observer, sink)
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

/// Chooses the sheet that the user names, or else the first visible sheet that has cells.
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
        observer.say(&format!(
            "the sheet {} is read, and not {}; {SHEET} names another",
            quoted(first),
            listing(others)
        ));
    }
    Ok(first.clone())
}

fn typed(value: Data, options: &Options) -> Option<Typed<'static>> {
    const SECONDS_A_DAY: f64 = 86_400.0;
    Some(match value {
        Data::Empty => return None,
        Data::String(text) if text.is_empty() => return None,
        Data::Error(_) => Typed::Null,
        Data::Int(integer) => Typed::Integer(integer.into()),
        Data::Float(number) => Typed::Double(number),
        Data::Bool(truth) => Typed::Boolean(truth),
        Data::DateTime(days) if days.is_datetime() => match clock(&days) {
            Some(clock) => Typed::Instant(Instant { clock, offset: None }),
            None => Typed::Double(days.as_f64()),
        },
        Data::DateTime(days) if !options.rules().keeps_types => Typed::Double(days.as_f64()),
        // A spreadsheet keeps milliseconds.
        Data::DateTime(days) => Typed::Duration((days.as_f64() * SECONDS_A_DAY * 1e3).round() / 1e3),
        Data::String(text) | Data::DateTimeIso(text) | Data::DurationIso(text) => Typed::Text(text.into()),
    })
}

fn clock(days: &ExcelDateTime) -> Option<Moment> {
    let (year, month, day, hour, minute, second, milli) = days.to_ymd_hms_milli();
    let time = NaiveTime::from_hms_milli_opt(hour.into(), minute.into(), second.into(), milli.into())?;
    if days.as_f64() < 1.0 {
        return Some(Moment::TimeOnly(time));
    }
    Some(Moment::Dated(NaiveDate::from_ymd_opt(year.into(), month.into(), day.into())?.and_time(time)))
}
