//! The sum of two inputs of one shape.

use rayon::prelude::*;

use super::{OnnxOperator, Weightless};
use crate::graph::activation::relu;
use crate::kernel::{Buffer, Shape, share};
use crate::spec::LayerSpec;

#[derive(Debug)]
pub struct AddOp {
    shape: Shape,
    relu: bool,
}

impl AddOp {
    pub fn new(spec: &LayerSpec, shape: Shape) -> Self {
        Self { shape, relu: spec.has_relu() }
    }

    /// `combine` of each pair of values, with whole tiles for each thread.
    fn zip_with(&self, a: &[f32], b: &[f32], combine: impl Fn(f32, f32) -> f32 + Sync) -> Buffer {
        let tile = self.shape.tile();
        let strip = share(a.len() / tile, tile) * tile;
        let fill = |results: &mut [f32], (a, b): (&[f32], &[f32])| {
            for (result, (&a, &b)) in results.iter_mut().zip(a.iter().zip(b)) {
                *result = combine(a, b);
            }
        };
        Buffer::build(a.len(), strip, a.par_chunks(strip).zip(b.par_chunks(strip)), fill).0
    }
}

impl Weightless for AddOp {
    fn output(&self) -> Shape {
        self.shape
    }

    fn forward(&self, inputs: &[&[f32]]) -> Buffer {
        if self.relu {
            self.zip_with(inputs[0], inputs[1], |a, b| relu(a + b))
        } else {
            self.zip_with(inputs[0], inputs[1], |a, b| a + b)
        }
    }

    fn backward(&self, inputs: &[&[f32]], output: &[f32], delta: &[f32]) -> Vec<Buffer> {
        let passed = |output: f32, delta: f32| if self.relu && output <= 0.0 { 0.0 } else { delta };
        inputs.iter().map(|_| self.zip_with(output, delta, passed)).collect()
    }

    fn applies_relu(&self) -> bool {
        self.relu
    }

    fn influence(&self, after: &[f32]) -> Vec<f32> {
        after.into()
    }

    fn onnx(&self) -> OnnxOperator {
        OnnxOperator { name: "Add", attributes: Vec::new(), rank: None }
    }
}
