//! Decompression, with a limit on the unpacked size.

use std::io::{BufRead, Error, ErrorKind, Read};

const MIN_LIMIT: u64 = 1 << 30;
/// The maximum compression ratio, higher than gzip can reach.
const MAX_RATIO: u64 = 2000;

/// The maximum unpacked size for a file of `packed` bytes.
pub fn limit(packed: u64) -> u64 {
    packed.saturating_mul(MAX_RATIO).max(MIN_LIMIT)
}

pub fn past_the_limit(remedy: &str) -> String {
    let gibibytes = MIN_LIMIT >> 30;
    format!(
        "it unpacks to more than the limit, which is {MAX_RATIO} times its size or {gibibytes} GiB; if it is what you expect, {remedy}"
    )
}

/// Decompresses `reader` if its first bytes, `head`, are those of gzip, bzip2 or xz. `packed` is its length.
pub fn unpacked<'a>(head: &[u8], reader: impl BufRead + 'a, packed: u64) -> Box<dyn Read + 'a> {
    /// `xz -9` needs a quarter of this.
    const MAX_XZ_KIBIBYTES: u32 = 256 << 10;
    let inner: Box<dyn Read> = match head {
        [0x1f, 0x8b, ..] => Box::new(flate2::bufread::MultiGzDecoder::new(reader)),
        [b'B', b'Z', b'h', b'1'..=b'9', 0x31 | 0x17, 0x41 | 0x72, ..] => {
            Box::new(bzip2::bufread::MultiBzDecoder::new(reader))
        }
        [0xfd, b'7', b'z', b'X', b'Z', ..] => {
            Box::new(lzma_rust2::XzReader::new_mem_limit(reader, true, MAX_XZ_KIBIBYTES))
        }
        _ => return Box::new(reader),
    };
    Box::new(Limited::new(inner, packed))
}

/// A reader that fails with [`ErrorKind::FileTooLarge`] past the limit.
pub struct Limited<R> {
    inner: R,
    left: u64,
}

impl<R> Limited<R> {
    pub fn new(inner: R, packed: u64) -> Self {
        Self { inner, left: limit(packed) }
    }
}

impl<R: Read> Read for Limited<R> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        let count = self.inner.read(buffer)?;
        self.left = self.left.checked_sub(count as u64).ok_or(Error::from(ErrorKind::FileTooLarge))?;
        Ok(count)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn unpacking_past_the_limit_fails() {
        let unpacked =
            |bytes| std::io::copy(&mut Limited::new(std::io::repeat(0).take(bytes), 1000), &mut std::io::sink());
        assert_eq!(unpacked(1 << 30).unwrap(), 1 << 30);
        assert_eq!(unpacked(1 << 31).unwrap_err().kind(), ErrorKind::FileTooLarge);
    }
}
