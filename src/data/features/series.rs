//! A numeric target over time: whether it has a steady trend, and whether it repeats each year.
//!
//! Left to itself, a network spreads a trend over the date and the month, and its forecast falls back in January.

use std::sync::Arc;

use crate::data::{Dataset, DatePart, Input, Number, Schema, Slope, Target, Targets};

const BLOCKS: usize = 12;
const ROWS_PER_BLOCK: usize = 3;
/// Whole weeks, so that the weekdays cancel.
const FORTNIGHT: f64 = 14.0;
const FORTNIGHTS_PER_YEAR: usize = 26;
/// A trend is steady if its mean slope is this many standard errors from zero. A random walk rarely is.
const STEADY: f64 = 3.5;

/// The training rows in the order of time, each with its time and its target. A log link takes the logarithm.
pub struct Series {
    raw_index: usize,
    points: Vec<(f64, f64)>,
    /// For a target that is never negative and has no log link, its value of zero.
    floor: Option<f64>,
    /// If the target repeats each year, its slopes from each fortnight to the same one a year later.
    yearly_slopes: Option<Vec<f64>>,
}

fn mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let (sum, count) = values.into_iter().fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / count
}

fn variance(values: &[f64]) -> f64 {
    let centre = mean(values.iter().copied());
    mean(values.iter().map(|value| (value - centre).powi(2)))
}

/// Cuts `all` into at most [`BLOCKS`] parts of nearly equal length.
fn blocks<T>(all: &[T]) -> impl Iterator<Item = &[T]> {
    let count = BLOCKS.min(all.len());
    (0..count).map(move |block| &all[block * all.len() / count..(block + 1) * all.len() / count])
}

impl Series {
    /// `None` unless the target is a number, and the rows are dated by an input.
    pub fn of(schema: &Schema, train: &Dataset) -> Option<Self> {
        let (&Target::Number(Number { scale, is_log, origin, .. }), Targets::Numbers(numbers)) =
            (&schema.target, &*train.targets)
        else {
            return None;
        };
        let raw_index = schema.input.time_value(train)?;
        let width = schema.width();
        let point = |&row: &u32| {
            let time = train.features.view().at(row as usize, width, raw_index);
            let number = f64::from(numbers[row as usize]);
            (!time.is_nan())
                .then(|| (time.into(), if is_log { (number + f64::from(scale) / 100.0).ln() } else { number }))
        };
        let mut points: Vec<(f64, f64)> = train.rows.iter().filter_map(point).collect();
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        if points.len() < BLOCKS * ROWS_PER_BLOCK {
            return None;
        }
        let floor = Some(-origin).filter(|&zero| !is_log && points.iter().all(|point| point.1 >= zero));
        let is_in_days = schema.input.field_of_values()[raw_index].is_some_and(|field| field.date.is_some());
        let yearly_slopes = is_in_days.then(|| yearly_slopes(&points)).flatten();
        Some(Self { raw_index, points, floor, yearly_slopes })
    }

    pub fn raw_index(&self) -> usize {
        self.raw_index
    }

    pub fn span(&self) -> f64 {
        self.points[self.points.len() - 1].0 - self.points[0].0
    }

    pub fn has_seasons(&self) -> bool {
        self.yearly_slopes.is_some()
    }

    /// The indices of the month and the day of the year in a raw row, if they would only learn the drift.
    pub fn false_seasons(&self, input: &Input) -> Vec<usize> {
        let fields = input.field_of_values();
        let is_season = |&index: &usize| {
            let Some((field, time)) = fields[index].zip(fields[self.raw_index]) else { return false };
            let part = field.date.as_ref().map(|date| date.part);
            field.position == time.position && matches!(part, Some(DatePart::Month | DatePart::DayOfYear))
        };
        if self.wanders() { (0..fields.len()).filter(is_season).collect() } else { Vec::new() }
    }

    fn block_means(&self) -> Vec<(f64, f64)> {
        let means =
            |block: &[(f64, f64)]| (mean(block.iter().map(|point| point.0)), mean(block.iter().map(|point| point.1)));
        blocks(&self.points).map(means).collect()
    }

    /// Whether the level moves in a way that does not repeat.
    fn wanders(&self) -> bool {
        let levels: Vec<f64> = self.block_means().into_iter().map(|(_, level)| level).collect();
        !self.has_seasons() && variance(&levels) > 2.5 * self.variance_of_block_means()
    }

