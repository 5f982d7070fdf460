use std::path::Path;

use super::origin::Stream;
use crate::Result;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Format {
    Idx { dimensions: u8 },
    Cifar,
    Tar,
    Npy,
    Zip,
    Image,
    Libsvm,
    Csv,
}

impl Format {
    /// Tells a file's format from its first bytes, after gunzip.
    pub fn of(path: &Path) -> Result<Self> {
        let mut stream = Stream::open(path)?;
        let head = stream.peek(super::cifar::RECORD + 1)?;
        let whole_records =
            path.metadata().is_ok_and(|metadata| metadata.len().is_multiple_of(super::cifar::RECORD as u64));
        let refuse = |what: &str, remedy: &str| Err(crate::Error::file(path, format!("this is {what}; {remedy}")));
        match head[..] {
            [] => return refuse("an empty file", "save the data again"),
            [0..10, ..]
                if head.len() >= super::cifar::RECORD
                    && path.extension().is_some_and(|end| end == "bin")
                    && whole_records =>
            {
                return Ok(Self::Cifar);
            }
            [0, 0, 8..=14, dimensions @ 1..=4, ..] => return Ok(Self::Idx { dimensions }),
            [0x93, b'N', b'U', b'M', b'P', b'Y', ..] => return Ok(Self::Npy),
            [b'P', b'K', 3, 4, ..] => return Ok(Self::Zip),
            [b'P', b'A', b'R', b'1', 0x15, ..] => return refuse("a Parquet file", "save it as CSV"),
            [0xd0, 0xcf, 0x11, 0xe0, ..] => return refuse("an Excel workbook", "save the sheet as CSV"),
            [b'B', b'Z', b'h', b'1'..=b'9', b'1', ..] | [0xfd, b'7', b'z', ..] | [0x28, 0xb5, 0x2f, 0xfd, ..] => {
                return refuse("compressed with something other than gzip", "unpack it first");
            }
            _ if super::images::is_image(&head) => return Ok(Self::Image),
            _ if head.get(257..262) == Some(b"ustar") => return Ok(Self::Tar),
            _ => {}
        }
        let head = stream.text(None)?.read_up_to(1 << 16)?;
        let text = String::from_utf8_lossy(&head);
        let start: String = text.trim_start().chars().take(15).flat_map(char::to_lowercase).collect();
        if ["<!doctype", "<html", "<?xml", "<head", "<body"].iter().any(|tag| start.starts_with(tag)) {
            refuse("a web page, not data", "a download probably failed, so fetch the file again")
        } else if start.starts_with(['{', '[']) && start.contains('"') {
            refuse("JSON", "save the rows as CSV")
        } else if head.contains(&0) {
            refuse("in no format that sparsewolf reads", "give CSV, LIBSVM, NumPy, IDX, CIFAR-10 or images")
        } else {
            Ok(if super::libsvm::recognises(&text) { Self::Libsvm } else { Self::Csv })
        }
    }
}
