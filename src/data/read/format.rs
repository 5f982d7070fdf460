//! Detects a file's format from its first bytes, and whether it is a test set from its name.

use std::path::Path;

use super::cifar::Cifar;
use super::origin::Stream;
use crate::{Error, Result};

/// The extensions of compressed files.
pub const PACKED: [&str; 3] = ["gz", "bz2", "xz"];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Format {
    Idx { is_labels: bool },
    Cifar(Cifar),
    Tar,
    Npy,
    Zip,
    Xls,
    Parquet,
    Image,
    Libsvm,
    Text,
}

impl Format {
    pub fn of(path: &Path) -> Result<Self> {
        let mut stream = Stream::open(path)?;
        let head = stream.peek(512)?;
        let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
        let refuse = |what: &str, remedy: &str| Err(Error::file(path, format!("this is {what}; {remedy}")));
        match head[..] {
            [] => return refuse("empty", "save the data again"),
            _ if let Some(cifar) = Cifar::of_batch(path, &head) => return Ok(Self::Cifar(cifar)),
            [0, 0, 8..=14, dimensions @ 1..=4, ..] => {
                return Ok(Self::Idx { is_labels: dimensions == 1 || (dimensions == 2 && name.contains("labels")) });
            }
            [0x93, b'N', b'U', b'M', b'P', b'Y', ..] => return Ok(Self::Npy),
            [b'P', b'K', 3, 4, ..] => return Ok(Self::Zip),
            [b'P', b'A', b'R', b'1', 0x15, ..] => return Ok(Self::Parquet),
            [0xd0, 0xcf, 0x11, 0xe0, ..] => return Ok(Self::Xls),
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [b'7', b'z', 0xbc, 0xaf, ..] | [b'R', b'a', b'r', b'!', 0x1a, ..] => {
                return refuse("compressed with something other than gzip, bzip2 or xz", "unpack it first");
            }
            [0x80, 2..=5, ..] if Cifar::is_python_batch(&name) => return Err(Error::file(path, Cifar::PYTHON_VERSION)),
            [0x80, 2..=5, ..] => return refuse("a Python pickle", "save the data as CSV, Parquet or NumPy arrays"),
            _ if super::images::is_image(&head) => return Ok(Self::Image),
            _ if head.get(257..262) == Some(b"ustar") => return Ok(Self::Tar),
            _ => {}
        }
        let head = stream.text(encoding_rs::UTF_8).read_up_to(1 << 16)?;
        let text = String::from_utf8_lossy(&head);
        let start: String = text.trim_start().chars().take(15).flat_map(char::to_lowercase).collect();
        if ["<!doctype", "<html", "<?xml", "<head", "<body"].iter().any(|tag| start.starts_with(tag)) {
            refuse("a web page, not data", "a download probably failed, so fetch the file again")
        } else if start.starts_with(['{', '[']) && start.contains('"') {
            refuse("JSON", "save the rows as CSV")
        } else if is_binary(&head) {
            refuse(
                "in no format that sparsewolf reads",
                "give CSV, Parquet, Excel, LIBSVM, NumPy, IDX, CIFAR or pictures",
            )
        } else {
            Ok(if super::libsvm::recognises(&text) { Self::Libsvm } else { Self::Text })
        }
    }
}

/// Text with a stray NUL or in UTF-16 does not count as binary, so that the text reader can explain the problem.
fn is_binary(head: &[u8]) -> bool {
    let controls = head.iter().filter(|&&byte| matches!(byte, 1..=8 | 14..=25)).count();
    head.contains(&0) && (100 * controls > head.len() || !head.contains(&b'\n'))
}

pub fn has_word(name: &str, words: &[&str]) -> bool {
    name.split(|c: char| !c.is_alphabetic()).any(|word| words.contains(&word))
}

/// Whether a file name denotes a test set. `name` must be in lower case.
pub fn is_test(name: &str) -> bool {
    let unpacked = name.rsplit_once('.').filter(|(_, ending)| PACKED.contains(ending)).map_or(name, |(stem, _)| stem);
    has_word(name, &["test", "testing", "testset"]) || name.contains("t10k") || unpacked.ends_with(".t")
}
