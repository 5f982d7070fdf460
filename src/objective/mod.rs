//! What differs between kinds of target: the loss, the link from outputs to predictions, the metrics and the trivial
//! guess. Each kind has one file.

mod classes;
mod evaluation;
mod interval;
mod number;
mod quantiles;
mod roc;
mod several;
mod tags;
#[cfg(test)]
mod tests;

use std::sync::Arc;

pub(crate) use self::evaluation::Losses;
pub use self::evaluation::{ClassResult, Evaluation, Measure, QuantileResult, TagScores, TargetResult};
pub(crate) use self::interval::Cluster;
use crate::data::{Dataset, Number, Target, Targets};
use crate::kernel::{Gate, softmax};
use crate::spec::Recipe;

/// The training loss on the rows of one file.
pub(crate) trait Loss: Send + Sync {
    /// Returns a row's loss, and overwrites its `outputs` with their gradient.
    fn of_row(&self, row: usize, outputs: &mut [f32]) -> f32;

    /// A factor on the row's own weight.
    fn weight(&self, _row: usize) -> f32 {
        1.0
    }

    /// If a GPU has a kernel for this loss: its kind, the targets of `rows`, and the label smoothing.
    #[cfg(feature = "wgpu")]
    fn on_gpu(&self, _rows: &[u32]) -> Option<(crate::gpu::loss::Kind, Vec<f32>, &[f32])> {
        None
    }
}

/// A row to score.
pub(crate) struct Row<'a> {
    /// That of the model that predicted the row.
    pub target: &'a Target,
    pub targets: &'a Targets,
    pub index: usize,
    pub weight: f64,
    /// `None` if only the main figures are wanted: no interval, ROC curve or calibration.
    pub cluster: Option<Cluster>,
}

/// The running sums behind an [`Evaluation`].
pub(crate) trait Tally {
    /// `outputs` are after the [link](Target::link), and may be overwritten.
    fn add(&mut self, row: &Row, outputs: &mut [f32]);

    fn finish(self: Box<Self>) -> Evaluation;
}

impl Target {
    /// `train` must be without its trend.
    pub fn loss(&self, train: Dataset, recipe: &Recipe) -> Arc<dyn Loss> {
        match self {
            Self::Classes { labels, .. } => Arc::new(classes::CrossEntropy::new(train, labels.len(), recipe)),
            Self::Number(number) if number.quantiles.is_empty() => {
                Arc::new(number::Deviance { number: number.clone(), targets: train.targets })
            }
            Self::Number(number) => Arc::new(quantiles::Pinball { number: number.clone(), targets: train.targets }),
            Self::Several(numbers) => Arc::new(several::Deviances { numbers: numbers.clone(), targets: train.targets }),
            Self::Tags(_) => Arc::new(tags::Logistic(train.targets)),
        }
    }

    /// The outputs from which training should start, unless zeros will do.
    pub fn prior(&self, train: &Dataset) -> Option<Vec<f32>> {
        matches!(self, Self::Tags(_)).then(|| tags::log_odds(train, self.outputs()))
    }

    /// Turns one row's outputs into its numbers, less their origins. Logits stay as they are.
    pub fn link(&self, trend: f32, outputs: &mut [f32]) {
        outputs.iter_mut().zip(self.quantiles()).for_each(|(output, quantile)| *output += quantile.shift);
        outputs
            .iter_mut()
            .zip(self.number_of_outputs())
            .for_each(|(output, number)| *output = number.link(*output + trend));
        // Sorting quantiles that cross never raises their error.
        outputs[..self.quantiles().len()].sort_unstable_by(f32::total_cmp);
    }

    /// Turns one row's logits into probabilities. Numbers stay as they are.
    pub fn to_probabilities(&self, outputs: &mut [f32]) {
        match self {
            Self::Classes { .. } => _ = softmax(outputs),
            Self::Tags(_) => Gate::Logistic.values(outputs),
            Self::Number(_) | Self::Several(_) => {}
        }
    }

    pub fn tally(&self) -> Box<dyn Tally + '_> {
        match self {
            Self::Classes { labels, .. } => Box::new(classes::Counts::new(labels)),
            Self::Number(number) if number.quantiles.is_empty() => Box::new(number::Errors::new(number)),
            Self::Number(number) => Box::new(quantiles::Misses::new(number)),
            Self::Several(numbers) => Box::new(several::EachTarget::new(numbers)),
            Self::Tags(tags) => Box::new(tags::Hits::new(tags.labels.len())),
        }
    }

    /// Whether the target has a threshold or shifts, which must come from rows that were not trained on.
    pub fn needs_calibration(&self) -> bool {
        matches!(self, Self::Tags(_)) || !self.quantiles().is_empty()
    }

    /// This target, set to suit the rows of an evaluation of its model.
    pub fn calibrated(mut self, Evaluation { calibration, .. }: &Evaluation) -> Self {
        match (&mut self, &calibration[..]) {
            (Self::Tags(tags), &[threshold]) => tags.threshold = threshold,
            (Self::Number(Number { quantiles, .. }), shifts) => {
                quantiles.iter_mut().zip(shifts).for_each(|(quantile, shift)| quantile.shift += shift);
            }
            _ => {}
        }
        self
    }
}

/// The indices of the `count` largest outputs, the largest first. Ties go to the earlier.
pub(crate) fn top(outputs: &[f32], count: usize) -> Vec<usize> {
    let mut best: Vec<usize> = Vec::new();
    let mut threshold = None;
    let cut = |best: &mut Vec<usize>| {
        best.sort_by(|&a, &b| outputs[b].total_cmp(&outputs[a]));
        best.truncate(count);
    };
    for (index, &output) in outputs.iter().enumerate() {
        if threshold.is_none_or(|threshold| output > threshold) {
            best.push(index);
            if best.len() / 2 > count {
                cut(&mut best);
                threshold = Some(best.last().map_or(f32::INFINITY, |&last| outputs[last]));
            }
        }
    }
    cut(&mut best);
    best
}

/// The least of the `(value, weight)` pairs with more than the fraction `level` of the weight at or below it.
fn weighted_quantile(mut pairs: Vec<(f64, f64)>, level: f64) -> Option<f64> {
    pairs.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    let mut left = level * pairs.iter().map(|(_, weight)| weight).sum::<f64>();
    let is_past = |&&(_, weight): &&(f64, f64)| {
        left -= weight;
        left < 0.0
    };
    pairs.iter().find(is_past).or(pairs.last()).map(|&(value, _)| value)
}

/// Zero where there is nothing to divide by.
fn ratio(part: f64, whole: f64) -> f64 {
    if whole > 0.0 { part / whole } else { 0.0 }
}
