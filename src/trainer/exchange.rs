//! The all-reduce of gradients after each backward pass.

use std::collections::HashMap;

use burn::module::{Module, ModuleVisitor, Param, ParamId};
use burn::optim::GradientsParams;
use burn::tensor::Tensor;

use crate::Cluster;
use crate::nn::{Floats, Network};

/// Sums the gradients and `extras` over the ranks, in one message, and averages the batch-norm statistics, which
/// differ between ranks except on the CPU kernels. A sparse layer sends only its edges, in the same order on all ranks.
pub(super) fn sum(cluster: &Cluster, network: &mut Network, gradients: &mut GradientsParams, extras: &mut [f32]) {
    let matrices = network.layers.iter().filter_map(|layer| layer.sparse.as_ref());
    let edges = &EdgeCounts(matrices.map(|matrix| (matrix.values.id, matrix.pattern.support.edges())).collect());
    let mut message = extras.to_vec();
    network.statistics().for_each(|values| message.extend(values.iter().map(|value| value / cluster.size() as f32)));
    network.visit(&mut Pack { gradients, edges, message: &mut message });
    cluster.sum(&mut message);

    let mut rest = &message[..];
    for values in [extras].into_iter().chain(network.statistics()) {
        values.copy_from_slice(take(&mut rest, values.len()));
    }
    network.visit(&mut Unpack { gradients, edges, rest });
}

fn take<'a>(rest: &mut &'a [f32], len: usize) -> &'a [f32] {
    rest.split_off(..len).expect("a message is unpacked as it was packed")
}

/// The number of edges of each sparse weight parameter.
struct EdgeCounts(HashMap<ParamId, usize>);

impl EdgeCounts {
    fn used<const D: usize>(&self, param: &Param<Tensor<D>>) -> usize {
        self.0.get(&param.id).copied().unwrap_or_else(|| param.shape().num_elements())
    }
}

struct Pack<'a> {
    gradients: &'a GradientsParams,
    edges: &'a EdgeCounts,
    message: &'a mut Vec<f32>,
}

impl ModuleVisitor for Pack<'_> {
    fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
        if let Some(gradient) = self.gradients.get::<D>(param.id).map(Floats::of) {
            self.message.extend_from_slice(&gradient[..self.edges.used(param)]);
        }
    }
}

struct Unpack<'a> {
    gradients: &'a mut GradientsParams,
    edges: &'a EdgeCounts,
    rest: &'a [f32],
}

impl ModuleVisitor for Unpack<'_> {
    fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
        if let Some(own) = self.gradients.remove::<D>(param.id) {
            let summed = Floats::padded(take(&mut self.rest, self.edges.used(param)).to_vec(), own.shape());
            self.gradients.register::<D>(param.id, summed.into_tensor(&own.device()));
        }
    }
}
