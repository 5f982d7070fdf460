//! The common interface of data in files and in memory.

use crate::data::read::{Chunk, Options, Sink, Words};
use crate::message::key::KEEP_COLUMNS;
use crate::observer::check_interrupt;
use crate::{Error, Observer, Result, memory};

pub const MAX_ROWS: usize = u32::MAX as usize;

/// A source of rows that can be read repeatedly.
pub trait Rows {
    fn run_reader(&self, options: &Options, observer: &dyn Observer, sink: Sink) -> Result<()>;

    /// Builds an error that names the source's file, if it has one.
    fn error(&self, problem: String) -> Error;

    fn are_picture_files(&self) -> bool {
        false
    }

    fn is_in_memory(&self) -> bool {
        false
    }

    /// Each row's group, if the groups are given beside the columns.
    fn groups(&self) -> Option<&Words> {
        None
    }

    /// Whether some rows may be totals and not examples, as in a table made by a person.
    fn may_have_totals(&self) -> bool {
        false
    }

    /// Passes every row to `sink` once, in order. Fails if there are no rows.
    fn read(&self, options: &Options, observer: &dyn Observer, sink: Sink) -> Result<()> {
        let mut rows = 0;
        self.run_reader(options, observer, &mut |chunk| {
            if chunk.kept.len() != options.config.keep_columns.len() {
                return Err(self.error(format!("it has no columns to keep; leave out {KEEP_COLUMNS}")));
            }
            let first_row = rows;
            rows += chunk.rows;
            observer.progress(if options.is_to_predict { "predicting" } else { "reading" }, rows as u64, 0);
            sink(Chunk { first_row, ..chunk })?;
            check_interrupt(observer)
        })?;
        if rows == 0 { Err(self.error("it has no rows of data".into())) } else { Ok(()) }
    }

    fn collect(&self, options: &Options, observer: &dyn Observer) -> Result<Vec<Chunk>> {
        let mut chunks = Vec::new();
        let mut bytes = 0;
        let mut bytes_checked = 0;
        self.read(options, observer, &mut |chunk| {
            if chunk.first_row + chunk.rows >= MAX_ROWS {
                return Err(self.error(format!("it is past the limit of {MAX_ROWS} rows")));
            }
            bytes += chunk.bytes();
            if bytes > bytes_checked {
                // Encoding the rows takes memory too.
                let what = format!("reading the first {} rows", chunk.first_row + chunk.rows);
                memory::check(bytes + bytes / 2, &what, "train on fewer rows or columns")?;
                bytes_checked = bytes + bytes / 4;
            }
            chunks.push(chunk);
            Ok(())
        })?;
        Ok(chunks)
    }
}
