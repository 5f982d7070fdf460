//! Sparse layers on a GPU. Only the device differs from the same program on the CPU.
//!
//! `cargo run --release --features wgpu --example gpu`

#[expect(dead_code)]
mod digits;

use burn::lr_scheduler::cosine::CosineAnnealingLrSchedulerConfig;
use burn::nn::{Linear, LinearConfig};
use burn::optim::GradientsParams;
use burn::prelude::*;
use burn::tensor::activation::relu;
use sparsewolf::nn::{SparseConv2d, SparseConv2dConfig, SparseLinear, SparseLinearConfig};
use sparsewolf::optim::{BlendedConfig, Layers, summary};

const STEPS: usize = 300;

#[derive(Module, Debug)]
struct Net {
    conv: SparseConv2d,
    hidden: SparseLinear,
    last: Linear,
}

impl Net {
    fn new(device: &Device) -> Self {
        device.seed(0);
        Self {
            conv: SparseConv2dConfig::new([1, 8], [4, 4]).with_stride([2, 2]).with_sparsity(0.5).init(device),
            hidden: SparseLinearConfig::new(8 * 13 * 13, 128).with_sparsity(0.95).init(device),
            last: LinearConfig::new(128, 10).init(device),
        }
    }

    fn forward(&self, images: Tensor<2>) -> Tensor<2> {
        let features = relu(self.conv.forward(images.reshape([-1, 1, 28, 28])));
        self.last.forward(relu(self.hidden.forward(features.flatten::<2>(1, 3))))
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let device = Device::wgpu(Default::default()).autodiff();
    let (train, test) = digits::load(&device)?;

    let config = BlendedConfig::new(STEPS)
        .with_layers(Layers::at("conv").with_sparsity(0.5))
        .with_layers(Layers::at("hidden").with_sparsity(0.95));
    let mut model = Net::new(&device);
    let mut optimizer = config.init(&model)?;

    let mut rates = CosineAnnealingLrSchedulerConfig::new(0.01, STEPS).init()?;
    for batch in train.iter().cycle().take(STEPS) {
        let loss = batch.loss(model.forward(batch.images.clone()));
        let gradients = GradientsParams::from_grads(loss.backward(), &model);
        model = optimizer.step(rates.step(), model, gradients);
    }
    summary(&model, config.layers())?.iter().for_each(|layer| println!("{layer}"));

    let accuracy = test.accuracy(model.forward(test.images.clone()));
    println!("test accuracy {accuracy:.3}");
    assert!(accuracy > 0.91);
    Ok(())
}
