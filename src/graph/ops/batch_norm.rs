//! Batch normalisation of each channel.

use super::{OnnxAttribute, OnnxOperator};
use crate::graph::{LayerTensors, Parameters};
use crate::kernel::norm::{BatchNorm, EPSILON, Moments};
use crate::kernel::{Buffer, Shape};
use crate::spec::LayerSpec;

#[derive(Clone, Copy, Debug)]
pub struct BatchNormOp {
    pub shape: Shape,
    pub relu: bool,
}

impl BatchNormOp {
    pub(super) fn new(spec: &LayerSpec, shape: Shape) -> Self {
        Self { shape, relu: spec.has_relu() }
    }

    pub fn kernel(&self, rows: usize) -> BatchNorm {
        BatchNorm { shape: self.shape, rows, relu: self.relu, gate: None }
    }

    pub(super) fn start(&self) -> Parameters {
        let filled = |value: f32| vec![value; self.shape.channels];
        Parameters {
            weights: None,
            scale: Some(filled(1.0)),
            bias: Some(filled(0.0)),
            moments: Some(Moments { mean: filled(0.0), variance: filled(1.0) }),
        }
    }

    pub(super) fn read(&self, tensors: LayerTensors) -> Result<Parameters, String> {
        let vector = |part| tensors.vector(part, self.shape.channels);
        let moments = Moments { mean: vector("running_mean")?, variance: vector("running_var")? };
        if moments.variance.iter().any(|&variance| variance < 0.0) {
            return Err(format!("`{}` has a negative variance", tensors.prefix));
        }
        Ok(Parameters {
            weights: None,
            scale: Some(vector("weight")?),
            bias: Some(vector("bias")?),
            moments: Some(moments),
        })
    }

    pub(super) fn onnx(&self) -> OnnxOperator {
        let attributes = vec![("epsilon", OnnxAttribute::Float(EPSILON))];
        OnnxOperator { name: "BatchNormalization", attributes, rank: None }
    }

    pub fn prepare(&self, parameters: &Parameters) -> PreparedBatchNorm {
        let Parameters { scale: Some(scale), bias: Some(shift), moments: Some(moments), .. } = parameters.clone()
        else {
            unreachable!("a batch norm has a scale, a shift and running moments")
        };
        PreparedBatchNorm { op: *self, scale, shift, moments }
    }
}

/// The layer prepared for inference, which normalises by the running statistics.
#[derive(Clone, Debug)]
pub struct PreparedBatchNorm {
    op: BatchNormOp,
    scale: Vec<f32>,
    shift: Vec<f32>,
    moments: Moments,
}

impl PreparedBatchNorm {
    pub fn on_tiles(&self, input: &[f32], rows: usize) -> Buffer {
        self.op.kernel(rows).forward(input, &self.moments, &self.scale, &self.shift)
    }

    /// Normalises by the statistics of `input` itself, as in training, and returns those too.
    pub fn on_batch(&self, input: &[f32], rows: usize) -> (Moments, Buffer) {
        let kernel = self.op.kernel(rows);
        let moments = kernel.moments(input, |_| {});
        let output = kernel.forward(input, &moments, &self.scale, &self.shift);
        (moments, output)
    }

    pub fn on_row(&self, input: &[f32], output: &mut [f32]) {
        self.op.kernel(1).on_row(input, &self.moments, &self.scale, &self.shift, output);
    }

    /// A channel's slope and intercept, before the activation.
    pub fn line(&self, channel: usize) -> (f32, f32) {
        self.moments.line(channel, &self.scale, &self.shift)
    }
}
