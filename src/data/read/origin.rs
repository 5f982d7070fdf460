//! Byte streams from files, decompressed and decoded according to their first bytes.

use std::io::{BufRead, BufReader, Cursor, ErrorKind, Read};
use std::path::{Path, PathBuf};

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::unpack;
use crate::{Error, Result};

pub enum Origin {
    File(PathBuf),
    Embedded(&'static str, &'static [u8]),
}

impl Origin {
    pub fn path(&self) -> &Path {
        match self {
            Self::File(path) => path,
            Self::Embedded(name, _) => Path::new(name),
        }
    }

    pub fn open(&self) -> Result<Stream<'_>> {
        match self {
            Self::File(path) => Stream::open(path),
            Self::Embedded(_, bytes) => Stream::unpacked(self.path(), *bytes, bytes.len() as u64),
        }
    }
}

/// A reader whose errors name its file.
pub struct Stream<'a> {
    pub path: &'a Path,
    pub reader: Box<dyn BufRead + 'a>,
}

impl<'a> Stream<'a> {
    pub fn open(path: &'a Path) -> Result<Self> {
        let file = std::fs::File::open(path).map_err(Error::io("read", path))?;
        let len = file.metadata().map_err(Error::io("read", path))?.len();
        Self::unpacked(path, file, len)
    }

    pub fn new(path: &'a Path, reader: impl Read + 'a) -> Self {
        Self { path, reader: Box::new(BufReader::with_capacity(1 << 16, reader)) }
    }

    fn unpacked(path: &'a Path, reader: impl Read + 'a, len: u64) -> Result<Self> {
        let mut stream = Self::new(path, reader);
        let head = stream.peek(6)?;
        Ok(Self::new(path, unpack::unpacked(&head, stream.reader, len)))
    }

    /// Decodes to UTF-8 with LF line endings. A byte-order mark overrides `encoding`.
    pub fn text(self, encoding: &'static Encoding) -> Self {
        let mut decoder = DecodeReaderBytesBuilder::new();
        // UTF-8 passes through unchanged, so that an invalid byte can be reported with its line number.
        decoder.encoding(Some(encoding).filter(|&encoding| encoding != UTF_8));
        decoder.bom_override(true).strip_bom(true).utf8_passthru(true);
        Self::new(self.path, Newlines { inner: decoder.build(self.reader), after_return: false })
    }

    /// Guesses the text's encoding with chardetng.
    pub fn encoding(mut self) -> Result<&'static Encoding> {
        /// chardetng is slow on non-ASCII text, and has decided long before this many bytes.
        const ENOUGH: usize = 1 << 20;
        let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
        let mut bytes_fed = 0;
        while bytes_fed < ENOUGH
            && let block @ [_, ..] = &self.read_up_to(1 << 16)?[..]
        {
            bytes_fed += if detector.feed(block, false) { block.len() } else { 0 };
        }
        // A few category names are too little text to distinguish Latin code pages, so prefer the most common one.
        let western_domain = b"uk";
        Ok(detector.guess(Some(western_domain), Utf8Detection::Allow))
    }

    /// Returns up to `len` bytes without consuming them.
    pub fn peek(&mut self, len: usize) -> Result<Vec<u8>> {
        let head = self.read_up_to(len)?;
        let rest = std::mem::replace(&mut self.reader, Box::new(std::io::empty()));
        self.reader = Box::new(Cursor::new(head.clone()).chain(rest));
        Ok(head)
    }

    /// Reads up to `len` bytes. The buffer grows with the data, so a false length in a header costs nothing.
    pub fn read_up_to(&mut self, len: usize) -> Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity(len.min(1 << 20));
        self.reader.by_ref().take(len as u64).read_to_end(&mut bytes).map_err(|error| failure(self.path, error))?;
        Ok(bytes)
    }

    /// Reads exactly `len` bytes. `promise` describes what the header declared, for the error.
    pub fn read_promised(&mut self, len: usize, promise: impl std::fmt::Display) -> Result<Vec<u8>> {
        let bytes = self.read_up_to(len)?;
        if bytes.len() < len {
            return Err(
                self.error(format!("the file is cut short: its header promises {promise}; copy or download it again"))
            );
        }
        Ok(bytes)
    }

    /// Fails if any bytes remain. Reading to the end also makes an archive verify its checksum.
    pub fn expect_end(&mut self, promise: impl std::fmt::Display) -> Result<()> {
        if self.read_up_to(1)?.is_empty() {
            Ok(())
        } else {
            Err(self.error(format!("it holds more than the {promise} that its header promises; save it again")))
        }
    }

    pub fn error(&self, problem: impl Into<crate::Message>) -> Error {
        Error::file(self.path, problem)
    }
}

/// Turns CRLF and CR into LF.
struct Newlines<R> {
    inner: R,
    after_return: bool,
}

impl<R: Read> Read for Newlines<R> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        loop {
            let count = self.inner.read(buffer)?;
            if count == 0 || !(self.after_return || buffer[..count].contains(&b'\r')) {
                return Ok(count);
            }
            let mut kept = 0;
            for at in 0..count {
                let byte = buffer[at];
                buffer[kept] = if byte == b'\r' { b'\n' } else { byte };
                kept += usize::from(!(self.after_return && byte == b'\n'));
                self.after_return = byte == b'\r';
            }
            if kept > 0 {
                return Ok(kept);
            }
        }
    }
}

/// Converts a read error, distinguishing a damaged file from a failing disk.
pub fn failure(path: &Path, error: std::io::Error) -> Error {
    match error.kind() {
        ErrorKind::FileTooLarge => Error::file(path, unpack::past_the_limit("unpack it first")),
        ErrorKind::OutOfMemory
        | ErrorKind::Unsupported
        | ErrorKind::UnexpectedEof
        | ErrorKind::InvalidInput
        | ErrorKind::InvalidData
        | ErrorKind::Other => {
            Error::file(path, format!("the file is cut short or damaged ({error}); copy or download it again"))
        }
        _ => Error::io("read", path)(error),
    }
}
