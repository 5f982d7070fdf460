//! A layer's training pass on the CPU's kernels.

use super::affine::{LayerInput, affine};
use super::layer_module::LayerModule;
use super::{Tiles, on_burn};
use crate::cluster::Shard;
use crate::graph::Layer;
use crate::graph::ops::Op;
use crate::kernel::affine::Affine;
use crate::kernel::norm::BatchNorm;
use crate::spec::Activation;

pub(super) fn forward(
    layer: &Layer,
    layer_module: &mut LayerModule,
    mut inputs: Vec<LayerInput>,
    shard: &Shard,
    in_bf16: bool,
) -> Tiles {
    let activation = layer.unfused_activation();
    let gate = activation.and_then(Activation::gate);
    let output = match &layer.op {
        _ if layer.is_fused => inputs.remove(0).into_tiles(),
        Op::Affine(op) => {
            let input = inputs.remove(0);
            match &layer_module.sparse {
                Some(sparse) => {
                    let kernel = Affine { may_round: in_bf16, ..op.kernel() };
                    affine(kernel, input, sparse.values.val(), Some(sparse.pattern.clone()), layer_module.bias())
                }
                None => affine(op.kernel(), input, layer_module.dense_weights(), None, layer_module.bias()),
            }
        }
        Op::BatchNorm(op) => {
            let input = inputs.remove(0).into_tiles();
            let kernel = BatchNorm { gate, ..op.kernel(input.rows) };
            let moments = kernel.moments(&input.floats(), |means| shard.pool(means));
            layer_module.track(&moments);
            let (scale, shift) = layer_module.scale_and_shift();
            let normalised = input.normalise(kernel, moments, scale, shift, shard.clone());
            if gate.is_some() {
                // The kernel has applied the activation.
                return normalised;
            }
            normalised
        }
        Op::Weightless(op) => Tiles::apply(op.clone(), inputs.into_iter().map(LayerInput::into_tiles).collect()),
    };
    match (gate, activation) {
        (Some(gate), _) => output.gated(gate),
        (None, Some(function)) => output.map(|x| on_burn::activate(x, function)),
        (None, None) => output,
    }
}
