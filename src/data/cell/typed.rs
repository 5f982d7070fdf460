//! A cell of a typed source: a sheet, a Parquet file or a frame.

use std::borrow::Cow;

use super::instant::Instant;

#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(not(all(feature = "excel", feature = "parquet")), allow(dead_code))]
pub enum Typed<'a> {
    Null,
    Integer(i128),
    Single(f32),
    Double(f64),
    /// In seconds.
    Duration(f64),
    Instant(Instant),
    Boolean(bool),
    Text(Cow<'a, str>),
    /// A formula whose result was never saved.
    Uncomputed,
}

impl Typed<'_> {
    /// The numeric value. `None` for other types, and for an integer with more digits than an `f64` can hold.
    pub fn number(&self) -> Option<f64> {
        match *self {
            Self::Integer(integer) => (integer < 10i128.pow(15)).then_some(integer as f64),
            Self::Single(number) => Some(number.into()),
            Self::Double(number) | Self::Duration(number) => Some(number),
            _ => None,
        }
    }

    /// The cell as text, for a category, a label or a kept column. The same text in a text file gives the same value.
    pub fn spelling(&self) -> Cow<'_, str> {
        match self {
            Self::Null | Self::Uncomputed => "".into(),
            _ if self.number().is_some_and(f64::is_nan) => "".into(),
            Self::Integer(integer) => integer.to_string().into(),
            Self::Single(number) => number.to_string().into(),
            Self::Double(number) | Self::Duration(number) => number.to_string().into(),
            Self::Instant(instant) => instant.to_string().into(),
            Self::Boolean(truth) => if *truth { "True" } else { "False" }.into(),
            Self::Text(text) => text.trim().into(),
        }
    }
}
