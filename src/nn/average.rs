//! The running mean of a network's parameters, on the network's device.

use std::sync::Arc;

use burn::module::Param;
use burn::tensor::Tensor;

use super::layer_module::LayerModule;
use super::{Array, Network, SparseMatrix};

impl Network {
    /// Updates the mean of `count - 1` networks with `now`, to give the mean of `count` networks.
    ///
    /// A weight that is zero in `now` is zero in the mean. So the mean is as sparse as `now`, and lies in
    /// every l1 ball that contains all the averaged networks.
    pub fn averaged_with(mut self, now: &Self, count: usize) -> Self {
        let fraction = 1.0 / count as f32;
        let layers = self.layers.into_iter().zip(&now.layers);
        self.layers = layers.map(|(mean, now)| mean.moved_toward(now, fraction)).collect();
        self
    }
}

impl LayerModule {
    fn moved_toward(self, now: &Self, fraction: f32) -> Self {
        let for_weights = Step { fraction, keeps_zeros: true };
        let for_others = Step { fraction, keeps_zeros: false };
        let vector = |(mean, now)| for_others.of_param(mean, now);
        let moments = |([mean, variance], now): ([Array; 2], &[Array; 2])| {
            [for_others.of_array(mean, &now[0]), for_others.of_array(variance, &now[1])]
        };
        Self {
            dense: self.dense.zip(now.dense.as_ref()).map(|(mean, now)| for_weights.of_param(mean, now)),
            sparse: self.sparse.zip(now.sparse.as_ref()).map(|(mean, now)| for_weights.of_sparse(mean, now)),
            scale: self.scale.zip(now.scale.as_ref()).map(vector),
            bias: self.bias.zip(now.bias.as_ref()).map(vector),
            running: self.running.zip(now.running.as_ref()).map(moments),
        }
    }
}

#[derive(Clone, Copy)]
struct Step {
    /// How far the mean moves toward the latest value.
    fraction: f32,
    keeps_zeros: bool,
}

impl Step {
    fn of_sparse(self, mut mean: SparseMatrix, now: &SparseMatrix) -> SparseMatrix {
        if !Arc::ptr_eq(&mean.pattern.support, &now.pattern.support) {
            let values = mean.to_csr().values_on(&now.pattern.support);
            mean = mean.refilled(now.pattern.clone().with_tape(Default::default()), values);
        }
        SparseMatrix { values: self.of_param(mean.values, &now.values), ..mean }
    }

    fn of_param<const D: usize>(self, mean: Param<Tensor<D>>, now: &Param<Tensor<D>>) -> Param<Tensor<D>> {
        mean.map(|mean| {
            let device = mean.device();
            match self.of_array(Array::of(mean), &Array::of(now.val())) {
                Array::Host(mean) => mean.into_tensor(&device),
                #[cfg(feature = "wgpu")]
                Array::Gpu(mean) => mean.into_tensor(),
            }
        })
    }

    fn of_array(self, mut mean: Array, now: &Array) -> Array {
        let Self { fraction, keeps_zeros } = self;
        match now {
            Array::Host(now) => {
                for (mean, &now) in mean.on_host().iter_mut().zip(now.iter()) {
                    *mean = if keeps_zeros && now == 0.0 { 0.0 } else { *mean + fraction * (now - *mean) };
                }
            }
            #[cfg(feature = "wgpu")]
            Array::Gpu(now) => {
                crate::gpu::vector::average(mean.on_gpu(now.buffer.gpu()), &now.buffer, fraction, keeps_zeros)
            }
        }
        mean
    }
}

#[cfg(test)]
mod tests {
    use burn::module::Module;

    use super::*;
    use crate::graph::{Graph, Parameters, Plan, Weights};
    use crate::kernel::Shape;
    use crate::nn::Storage;
    use crate::nn::tests::devices;
    use crate::testing::assert_close;

    #[test]
    fn edges_that_stay_get_their_mean_and_edges_that_left_are_gone() {
        let description = crate::spec::Description::from_toml("layers = [{ type = 'linear' }]").unwrap();
        let plan = Plan::new(&description, Shape::flat(2), 2).unwrap();
        let steps = [[3.0, 6.0, 0.0, 0.0], [6.0, 3.0, 0.0, 3.0], [9.0, 0.0, 6.0, -9.0]];
        for (device, storage) in devices().iter().flat_map(|at| [(at, Storage::Dense), (at, Storage::Sparse(4))]) {
            let network = |values: &[f32; 4]| {
                let weights = Some(Weights::dense(&values[..], 2));
                let parameters = vec![Parameters { weights, bias: Some(values[..2].into()), ..Default::default() }];
                Network::new(Graph { plan: plan.clone(), parameters }, &[storage], &device.clone().autodiff())
            };
            let mean =
                network(&steps[0]).valid().averaged_with(&network(&steps[1]), 2).averaged_with(&network(&steps[2]), 3);
            let Parameters { weights, bias, .. } = mean.to_graph().parameters.remove(0);
            assert_close(&weights.unwrap().to_dense(), &[6.0, 0.0, 2.0, -2.0], 1e-6);
            assert_close(&bias.unwrap(), &[6.0, 3.0], 1e-6);
        }
    }
}
