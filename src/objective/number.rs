//! One number a row: the squared error or the Poisson deviance, the RMSE, and the mean.

use std::sync::Arc;

use super::interval::Clusters;
use super::{Evaluation, Loss, Losses, Measure, Row, Tally, ratio, weighted_quantile};
use crate::data::{Number, Targets};

impl Number {
    /// The prediction for an output, less the origin.
    pub(super) fn link(&self, output: f32) -> f32 {
        (if self.is_log { output.exp() } else { output }) * self.scale + self.offset
    }

    /// A target in the units of the output, or with a log link of its `exp`.
    pub(super) fn scaled_value(&self, value: f32) -> f32 {
        let scaled = (value - self.offset) / self.scale;
        if self.is_log { scaled.max(0.0) } else { scaled }
    }

    /// The loss and its derivative. The Poisson deviance is minimised by the mean, unlike the squared error of logarithms.
    pub(super) fn deviance(&self, output: f32, value: f32) -> (f32, f32) {
        let y = self.scaled_value(value);
        if self.is_log {
            let minimum = y - y * y.max(f32::MIN_POSITIVE).ln();
            (2.0 * (output.exp() - output * y - minimum), 2.0 * (output.exp() - y))
        } else {
            ((output - y).powi(2), 2.0 * (output - y))
        }
    }
}

pub(super) struct Deviance {
    pub number: Number,
    pub targets: Arc<Targets>,
}

impl Loss for Deviance {
    fn of_row(&self, row: usize, outputs: &mut [f32]) -> f32 {
        let loss;
        (loss, outputs[0]) = self.number.deviance(outputs[0], self.targets.numbers()[0][row]);
        loss
    }

    #[cfg(feature = "wgpu")]
    fn on_gpu(&self, rows: &[u32]) -> Option<(crate::gpu::loss::Kind, Vec<f32>, &[f32])> {
        use crate::gpu::loss::Kind;
        let targets = rows.iter().map(|&row| self.number.scaled_value(self.targets.numbers()[0][row as usize]));
        Some((if self.number.is_log { Kind::PoissonDeviance } else { Kind::SquaredError }, targets.collect(), &[]))
    }
}

pub(super) struct Errors {
    scale: f64,
    /// Each row's target and weight.
    targets: Vec<(f64, f64)>,
    squared: f64,
    absolute: f64,
    clusters: Clusters,
}

impl Errors {
    pub fn new(number: &Number) -> Self {
        Self {
            scale: number.scale.into(),
            targets: Vec::new(),
            squared: 0.0,
            absolute: 0.0,
            clusters: Clusters::default(),
        }
    }

    pub fn add_one(&mut self, row: &Row, prediction: f32, target: f32) {
        let error = f64::from(prediction - target);
        self.targets.push((target.into(), row.weight));
        self.squared += row.weight * error * error;
        self.absolute += row.weight * error.abs();
        self.clusters.add(row, error * error);
    }
}

impl Tally for Errors {
    fn add(&mut self, row: &Row, outputs: &mut [f32]) {
        self.add_one(row, outputs[0], row.targets.numbers()[0][row.index]);
    }

    fn finish(self: Box<Self>) -> Evaluation {
        let weight: f64 = self.targets.iter().map(|(_, weight)| weight).sum();
        let mean_of = |function: &dyn Fn(f64) -> f64| {
            ratio(self.targets.iter().map(|&(target, weight)| weight * function(target)).sum(), weight)
        };
        let squared_error = ratio(self.squared, weight);
        let mean = mean_of(&|target| target);
        let variance = mean_of(&|target| (target - mean).powi(2));
        let median = weighted_quantile(self.targets.clone(), 0.5).unwrap_or(0.0);
        let loss = squared_error / self.scale.powi(2);
        let mae = ratio(self.absolute, weight);
        Evaluation {
            rows: self.targets.len(),
            loss,
            measure: Measure::Rmse,
            score: squared_error.sqrt(),
            interval: self.clusters.of_rmse(),
            by_row: Losses { loss, robust: (mae / self.scale).powi(2), of_guess: variance / self.scale.powi(2) },
            rmse: Some(squared_error.sqrt()),
            mae: Some(mae),
            r2: (variance > 0.0).then(|| 1.0 - squared_error / variance),
            baseline: variance.sqrt(),
            baseline_mae: Some(mean_of(&|target| (target - median).abs())),
            ..Evaluation::default()
        }
    }
}
