//! A layer's training pass in burn's own ops, for other backends and as the reference in the kernels' tests.

use burn::tensor::ops::{AvgPoolOptions, ConvOptions, MaxPoolOptions};
use burn::tensor::{Tensor, activation, module};

use super::Floats;
use super::layer_module::LayerModule;
use crate::graph::Layer;
use crate::kernel::norm::{EPSILON, Moments};
use crate::spec::{Activation, Kind};

/// All tensors are `[rows, channels, height, width]`.
pub(super) fn forward(layer: &Layer, layer_module: &mut LayerModule, mut inputs: Vec<Tensor<4>>) -> Tensor<4> {
    let spec = &layer.spec;
    let x = inputs.remove(0);
    let [rows, channels, height, width] = x.dims();
    let nodes = layer.output.channels;
    let side = spec.side();
    let stride = [spec.stride(); 2];

    let output = match spec.kind {
        Kind::Linear => {
            let weights = layer_module.dense_weights().transpose();
            module::linear(x.flatten::<2>(1, 3), weights, layer_module.bias()).reshape([rows, nodes, 1, 1])
        }
        Kind::Conv => {
            let weights = layer_module.dense_weights().reshape([nodes, channels, side, side]);
            module::conv2d(x, weights, layer_module.bias(), ConvOptions::new(stride, [spec.padding(); 2], [1; 2], 1))
        }
        Kind::MaxPool => module::max_pool2d(x, MaxPoolOptions::new([side; 2]).with_stride(stride)),
        Kind::AvgPool => module::avg_pool2d(x, AvgPoolOptions::new([side; 2]).with_stride(stride)),
        Kind::GlobalMaxPool => module::max_pool2d(x, MaxPoolOptions::new([height, width])),
        Kind::GlobalAvgPool => x.mean_dim(3).mean_dim(2),
        Kind::BatchNorm => batch_norm(x, layer_module),
        Kind::Add => x + inputs.remove(0),
    };
    match spec.activation {
        Some(function) => activate(output, function),
        None => output,
    }
}

fn batch_norm(x: Tensor<4>, layer_module: &mut LayerModule) -> Tensor<4> {
    let (scale, shift) = layer_module.scale_and_shift();
    let result = module::batch_norm_train(x, scale, shift, EPSILON.into());
    let mean = Floats::of(result.mean).to_vec();
    let variance = Floats::of(result.variance).to_vec();
    layer_module.track(&Moments { mean, variance });
    result.output
}

pub(super) fn activate(x: Tensor<4>, function: Activation) -> Tensor<4> {
    match function {
        Activation::Relu => activation::relu(x),
        Activation::Sigmoid => activation::sigmoid(x),
        Activation::Tanh => activation::tanh(x),
        Activation::Gelu => activation::gelu(x),
        Activation::Silu => activation::silu(x),
    }
}
