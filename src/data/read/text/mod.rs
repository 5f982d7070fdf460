//! Delimited text, in the dialects that people and spreadsheets produce.

mod lines;
mod split;

use std::path::Path;

use self::lines::Lines;
use self::split::{Delimiter, Splitter};
use super::origin::Stream;
use super::table::{self, Grid, Records};
use super::{Options, Sink};
use crate::data::cell::name::ColumnNames;
use crate::{Observer, Result};

/// What is looked at to tell the delimiter, unless the first lines are longer.
const HEAD: usize = 1 << 16;

pub fn read(path: &Path, options: &Options, observer: &dyn Observer, sink: Sink) -> Result<()> {
    let mut stream = Stream::open(path)?.text(options.encoding())?;
    let head = whole_lines_at_the_start(&mut stream)?;
    let mut lines = Lines::new(stream, options.fallback_encoding());
    // Excel's way to name the delimiter.
    let delimiter = if let [b's', b'e', b'p', b'=', delimiter @ ..128, b'\n', ..] = head[..] {
        lines.next()?;
        Delimiter::Sign(delimiter)
    } else {
        choose_delimiter(path, &head, options)
    };
    let mut splitter = Splitter::new(lines, delimiter);
    let result = table::read(path, &mut splitter, options, observer, sink);
    // These may explain an error too.
    splitter.tell(observer);
    result
}

fn whole_lines_at_the_start(stream: &mut Stream) -> Result<Vec<u8>> {
    let mut len = HEAD;
    let mut head = stream.peek(len)?;
    while head.len() == len && len < 256 * HEAD && head.iter().filter(|&&byte| byte == b'\n').count() < 20 {
        len *= 4;
        head = stream.peek(len)?;
    }
    if let Some(last) = head.iter().rposition(|&byte| byte == b'\n') {
        head.truncate(last + 1);
    }
    Ok(head)
}

/// The one that splits the most lines alike. The comma loses ties, being a decimal mark too.
fn choose_delimiter(path: &Path, head: &[u8], options: &Options) -> Delimiter {
    let split_by = |delimiter| {
        let lines = Lines::new(Stream::new(path, head), options.fallback_encoding());
        let mut splitter = Splitter::new(lines, delimiter);
        let mut grid = Grid::default();
        while grid.len() < 1000 && splitter.read_row(&mut grid).unwrap_or(false) {}
        grid
    };
    // A column of text has commas and spaces of its own.
    if let [only] = options.expected_columns()
        && let Some(first) = split_by(Delimiter::None).rows().find(|row| !row.is_blank())
        && ColumnNames::new(&first.to_vec()).position(&only.name).is_some()
    {
        return Delimiter::None;
    }
    let alike = |delimiter| {
        let grid = split_by(delimiter);
        let (width, count) = grid.common_width();
        let lines = grid.rows().filter(|row| !row.is_blank()).count();
        let is_enough = if delimiter == Delimiter::Spaces { 2 * count > lines } else { 10 * count > lines };
        (width > 1 && is_enough).then_some((count, delimiter))
    };
    let by_sign = b"|,;\t".iter().filter_map(|&sign| alike(Delimiter::Sign(sign))).max_by_key(|(count, _)| *count);
    let by_spaces = || {
        alike(Delimiter::Spaces).filter(|_| {
            options.expected_width() != Some(1)
                || !options.is_to_predict
                || options.dialect().is_none_or(|dialect| dialect.delimiter == Some(' '))
        })
    };
    by_sign.or_else(by_spaces).map_or(Delimiter::None, |(_, delimiter)| delimiter)
}
