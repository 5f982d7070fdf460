//! Read access to a model's weights.

use super::Model;
use crate::graph::{Layer, Parameters};

/// The non-zeros of a linear or conv layer in compressed sparse rows, with one row for each node.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct LayerWeights {
    /// The layer's name.
    pub name: String,
    /// The number of columns. A filter's inputs are numbered by channel, row and column, as in PyTorch.
    pub fan_in: usize,
    /// Where each node starts in `inputs` and `values`, and where the last one ends.
    pub offsets: Vec<u32>,
    /// The input of each weight, ascending within a node.
    pub inputs: Vec<u32>,
    /// The weights.
    pub values: Vec<f32>,
    /// One for each node, if the layer has a bias.
    pub bias: Option<Vec<f32>>,
}

impl Model {
    /// The weights of each of the [`layers`](Self::layers). The first layer reads the scaled inputs.
    pub fn weights(&self) -> Vec<LayerWeights> {
        let of_layer = |(layer, parameters): (&Layer, &Parameters)| {
            let matrix = parameters.weights.as_ref()?.to_csr().without_zeros();
            Some(LayerWeights {
                name: layer.spec.name.clone(),
                fan_in: layer.fan_in(),
                offsets: matrix.support.offsets().into(),
                inputs: matrix.support.inputs().into(),
                values: matrix.values,
                bias: parameters.bias.clone(),
            })
        };
        self.graph.layers().filter_map(of_layer).collect()
    }
}