    /// The part that is due to noise, which shows in the differences of neighbouring rows.
    fn variance_of_block_means(&self) -> f64 {
        let noise = mean(self.points.windows(2).map(|pair| (pair[1].1 - pair[0].1).powi(2))) / 2.0;
        noise * BLOCKS as f64 / self.points.len() as f64
    }

    /// The line through the training rows, and a steady trend's continuation for as long again. Rises are unscaled.
    fn trend(&self) -> Vec<Slope> {
        let means = self.block_means();
        let slopes: Vec<f64> = match &self.yearly_slopes {
            Some(slopes) => blocks(slopes).map(|block| mean(block.iter().copied())).collect(),
            None => means
                .windows(2)
                .filter(|pair| pair[0].0 < pair[1].0)
                .map(|pair| (pair[1].1 - pair[0].1) / (pair[1].0 - pair[0].0))
                .collect(),
        };
        let overall = mean(slopes.iter().copied());
        let standard_error = (variance(&slopes) / (slopes.len() as f64 - 1.0)).sqrt();
        let is_steady = slopes.len() >= 3 && overall.abs() > STEADY * standard_error;
        if !is_steady && !self.has_seasons() {
            return Vec::new();
        }
        let [first, median, last] = [0, self.points.len() / 2, self.points.len() - 1].map(|index| self.points[index].0);
        let span = self.span();
        // A trend whose pace has clearly changed goes on at the latest one, unless it has turned.
        let recent = mean(slopes[3 * slopes.len() / 4..].iter().copied());
        let recent_error = (2.0 * self.variance_of_block_means()).sqrt() / (span / 4.0);
        let future = match (recent - overall).abs() > 2.0 * recent_error {
            _ if !is_steady => 0.0,
            true => overall * (recent / overall).clamp(0.0, 2.0),
            false => overall,
        };

        let line = |foot: f64, top: f64, slope: f64| Slope {
            raw_index: self.raw_index,
            foot: foot as f32,
            top: top as f32,
            rise: (slope * (top - foot)) as f32,
        };
        let (late_time, late_level) = means[means.len() - 1];
        let room = self.floor.map_or(f64::INFINITY, |zero| late_level + overall * (last - late_time) - zero);
        let lines = [
            line(median, first, overall),
            line(median, last, overall),
            line(last, last + span, future).falling_at_most(room as f32),
        ];
        lines.into_iter().filter(|line| line.is_finite() && line.rise != 0.0).collect()
    }
}

/// `None` unless the changes over eight weeks correlate with those a year before.
fn yearly_slopes(points: &[(f64, f64)]) -> Option<Vec<f64>> {
    const LAG: usize = 4;
    const MIN_PAIRS: usize = 6;
    let fortnight = |point: &(f64, f64)| ((point.0 - points[0].0) / FORTNIGHT) as usize;
    let mut levels = vec![f64::NAN; fortnight(points.last()?) + 1];
    for within in points.chunk_by(|a, b| fortnight(a) == fortnight(b)) {
        levels[fortnight(&within[0])] = mean(within.iter().map(|point| point.1));
    }
    // Monthly rows leave every other fortnight empty.
    for index in 1..levels.len() {
        levels[index] = if levels[index].is_nan() { levels[index - 1] } else { levels[index] };
    }
    let differences = |lag: usize| {
        levels.iter().zip(levels.iter().skip(lag)).map(|(before, after)| after - before).collect::<Vec<f64>>()
    };
    // The changes of a curved trend rise steadily, and would correlate too.
    let changes = without_line(differences(LAG));
    let yearly_changes: Vec<f64> =
        changes.iter().zip(changes.iter().skip(FORTNIGHTS_PER_YEAR)).map(|(before, after)| after - before).collect();
    // The variance of a difference is twice that of its terms, times one minus their correlation.
    let repeats = yearly_changes.len() >= MIN_PAIRS && variance(&yearly_changes) < variance(&changes);
    let year = FORTNIGHT * FORTNIGHTS_PER_YEAR as f64;
    repeats.then(|| differences(FORTNIGHTS_PER_YEAR).into_iter().map(|change| change / year).collect())
}

