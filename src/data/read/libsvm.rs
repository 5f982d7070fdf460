//! LIBSVM text: `label[,label] [qid:n] index:value ... # comment`.

use std::io::BufRead;
use std::path::Path;

use super::chunk::CHUNK_VALUES;
use super::origin::{Stream, failure};
use super::{Chunk, LabelKind, Labels, Options, Places, Sink, Values};
use crate::error::quoted;
use crate::kernel::SparseRows;
use crate::{Error, Observer, Result};

fn tokens(line: &str) -> std::str::SplitWhitespace<'_> {
    line.split('#').next().unwrap_or_default().split_whitespace()
}

/// Whether the start of a file has features of the form `index:value` in most of its lines.
pub fn recognises(head: &str) -> bool {
    let is_pair = |token: &str| {
        token.split_once(':').is_some_and(|(index, value)| {
            (index == "qid" || index.parse::<u64>().is_ok()) && value.parse::<f32>().is_ok()
        })
    };
    let lines: Vec<Vec<&str>> =
        head.lines().map(|line| tokens(line).take(3).collect::<Vec<_>>()).filter(|line| !line.is_empty()).collect();
    let with_pairs = lines
        .iter()
        .filter(|line| line.last().is_some_and(|last| is_pair(last)) && line[1..].iter().all(|token| is_pair(token)))
        .count();
    let are_labels = |labels: &str| labels.split(',').all(|label| label.parse::<f64>().is_ok());
    let lone_labels = lines.iter().filter(|line| matches!(line[..], [labels] if are_labels(labels))).count();
    with_pairs > 0 && (with_pairs + lone_labels) * 2 > lines.len()
}

/// Multi-label files may begin with their numbers of rows, features and labels.
fn is_counts_line(line: &str) -> bool {
    tokens(line).count() == 3 && tokens(line).all(|token| token.parse::<u64>().is_ok())
}

#[derive(Default)]
struct Pending {
    rows: SparseRows,
    labels: Vec<String>,
    lines: Vec<u64>,
}

impl Pending {
    fn add(&mut self, line: &str, number: u64) -> Result<(), String> {
        let mut tokens = tokens(line).peekable();
        match (tokens.next_if(|token| !token.contains(':')), tokens.peek()) {
            (None, None) => return Ok(()),
            (None, _) => self.labels.push(String::new()),
            (Some(label), _) => self.labels.push(label.into()),
        }
        let entry = |token: &str| {
            let entry = token
                .split_once(':')
                .and_then(|(index, value)| Some((index.parse::<u32>().ok()?, value.parse::<f32>().ok()?)));
            entry
                .filter(|(_, value)| value.is_finite())
                .ok_or_else(|| format!("{} is not `index:value` with a finite value; correct it", quoted(token)))
        };
        let mut entries =
            tokens.filter(|token| !token.starts_with("qid:")).map(entry).collect::<Result<Vec<_>, _>>()?;
        entries.sort_by_key(|&(index, _)| index);
        if let Some(pair) = entries.windows(2).find(|pair| pair[0].0 == pair[1].0) {
            return Err(format!("feature {} is given twice; keep one", pair[0].0));
        }
        self.rows.push(entries);
        self.lines.push(number);
        Ok(())
    }

    fn into_chunk(self) -> Chunk {
        let labels = Labels::unnamed(self.labels.into_iter().collect(), LabelKind::Stored);
        Chunk { lines: self.lines, ..Chunk::new(self.rows.rows(), Values::Sparse(self.rows), Some(labels)) }
    }
}

pub fn read(path: &Path, options: &Options, observer: &dyn Observer, sink: Sink) -> Result<()> {
    let mut pending = Pending::default();
    // Empty lines are reported, because an unlabelled row without features would look the same.
    let mut empty_lines = Places::default();
    let mut last_filled = 0;
    let max_rows = options.rows_per_chunk(1);
    for (line, number) in
        Stream::open(path)?.text(options.encoding().unwrap_or(encoding_rs::UTF_8)).reader.split(b'\n').zip(1..)
    {
        let line = line.map_err(|error| failure(path, error))?;
        if !line.trim_ascii().is_empty() {
            (last_filled + 1..number).for_each(|line| empty_lines.add_line(line));
            last_filled = number;
        }
        let line = String::from_utf8_lossy(&line);
        if number == 1 && is_counts_line(&line) {
            continue;
        }
        pending.add(&line, number).map_err(|problem| Error::file(path, format!("line {number}: {problem}")))?;
        if pending.rows.entries().len() + pending.rows.rows() >= CHUNK_VALUES || pending.rows.rows() >= max_rows {
            sink(std::mem::take(&mut pending).into_chunk())?;
        }
    }
    empty_lines.note("empty lines left out; a row without features needs a label", observer);
    if pending.lines.is_empty() { Ok(()) } else { sink(pending.into_chunk()) }
}
