//! Delimited text, in the dialects that people and spreadsheets produce.

mod dialect;
mod number;

use std::path::Path;
use std::sync::Arc;

use self::dialect::{Dialect, decode, trimmed};
use self::number::{Numbers, is_missing};
use super::origin::{Stream, failure};
use super::{Options, Sink, rows_per_chunk};
use crate::data::chunk::{Cell, Chunk, Labels, Table, Values};
use crate::error::quoted;
use crate::{Error, Observer, Result};

const MOST_COLUMNS: usize = 1 << 20;
/// What is looked at to tell the dialect, unless the first lines are longer.
const HEAD: usize = 1 << 18;

fn sniff(stream: &mut Stream, options: &Options) -> Result<Dialect> {
    let mut head = stream.peek(HEAD)?;
    if head.len() == HEAD && head.iter().filter(|&&byte| byte == b'\n').count() < 20 {
        head = stream.peek(64 * HEAD)?;
    }
    if head.len().is_multiple_of(HEAD) {
        head.truncate(head.iter().rposition(|&byte| byte == b'\n').unwrap_or(0));
    }
    let known = options.schema.iter().flat_map(|schema| schema.columns()).map(|(name, _)| name);
    let expected: Vec<&str> = known.chain(options.target()).collect();
    Dialect::sniff(&head, &expected, options.config.decimal).map_err(|problem| stream.error(problem))
}

pub fn read(path: &Path, options: &Options, observer: &dyn Observer, sink: Sink) -> Result<()> {
    let mut stream = Stream::open(path)?.text(options.encoding)?;
    let Dialect { delimiter, preamble, names, has_header, numbers } = sniff(&mut stream, options)?;
    if names.len() > MOST_COLUMNS {
        return Err(stream.error(format!("it is past the limit of {MOST_COLUMNS} columns; save it as LIBSVM")));
    }
    if !has_header && options.schema.is_none() {
        observer.note("the first row looks like data and not like a header, so the columns are named 1, 2 and so on");
    }
    let target = options.target_among(&names, has_header, observer).map_err(|problem| stream.error(problem))?;
    let mut parser = Parser::new(names, has_header, target, numbers);

    let (mut reader, mut record, mut guessed_encoding) =
        (dialect::reader(delimiter, stream.reader), csv::ByteRecord::new(), false);
    for index in 0.. {
        if !reader.read_byte_record(&mut record).map_err(|error| failure(path, error.into()))? {
            break;
        }
        let line = line_of(&record, &reader);
        if !guessed_encoding
            && !record.as_slice().is_ascii()
            && record.iter().any(|cell| std::str::from_utf8(cell).is_err())
        {
            observer.note(&format!(
                "{}: line {line} is not UTF-8 and is read as Windows-1252; --encoding names another",
                path.display()
            ));
            guessed_encoding = true;
        }
        if index >= preamble {
            parser.add(&record, line).map_err(|problem| Error::file(path, format!("line {line}: {problem}")))?;
        }
        if parser.lines.len() == rows_per_chunk(parser.names.len()) {
            sink(parser.take())?;
        }
    }
    if parser.lines.is_empty() { Ok(()) } else { sink(parser.take()) }
}

/// The line on which the record just read starts. The position that the record itself carries
/// is from before any blank lines, so this counts back from its end.
fn line_of<R: std::io::Read>(record: &csv::ByteRecord, reader: &csv::Reader<R>) -> u64 {
    let inner_breaks = record.as_slice().iter().filter(|&&byte| byte == b'\n').count() as u64;
    reader.position().line().saturating_sub(1 + inner_breaks)
}

/// Collects records into a chunk.
struct Parser {
    /// With the target.
    names: Vec<String>,
    target: Option<usize>,
    numbers: Numbers,
    table: Table,
    labels: Labels,
    lines: Vec<u64>,
}

impl Parser {
    fn new(names: Vec<String>, has_header: bool, target: Option<usize>, numbers: Numbers) -> Self {
        let features =
            names.iter().enumerate().filter(|(column, _)| Some(*column) != target).map(|(_, name)| name.clone());
        let table = Table { names: Arc::new(features.collect()), has_header, ..Table::default() };
        Self { names, target, numbers, table, labels: Labels::default(), lines: Vec::new() }
    }

    fn add(&mut self, record: &csv::ByteRecord, line: u64) -> Result<(), String> {
        let (width, is_blank) = (self.names.len(), |cell: &[u8]| cell.trim_ascii().is_empty());
        if record.iter().all(is_blank) {
            return Ok(());
        }
        if record.len() < width || !record.iter().skip(width).all(is_blank) {
            return Err(format!(
                "it has {} cells, but there are {width} columns; check its delimiters and quotes, or remove it",
                record.len()
            ));
        }
        if self.table.has_header
            && record.iter().zip(&self.names).all(|(cell, name)| cell.trim_ascii() == name.as_bytes())
            && !number::is_number(&self.names[0])
        {
            return Err("it repeats the header; remove it".into());
        }
        // Checking the whole record once is much faster than checking each cell.
        let ascii = std::str::from_utf8(record.as_slice()).ok().filter(|text| text.is_ascii());
        for column in 0..width {
            let text = ascii
                .zip(record.range(column))
                .map_or_else(|| decode(&record[column]), |(text, range)| text[range].into());
            let text = trimmed(&text);
            let number = self
                .numbers
                .parse(text)
                .map_err(|problem| format!("in column {}, {problem}", quoted(&self.names[column])))?;
            match (number, self.target == Some(column)) {
                (Some(number), false) => self.table.cells.push(number as f32),
                (None, false) if is_missing(text) => self.table.cells.push(Cell::Missing.pack()),
                (None, false) => self.table.cells.push(Cell::Word(self.table.words.intern(text)).pack()),
                // "None" is a class as often as it is a gap.
                (None, true) if is_missing(text) && !text.eq_ignore_ascii_case("none") => self.labels.rows.push(None),
                (_, true) => self.labels.push(text, number),
            }
        }
        self.lines.push(line);
        Ok(())
    }

    fn take(&mut self) -> Chunk {
        let cells = Vec::with_capacity(self.table.cells.len());
        let next =
            Table { names: self.table.names.clone(), has_header: self.table.has_header, cells, ..Table::default() };
        let (table, lines) = (std::mem::replace(&mut self.table, next), std::mem::take(&mut self.lines));
        let labels =
            self.target.map(|target| Labels { name: self.names[target].clone(), ..std::mem::take(&mut self.labels) });
        let chunk = Chunk::new(lines.len(), Values::Table(table), labels);
        Chunk { lines, ..chunk }
    }
}
