//! A user's burn project, with no change but the device.

use burn::nn::{Linear, LinearConfig};
use burn::optim::{GradientsAccumulator, GradientsParams, ModuleOptimizer};
use burn::prelude::*;
use burn::tensor::activation::tanh;
use sparsewolf::nn::{SparseConv2d, SparseConv2dConfig, SparseLinear, SparseLinearConfig};
use sparsewolf::optim::{BlendedConfig, InFace, Layers, SfwConfig};

use crate::assert_close;

fn devices() -> [Device; 2] {
    [Device::wgpu(Default::default()), Device::flex()].map(Device::autodiff)
}

/// Values that look random and are the same on every device.
fn wave<const D: usize>(shape: [usize; D], phase: usize, device: &Device) -> Tensor<D> {
    let value = |at: usize| ((at * at + 131 * phase * (at + 1)) as f64 * 0.618).sin() as f32;
    Tensor::from_data(TensorData::new((0..shape.iter().product()).map(value).collect(), shape), device)
}

fn values<const D: usize>(tensor: Tensor<D>) -> Vec<f32> {
    tensor.into_data().iter().collect()
}

#[derive(Module, Debug)]
struct Net {
    conv: SparseConv2d,
    hidden: SparseLinear,
    last: Linear,
}

impl Net {
    fn new() -> Self {
        let device = Device::flex().autodiff();
        let conv = SparseConv2dConfig::new([2, 5], [3, 3]).with_sparsity(0.3).init(&device);
        let hidden = SparseLinearConfig::new(30, 9).with_sparsity(0.5).init(&device);
        Self { conv, hidden, last: LinearConfig::new(9, 3).init(&device) }
    }

    fn forward(&self, phase: usize, device: &Device) -> Tensor<2> {
        let features = tanh(self.conv.forward(wave([6, 2, 4, 5], phase, device))).flatten::<2>(1, 3);
        self.last.forward(tanh(self.hidden.forward(features)))
    }

    /// Each step adds up two minibatches, so a round must find both behind its gradient.
    fn trained(self, optimizer: &mut ModuleOptimizer, steps: std::ops::Range<usize>, device: &Device) -> Self {
        steps.fold(self.fork(device), |net, step| {
            let mut sum = GradientsAccumulator::new();
            for phase in [2 * step, 2 * step + 1] {
                let loss = (net.forward(phase, device) - wave([6, 3], 99, device)).square().mean();
                sum.accumulate(&net, GradientsParams::from_grads(loss.backward(), &net));
            }
            optimizer.step(0.01, net, sum.grads())
        })
    }
}

#[test]
fn sparse_layers_are_trained_and_rewired_as_on_the_cpu_and_may_change_devices() {
    let layers = ["conv", "hidden", "last"].map(|path| Layers::at(path).with_sparsity(0.7).with_radius(2.0));
    let config = layers
        .into_iter()
        .fold(BlendedConfig::new(20).with_oracle_interval(3).with_turnover(0.3), BlendedConfig::with_layers);
    let start = config.sparse_start(Net::new()).unwrap();
    // This draws the lazy bias, which the clones would each draw for themselves.
    let [gpu, cpu] = &devices();
    start.forward(0, cpu);

    let outputs = |first: &Device, then: &Device| {
        let mut optimizer = config.init(&start).unwrap();
        let net = start.clone().trained(&mut optimizer, 0..10, first).trained(&mut optimizer, 10..20, then);
        let reloaded = Net::new().load_record(net.into_record());
        values(reloaded.forward(7, cpu))
    };
    let expected = outputs(cpu, cpu);
    assert_ne!(expected, values(start.forward(7, cpu)));
    for (first, then) in [(gpu, gpu), (gpu, cpu), (cpu, gpu)] {
        assert_close(&outputs(first, then), &expected, 1e-4, &format!("from {first:?} to {then:?}"));
    }
}

#[test]
fn frank_wolfe_steps_and_their_gap_are_those_of_the_cpu_with_free_nodes_too() {
    let radii = [Some(0.5), None, Some(3.0), Some(1.0)].to_vec();
    for layers in [Layers::at("weight").with_radius(1.0), Layers::at("weight").with_node_radii(radii)] {
        let config = SfwConfig::new().with_in_face(InFace::Away).with_layers(layers);
        let [on_gpu, on_cpu] = devices().map(|device| {
            let mut layer = LinearConfig::new(7, 4).with_bias(false).init(&device);
            layer.weight = burn::module::Param::from_tensor(wave([7, 4], 0, &device));
            let (mut optimizer, joint) = (config.init(&layer).unwrap(), config.init_joint(&layer).unwrap());
            let mut results = Vec::new();
            for step in 0..20 {
                let loss = (layer.forward(wave([5, 7], step, &device)) - 1.0).square().mean();
                let gradients = GradientsParams::from_grads(loss.backward(), &layer);
                results.extend((step > 0).then(|| config.gap(&layer, &gradients).unwrap() as f32));
                layer = if step < 16 {
                    optimizer.step(0.5, layer, gradients)
                } else {
                    joint.step(0.5, layer, gradients).unwrap()
                };
            }
            [results, values(layer.weight.val())].concat()
        });
        assert_close(&on_gpu, &on_cpu, 1e-4, "the gaps, and then the weights");
    }
}

#[test]
fn a_sparse_layer_takes_a_view_of_a_larger_tensor() {
    let layer = SparseLinearConfig::new(30, 9).with_sparsity(0.5).with_bias(false).init(&Device::flex().autodiff());
    for first_row in [0, 3] {
        let [on_gpu, on_cpu] = devices().map(|device| {
            values(layer.clone().fork(&device).forward(wave([64, 30], 0, &device).narrow(0, first_row, 5)))
        });
        assert_close(&on_gpu, &on_cpu, 1e-5, "the outputs");
    }
}
