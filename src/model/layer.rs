//! One layer of a predictor, with its weights in the form that runs fastest.

use crate::kernel::affine::{DENSE_ABOVE, WeightsView};
use crate::kernel::norm::BatchNorm;
use crate::kernel::sliced::{SLICED_UP_TO, Sliced, dense_on_row};
use crate::kernel::{Buffer, layout};
use crate::nn::{Operation, Parameters, Stage};
use crate::spec::Kind;

#[derive(Clone, Debug)]
pub(super) struct Layer {
    pub stage: Stage,
    parameters: Parameters,
    /// The weights with their zeros, if a dense kernel may be the faster one.
    pub dense: Option<Vec<f32>>,
    /// A linear layer's edges, if a sparse kernel may be.
    sliced: Option<Sliced>,
}

impl Layer {
    pub fn new(stage: &Stage, parameters: &Parameters) -> Self {
        let (mut dense, mut sliced) = (None, None);
        if let (Operation::Affine { window, .. }, Parameters::Affine { weights, bias }) = (stage.operation, parameters)
        {
            let (density, is_linear) = (weights.support.density(), stage.layer.kind == Kind::Linear);
            dense = (density > if is_linear { SLICED_UP_TO[1] } else { DENSE_ABOVE }).then(|| weights.to_dense());
            sliced = (is_linear && density <= SLICED_UP_TO[0]).then(|| Sliced::new(weights, bias.as_deref(), window));
        }
        Self { stage: stage.clone(), parameters: parameters.clone(), dense, sliced }
    }

    pub fn weights(&self) -> Option<(WeightsView<'_>, Option<&[f32]>)> {
        let Parameters::Affine { weights, bias } = &self.parameters else { return None };
        Some((
            self.dense.as_deref().map_or(WeightsView::Sparse(&weights.support, &weights.values), WeightsView::Dense),
            bias.as_deref(),
        ))
    }

    pub fn apply(&self, input: &[f32], rows: usize) -> Buffer {
        let stage = &self.stage;
        if let Some(sliced) = &self.sliced {
            return self.activate(sliced.on_tiles(input, stage.fuses_relu()));
        }
        self.activate(match (stage.operation, &self.parameters, self.weights()) {
            (Operation::Affine { window, padding, .. }, _, Some((weights, bias))) => {
                let padded = (padding > 0).then(|| layout::pad(input, stage.input, padding));
                stage.affine(window).forward(weights, bias, padded.as_deref().unwrap_or(input))
            }
            (Operation::Norm, Parameters::Norm { scale, shift, moments }, _) => {
                BatchNorm { shape: stage.input, rows, relu: stage.fuses_relu() }.forward(input, moments, scale, shift)
            }
            (Operation::Pool(pool), ..) => pool.forward(input),
            _ => unreachable!("a layer has the parameters of its operation"),
        })
    }

    pub fn activate(&self, mut values: Buffer) -> Buffer {
        if let Some(activation) = self.stage.separate_activation() {
            activation.apply(&mut values);
        }
        values
    }

    pub fn apply_to_row(&self, input: &[f32], output: &mut [f32]) {
        match (self.weights(), &self.sliced) {
            (Some((WeightsView::Dense(weights), bias)), _) => {
                dense_on_row(weights, input, output);
                output.iter_mut().zip(bias.unwrap_or_default()).for_each(|(output, bias)| *output += bias);
            }
            (_, Some(sliced)) => sliced.on_row(input, output),
            _ => unreachable!("only linear layers take single rows"),
        }
        if let Some(activation) = self.stage.layer.activation {
            activation.apply(output);
        }
    }
}