/// The residuals of a least-squares line through equally spaced `values`.
fn without_line(values: Vec<f64>) -> Vec<f64> {
    let position = |index: usize| index as f64 - (values.len() as f64 - 1.0) / 2.0;
    let products = values.iter().enumerate().map(|(index, value)| position(index) * value);
    let slope = mean(products) / mean((0..values.len()).map(|index| position(index).powi(2)));
    values.iter().enumerate().map(|(index, value)| value - slope * position(index)).collect()
}

impl Schema {
    /// Replaces the target's trend over time by that of `series`, and standardises what is left.
    pub(super) fn fit_trend(&mut self, series: &Series, train: &Dataset) {
        let Target::Number(Number { is_log, scale: old_scale, .. }) = self.target else { return };
        let unit = if is_log { 1.0 } else { old_scale };
        let others = self.target.trend().iter().copied().filter(|slope| slope.raw_index != series.raw_index);
        let lines = series.trend().into_iter().map(|line| Slope { rise: line.rise / unit, ..line });
        self.target = self.target.clone().with_trend(others.chain(lines).collect());

        let Targets::Numbers(residuals) = &*self.detrended(train).targets else { return };
        let residuals: Vec<f64> = train.rows.iter().map(|&row| residuals[row as usize].into()).collect();
        let centre = mean(residuals.iter().copied()) as f32;
        let Target::Number(Number { offset, scale, trend, .. }) = &mut self.target else { return };
        if is_log {
            *scale = if centre.is_normal() { centre } else { old_scale };
        } else {
            *offset = centre;
            // A target that is exactly its trend leaves only rounding errors.
            *scale = (variance(&residuals).sqrt() as f32).max(old_scale / 1000.0);
            trend.iter_mut().for_each(|slope| slope.rise *= old_scale / *scale);
        }
    }

    /// `data` with the targets that the network has to learn: the true ones without the trend.
    pub(crate) fn detrended(&self, data: &Dataset) -> Dataset {
        let (&Target::Number(Number { scale, is_log, .. }), Targets::Numbers(numbers), [_, ..]) =
            (&self.target, &*data.targets, self.target.trend())
        else {
            return data.clone();
        };
        let residual = |(row, &number): (usize, &f32)| {
            let trend = self.trend_at(data.features.view(), row);
            if is_log { number / trend.exp() } else { number - scale * trend }
        };
        Dataset {
            targets: Arc::new(Targets::Numbers(numbers.iter().enumerate().map(residual).collect())),
            ..data.clone()
        }
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use rand::RngExt;

    use super::*;
    use crate::random::{Purpose, generator};

    /// Three years of daily rows. `level` gets the day, and a random walk.
    fn series(seed: u64, level: fn(f64, f64) -> f64) -> Series {
        let mut random = generator(seed, Purpose::Samples, 0);
        let mut walk = 0.0;
        let point = |day: i32| {
            walk += random.random_range(-1.0..1.0);
            (day.into(), level(day.into(), walk) + random.random_range(-3.0..3.0))
        };
        let points: Vec<(f64, f64)> = (0..1095).map(point).collect();
        Series { raw_index: 0, yearly_slopes: yearly_slopes(&points), points, floor: None }
    }

    fn future_slope(series: &Series) -> f32 {
        series.trend().iter().find(|line| line.foot == 1094.0).map_or(0.0, |line| line.rise / (line.top - line.foot))
    }

    #[test]
    fn a_line_goes_on_with_or_without_seasons_and_a_plateau_does_not() {
        let with_seasons = series(0, |day, _| 0.1 * day + 20.0 * (TAU * day / 365.25).sin());
        let without = series(0, |day, _| 0.1 * day);
        assert!(!with_seasons.wanders() && without.wanders());
        assert!([with_seasons, without].iter().all(|series| (future_slope(series) - 0.1).abs() < 0.005));
        assert!(future_slope(&series(0, |day, _| 0.1 * day.min(600.0))).abs() < 0.005);
    }

    #[test]
    fn a_random_walk_seldom_has_a_trend_or_seasons() {
        let is_plain = |&seed: &u64| {
            Some(series(seed, |_, walk| walk)).is_some_and(|series| series.wanders() && future_slope(&series) == 0.0)
        };
        assert!((0..40).filter(is_plain).count() >= 36);
    }
}
