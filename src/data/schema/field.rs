//! What a model takes from one column of a table.

use chrono::{Datelike, Timelike};
use serde::{Deserialize, Serialize};

use super::{Range, RawValue};
use crate::data::DateOrder;
use crate::data::cell::Moment;
use crate::data::cell::number::without_unit;

/// A number, a category, a part of a date, or the words of a text. A column of dates gives several.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Field {
    pub name: String,
    /// The column's position in the training file, excluding the target, for files without a header.
    pub position: usize,
    /// The empty name stands for a missing value.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub categories: Option<Vec<String>>,
    /// The vocabulary of a text column.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub words: Option<Vec<String>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub date: Option<DateField>,
    /// The unit after each number, as in `12 kg`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub unit: Option<String>,
    /// A word that many rows had in place of a number, such as `never`. It counts as missing.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub missing_word: Option<String>,
    /// Whether the training file wrote its numbers with a percent sign.
    #[serde(default, rename = "percent", skip_serializing_if = "std::ops::Not::not")]
    pub has_percent: bool,
    /// The fraction of training rows with a missing value. Only a column's first field has this.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub missing_fraction: Option<f32>,
    /// The range of a numeric field in the training rows.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub range: Option<Range>,
    /// An unused field stays in the raw row, but new data need not have its column.
    #[serde(default, rename = "unused", skip_serializing_if = "std::ops::Not::not")]
    pub is_unused: bool,
    /// Whether everything learned from the column has been erased, so that the field can never be used again.
    #[serde(default, rename = "erased", skip_serializing_if = "std::ops::Not::not")]
    pub is_erased: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct DateField {
    pub column: String,
    pub part: DatePart,
    /// The date order of the training file, if its dates were all numeric.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub order: Option<DateOrder>,
    /// Whether the training dates had dots but, unusually, did not start with the day.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub defied_dots: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum DatePart {
    Days,
    DayOfYear,
    Month,
    DayOfMonth,
    Weekday,
    TimeOfDay,
    Hour,
}

impl Field {
    pub fn column(&self) -> &str {
        self.date.as_ref().map_or(&self.name, |date| &date.column)
    }

    pub fn is_number(&self) -> bool {
        self.categories.is_none() && self.words.is_none() && self.date.is_none()
    }

    /// New data outside this range is reported to the user.
    pub fn near_range(&self) -> Option<Range> {
        self.range.map(|range| range.widened(1.0))
    }

    pub fn is_missing_word(&self, cell: &str) -> bool {
        self.missing_word.as_ref().is_some_and(|word| word.eq_ignore_ascii_case(cell))
    }

