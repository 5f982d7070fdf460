//! A column of dates or times: a trend, plus the calendar parts whose cycles the dates span.

use super::{Column, Finding, Remark};
use crate::data::DateOrder;
use crate::data::cell::Moment;
use crate::data::cell::date::{Calendar, Moments, is_moment, moments};
use crate::data::read::{Cells, Words};
use crate::data::schema::{DateField, DatePart, Field, Range};

/// Each part, with the days that the dates must span to separate it from the trend: about two of its cycles.
const PARTS: [(DatePart, f64); 6] = [
    (DatePart::Days, 0.0),
    (DatePart::DayOfYear, 500.0),
    (DatePart::Month, 500.0),
    (DatePart::DayOfMonth, 85.0),
    (DatePart::Weekday, 13.0),
    (DatePart::Hour, 1.5),
];

impl Column<'_> {
    pub(super) fn as_dates(&self, words: &Words) -> Result<Option<Finding>, String> {
        let Some(read) = self.moments(words)? else { return Ok(None) };
        let in_training = self.training_counts(words).into_iter().zip(&read.values).filter(|(count, _)| *count > 0);
        let seen: Vec<Option<Moment>> = in_training.map(|(_, moment)| *moment).collect();
        Ok(Some(self.parts_of(&seen, read.order, read.defy_dots)))
    }

    /// Each row's days since 1970, or NaN. `None` unless the column holds dates.
    pub(super) fn days(&self) -> Result<Option<Vec<f64>>, String> {
        let mut clocks = self.instants();
        if clocks.is_none() {
            let words = self.words();
            clocks = self.moments(&words)?.map(|read| words.per_row(&read.values).collect());
        }
        let days = |clock: Option<Moment>| clock.and_then(|clock| DatePart::Days.of(clock)).unwrap_or(f64::NAN);
        let days: Vec<f64> = clocks.into_iter().flatten().map(days).collect();
        Ok(days.iter().any(|day| !day.is_nan()).then_some(days))
    }

    /// `None` unless at least 90% of the cells are dates or times.
    fn moments(&self, words: &Words) -> Result<Option<Moments>, String> {
        let cells = words.different();
        let counts = words.counts();
        let filled = || (0..cells.len()).filter(|&word| !self.missing().among_numbers(cells[word]));
        let rows: usize = filled().map(|word| counts[word]).sum();
        let mut other_rows = 0;
        for word in filled().filter(|&word| !is_moment(cells[word])) {
            other_rows += counts[word];
            if 10 * other_rows > rows {
                return Ok(None);
            }
        }

        let read = moments(&cells, Calendar { given: self.options.config.date_order, ..Calendar::default() });
        let mut read = read.map_err(|error| self.cell_error(words.first_row_with(error.word), error))?;
        (0..cells.len())
            .filter(|&word| self.missing().among_numbers(cells[word]))
            .for_each(|word| read.values[word] = None);
        let has_dates = read.values.iter().any(|moment| matches!(moment, Some(Moment::Dated(_))));
        let fits =
            |word: usize| read.values[word].is_some_and(|moment| matches!(moment, Moment::Dated(_)) == has_dates);
        if let Some(word) = filled().find(|&word| !fits(word)) {
            return Err(self.bad_cell(words.first_row_with(word), "dates", cells[word]));
        }
        Ok(Some(read))
    }

    /// Each row's local time, if the file stores typed timestamps that all have a date or all lack one.
    pub(super) fn instants(&self) -> Option<Vec<Option<Moment>>> {
        self.cells().find(|cells| matches!(cells, Cells::Instants(_)))?;
        let clocks = |cells: &Cells| match cells {
            Cells::Instants(instants) => Some(instants.iter().map(|instant| Some((*instant)?.clock)).collect()),
            Cells::Words(words) if words.list.iter().all(|cell| self.missing().among_numbers(cell)) => {
                Some(vec![None; words.rows.len()])
            }
            _ => None,
        };
        let clocks = self.cells().map(clocks).collect::<Option<Vec<Vec<_>>>>()?.concat();
        let has = |date: bool| clocks.iter().flatten().any(|clock| matches!(clock, Moment::Dated(_)) == date);
        (has(true) != has(false)).then_some(clocks)
    }

    pub(super) fn as_instants(&self, clocks: &[Option<Moment>]) -> Finding {
        self.parts_of(&self.train.iter().map(|&row| clocks[row as usize]).collect::<Vec<_>>(), None, false)
    }

    /// Makes a field for each useful date part. `seen` holds the training rows' values.
    fn parts_of(&self, seen: &[Option<Moment>], order: Option<DateOrder>, defied_dots: bool) -> Finding {
        let has_dates = seen.iter().any(|moment| matches!(moment, Some(Moment::Dated(_))));
        let values = |part: DatePart| seen.iter().flatten().filter_map(move |&moment| part.of(moment));
        let span = Range::of(values(DatePart::Days)).span();
        let parts: Vec<DatePart> = match has_dates {
            true => PARTS.into_iter().filter(|&(_, min_span)| span >= min_span).map(|(part, _)| part).collect(),
            false => vec![DatePart::TimeOfDay, DatePart::Hour],
        };
        let field = |part: DatePart| {
            let range = Range::of(values(part));
            let flags_missing = part == parts[0] && seen.contains(&None);
            if range.is_empty() || (range.span() == 0.0 && !flags_missing) {
                return None;
            }
            let whole: std::collections::BTreeSet<u32> = values(part).map(|value| value as u32).collect();
            let categories: Option<Vec<String>> = whole.into_iter().map(|value| part.category(value.into())).collect();
            let date = Some(DateField { column: self.name.into(), part, order, defied_dots });
            let range = categories.is_none().then_some(range);
            Some(Field { name: part.field_name(self.name), date, range, categories, ..self.field() })
        };
        let fields: Vec<Field> = parts.iter().copied().filter_map(field).collect();
        let remark = if fields.is_empty() { Remark::Constant } else { Remark::Dates };
        Finding { fields, remarks: vec![remark], ..Finding::default() }
    }
}
