//! Maximum and average pooling, under a window or over the whole image.

use super::{OnnxOperator, Rank, Weightless, sliding_window, through_window, window_attributes};
use crate::kernel::pool::Pool;
use crate::kernel::{Buffer, Shape, Window};
use crate::spec::{Kind, LayerSpec};

#[derive(Debug)]
pub struct PoolOp(Pool);

impl PoolOp {
    pub fn sliding(spec: &LayerSpec, input: Shape) -> Result<Self, String> {
        let window = sliding_window(spec, input, input.channels)?;
        Ok(Self(Pool { window, maximum: spec.kind == Kind::MaxPool }))
    }

    pub fn global(spec: &LayerSpec, input: Shape) -> Self {
        Self(Pool { window: Window::linear(input, input.channels), maximum: spec.kind == Kind::GlobalMaxPool })
    }
}

impl Weightless for PoolOp {
    fn output(&self) -> Shape {
        self.0.window.output()
    }

    fn forward(&self, inputs: &[&[f32]]) -> Buffer {
        self.0.forward(inputs[0])
    }

    fn backward(&self, inputs: &[&[f32]], _: &[f32], delta: &[f32]) -> Vec<Buffer> {
        vec![self.0.backward(inputs[0], delta)]
    }

    fn on_row<'a>(&self, input: &dyn Fn(usize) -> &'a [f32], output: &mut [f32]) {
        self.0.on_row(input(0), output);
    }

    #[cfg(feature = "wgpu")]
    fn on_gpu(&self) -> crate::gpu::Weightless {
        crate::gpu::Weightless::Pool(self.0.into())
    }

    fn as_max_pool(&self) -> Option<Pool> {
        self.0.maximum.then_some(self.0)
    }

    fn as_weighted_sum(&self) -> (Window, f32) {
        let Pool { window, maximum } = self.0;
        let area = window.extent[0] * window.extent[1];
        if maximum { (Window::pixel(window.input), 1.0) } else { (window, (area as f32).recip()) }
    }

    fn keeps_constant_channels(&self) -> bool {
        true
    }

    fn influence(&self, after: &[f32]) -> Vec<f32> {
        let window = self.0.window;
        let area = window.extent[0] * window.extent[1];
        let own_taps = |channel: usize| (channel * area..).take(area).map(|tap| (tap, 1.0 / area as f32)).collect();
        through_window(window, 0, after, own_taps)
    }

    fn onnx(&self) -> OnnxOperator {
        let name = if self.0.maximum { "MaxPool" } else { "AveragePool" };
        OnnxOperator { name, attributes: window_attributes(self.0.window), rank: Some(Rank::Image) }
    }
}
