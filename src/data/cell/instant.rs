//! A date or a time.

use std::fmt;

use chrono::{FixedOffset, NaiveDateTime, NaiveTime, TimeDelta};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Moment {
    /// A date without a time is at midnight.
    Dated(NaiveDateTime),
    TimeOnly(NaiveTime),
}

/// A local date or time, with an optional time zone.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Instant {
    pub clock: Moment,
    /// The offset from UTC.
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
