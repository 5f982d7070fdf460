//! A trained model: its file, thresholding, prediction and export.
//!
//! ```no_run
//! use sparsewolf::model::Model;
//!
//! let model = Model::load("runs/mnist-mlp")?;
//! let logits = model.predictor().outputs(&[0.0; 784])?;
//! # Ok::<(), sparsewolf::Error>(())
//! ```

mod evaluation;
mod file;
mod layer;
mod narrow;
mod onnx;
mod predictions;
mod predictor;
mod pytorch;
mod tensors;

pub use evaluation::{ClassResult, Evaluation};
pub use predictions::Predictions;
pub use predictor::Predictor;

pub(crate) use file::{MODEL_FILE, is_ours};
pub(crate) use pytorch::StateDict;
pub(crate) use tensors::{TensorFile, TensorWriter};

use crate::Result;
use crate::data::Schema;
use crate::error::require;
use crate::nn::{Parameters, Stage};
use crate::optim::{LayerSummary, keep_largest};
use crate::spec::Description;

/// A network with its weights, its preprocessing and its labels.
#[derive(Clone, Debug)]
pub struct Model {
    pub(crate) description: Description,
    pub(crate) schema: Schema,
    pub(crate) method: String,
    pub(crate) stages: Vec<Stage>,
    pub(crate) parameters: Vec<Parameters>,
}

impl Model {
    /// The network, and the recipe that it was trained with.
    pub fn description(&self) -> &Description {
        &self.description
    }

    /// What it reads, and what it predicts.
    pub fn schema(&self) -> &Schema {
        &self.schema
    }

    /// The name of the method or solver that trained it.
    pub fn method(&self) -> &str {
        &self.method
    }

    /// How sparse each layer with weights is.
    pub fn layers(&self) -> Vec<LayerSummary> {
        let summary = |(Stage { layer, .. }, parameters): (&Stage, &Parameters)| {
            Some(LayerSummary::new(
                &layer.name,
                parameters.weights()?,
                layer.is_constrained(),
                layer.radius.map(|radius| radius as f32),
            ))
        };
        self.stages.iter().zip(&self.parameters).filter_map(summary).collect()
    }

    /// The bytes that its parameters would take as dense `f32`s.
    pub fn dense_bytes(&self) -> u64 {
        let vectors = self.parameters.iter().flat_map(Parameters::vectors).map(|(_, vector)| vector.len());
        4 * self.stages.iter().map(Stage::weights).chain(vectors).sum::<usize>() as u64
    }

    /// The model with only the largest `percent` percent of each constrained layer's weights.
    ///
    /// The count is rounded down. Among equal weights the earlier ones stay, so it is exact.
    pub fn thresholded(&self, percent: f64) -> Result<Self> {
        require!(
            (0.0..=100.0).contains(&percent),
            "the share of weights to keep is a percentage from 0 to 100, not {percent}"
        );
        let mut model = self.clone();
        for (stage, parameters) in model.stages.iter().zip(&mut model.parameters) {
            if let (true, Parameters::Affine { weights, .. }) = (stage.layer.is_constrained(), parameters) {
                *weights = keep_largest(weights, 1.0 - percent / 100.0);
            }
        }
        Ok(model)
    }
}
