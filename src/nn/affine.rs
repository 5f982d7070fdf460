//! The autodiff op of a linear or convolutional layer, sparse or dense.

use std::sync::Arc;

use burn::tensor::{Device, Tensor};

use super::floats::Floats;
use super::op;
use super::sparse_weight::SparseWeight;
use super::tape::{Factors, Operand, Tape};
use super::tiles::{Tiles, tiled};
use crate::kernel::affine::{Affine, WeightsView};
use crate::kernel::{SparseRows, Support};

/// What a layer reads.
#[expect(clippy::large_enum_variant, reason = "there is one for each layer, and never a list")]
pub(crate) enum Input {
    Tiles(Tiles),
    /// Data, for a first linear layer.
    Rows(Arc<SparseRows>),
}

/// A layer's parameters.
pub(super) struct Operands<const D: usize> {
    weights: Tensor<D>,
    bias: Option<Tensor<1>>,
    sparse: Option<(Arc<Support>, Tape)>,
}

impl Operands<1> {
    pub fn sparse(weight: &SparseWeight, bias: Option<Tensor<1>>) -> Self {
        Self { weights: weight.values(), bias, sparse: Some((weight.support().clone(), weight.tape().clone())) }
    }
}

impl Operands<2> {
    /// `weights` has one row per node.
    pub fn dense(weights: Tensor<2>, bias: Option<Tensor<1>>) -> Self {
        Self { weights, bias, sparse: None }
    }
}

impl<const D: usize> Operands<D> {
    pub fn apply(self, layer: Affine, input: Input) -> Tiles {
        let shape = layer.window.output();
        // The op has three operands. Constants stand in for those that are not tensors here.
        let (tensor, rows, sparse_rows) = match input {
            Input::Tiles(tiles) => (tiles.tensor, tiles.rows, None),
            Input::Rows(rows) => (Tensor::zeros([1; 4], &Device::flex()), rows.rows(), Some(rows)),
        };
        let bias = self.bias.unwrap_or_else(|| Tensor::zeros([shape.channels], &Device::flex()));
        let (support, tape) = self.sparse.unzip();

        let tensor = op::with_parameters((tensor, self.weights, bias), move |[tiles, values, bias]| {
            let input = sparse_rows.map_or(Operand::Tiles(tiles.clone()), Operand::Rows);
            let weights = WeightsView::new(support.as_deref(), &values);
            let output = match &input {
                Operand::Tiles(input) => layer.forward(weights, Some(&bias), input),
                Operand::Rows(input) => input.forward(layer, weights, Some(&bias)),
            };
            let output = tiled(output, shape, rows);

            (output.clone(), move |mut delta: Floats, [to_input, to_weights, _]: [bool; 3]| {
                let weights = WeightsView::new(support.as_deref(), &values);
                let mut gradients = match &input {
                    Operand::Tiles(input) => layer.backward(weights, input, &output, delta.make_mut(), to_input),
                    Operand::Rows(input) => input.backward(layer, weights, &output, delta.make_mut()),
                };
                if let Some(tape) = tape.filter(|_| to_weights) {
                    tape.record(Factors { layer, input, delta });
                }
                // A sparse weight has spare slots past its last edge.
                gradients.weights.resize(values.len(), 0.0);
                let to_input = gradients.input.map(|gradient| tiles.like(gradient));
                [to_input, Some(values.like(gradients.weights)), Some(Floats::vector(gradients.bias))]
            })
        });
        Tiles { tensor, shape, rows }
    }
}