    /// A cell without its unit, or an empty string if the cell is the field's `missing_word`.
    pub fn bare_number<'a>(&self, cell: &'a str) -> &'a str {
        if self.is_missing_word(cell) { "" } else { without_unit(cell, self.unit.as_deref()) }
    }

    /// The value of `1%` in new data: 1 if training had plain percentage points. `None` if the range is ambiguous.
    pub fn one_percent(&self) -> Option<f64> {
        match self.range.map_or(0.0, Range::size) {
            size if self.has_percent || size <= 1.5 => Some(0.01),
            10.0.. => Some(1.0),
            _ => None,
        }
    }

    /// A cell such as `12:30:00` with more seconds than this is not a duration but a time in the wrong column.
    pub fn max_duration(&self) -> f64 {
        self.range.map_or(f64::INFINITY, |range| 100.0 * range.size())
    }

    /// Whether `False` and `True` are read as 0 and 1, which they are if training ranged from exactly 0 to 1.
    pub fn takes_booleans(&self) -> bool {
        self.range.is_some_and(|range| range.min == 0.0 && range.max == 1.0)
    }

    pub fn missing_category(&self) -> Option<usize> {
        self.categories.as_ref().filter(|_| !self.is_erased)?.iter().position(String::is_empty)
    }

    /// The raw value for `value` of this field's date part: `value` itself, or the index of its category.
    pub fn date_value(&self, value: f64) -> Option<f64> {
        let Some(known) = &self.categories else { return Some(value) };
        let name = self.date.as_ref()?.part.category(value)?;
        known.iter().position(|known| *known == name).map(|index| index as f64)
    }

    /// Erases everything learned, but keeps the field's name, kind and width.
    pub(super) fn erase(&mut self) {
        let blank = |names: &Option<Vec<String>>| names.as_ref().map(|names| vec![String::new(); names.len()]);
        *self = Self {
            name: std::mem::take(&mut self.name),
            position: self.position,
            categories: blank(&self.categories),
            words: blank(&self.words),
            date: self.date.take(),
            is_unused: true,
            is_erased: true,
            ..Self::default()
        };
    }

    /// The number of values in a raw row.
    pub fn width(&self) -> usize {
        self.words.as_ref().map_or(1, Vec::len)
    }

    pub fn channels(&self) -> usize {
        self.categories.as_ref().map_or(self.width(), Vec::len)
    }

    pub fn channel_names(&self) -> Vec<String> {
        let name = &self.name;
        match (&self.categories, &self.words) {
            (Some(categories), _) => {
                let named = |category: &String| {
                    format!("{name} = {}", if category.is_empty() { "(missing)" } else { category })
                };
                categories.iter().map(named).collect()
            }
            (_, Some(words)) => words.iter().map(|word| format!("{name} has {word}")).collect(),
            _ => vec![name.clone()],
        }
    }

    pub(super) fn raw_values(&self) -> Vec<RawValue<'_>> {
        let value = |name, kind, given_as| RawValue {
            name,
            column: self.column(),
            kind,
            categories: self.categories.as_deref().map(|names| if self.is_erased { &[] } else { names }),
            given_as,
            used: !self.is_unused,
        };
        match (&self.words, &self.date, &self.categories) {
            (Some(words), ..) => {
                words.iter().map(|word| value(word, "text", "1 if the text has this word, and 0 if not")).collect()
            }
            (_, Some(DateField { part: part @ DatePart::TimeOfDay, .. }), _) => {
                vec![value(&self.name, "time", part.given_as())]
            }
            (_, Some(DateField { part, .. }), _) => vec![value(&self.name, "date", part.given_as())],
            (.., Some(_)) => vec![value(&self.name, "category", "the index of the category")],
            _ => vec![value(&self.name, "number", "the number")],
        }
    }
}

impl DatePart {
    /// Extracts this part. `None` if the part needs a date and `moment` is only a time.
    pub fn of(self, moment: Moment) -> Option<f64> {
        let (date, time) = match moment {
            Moment::Dated(moment) => (Some(moment), moment.time()),
            Moment::TimeOnly(time) => (None, time),
        };
        let seconds = f64::from(time.num_seconds_from_midnight()) + f64::from(time.nanosecond()) / 1e9;
        Some(match self {
            Self::Days => date?.and_utc().timestamp_micros() as f64 / 86_400e6,
            Self::DayOfYear => date?.ordinal().into(),
            Self::Month => date?.month0().into(),
            Self::DayOfMonth => date?.day().into(),
            Self::Weekday => date?.weekday().num_days_from_monday().into(),
            Self::TimeOfDay => seconds / 3600.0,
            Self::Hour => time.hour().into(),
        })
    }

    /// The name of a value, if this part is a category.
    pub fn category(self, value: f64) -> Option<String> {
        const MONTHS: [&str; 12] = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];
        const WEEKDAYS: [&str; 7] = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"];
        match self {
            Self::Month => Some(MONTHS[value as usize].into()),
            Self::Weekday => Some(WEEKDAYS[value as usize].into()),
            Self::Hour => Some(format!("{value}h")),
            Self::Days | Self::DayOfYear | Self::DayOfMonth | Self::TimeOfDay => None,
        }
    }

    pub fn field_name(self, column: &str) -> String {
        match self {
            Self::Days | Self::TimeOfDay => column.into(),
            Self::DayOfYear => format!("{column} (day of year)"),
            Self::Month => format!("{column} (month)"),
            Self::DayOfMonth => format!("{column} (day of month)"),
            Self::Weekday => format!("{column} (weekday)"),
            Self::Hour => format!("{column} (hour)"),
        }
    }

    fn given_as(self) -> &'static str {
        match self {
            Self::Days => "the days since 1970-01-01, with the time as a fraction",
            Self::DayOfYear => "the day of the year, from 1",
            Self::Month => "the index of the month among the categories",
            Self::DayOfMonth => "the day of the month, from 1",
            Self::Weekday => "the index of the weekday among the categories",
            Self::TimeOfDay => "the hours since midnight",
            Self::Hour => "the index of the hour among the categories",
        }
    }
}
