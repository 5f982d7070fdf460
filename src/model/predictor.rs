//! Running a model on the kernels, without burn.

use std::sync::OnceLock;

use super::Model;
use crate::data::{DataConfig, Schema, Target, View, stream};
use crate::error::require;
use crate::kernel::affine::{DENSE_ABOVE, Weights};
use crate::kernel::norm::Norm;
use crate::kernel::{Buffer, Isa, RowWeights, layout};
use crate::nn::{Kind, Operation, Parameters, Stage, softmax};
use crate::{Observer, Result};

/// The rows that go through the network together.
const BATCH: usize = 256;

/// A model made ready to predict. It uses the current rayon thread pool.
#[derive(Clone, Debug)]
pub struct Predictor {
    schema: Schema,
    layers: Vec<Layer>,
    /// The input and the output of a layer, for single rows.
    scratch: [Vec<f32>; 2],
}

#[derive(Clone, Debug)]
struct Layer {
    stage: Stage,
    parameters: Parameters,
    /// The weights with their zeros, where the dense kernel is the faster one.
    dense: Option<Vec<f32>>,
    for_one_row: OnceLock<RowWeights>,
}

impl Model {
    /// Lays the weights out for the kernels. Keep the result for as long as you predict.
    pub fn predictor(&self) -> Predictor {
        let layer = |(stage, parameters): (&Stage, &Parameters)| {
            let dense = parameters
                .weights()
                .filter(|weights| weights.support.density() > DENSE_ABOVE)
                .map(|weights| weights.to_dense());
            Layer { stage: stage.clone(), parameters: parameters.clone(), dense, for_one_row: OnceLock::new() }
        };
        Predictor {
            schema: self.schema.clone(),
            layers: self.stages.iter().zip(&self.parameters).map(layer).collect(),
            scratch: Default::default(),
        }
    }
}

impl Predictor {
    /// The logits of each row, or its predicted number.
    ///
    /// `rows` holds [`Schema::width`] raw values for each row: pixels from 0 to 255 with the
    /// channel first, or a table's [columns](Schema::columns), with a category as its index.
    /// NaN stands for a missing value. A row's result does not depend on the rows beside it.
    pub fn outputs(&self, rows: &[f32]) -> Result<Vec<f32>> {
        let width = self.schema.width();
        require!(rows.len().is_multiple_of(width), "{} values are not whole rows of {width}", rows.len());
        Ok(self.run(View::Floats(rows), &(0..(rows.len() / width) as u32).collect::<Vec<_>>()))
    }

    /// As [`outputs`](Self::outputs), for one row with the least delay.
    ///
    /// If all layers are linear, it stays on this thread, and allocates nothing after its first call.
    pub fn output(&mut self, row: &[f32]) -> Result<&[f32]> {
        require!(row.len() == self.schema.width(), "a row has {} values, not {}", self.schema.width(), row.len());
        if self.layers.iter().any(|layer| layer.stage.layer.kind != Kind::Linear) {
            self.scratch[0] = self.outputs(row)?;
            return Ok(&self.scratch[0]);
        }
        let [mut input, mut output] = self.scratch.each_mut();
        input.resize(self.schema.shape().size(), 0.0);
        self.schema.input.fill_row(row, input);
        for layer in &self.layers {
            output.resize(layer.stage.output.size(), 0.0);
            layer.apply_to_row(input, output);
            std::mem::swap(&mut input, &mut output);
        }
        to_user_units(&self.schema.target, input);
        Ok(input)
    }

    /// Streams a file or folder through the model. `sink` gets every row once, in order.
    pub fn predict(
        &self,
        data: &DataConfig,
        observer: &dyn Observer,
        mut sink: impl FnMut(&Predictions) -> Result<()>,
    ) -> Result<()> {
        stream(data, &self.schema, observer, |features, rows, files| {
            let outputs = self.run(features.view(), &(0..rows as u32).collect::<Vec<_>>());
            sink(&Predictions { target: &self.schema.target, outputs, files })
        })
    }

    pub(super) fn run(&self, view: View, rows: &[u32]) -> Vec<f32> {
        let mut outputs = Vec::with_capacity(rows.len() * self.schema.target.outputs());
        let mut run = || rows.chunks(BATCH).for_each(|rows| outputs.extend_from_slice(&self.run_batch(view, rows)));
        // Entering the pool once spares every layer the hand-over.
        if rows.len() > crate::kernel::LANES {
            rayon::scope(|_| run())
        } else {
            run()
        }
        to_user_units(&self.schema.target, &mut outputs);
        outputs
    }

