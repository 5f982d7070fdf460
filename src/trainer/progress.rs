use std::iter::once;

use serde::{Deserialize, Serialize};

use crate::data::RowCounts;
use crate::graph::LayerSummary;
use crate::model::{Evaluation, Model};
use crate::nn::Scalar;
use crate::{Adapter, Result};

/// One line of a run's `metrics.jsonl`. It has no times, so equal runs write equal bytes.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct EpochMetrics {
    /// Counted from 1.
    pub epoch: usize,
    /// The minibatches so far.
    pub step: usize,
    /// The mean training loss over the epoch.
    pub loss: f64,
    /// The modified Frank-Wolfe gap of `sfw` and `sfw-if`, averaged over some of the epoch's minibatches.
    pub gap: Option<f64>,
    /// The loss on the validation rows, if there are any.
    pub validation_loss: Option<f64>,
    /// The loss on the test rows. It is shown, and nothing is chosen by it.
    pub test_loss: Option<f64>,
    /// The accuracy on the test rows, for classification.
    pub test_accuracy: Option<f64>,
    /// Each layer with weights, at the end of the epoch.
    pub layers: Vec<LayerSummary>,
}

impl EpochMetrics {
    pub(super) fn in_words(&self) -> String {
        let test = match (self.test_accuracy, self.test_loss) {
            (Some(accuracy), _) => format!(", test accuracy {:.2}%", 100.0 * accuracy),
            (None, Some(loss)) => format!(", test loss {loss:.4}"),
            (None, None) => String::new(),
        };
        format!("epoch {}, loss {:.4}{test}", self.epoch, self.loss)
    }
}

/// How far a run has come. With the weights and the optimizer's state, it is all that a checkpoint holds.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Progress {
    pub step: usize,
    pub seconds: f64,
    pub loss: Mean,
    pub gap: Mean,
    pub history: Vec<EpochMetrics>,
    /// The epoch with the least validation loss, among those at the requested sparsity.
    pub best_epoch: Option<usize>,
}

/// What a step showed, which may still be on a GPU.
pub(super) struct Reading {
    /// Counted from 1.
    pub step: usize,
    pub loss: Scalar,
    pub gap: Option<Scalar>,
}

impl Progress {
    /// Adds `readings` to the means, after a single wait. It stops at a step that has diverged, and returns that.
    pub(super) fn add(&mut self, readings: &[Reading]) -> Result<Option<usize>> {
        let scalars: Vec<&Scalar> =
            readings.iter().flat_map(|reading| once(&reading.loss).chain(&reading.gap)).collect();
        let mut values = Scalar::read_all(&scalars)?.into_iter();
        let mut next = || values.next().expect("each scalar was read");
        for reading in readings {
            let loss = next();
            let gap = reading.gap.as_ref().map(|_| next());
            if !once(loss).chain(gap).all(f64::is_finite) {
                return Ok(Some(reading.step));
            }
            self.loss.add(loss);
            gap.into_iter().for_each(|gap| self.gap.add(gap));
        }
        Ok(None)
    }

    pub fn best_validation_loss(&self) -> f64 {
        self.best_epoch.and_then(|best| self.history[best - 1].validation_loss).unwrap_or(f64::INFINITY)
    }
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Mean {
    sum: f64,
    count: usize,
}

impl Mean {
    pub fn add(&mut self, value: f64) {
        self.sum += value;
        self.count += 1;
    }

    pub fn is_empty(self) -> bool {
        self.count == 0
    }

    /// The mean so far, and a fresh start.
    pub fn take(&mut self) -> Option<f64> {
        let Self { sum, count } = std::mem::take(self);
        (count > 0).then(|| sum / count as f64)
    }
}

/// What training gives.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Outcome {
    /// The trained model.
    pub model: Model,
    /// Its results on the test rows.
    pub test: Evaluation,
    /// Its results on the validation rows, if there were any. For the default network of a table of 1,000 to
    /// 20,000 rows, which trains on them all, those of one member that was trained on four fifths of them.
    pub validation: Option<Evaluation>,
    /// The figures of each epoch.
    pub history: Vec<EpochMetrics>,
    /// The epoch whose model this is. Early stopping may keep an earlier one than the last.
    pub epoch: usize,
    /// The time in training steps, without loading, evaluation and saving.
    pub train_seconds: f64,
    /// The mean bytes that a rank put into sums with the others in a step. Zero for one process.
    pub bytes_per_step: f64,
    /// What became of the rows of the training file.
    pub rows: RowCounts,
    /// The GPU, if the run ended on one.
    pub adapter: Option<Adapter>,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_epoch_is_told_by_its_test_accuracy_or_else_its_test_loss() {
        let untested = EpochMetrics { epoch: 3, loss: 0.5, ..Default::default() };
        let numbers = EpochMetrics { test_loss: Some(0.25), ..untested.clone() };
        let classes = EpochMetrics { test_accuracy: Some(0.875), ..numbers.clone() };
        assert_eq!(untested.in_words(), "epoch 3, loss 0.5000");
        assert_eq!(numbers.in_words(), "epoch 3, loss 0.5000, test loss 0.2500");
        assert_eq!(classes.in_words(), "epoch 3, loss 0.5000, test accuracy 87.50%");
    }
}
