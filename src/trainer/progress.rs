use std::iter::once;

use serde::{Deserialize, Serialize};

use crate::data::{RowCounts, Split};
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
    /// The number of steps so far.
    pub step: usize,
    /// The mean training loss over the epoch.
    pub loss: f64,
    /// The modified Frank-Wolfe gap of `sfw` and `sfw-if`, averaged over some of the epoch's minibatches.
    pub gap: Option<f64>,
    /// The loss on the validation rows, if there are any.
    pub validation_loss: Option<f64>,
    /// The loss on the test rows. It is only reported, and never used for model selection.
    pub test_loss: Option<f64>,
    /// The accuracy on the test rows, for classification.
    pub test_accuracy: Option<f64>,
    /// A summary of each layer with weights, at the end of the epoch.
    pub layers: Vec<LayerSummary>,
}

impl EpochMetrics {
    pub(super) fn status_line(&self) -> String {
        let test = match (self.test_accuracy, self.test_loss) {
            (Some(accuracy), _) => format!(", test accuracy {:.2}%", 100.0 * accuracy),
            (None, Some(loss)) => format!(", test loss {loss:.4}"),
            (None, None) => String::new(),
        };
        format!("epoch {}, loss {:.4}{test}", self.epoch, self.loss)
    }
}

/// A run's progress. A checkpoint holds this, the weights and the optimizer's state.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Progress {
    pub step: usize,
    pub seconds: f64,
    pub loss: Mean,
    pub gap: Mean,
    pub history: Vec<EpochMetrics>,
    /// The epoch with the lowest validation loss, among those at the requested sparsity.
    pub best_epoch: Option<usize>,
}

/// A step's loss and gap, which may still be on a GPU.
pub(super) struct StepMetrics {
    /// Counted from 1.
    pub step: usize,
    pub loss: Scalar,
    pub gap: Option<Scalar>,
}

impl Progress {
    /// Adds `steps` to the means, with a single wait for the GPU. Stops at the first diverged step, and returns it.
    pub(super) fn add(&mut self, steps: &[StepMetrics]) -> Result<Option<usize>> {
        let scalars: Vec<&Scalar> = steps.iter().flat_map(|metrics| once(&metrics.loss).chain(&metrics.gap)).collect();
        let mut values = Scalar::read_all(&scalars)?.into_iter();
        let mut next = || values.next().expect("each scalar was read");
        for metrics in steps {
            let loss = next();
            let gap = metrics.gap.as_ref().map(|_| next());
            if !once(loss).chain(gap).all(f64::is_finite) {
                return Ok(Some(metrics.step));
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

    /// Returns the mean so far, and resets it.
    pub fn take(&mut self) -> Option<f64> {
        let Self { sum, count } = std::mem::take(self);
        (count > 0).then(|| sum / count as f64)
    }
}

/// The result of training.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Outcome {
    /// The trained model.
    pub model: Model,
    /// The results on the test rows, of which there may be none. After a split by time or with `folds`, `model` is
    /// trained on all rows, and these are the results of models that were not.
    pub test: Evaluation,
    /// How the test rows were chosen.
    pub split: Split,
    /// The results of each fold, if `folds` were asked for.
    pub folds: Vec<Evaluation>,
    /// With `init`, the results of that model on the test rows. A resumed run has none.
    pub start: Option<Evaluation>,
    /// The results on the validation rows, if any. If the default network for a table trains on all rows, and there
    /// are 1,000 or more, these are instead the results of one member that was trained on 80% of them.
    pub validation: Option<Evaluation>,
    /// The metrics of each epoch.
    pub history: Vec<EpochMetrics>,
    /// The epoch that the model is from. With early stopping, it may not be the last.
    pub epoch: usize,
    /// The time in training steps, without loading, evaluation and saving.
    pub train_seconds: f64,
    /// The mean number of bytes that a rank contributed to all-reduces in a step. Zero for one process.
    pub bytes_per_step: f64,
    /// The numbers of rows of the training file that were read and left out.
    pub rows: RowCounts,
    /// The GPU, if the run ended on one.
    pub adapter: Option<Adapter>,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_status_line_has_the_test_accuracy_or_else_the_test_loss() {
        let untested = EpochMetrics { epoch: 3, loss: 0.5, ..Default::default() };
        let numbers = EpochMetrics { test_loss: Some(0.25), ..untested.clone() };
        let classes = EpochMetrics { test_accuracy: Some(0.875), ..numbers.clone() };
        assert_eq!(untested.status_line(), "epoch 3, loss 0.5000");
        assert_eq!(numbers.status_line(), "epoch 3, loss 0.5000, test loss 0.2500");
        assert_eq!(classes.status_line(), "epoch 3, loss 0.5000, test accuracy 87.50%");
    }
}
