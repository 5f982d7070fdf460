//! Delimited text, in the dialects that people and spreadsheets produce.

mod lines;
mod split;

use std::path::Path;

use encoding_rs::{Encoding, UTF_8};

use self::lines::Lines;
use self::split::{Delimiter, Splitter};
use super::origin::Stream;
use super::table::{self, Grid, Records, Row};
use super::{Options, Sink};
use crate::data::cell::name::{ColumnNames, Lookup};
use crate::data::cell::number::is_number;
use crate::message::key::ENCODING;
use crate::{Observer, Result};

/// The bytes sampled to detect the delimiter. More are sampled if the first lines are long.
const HEAD_BYTES: usize = 1 << 16;

pub fn read(path: &Path, options: &Options, observer: &dyn Observer, sink: Sink) -> Result<()> {
    let encoding = encoding_of(path, options, observer)?;
    let mut stream = Stream::open(path)?.text(encoding);
    let head = whole_lines_at_the_start(&mut stream)?;
    let mut lines = Lines::new(stream);
    // Excel's way to name the delimiter.
    let delimiter = if let [b's', b'e', b'p', b'=', delimiter @ ..128, b'\n', ..] = head[..] {
        lines.next()?;
        Delimiter::Char(delimiter)
    } else {
        choose_delimiter(path, &head, options)
    };
    let mut splitter = Splitter::new(lines, delimiter);
    let legacy_encoding = (encoding.output_encoding() != UTF_8).then(|| encoding.name());
    let result = table::read(path, &mut splitter, legacy_encoding, options, observer, sink);
    // Report even on failure, since the notes may explain the error.
    splitter.report(observer);
    result
}

/// Chooses the encoding: the byte-order mark's, then the user's, then UTF-8 if it fits, then the model's.
/// The model's encoding beats detection, because a few rows are too few to guess from.
fn encoding_of(path: &Path, options: &Options, observer: &dyn Observer) -> Result<&'static Encoding> {
    let mut stream = Stream::open(path)?;
    if let Some(known) = Encoding::for_bom(&stream.peek(3)?).map(|(marked, _)| marked).or(options.encoding()) {
        return Ok(known);
    }
    let detected = stream.encoding()?;
    if detected == UTF_8 {
        return Ok(detected);
    }
    let encoding = options.expected_encoding().unwrap_or(detected);
    observer.say(&format!(
        "{}: it is not UTF-8 and is read as {}; {ENCODING} names another",
        path.display(),
        encoding.name()
    ));
    Ok(encoding)
}

fn whole_lines_at_the_start(stream: &mut Stream) -> Result<Vec<u8>> {
    let mut len = HEAD_BYTES;
    let mut head = stream.peek(len)?;
    while head.len() == len && len < 256 * HEAD_BYTES && head.iter().filter(|&&byte| byte == b'\n').count() < 20 {
        len *= 4;
        head = stream.peek(len)?;
    }
    if let Some(last) = head.iter().rposition(|&byte| byte == b'\n') {
        head.truncate(last + 1);
    }
    Ok(head)
}

/// Picks the delimiter that gives the most lines the same width. The comma loses ties, being a decimal mark too.
fn choose_delimiter(path: &Path, head: &[u8], options: &Options) -> Delimiter {
    let split_by = |delimiter| {
        let lines = Lines::new(Stream::new(path, head));
        let mut splitter = Splitter::new(lines, delimiter);
        let mut grid = Grid::default();
        while grid.len() < 1000 && splitter.read_row(&mut grid).unwrap_or(false) {}
        grid
    };
    let alike = |delimiter| {
        let grid = split_by(delimiter);
        let (width, count) = grid.common_width();
        let lines = grid.rows().filter(|row| !row.is_blank()).count();
        let is_enough = if delimiter == Delimiter::Spaces { 2 * count > lines } else { 10 * count > lines };
        (width > 1 && is_enough && !cuts_the_only_column(delimiter, &grid, options)).then_some((count, delimiter))
    };
    let numeric_fraction = |delimiter| {
        let grid = split_by(delimiter);
        grid.rows().flat_map(Row::cells).filter(|cell| is_number(cell)).count() as f64 / grid.cell_count() as f64
    };
    let by_char = b"|,;\t".iter().filter_map(|&byte| alike(Delimiter::Char(byte))).max_by_key(|(count, _)| *count);
    match (by_char, alike(Delimiter::Spaces)) {
        // Decimal commas between spaces.
        (Some((_, comma @ Delimiter::Char(b','))), Some((_, spaces)))
            if numeric_fraction(spaces) > numeric_fraction(comma).max(0.5) =>
        {
            spaces
        }
        (Some((_, delimiter)), _) | (None, Some((_, delimiter))) => delimiter,
        (None, None) => Delimiter::None,
    }
}

/// Whether `delimiter` would wrongly split a model's only input column, whose cells may contain commas and spaces.
/// A split is right only if a header names that column, or the target stands beside it.
fn cuts_the_only_column(delimiter: Delimiter, grid: &Grid, options: &Options) -> bool {
    let (Some(expected), [only], Some(1)) = (&options.expected, options.expected_columns(), options.expected_width())
    else {
        return false;
    };
    let rows = || grid.rows().filter(|row| !row.is_blank());
    let has_name = |row: Row| ColumnNames::new(&row.to_vec()).position(&only.name).is_some();
    if !options.is_to_predict || rows().take(40).any(|row| row.len() > 1 && has_name(row)) {
        return false;
    }
    let Some(dialect) = options.dialect() else { return rows().next().is_some_and(has_name) };
    let is_decimal_mark =
        delimiter == Delimiter::Char(b',') && dialect.decimal == Some(',') && dialect.delimiter != Some(',');
    let labels = Lookup::new(&expected.labels);
    let is_target = |cell: &str| match expected.labels[..] {
        _ if options.missing.among_numbers(cell) => true,
        [] => is_number(cell),
        _ => labels.same(cell).or_else(|| labels.alike(cell)).is_some(),
    };
    let with_target = rows().filter(|row| row.len() == 2 && is_target(row.cell(dialect.target_position))).count();
    let are_whole_numbers =
        || rows().flat_map(Row::cells).all(|cell| cell.parse::<i64>().is_ok() || options.missing.among_numbers(cell));
    2 * with_target <= rows().count() || (is_decimal_mark && only.is_numeric && are_whole_numbers())
}
