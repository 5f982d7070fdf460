//! What a table's regression predicts beyond the range of training, where all its network's inputs go flat.

use super::ranking::sample;
use super::{Model, Predictor};
use crate::Result;
use crate::data::{Dataset, Number, Slope, Target, Targets, View};

/// A less important column is held flat.
const MIN_IMPORTANCE: f32 = 0.03;
/// In the units of the network's output.
const MIN_RISE: f32 = 0.01;

impl Model {
    /// Adds slopes that begin at the ends of the range of `train`, so that no prediction within it changes.
    pub(crate) fn extrapolate(&mut self, train: &Dataset) -> Result<()> {
        let input = &self.schema.input;
        let (Target::Number(Number { is_log, .. }), Some(basis)) = (&self.schema.target, &input.basis) else {
            return Ok(());
        };
        let probe = Probe { model: self, predictor: self.predictor(), train };
        let mut slopes = Vec::new();
        let time = input.time_value(train);
        if let Some(time) = time {
            slopes.extend(probe.step_to_last_level(time)?);
        }
        // A line in the logarithm would grow without bounds.
        let columns = input.fields_by_column().zip(input.columns()).zip(&basis.importance).filter(|_| !is_log);
        for ((fields, values), &importance) in columns {
            if fields[0].range.is_some() && importance >= MIN_IMPORTANCE && Some(values.start) != time {
                slopes.extend(probe.lines_beyond(values.start)?);
            }
        }
        slopes.retain(|slope| slope.is_finite() && slope.rise.abs() > MIN_RISE);
        self.schema.target = self.schema.target.clone().with_trend([self.schema.target.trend(), &slopes].concat());
        Ok(())
    }
}

struct Probe<'a> {
    model: &'a Model,
    predictor: Predictor,
    train: &'a Dataset,
}

