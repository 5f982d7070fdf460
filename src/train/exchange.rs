//! What the ranks of a cluster sum after each backward pass.

use burn::module::{Module, ModuleVisitor, Param};
use burn::optim::GradientsParams;
use burn::tensor::Tensor;

use crate::Cluster;
use crate::nn::{Floats, Network, Pattern};

/// Sums the gradients and `extras` over the ranks, in one message. It also averages the batch-norm statistics,
/// which differ on burn's other backends. A sparse layer sends its edges only, in an order that all ranks share.
pub(super) fn sum(cluster: &Cluster, network: &mut Network, gradients: &mut GradientsParams, extras: &mut [f32]) {
    if cluster.size() == 1 {
        return;
    }
    let mut message = extras.to_vec();
    network.statistics().for_each(|values| message.extend(values.iter().map(|value| value / cluster.size() as f32)));
    network.visit(&mut Pack { gradients, message: &mut message });
    cluster.sum(&mut message);

    let mut rest = &message[..];
    for values in [extras].into_iter().chain(network.statistics().map(Vec::as_mut_slice)) {
        values.copy_from_slice(take(&mut rest, values.len()));
    }
    network.visit(&mut Unpack { gradients, rest });
}

fn take<'a>(rest: &mut &'a [f32], len: usize) -> &'a [f32] {
    rest.split_off(..len).expect("a message is unpacked as it was packed")
}

/// How many of a parameter's values are in use.
fn used<const D: usize>(param: &Param<Tensor<D>>) -> usize {
    Pattern::of_param(param).map_or(param.shape().num_elements(), |pattern| pattern.support.edges())
}

struct Pack<'a> {
    gradients: &'a GradientsParams,
    message: &'a mut Vec<f32>,
}

impl ModuleVisitor for Pack<'_> {
    fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
        if let Some(gradient) = self.gradients.get::<D>(param.id).map(Floats::of) {
            self.message.extend_from_slice(&gradient[..used(param)]);
        }
    }
}

struct Unpack<'a> {
    gradients: &'a mut GradientsParams,
    rest: &'a [f32],
}

impl ModuleVisitor for Unpack<'_> {
    fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
        if let Some(own) = self.gradients.remove::<D>(param.id) {
            let summed = Floats::padded(take(&mut self.rest, used(param)).to_vec(), own.shape());
            self.gradients.register::<D>(param.id, summed.into_tensor(&own.device()));
        }
    }
}
