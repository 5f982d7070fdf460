//! A layer's training pass on the GPU's kernels. Each kernel also applies the layer's activation.

use super::layer_module::LayerModule;
use super::{Columns, gpu_of};
use crate::gpu::BatchNorm;
use crate::graph::Layer;
use crate::graph::ops::Op;

pub(super) fn forward(layer: &Layer, layer_module: &mut LayerModule, mut inputs: Vec<Columns>) -> Columns {
    let activation = layer.spec.activation;
    match &layer.op {
        Op::Affine(op) => {
            let input = inputs.remove(0);
            let kernel = op.on_gpu(activation);
            match &layer_module.sparse {
                Some(sparse) => {
                    input.affine(kernel, sparse.values.val(), Some(sparse.pattern.clone()), layer_module.bias())
                }
                None => input.affine(kernel, layer_module.dense_weights(), None, layer_module.bias()),
            }
        }
        Op::BatchNorm(op) => {
            let (scale, shift) = layer_module.scale_and_shift();
            let gpu = gpu_of(&scale.device()).expect("the network is where its batch is");
            let running = layer_module.running.as_mut().expect("a batch norm has running moments");
            let kernel = BatchNorm { shape: op.shape, activation };
            inputs.remove(0).normalise(kernel, scale, shift, running.each_mut().map(|moment| moment.on_gpu(&gpu)))
        }
        Op::Weightless(op) => Columns::apply(op.on_gpu(), inputs, activation),
    }
}
