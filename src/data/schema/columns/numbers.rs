//! A numeric column: a measurement, an identifier or a row counter.

use std::collections::HashSet;

use super::{Column, Finding, Remark};
use crate::data::Targets;
use crate::data::cell::ColumnName;
use crate::data::cell::date::is_moment;
use crate::data::read::{Cells, Role};
use crate::data::schema::{Field, Range};

/// With fewer rows, numbers may be distinct or monotonic by chance.
const MIN_ROWS: usize = 10;

impl Column<'_> {
    /// `field` says how the numbers are spelled.
    pub(super) fn as_numbers(&self, field: Field) -> Result<Finding, String> {
        let all = self.numbers(&field)?;
        let training = || self.train.iter().map(|&row| all[row as usize]);
        let range = Range::of(training());
        if range.is_empty() || (range.is_one_value() && !training().any(f64::is_nan)) {
            return Ok(Finding::left_out(Remark::Constant));
        }
        if are_compact_dates(&all, range)
            && let Some(finding) = self.as_dates(&self.words())?
        {
            return Ok(finding);
        }

        let mut finding = Finding::default();
        let order = (all.len() >= MIN_ROWS && all.iter().all(|number| number.is_nan() || number.fract() == 0.0))
            .then(|| Order::of(&all));
        let reason_to_leave_out =
            order.and_then(|order| self.identifier_remark(&all, order)).filter(|_| self.role != Role::Chosen);
        let leaks = order.is_some_and(|order| order.rises) && order_predicts_target(self.targets, self.train);
        if let Some(reason) = reason_to_leave_out {
            finding.remarks.push(reason);
            finding.remarks.extend(leaks.then_some(Remark::OrderPredictsTarget));
            return Ok(finding);
        }
        finding.remarks.extend((leaks && !ColumnName::of(self.name).is_quantity()).then_some(Remark::RisesWithTarget));
        finding.remarks.extend(all.iter().any(|&number| (number as f32).is_infinite()).then_some(Remark::Infinite));
        finding.remarks.extend(field.missing_word.is_some().then_some(Remark::MissingWord));
        let has_percent =
            |cells: &Cells| matches!(cells, Cells::Words(words) if words.list.iter().any(|cell| cell.contains('%')));
        finding.fields.push(Field { range: Some(range), has_percent: self.cells().any(has_percent), ..field });
        Ok(finding)
    }

    /// The reason to drop a column of integers, if they only identify or count the rows.
    fn identifier_remark(&self, all: &[f64], order: Order) -> Option<Remark> {
        let name = ColumnName::of(self.name);
        let is_unnamed =
            (self.name.starts_with("unnamed ") && self.position == 0) || self.name.starts_with("Unnamed: ");
        let is_index = is_unnamed || name.is_index();
        let are_different = || {
            let mut seen = HashSet::new();
            let filled = all.iter().filter(|number| !number.is_nan());
            filled.clone().count() >= MIN_ROWS && filled.map(|number| number.to_bits()).all(|bits| seen.insert(bits))
        };
        // Past 2^53, neighbouring integers round to the same `f64`.
        let are_too_long = || all.iter().all(|number| number.abs() > 9e15);
        if (name.is_identifier() || is_index) && (are_different() || are_too_long()) {
            return Some(Remark::Identifier);
        }
        let is_only_column = self.chunks[0].table().is_some_and(|table| table.heading.used_columns() == 1);
        if name.is_quantity() || is_only_column || self.options.is_in_memory {
            return None;
        }
        let counts_rows = order.unit_step_fraction == 1.0
            || (is_index && order.unit_step_fraction > 0.5)
            || (order.rises && (name.is_counter() || (order.has_uneven_steps && order.is_dense)))
            || (name.is_counter() && order.is_dense && are_different());
        counts_rows.then_some(Remark::CountsRows)
    }
}

#[derive(Clone, Copy)]
struct Order {
    /// Whether the numbers strictly increase or strictly decrease.
    rises: bool,
    unit_step_fraction: f64,
    has_uneven_steps: bool,
    /// Whether the numbers lie so close that measurements would repeat.
    is_dense: bool,
}

impl Order {
    fn of(all: &[f64]) -> Self {
        let filled: Vec<f64> = all.iter().copied().filter(|number| !number.is_nan()).collect();
        let steps = || filled.windows(2).map(|pair| pair[1] - pair[0]);
        let is_long = filled.len() >= MIN_ROWS;
        let span = Range::of(filled.iter().copied()).span();
        let expected_repeats = (filled.len() as f64).powi(2) / (2.0 * span);
        Self {
            has_uneven_steps: Range::of(steps()).span() > 0.0,
            is_dense: expected_repeats > 10.0,
            rises: is_long && (steps().all(|step| step > 0.0) || steps().all(|step| step < 0.0)),
            unit_step_fraction: if is_long {
                steps().filter(|&step| step == 1.0).count() as f64 / steps().count() as f64
            } else {
                0.0
            },
        }
    }
}

/// Whether a row's number and a target explain a tenth of each other's variance, beyond what chance would.
fn order_predicts_target(targets: &Targets, rows: &[u32]) -> bool {
    let with_number = |numbers: &Vec<f32>| {
        let rows: Vec<u32> = rows.iter().copied().filter(|&row| !numbers[row as usize].is_nan()).collect();
        let number = |row: u32| f64::from(numbers[row as usize]);
        let mean = rows.iter().map(|&row| number(row)).sum::<f64>() / rows.len() as f64;
        explains_order(&rows, |centred| {
            let covariance: f64 = rows.iter().map(|&row| centred(row) * (number(row) - mean)).sum();
            (covariance.powi(2) / rows.iter().map(|&row| (number(row) - mean).powi(2)).sum::<f64>(), 1)
        })
    };
    let Targets::Classes(classes) = targets else { return targets.numbers().iter().any(with_number) };
    explains_order(rows, |centred| {
        let mut groups = std::collections::BTreeMap::<u32, (f64, f64)>::new();
        for &row in rows {
            let (sum, size) = groups.entry(classes[row as usize]).or_default();
            *sum += centred(row);
            *size += 1.0;
        }
        (groups.values().map(|(sum, size)| sum * sum / size).sum(), groups.len() - 1)
    })
}

/// `fit` gets the centred row numbers, and gives the sum of squares that it explains and its degrees of freedom.
fn explains_order(rows: &[u32], fit: impl Fn(&dyn Fn(u32) -> f64) -> (f64, usize)) -> bool {
    let count = rows.len() as f64;
    let mean_row = rows.iter().map(|&row| f64::from(row)).sum::<f64>() / count;
    let centred = |row: u32| f64::from(row) - mean_row;
    let total: f64 = rows.iter().map(|&row| centred(row).powi(2)).sum();
    let (explained, degrees) = fit(&centred);
    explained / total > 0.1 + (degrees as f64 + 5.0) / count
}

/// Whether all the numbers are dates such as 20240312.
fn are_compact_dates(all: &[f64], range: Range) -> bool {
    let is_date = |number: &f64| number.is_nan() || is_moment(&number.to_string());
    range.min >= 19e6 && range.max < 21e6 && !range.is_one_value() && all.iter().all(is_date)
}
