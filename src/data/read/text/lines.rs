//! A line reader that counts lines and can put them back.

use std::io::{BufRead, Read};

use crate::Result;
use crate::data::read::origin::{Stream, failure};
use crate::message::key::ENCODING;

pub(super) const MAX_LINE_BYTES: usize = 32 << 20;

pub struct Lines<'a> {
    stream: Stream<'a>,
    /// A stack of the lines that were read ahead and put back.
    put_back: Vec<String>,
    /// The number of the line returned last.
    pub number: u64,
    last_len: usize,
}

impl<'a> Lines<'a> {
    pub fn new(stream: Stream<'a>) -> Self {
        Self { stream, put_back: Vec::new(), number: 0, last_len: 0 }
    }

    /// Returns the next line, without its line feed.
    pub fn next(&mut self) -> Result<Option<String>> {
        if let Some(line) = self.put_back.pop() {
            self.number += 1;
            return Ok(Some(line));
        }
        let mut bytes = Vec::with_capacity(self.last_len.min(1 << 16) + 16);
        let read = self.stream.reader.by_ref().take(MAX_LINE_BYTES as u64).read_until(b'\n', &mut bytes);
        self.last_len = read.map_err(|error| failure(self.stream.path, error))?;
        if self.last_len == 0 {
            return Ok(None);
        }
        self.number += 1;
        if bytes.pop_if(|last| *last == b'\n').is_none() && bytes.len() == MAX_LINE_BYTES {
            let limit = MAX_LINE_BYTES >> 20;
            return Err(self
                .stream
                .error(format!("line {} is past the limit of {limit} MiB; check that this is a table", self.number)));
        }
        let problem = match String::from_utf8(bytes) {
            Ok(line) if !line.contains('\0') => return Ok(Some(line)),
            Ok(_) => {
                format!("has a NUL character; remove it, or pass {} if the file is in that", ENCODING.is("utf-16le"))
            }
            Err(_) => {
                format!(
                    "is not UTF-8, as the lines above it are; save the whole file in one encoding, or name it with {ENCODING}"
                )
            }
        };
        Err(self.stream.error(format!("line {} {problem}", self.number)))
    }

    /// Puts back the most recently read `lines`, so that they are returned again.
    pub fn put_back(&mut self, lines: Vec<String>) {
        self.number -= lines.len() as u64;
        self.put_back.extend(lines.into_iter().rev());
    }
}
