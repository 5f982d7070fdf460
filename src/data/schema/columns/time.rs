//! Finding the date of observation.

use super::kind::Kind;
use super::{Column, Columns};
use crate::data::cell::ColumnName;
use crate::data::schema::Range;
use crate::error::quoted;
use crate::message::key::TIME;

/// Unsorted dates that span more are attributes, such as birthdays.
const MAX_DAYS_OBSERVED: f64 = 25.0 * 365.0;

impl Columns<'_> {
    /// A name and each row's date. Among several, a column by which the file is sorted wins, and then the first.
    /// Unless `is_strict`, any dates will do.
    pub(super) fn find_time(&self, kinds: &[Kind], is_strict: bool) -> Option<(String, Vec<f64>)> {
        let of_column = |position: usize| {
            let column = self.inspected(position);
            let name = ColumnName::of(column.name);
            let days = match kinds[position] {
                Kind::Dates => column.days().ok()?,
                Kind::Discrete | Kind::Other if name.is_timestamp() => column.days_of_serial_numbers(),
                _ => None,
            };
            Some((column.name.to_owned(), days?))
        };
        let ranked = |(name, days): (String, Vec<f64>)| {
            let range = Range::of(days.iter().copied());
            let count = |holds: &dyn Fn(f64) -> bool| days.iter().filter(|&&day| holds(day)).count();
            let can_cut = 10 * count(&f64::is_nan) <= days.len() && 2 * count(&|day| day == range.max) <= days.len();
            let is_sorted = is_nearly_sorted(&days);
            let words = ColumnName::of(&name);
            let is_recent = range.span() <= MAX_DAYS_OBSERVED || words.is_just("date day time timestamp");
            let is_observed = can_cut && !words.is_attribute_date() && (is_sorted || is_recent);
            (is_observed || !is_strict).then_some(((!is_observed, !is_sorted), (name, days)))
        };
        let candidates = (0..kinds.len()).filter_map(of_column).chain(self.date_in_parts());
        candidates.filter_map(ranked).min_by_key(|(rank, _)| *rank).map(|(_, time)| time)
    }

    /// The approximate days of numeric columns named `year`, `month` and perhaps `day`, if the file is sorted by them.
    fn date_in_parts(&self) -> Option<(String, Vec<f64>)> {
        let part = |word: &str| {
            let column =
                self.inspected(self.heading().names.iter().position(|name| ColumnName::of(name).is_just(word))?);
            Some((column.name, column.numbers(&column.field()).ok()?))
        };
        let ((year, years), (month, months)) = (part("year")?, part("month")?);
        let days = part("day").map(|(_, days)| days);
        let date = |row: usize| 31.0 * (12.0 * years[row] + months[row]) + days.as_ref().map_or(0.0, |days| days[row]);
        let dates: Vec<f64> = (0..years.len()).map(date).collect();
        is_nearly_sorted(&dates).then(|| (format!("{year}, {month}"), dates))
    }
}

impl Column<'_> {
    /// The dates or the numbers of a column that the user named as the time.
    pub(super) fn order(&self) -> Result<Vec<f64>, String> {
        let values = self.days()?.or_else(|| self.numbers(&self.field()).ok());
        let has_two_values = |values: &Vec<f64>| Range::of(values.iter().copied()).span() > 0.0;
        values.filter(has_two_values).ok_or_else(|| {
            format!(
                "column {} cannot order the rows; give {TIME} a column of different dates or numbers",
                quoted(self.name)
            )
        })
    }

    /// `None` unless all numbers are Unix times in seconds or milliseconds, or Excel's days, from about 1995 to 2050.
    fn days_of_serial_numbers(&self) -> Option<Vec<f64>> {
        /// The number of 1 January 1970, and the units in a day.
        const CLOCKS: [(f64, f64); 3] = [(0.0, 86_400.0), (0.0, 86_400_000.0), (25_569.0, 1.0)];
        let numbers = self.numbers(&self.field()).ok()?;
        let in_days = |(epoch, per_day): (f64, f64)| {
            numbers.iter().map(|number| (number - epoch) / per_day).collect::<Vec<f64>>()
        };
        let are_recent = |days: &Vec<f64>| days.iter().all(|day| day.is_nan() || (9000.0..29_000.0).contains(day));
        CLOCKS.into_iter().map(in_days).find(are_recent)
    }
}

/// True also of several sorted series, one after the other.
fn is_nearly_sorted(days: &[f64]) -> bool {
    let rises = days.windows(2).filter(|pair| pair[0] < pair[1]).count();
    let falls = days.windows(2).filter(|pair| pair[0] > pair[1]).count();
    10 * rises.min(falls) < rises + falls
}
