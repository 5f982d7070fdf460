//! One layer's parameters, and their tensor names in a file.

use std::sync::Arc;

use super::{Layer, Weights};
use crate::kernel::norm::Moments;
use crate::kernel::{Csr, Support};
use crate::tensor_file::{TensorFile, TensorWriter};

/// One layer's parameters. The op decides which are present. Each vector has one value per output channel.
#[derive(Clone, Debug, Default)]
pub struct Parameters {
    pub weights: Option<Weights>,
    pub scale: Option<Vec<f32>>,
    pub bias: Option<Vec<f32>>,
    /// Running statistics, which no optimizer trains.
    pub moments: Option<Moments>,
}

impl Parameters {
    /// The vectors, by their names in PyTorch.
    pub fn vectors(&self) -> impl Iterator<Item = (&'static str, &[f32])> {
        let vectors = [
            ("weight", self.scale.as_ref()),
            ("bias", self.bias.as_ref()),
            ("running_mean", self.moments.as_ref().map(|moments| &moments.mean)),
            ("running_var", self.moments.as_ref().map(|moments| &moments.variance)),
        ];
        vectors.into_iter().filter_map(|(name, vector)| Some((name, vector?.as_slice())))
    }

    pub fn is_finite(&self) -> bool {
        let weights = self.weights.iter().flat_map(Weights::values);
        let vectors = self.vectors().flat_map(|(_, vector)| vector);
        weights.chain(vectors).all(|value| value.is_finite())
    }

    /// Adds the tensors to `file`, in PyTorch's names and layouts.
    pub fn write_dense(&self, layer: &Layer, file: &mut TensorWriter) {
        self.write_vectors(layer, file);
        if let Some(weights) = &self.weights {
            file.floats(layer.tensor_name("weight"), &weights.to_dense(), layer.weight_shape());
        }
    }

    /// Like [`write_dense`](Self::write_dense), but stores the weights in CSR form where that is smaller.
    pub fn write_smallest(&self, layer: &Layer, file: &mut TensorWriter) {
        let Some(weights) = self.weights.as_ref().filter(|weights| is_stored_sparse(weights)) else {
            return self.write_dense(layer, file);
        };
        let Csr { support, values } = &*weights.to_csr();
        self.write_vectors(layer, file);
        file.floats(layer.tensor_name("values"), values, vec![values.len()]);
        file.indices(layer.tensor_name("inputs"), support.inputs());
        file.indices(layer.tensor_name("offsets"), support.offsets());
    }

    fn write_vectors(&self, layer: &Layer, file: &mut TensorWriter) {
        for (part, vector) in self.vectors() {
            file.floats(layer.tensor_name(part), vector, vec![vector.len()]);
        }
    }
}

fn is_stored_sparse(weights: &Weights) -> bool {
    // An edge takes six bytes, and a dense weight four.
    let is_smaller = weights.density() <= 2.0 / 3.0;
    // The dense form would lose a checkpoint's edges whose weights are currently zero.
    let has_zero_edges = matches!(weights, Weights::Sparse(csr) if csr.values.contains(&0.0));
    is_smaller || has_zero_edges
}

/// The tensors of one layer in a file: those whose names start with `prefix`.
#[derive(Clone, Copy)]
pub struct LayerTensors<'a> {
    pub file: &'a TensorFile<'a>,
    pub prefix: &'a str,
}

impl LayerTensors<'_> {
    pub fn name(self, part: &str) -> String {
        if self.prefix.is_empty() { part.into() } else { format!("{}.{part}", self.prefix) }
    }

    pub fn shape(self, part: &str) -> Option<Vec<usize>> {
        self.file.shape(&self.name(part))
    }

    pub(super) fn vector(self, part: &str, len: usize) -> Result<Vec<f32>, String> {
        self.file.floats(&self.name(part), &[len])
    }

    /// Reads weights of this shape, nodes first, in whichever form the file has them.
    pub(super) fn weights(self, shape: &[usize]) -> Result<Weights, String> {
        let prefix = self.prefix;
        let nodes = shape[0];
        let fan_in = shape[1..].iter().product();
        if self.shape("values").is_none() {
            return Ok(Weights::dense(self.file.floats(&self.name("weight"), shape)?, fan_in));
        }
        let offsets = self.file.indices(&self.name("offsets"))?;
        let inputs = self.file.indices(&self.name("inputs"))?;
        let support = Support::new(fan_in, offsets, inputs).map_err(|problem| format!("in `{prefix}`, {problem}"))?;
        if support.nodes() != nodes {
            return Err(format!("`{prefix}` has {} nodes, where the network needs {nodes}", support.nodes()));
        }
        let values = self.vector("values", support.edges())?;
        Ok(Weights::Sparse(Csr { support: Arc::new(support), values }))
    }
}