impl Probe<'_> {
    /// Each row's mean, or its quantile nearest to the median.
    fn predict(&self, view: View, rows: &[u32]) -> Result<impl Iterator<Item = f32> + use<>> {
        let target = &self.model.schema.target;
        Ok(self.predictor.run(view, rows)?.into_iter().skip(target.output_near(0.5)).step_by(target.outputs()))
    }

    fn values(&self, raw_index: usize) -> impl Iterator<Item = (f32, u32)> {
        let width = self.model.schema.width();
        let value = move |&row: &u32| (self.train.features.view().at(row as usize, width, raw_index), row);
        self.train.rows.iter().map(value).filter(|(value, _)| value.is_finite())
    }

    /// The partial dependence: the mean prediction over a sample whose value at `raw_index` is set to each of `grid`.
    fn dependence<const N: usize>(&self, raw_index: usize, grid: [f32; N]) -> Result<[f32; N]> {
        const ROWS: usize = 64;
        let width = self.model.schema.width();
        let mut rows = vec![0.0; ROWS * width];
        for (values, row) in rows.chunks_mut(width).zip(sample(self.train)) {
            self.train.features.view().for_each(row as usize, width, |index, value| values[index] = value);
        }
        let mut means = [0.0; N];
        for (mean, value) in means.iter_mut().zip(grid) {
            rows.chunks_mut(width).for_each(|values| values[raw_index] = value);
            *mean = self.predict(View::Floats(&rows), &Vec::from_iter(0..ROWS as u32))?.sum::<f32>() / ROWS as f32;
        }
        Ok(means)
    }

    /// At each end where the column's effect has not levelled off, a line that goes on for the width of its range.
    fn lines_beyond(&self, raw_index: usize) -> Result<Vec<Slope>> {
        /// The two outer segments of the range, as distances from its end.
        const SEGMENTS: [f32; 3] = [0.05, 0.275, 0.5];
        let (&Target::Number(Number { scale, origin, .. }), Targets::Numbers(numbers)) =
            (&self.model.schema.target, &*self.train.targets)
        else {
            return Ok(Vec::new());
        };
        let values: Vec<f32> = self.values(raw_index).map(|(value, _)| value).collect();
        let min = values.iter().copied().fold(f32::INFINITY, f32::min);
        let max = values.iter().copied().fold(f32::NEG_INFINITY, f32::max);
        let is_never_negative = self.train.rows.iter().all(|&row| f64::from(numbers[row as usize]) + origin >= 0.0);

        let mut slopes = Vec::new();
        for (foot, other_end) in [(max, min), (min, max)] {
            let inward = |fraction: f32| foot + fraction * (other_end - foot);
            let rows_within = |from: f32, to: f32| {
                values.iter().filter(|&&value| (from..to).contains(&((value - foot) / (other_end - foot)))).count()
            };
            // An end that only a few outliers reach says nothing about a slope.
            if 50 * rows_within(0.0, SEGMENTS[1]).min(rows_within(SEGMENTS[1], 0.6)) < values.len().max(100) {
                continue;
            }
            let top = inward(-1.0);
            let [at_top, outer, middle, inner] =
                self.dependence(raw_index, [top, inward(SEGMENTS[0]), inward(SEGMENTS[1]), inward(SEGMENTS[2])])?;
            if (outer - middle) / (middle - inner) > 0.6 {
                let slope = (outer - inner) / (SEGMENTS[2] - SEGMENTS[0]);
                let rise = outer + slope * (1.0 + SEGMENTS[0]) - at_top;
                let room = if is_never_negative { (f64::from(at_top) + origin) as f32 } else { f32::INFINITY };
                slopes.push(Slope { raw_index, foot, top, rise: rise / scale }.falling_at_most(room / scale));
            }
        }
        Ok(slopes)
    }

    /// A step just after the last date, if the latest errors foretell the next ones. The ramps are too coarse for that.
    fn step_to_last_level(&self, raw_index: usize) -> Result<Option<Slope>> {
        const MAX_ROWS: usize = 50_000;
        let (&Target::Number(Number { scale, is_log, .. }), Targets::Numbers(numbers)) =
            (&self.model.schema.target, &*self.train.targets)
        else {
            return Ok(None);
        };
        let mut dated: Vec<(f32, u32)> = self.values(raw_index).collect();
        dated.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (Some(&(first, _)), Some(&(last, _))) = (dated.first(), dated.last()) else { return Ok(None) };
        let latest = &dated[dated.len().saturating_sub(MAX_ROWS)..];
        let rows: Vec<u32> = latest.iter().map(|&(_, row)| row).collect();
        let mut predictions = self.predict(self.train.features.view(), &rows)?;
        let error_of_date = |rows: &[(f32, u32)]| {
            let actual: f32 = rows.iter().map(|&(_, row)| numbers[row as usize]).sum();
            let predicted: f32 = predictions.by_ref().take(rows.len()).sum();
            if is_log { actual / predicted - 1.0 } else { (actual - predicted) / (rows.len() as f32 * scale) }
        };
        let errors: Vec<f32> = latest.chunk_by(|a, b| a.0 == b.0).map(error_of_date).collect();
        let rise = last_level(&errors).map(|level| if is_log { level.ln_1p() } else { level });
        let top = (last + (last - first) / 10_000.0).max(last.next_up());
        Ok(rise.map(|rise| Slope { raw_index, foot: last, top, rise }))
    }
}

/// The end of an exponential smoothing of `errors`, unless zero predicts the errors a few steps ahead about as well.
fn last_level(errors: &[f32]) -> Option<f32> {
    const HORIZON: usize = 5;
    let loss_and_level = |rate: f32| {
        let (mut loss, mut level) = (0.0, 0.0);
        for (index, error) in errors.iter().enumerate() {
            level += rate * (error - level);
            loss += errors[index + 1..].iter().take(HORIZON).map(|later| (later - level).powi(2)).sum::<f32>();
        }
        (loss, level)
    };
    let (loss, level) =
        [0.05, 0.1, 0.2, 0.4, 0.8].map(loss_and_level).into_iter().min_by(|a, b| a.0.total_cmp(&b.0))?;
    (loss < 0.9 * loss_and_level(0.0).0).then_some(level)
}
