//! The autodiff op of a linear or convolutional layer, sparse or dense.

use std::sync::Arc;

use burn::tensor::{Device, Tensor};

use super::autodiff;
use super::floats::Floats;
use super::pattern::Pattern;
use super::tape::{Factors, HostFactors, Operand};
use super::tiles::{Tiles, tiled};
use crate::kernel::SparseRows;
use crate::kernel::affine::{Affine, Output, Trace, WeightsView};

#[derive(Clone)]
pub(crate) enum LayerInput {
    Tiles(Tiles),
    /// Sparse data, for linear layers that read the network's input.
    SparseRows(Arc<SparseRows>),
}

impl LayerInput {
    pub(super) fn into_tiles(self) -> Tiles {
        match self {
            Self::Tiles(tiles) => tiles,
            Self::SparseRows(_) => unreachable!("sparse rows are given to linear layers only"),
        }
    }
}

/// Without a `pattern`, `weights` has one row per node.
pub(super) fn affine<const D: usize>(
    kernel: Affine,
    input: LayerInput,
    weights: Tensor<D>,
    pattern: Option<Pattern>,
    bias: Option<Tensor<1>>,
) -> Tiles {
    let shape = kernel.output();
    let (support, tape) = pattern.map(|pattern| (pattern.support, pattern.tape)).unzip();
    // The op always has three tensor operands, so a missing bias or a sparse input gets a placeholder.
    let bias = bias.unwrap_or_else(|| Tensor::zeros([shape.channels], &Device::flex()));
    let (input, rows, sparse_rows) = match input {
        LayerInput::Tiles(tiles) => (tiles.tensor, tiles.rows, None),
        LayerInput::SparseRows(rows) => (Tensor::zeros([1; 4], &Device::flex()), rows.rows(), Some(rows)),
    };

    let tensor = autodiff::with_parameters(input, weights, bias, move |[tiles, values, bias]: [Floats; 3]| {
        let input = sparse_rows.map_or(Operand::Tiles(tiles.clone()), Operand::Rows);
        let weights = WeightsView::new(support.as_deref(), &values);
        let Output { values: output, winners } = match &input {
            Operand::Tiles(input) => kernel.forward(weights, Some(&bias), input),
            Operand::Rows(input) => Output { values: input.forward(kernel, weights, Some(&bias)), winners: Vec::new() },
        };
        let output = tiled(output, shape, rows);

        (output.clone(), move |mut delta: Floats, wanted: &[bool]| {
            let [to_input, to_weights] = [wanted[0], wanted[1]];
            let weights = WeightsView::new(support.as_deref(), &values);
            let gradients = match &input {
                Operand::Tiles(input) => kernel.backward(
                    weights,
                    Trace { input, output: &output, winners: &winners },
                    delta.make_mut(),
                    to_input,
                ),
                Operand::Rows(input) => input.backward(kernel, weights, &output, delta.make_mut()),
            };
            let input_gradient = gradients.input.map(|gradient| tiles.like(gradient));
            let weight_gradient = Floats::padded(gradients.weights, values.shape());
            if let Some(tape) = tape.filter(|_| to_weights) {
                tape.record(
                    weight_gradient.clone().into(),
                    Factors::Host(HostFactors { kernel, input, delta, winners }),
                );
            }
            [input_gradient, Some(weight_gradient), Some(Floats::vector(gradients.bias))]
        })
    });
    Tiles { tensor, shape, rows }
}
