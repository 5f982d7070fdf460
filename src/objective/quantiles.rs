//! Quantiles of one number: the pinball loss, coverage, and the quantiles of all rows.

use std::sync::Arc;

use super::interval::Clusters;
use super::{Evaluation, Loss, Losses, Measure, QuantileResult, Row, Tally, ratio, weighted_quantile};
use crate::data::{Number, Quantile, Targets};

/// The derivative of the pinball loss by the prediction. The loss is this times the prediction's error.
fn slope(level: f64, error: f64) -> f64 {
    if error > 0.0 { 1.0 - level } else { -level }
}

pub(super) struct Pinball {
    pub number: Number,
    pub targets: Arc<Targets>,
}

impl Loss for Pinball {
    fn of_row(&self, row: usize, outputs: &mut [f32]) -> f32 {
        let y = self.number.scaled_value(self.targets.numbers()[0][row]);
        let count = outputs.len() as f32;
        let mut total = 0.0;
        for (output, quantile) in outputs.iter_mut().zip(&self.number.quantiles) {
            let (prediction, derivative) =
                if self.number.is_log { (output.exp(), output.exp()) } else { (*output, 1.0) };
            let slope = slope(quantile.level, (prediction - y).into()) as f32 / count;
            total += slope * (prediction - y);
            *output = slope * derivative;
        }
        total
    }
}

pub(super) struct Misses<'a> {
    number: &'a Number,
    /// Each row's target and weight.
    targets: Vec<(f64, f64)>,
    /// For each level, the weight of the rows below the prediction, and their weighted loss.
    of_levels: Vec<(f64, f64)>,
    covered: f64,
    /// For each level, each row's weight and the shift of the output that would give its target.
    residuals: Vec<Vec<(f64, f64)>>,
    clusters: Clusters,
}

impl<'a> Misses<'a> {
    pub fn new(number: &'a Number) -> Self {
        let levels = number.quantiles.len();
        let (of_levels, residuals) = (vec![(0.0, 0.0); levels], vec![Vec::new(); levels]);
        Self { number, targets: Vec::new(), of_levels, covered: 0.0, residuals, clusters: Clusters::default() }
    }

    fn residual(&self, prediction: f32, target: f32) -> f64 {
        /// A target of zero has no logarithm.
        const MAX_LOG: f32 = 10.0;
        let [prediction, target] = [prediction, target].map(|value| self.number.scaled_value(value));
        if self.number.is_log { (target / prediction).ln().clamp(-MAX_LOG, MAX_LOG) } else { target - prediction }
            .into()
    }
}

impl Tally for Misses<'_> {
    fn add(&mut self, row: &Row, outputs: &mut [f32]) {
        let target = row.targets.numbers()[0][row.index];
        self.targets.push((target.into(), row.weight));
        self.covered += row.weight * f64::from((outputs[0]..=outputs[outputs.len() - 1]).contains(&target));
        let mut total = 0.0;
        for (index, (&output, quantile)) in outputs.iter().zip(&self.number.quantiles).enumerate() {
            let error = f64::from(output - target);
            let loss = slope(quantile.level, error) * error;
            self.of_levels[index].0 += row.weight * f64::from(error > 0.0);
            self.of_levels[index].1 += row.weight * loss;
            total += loss;
            if row.cluster.is_some() {
                let residual = self.residual(output, target);
                self.residuals[index].push((residual, row.weight));
            }
        }
        self.clusters.add(row, total / outputs.len() as f64);
    }

    fn finish(self: Box<Self>) -> Evaluation {
        let levels = &self.number.quantiles;
        let weight: f64 = self.targets.iter().map(|(_, weight)| weight).sum();
        let result = |(&Quantile { level, .. }, &(below, loss)): (&Quantile, &(f64, f64))| QuantileResult {
            level,
            below: ratio(below, weight),
            pinball_loss: ratio(loss, weight),
        };
        let of_guess = |&Quantile { level, .. }: &Quantile| {
            let guess = weighted_quantile(self.targets.clone(), level).unwrap_or(0.0);
            let loss = |&(target, weight): &(f64, f64)| weight * slope(level, guess - target) * (guess - target);
            ratio(self.targets.iter().map(loss).sum(), weight)
        };
        let shift = |(quantile, residuals): (&Quantile, Vec<(f64, f64)>)| {
            weighted_quantile(residuals, quantile.level).filter(|shift| shift.is_finite()).unwrap_or(0.0) as f32
        };
        let quantiles: Vec<QuantileResult> = levels.iter().zip(&self.of_levels).map(result).collect();
        let score = quantiles.iter().map(|quantile| quantile.pinball_loss).sum::<f64>() / levels.len() as f64;
        let baseline = levels.iter().map(of_guess).sum::<f64>() / levels.len() as f64;
        let [loss, of_guess] = [score, baseline].map(|loss| loss / f64::from(self.number.scale));
        Evaluation {
            rows: self.targets.len(),
            loss,
            measure: Measure::PinballLoss,
            score,
            baseline,
            interval: self.clusters.of_mean(),
            by_row: Losses { loss, robust: loss, of_guess },
            coverage: (levels.len() > 1).then(|| ratio(self.covered, weight)),
            quantiles,
            calibration: levels.iter().zip(self.residuals).map(shift).collect(),
            ..Evaluation::default()
        }
    }
}