    fn run_batch(&self, view: View, rows: &[u32]) -> Buffer {
        let (input, first) = (&self.schema.input, &self.layers[0]);
        let sparse = (first.stage.layer.kind == Kind::Linear).then(|| input.sparse_batch(view, rows)).flatten();
        let after_first = match (sparse, first.stage.operation, first.weights()) {
            (Some(sparse), Operation::Affine { window, .. }, Some((weights, bias))) => {
                first.activate(sparse.forward(first.stage.affine(window), weights, bias))
            }
            _ => first.apply(&input.tiles(view, rows, None), rows.len()),
        };
        let output = self.layers[1..].iter().fold(after_first, |tiles, layer| layer.apply(&tiles, rows.len()));
        layout::untile(&output, self.layers[self.layers.len() - 1].stage.output, rows.len())
    }
}

fn to_user_units(target: &Target, outputs: &mut [f32]) {
    if let Target::Number { offset, scale, .. } = target {
        outputs.iter_mut().for_each(|output| *output = *output * scale + offset);
    }
}

impl Layer {
    fn weights(&self) -> Option<(Weights<'_>, Option<&[f32]>)> {
        let Parameters::Affine { weights, bias } = &self.parameters else { return None };
        Some((
            self.dense.as_deref().map_or(Weights::Sparse(&weights.support, &weights.values), Weights::Dense),
            bias.as_deref(),
        ))
    }

    fn apply(&self, input: &[f32], rows: usize) -> Buffer {
        let stage = &self.stage;
        self.activate(match (stage.operation, &self.parameters, self.weights()) {
            (Operation::Affine { window, padding, .. }, _, Some((weights, bias))) => {
                let padded = (padding > 0).then(|| layout::pad(input, stage.input, padding));
                stage.affine(window).forward(weights, bias, padded.as_deref().unwrap_or(input))
            }
            (Operation::Norm, Parameters::Norm { scale, shift, moments }, _) => {
                Norm { shape: stage.input, rows, relu: stage.fuses_relu() }.forward(input, moments, scale, shift)
            }
            (Operation::Pool(pool), ..) => pool.forward(input),
            _ => unreachable!("a layer has the parameters of its operation"),
        })
    }

    fn activate(&self, mut values: Buffer) -> Buffer {
        if let Some(activation) = self.stage.separate_activation() {
            activation.apply(&mut values);
        }
        values
    }

    fn apply_to_row(&self, input: &[f32], output: &mut [f32]) {
        let Parameters::Affine { weights, bias } = &self.parameters else {
            unreachable!("only linear layers take single rows")
        };
        self.for_one_row.get_or_init(|| RowWeights::new(weights)).apply(Isa::current(), input, output);
        output.iter_mut().zip(bias.as_deref().unwrap_or_default()).for_each(|(output, bias)| *output += bias);
        if let Some(activation) = self.stage.layer.activation {
            activation.apply(output);
        }
    }
}

/// The predictions for some consecutive rows.
pub struct Predictions<'a> {
    target: &'a Target,
    outputs: Vec<f32>,
    files: Vec<String>,
}

impl Predictions<'_> {
    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.outputs.len() / self.target.outputs()
    }

    /// A row's logits, or its predicted number.
    pub fn outputs(&self, row: usize) -> &[f32] {
        &self.outputs[row * self.target.outputs()..][..self.target.outputs()]
    }

    /// A row's class as spelled in training. `None` for regression.
    pub fn label(&self, row: usize) -> Option<&str> {
        let Target::Classes { labels, .. } = self.target else { return None };
        Some(&labels[argmax(self.outputs(row))])
    }

    /// The softmax of a row's logits.
    pub fn probabilities(&self, row: usize) -> Vec<f32> {
        let mut probabilities = self.outputs(row).to_vec();
        softmax(&mut probabilities);
        probabilities
    }

    /// The picture that a row came from, if the data is a folder of them.
    pub fn file(&self, row: usize) -> Option<&str> {
        self.files.get(row).map(String::as_str)
    }
}

/// The first largest.
pub(super) fn argmax(logits: &[f32]) -> usize {
    (0..logits.len()).fold(0, |best, class| if logits[class] > logits[best] { class } else { best })
}
