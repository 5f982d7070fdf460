//! A cell of a file or a frame that knows its types.

use std::borrow::Cow;
use std::fmt;

use chrono::{FixedOffset, NaiveDateTime, NaiveTime, TimeDelta};

use super::date::Moment;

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

/// A time as its local clock shows it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Instant {
    pub clock: Moment,
    /// Of its zone, if it has one.
    pub offset: Option<FixedOffset>,
}

impl Instant {
    pub fn new(clock: NaiveDateTime, offset: Option<FixedOffset>) -> Self {
        Self { clock: Moment::Dated(clock), offset }
    }

    pub fn in_utc(self) -> Moment {
        let offset = TimeDelta::seconds(self.offset.map_or(0, |offset| offset.local_minus_utc().into()));
        match self.clock {
            Moment::Dated(clock) => Moment::Dated(clock.checked_sub_signed(offset).unwrap_or(clock)),
            Moment::TimeOnly(time) => Moment::TimeOnly(time - offset),
        }
    }
}

impl Typed<'_> {
    /// `None` for an integer with more digits than an `f64` tells apart, too.
    pub fn number(&self) -> Option<f64> {
        match *self {
            Self::Integer(integer) => (integer < 10i128.pow(15)).then_some(integer as f64),
            Self::Single(number) => Some(number.into()),
            Self::Double(number) | Self::Duration(number) => Some(number),
            _ => None,
        }
    }

    /// What names it as a category, a label or a kept cell. A text file with that spelling gives the same value.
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

impl fmt::Display for Instant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.clock {
            Moment::Dated(clock) if clock.time() == NaiveTime::MIN && self.offset.is_none() => clock.date().fmt(f)?,
            Moment::Dated(clock) => clock.fmt(f)?,
            Moment::TimeOnly(time) => time.fmt(f)?,
        }
        self.offset.map_or(Ok(()), |offset| offset.fmt(f))
    }
}
