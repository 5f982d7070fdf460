//! The sum of two inputs of one shape.

use super::{OnnxOperator, Weightless};
use crate::graph::activation::relu;
use crate::kernel::{Buffer, Isa, Shape, Window, parallel};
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
}

/// Calls `write(a, b, results)` in parallel.
fn by_strips(a: &[f32], b: &[f32], write: impl Fn(&[f32], &[f32], &mut [f32]) + Sync) -> Buffer {
    let strip = parallel::chunk_len(a.len(), 3);
    let strips = a.chunks(strip).zip(b.chunks(strip));
    Buffer::overwrite(a.len(), strip, strips, |results, (a, b)| write(a, b, results)).0
}

fn sum(a: &[f32], b: &[f32], has_relu: bool, results: &mut [f32]) {
    if has_relu { zip_with(a, b, results, |a, b| relu(a + b)) } else { zip_with(a, b, results, |a, b| a + b) }
}

/// `combine` must capture nothing: the compiler would reload a capture for each value, and not vectorise the loop.
fn zip_with(a: &[f32], b: &[f32], results: &mut [f32], combine: impl Fn(f32, f32) -> f32) {
    Isa::current().vectorise(
        #[inline(always)]
        || {
            for (result, (&a, &b)) in results.iter_mut().zip(a.iter().zip(b)) {
                *result = combine(a, b);
            }
        },
    );
}

impl Weightless for AddOp {
    fn output(&self) -> Shape {
        self.shape
    }

    fn forward(&self, inputs: &[&[f32]]) -> Buffer {
        by_strips(inputs[0], inputs[1], |a, b, results| sum(a, b, self.relu, results))
    }

    fn backward(&self, inputs: &[&[f32]], output: &[f32], delta: &[f32]) -> Vec<Buffer> {
        let pass_back = |output: &[f32], delta: &[f32], gradient: &mut [f32]| {
            if self.relu {
                zip_with(output, delta, gradient, |output, delta| if output <= 0.0 { 0.0 } else { delta });
            } else {
                gradient.copy_from_slice(delta);
            }
        };
        inputs.iter().map(|_| by_strips(output, delta, pass_back)).collect()
    }

    fn on_row<'a>(&self, input: &dyn Fn(usize) -> &'a [f32], output: &mut [f32]) {
        sum(input(0), input(1), self.relu, output);
    }

    #[cfg(feature = "wgpu")]
    fn on_gpu(&self) -> crate::gpu::Weightless {
        crate::gpu::Weightless::Add
    }

    fn applies_relu(&self) -> bool {
        self.relu
    }

    fn as_weighted_sum(&self) -> (Window, f32) {
        (Window::pixel(self.shape), 1.0)
    }

    fn influence(&self, after: &[f32]) -> Vec<f32> {
        after.into()
    }

    fn onnx(&self) -> OnnxOperator {
        OnnxOperator { name: "Add", attributes: Vec::new(), rank: None }
    }
}
