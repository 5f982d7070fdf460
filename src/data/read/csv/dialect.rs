//! Works out from the start of a file how it is laid out.

use std::collections::BTreeMap;

use super::number::{Numbers, is_missing, is_number, proven_mark};
use crate::data::chunk::name_key;

pub struct Dialect {
    pub delimiter: u8,
    /// The records before the first row of data: titles, and the header.
    pub preamble: usize,
    pub names: Vec<String>,
    pub has_header: bool,
    pub numbers: Numbers,
}

pub fn reader<R: std::io::Read>(delimiter: u8, source: R) -> csv::Reader<R> {
    csv::ReaderBuilder::new().delimiter(delimiter).has_headers(false).flexible(true).from_reader(source)
}

/// Text that is not UTF-8 is taken for Windows-1252, by far the most common alternative.
pub fn decode(cell: &[u8]) -> std::borrow::Cow<'_, str> {
    std::str::from_utf8(cell).map_or_else(|_| encoding_rs::WINDOWS_1252.decode_without_bom_handling(cell).0, Into::into)
}

/// Without the spaces around it, and the quotes that such spaces hide from the parser.
pub fn trimmed(cell: &str) -> &str {
    let inner = cell.trim();
    match inner.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
        Some(unquoted) if !cell.starts_with('"') => unquoted.trim(),
        _ => inner,
    }
}

type Record = Vec<String>;

fn records(head: &[u8], delimiter: u8) -> Vec<Record> {
    let cells = |record: csv::ByteRecord| record.iter().map(|cell| trimmed(&decode(cell)).to_owned()).collect();
    reader(delimiter, head).byte_records().map_while(Result::ok).take(2000).map(cells).collect()
}

fn filled(record: &Record) -> usize {
    record.iter().filter(|cell| !cell.is_empty()).count()
}

/// The most common number of cells in a record, and how many records have it.
fn common_width(records: &[Record]) -> (usize, usize) {
    let mut counts = BTreeMap::new();
    records.iter().filter(|record| filled(record) > 0).for_each(|record| *counts.entry(record.len()).or_insert(0) += 1);
    counts.into_iter().max_by_key(|&(_, count)| count).unwrap_or((0, 0))
}

impl Dialect {
    /// `expected` are names that a header would have, as far as any are known.
    pub fn sniff(head: &[u8], expected: &[&str], mark: Option<char>) -> Result<Self, String> {
        // The delimiter splits the most records alike. The comma loses ties, being a decimal mark too.
        let score =
            |records: &[Record]| Some(common_width(records)).filter(|&(width, _)| width > 1).map(|(_, count)| count);
        let candidates = [b'|', b',', b';', b'\t'].map(|delimiter| (delimiter, records(head, delimiter)));
        let (delimiter, records) = candidates.into_iter().max_by_key(|(_, records)| score(records)).unwrap_or_default();
        let (width, _) = common_width(&records);

        let expected: std::collections::HashSet<String> =
            expected.iter().filter(|name| !is_number(name)).map(|name| name_key(name)).collect();
        let names_expected = |record: &Record| {
            (filled(record) > 1 || width == 1) && record.iter().any(|cell| expected.contains(&name_key(cell)))
        };
        let fullest = records.iter().map(filled).max().unwrap_or(0);
        let is_row = |record: &Record| {
            record.len() + 1 >= width && filled(record) * 2 > fullest && !record[0].starts_with("sep=")
        };
        let named = records.iter().take(20).position(names_expected);
        let first = named.or_else(|| records.iter().position(is_row)).ok_or("it has no rows of data")?;
        let (top, body) = (&records[first], &records[first + 1..]);
        let has_header = named.is_some() || looks_like_header(top, body);

        let name = |column: usize| match top.get(column).filter(|_| has_header) {
            Some(name) if name.is_empty() => format!("unnamed {}", column + 1),
            Some(name) => name.clone(),
            None => (column + 1).to_string(),
        };
        // Spreadsheets export empty columns after the last one in use.
        let used = |column: &usize| {
            records[first..].iter().any(|record| record.get(*column).is_some_and(|cell| !cell.is_empty()))
        };
        let columns = if has_header { top.len() } else { width };
        let names: Vec<String> = (0..(0..columns).rfind(used).map_or(1, |last| last + 1)).map(name).collect();
        let mut seen = std::collections::HashSet::new();
        if let Some(name) = names.iter().find(|name| !seen.insert(*name)) {
            return Err(format!("two columns are named {}; rename one", crate::error::quoted(name)));
        }

        let votes = |mark: char| {
            body.iter().flatten().filter(|cell| cell.contains(['.', ',']) && proven_mark(cell) == Some(mark)).count()
        };
        let proven = [',', '.']
            .into_iter()
            .map(|mark| (votes(mark), mark))
            .max()
            .filter(|&(votes, _)| votes > 0)
            .map(|(_, mark)| mark);
        let numbers = Numbers { mark: mark.or(proven), semicolons: delimiter == b';' };
        Ok(Self { delimiter, preamble: first + usize::from(has_header), names, has_header, numbers })
    }
}

/// A first row is data if it has numbers where the other rows do, unless they merely count the columns.
fn looks_like_header(top: &Record, body: &[Record]) -> bool {
    let is_numeric = |column: usize| {
        let cells = body.iter().take(100).filter_map(|record| record.get(column)).filter(|cell| !is_missing(cell));
        cells.fold(0, |lead, cell| lead + if is_number(cell) { 1 } else { -1 }) > 0
    };
    let counts_columns = top.len() > 3 && top.iter().enumerate().all(|(column, cell)| cell.parse() == Ok(column));
    let names_numbers =
        top.iter().enumerate().any(|(column, cell)| !is_missing(cell) && !is_number(cell) && is_numeric(column));
    counts_columns || names_numbers || !top.iter().any(|cell| is_number(cell))
}
