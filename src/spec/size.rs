//! A number of bytes, as people write it.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::error::quoted;

/// A number of bytes. As text it may have a unit: `16kB` is 16,000 bytes, and `16KiB` is 16,384.
///
/// ```
/// use sparsewolf::spec::Size;
///
/// assert_eq!("1.5 MB".parse(), Ok(Size(1_500_000)));
/// assert_eq!(Size(16_000).to_string(), "16kB");
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "Written")]
pub struct Size(pub usize);

#[derive(Deserialize)]
#[serde(untagged, expecting = "expected a number of bytes, or a size such as \"16kB\"")]
enum Written {
    Bytes(usize),
    Text(String),
}

impl TryFrom<Written> for Size {
    type Error = String;

    fn try_from(written: Written) -> Result<Self, String> {
        match written {
            Written::Bytes(bytes) => Ok(Self(bytes)),
            Written::Text(text) => text.parse(),
        }
    }
}

impl FromStr for Size {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
        let unit = match &*unit.trim().to_lowercase() {
            "" | "b" | "bytes" => 1,
            "k" | "kb" => 1000,
            "kib" => 1 << 10,
            "m" | "mb" => 1_000_000,
            "mib" => 1 << 20,
            "g" | "gb" => 1_000_000_000,
            "gib" => 1 << 30,
            _ => 0,
        };
        // Without the small term, 2.3 kB would be 2,299 bytes.
        let bytes = number.trim().parse::<f64>().map(|number| number * f64::from(unit) + 1e-6);
        match bytes {
            Ok(bytes @ 1.0..=2e9) => Ok(Self(bytes as usize)),
            _ => Err(format!("{} is no size up to 2GB; write one like 16kB, 32KiB or 4096", quoted(text))),
        }
    }
}

impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            bytes if bytes.is_multiple_of(1_000_000) => write!(f, "{}MB", bytes / 1_000_000),
            bytes if bytes.is_multiple_of(1000) => write!(f, "{}kB", bytes / 1000),
            bytes => write!(f, "{bytes}B"),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn units_are_decimal_unless_they_say_otherwise() {
        for (text, bytes) in [("16kB", 16_000), (" 16 KB ", 16_000), ("2.3k", 2300), ("32KiB", 32_768), ("900", 900)] {
            assert_eq!(text.parse(), Ok(Size(bytes)), "{text}");
        }
        assert!(
            ["", "kB", "-4kB", "0", "1,5kB", "4 kg", "nan", "1e3"].iter().all(|text| text.parse::<Size>().is_err())
        );
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]
        #[test]
        fn a_size_reads_back_as_it_is_written(count in 1..2000usize, unit in 0..3u32) {
            let size = Size(count * 1000usize.pow(unit));
            prop_assert_eq!(size.to_string().parse(), Ok(size));
        }
    }
}
