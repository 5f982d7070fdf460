//! A trained model: its file, thresholding, prediction and export.
//!
//! ```no_run
//! use sparsewolf::model::Model;
//!
//! let model = Model::load("runs/mnist-mlp")?;
//! let logits = model.predictor().outputs(&[0.0; 784])?;
//! # Ok::<(), sparsewolf::Error>(())
//! ```

mod calibration;
mod evaluation;
mod explanation;
mod extrapolation;
mod file;
mod integers;
mod predictions;
mod predictor;
mod ranking;
mod state_dict;
mod threshold;
mod weights;

pub use crate::objective::{ClassResult, Evaluation, Measure, QuantileResult, TagScores, TargetResult};
pub use explanation::Explanation;
pub use predictions::Predictions;
pub use predictor::Predictor;
pub use ranking::RankedColumn;
pub use weights::LayerWeights;

pub(crate) use crate::objective::Losses;
pub(crate) use file::{Header, MODEL_FILE, is_ours};
pub(crate) use state_dict::{StateDict, with_plain_weights};

use std::sync::Arc;

use crate::data::Schema;
use crate::graph::integer::{IntegerGraph, Ranges};
use crate::graph::{Graph, LayerSummary};
use crate::spec::Description;

/// A network with its weights, its preprocessing and its labels.
#[derive(Clone, Debug)]
pub struct Model {
    pub(crate) description: Description,
    pub(crate) schema: Schema,
    pub(crate) method: String,
    pub(crate) graph: Graph,
    /// Measured at the end of a run, and lost when the weights change.
    ranges: Option<Ranges>,
    /// The network's inputs for the row that [explanations](Explanation) start from. `None` stands for zeros.
    baseline: Option<Vec<f32>>,
    /// If the model computes [in integers](Self::in_integers).
    integers: Option<Arc<IntegerGraph>>,
}

impl Model {
    pub(crate) fn new(description: Description, schema: Schema, method: String, graph: Graph) -> Self {
        Self { description, schema, method, graph, ranges: None, baseline: None, integers: None }
    }

    /// The network, and the recipe that it was trained with.
    pub fn description(&self) -> &Description {
        &self.description
    }

    /// The model's inputs, target and preprocessing.
    pub fn schema(&self) -> &Schema {
        &self.schema
    }

    /// The name of the method or solver that trained the model.
    pub fn method(&self) -> &str {
        &self.method
    }

    /// The sparsity of each layer with weights. Weights between an ensemble's members do not exist and are not counted.
    pub fn layers(&self) -> Vec<LayerSummary> {
        let members = self.description.recipes.get(&self.method).and_then(|recipe| recipe.members).unwrap_or(1);
        let mut layers = self.graph.summary();
        if let [_, between_hidden @ .., _] = &mut layers[..] {
            between_hidden.iter_mut().for_each(|layer| layer.weights /= members);
        }
        layers
    }

    /// The fraction of weights that are exactly zero, over constrained and unconstrained layers. Biases are excluded.
    pub fn sparsity(&self) -> f64 {
        let weights: usize = self.layers().iter().map(|layer| layer.weights).sum();
        1.0 - self.nonzeros() as f64 / weights.max(1) as f64
    }

    /// The number of weights that are not zero.
    pub fn nonzeros(&self) -> usize {
        self.graph.summary().iter().map(|layer| layer.nonzeros).sum()
    }

    /// The size in bytes of the weights of all [`layers`](Self::layers) and the other parameters, as dense `f32`s.
    pub fn dense_bytes(&self) -> u64 {
        let weights: usize = self.layers().iter().map(|layer| layer.weights).sum();
        (size_of::<f32>() * (weights + self.graph.vector_values())) as u64
    }

    /// Drops zero weights, unused columns and the nodes that a group ball emptied, and splits low-rank layers in two.
    pub(crate) fn compacted(mut self) -> Self {
        self.graph.compact(&mut self.description);
        self.without_unused_columns()
    }

    /// An equivalent model, with everything erased that was learned from table columns with no path to an output.
    pub(crate) fn without_unused_columns(mut self) -> Self {
        if !self.schema.input.fields().is_empty() {
            let mut is_used: Vec<bool> = self.graph.influence().into_iter().map(|influence| influence > 0.0).collect();
            if let Some(basis) = &self.schema.input.basis {
                self.schema.target.trend().iter().for_each(|slope| is_used[basis.terms_at(slope.raw_index)].fill(true));
            }
            self.baseline
                .iter_mut()
                .flatten()
                .zip(&is_used)
                .filter(|(_, is_used)| !**is_used)
                .for_each(|(mean, _)| *mean = 0.0);
            self.schema.input.need_only(|channel| is_used[channel]);
            self.schema.input.erase_unused();
        }
        self
    }
}
