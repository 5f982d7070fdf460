//! The blended method in a hand-written burn loop, and the result on the sparse kernels.

mod digits;

use burn::lr_scheduler::cosine::CosineAnnealingLrSchedulerConfig;
use burn::optim::GradientsParams;
use burn::prelude::*;
use burn::tensor::activation::relu;
use sparsewolf::nn::SparseLinear;
use sparsewolf::optim::{BlendedConfig, Layers, summary};

const STEPS: usize = 1000;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let device = Device::flex().autodiff();
    let (train, test) = digits::load(&device)?;

    let config = BlendedConfig::new(STEPS).with_layers(Layers::at("fc1").with_radius(6.0).with_sparsity(0.95));
    let mut model = config.sparse_start(digits::Mlp::new(&device))?;
    let mut optimizer = config.init(&model)?;

    let mut rates = CosineAnnealingLrSchedulerConfig::new(0.01, STEPS).init()?;
    for batch in train.iter().cycle().take(STEPS) {
        let loss = batch.loss(model.forward(batch.images.clone()));
        let gradients = GradientsParams::from_grads(loss.backward(), &model);
        model = optimizer.step(rates.step(), model, gradients);
    }
    summary(&model, config.layers())?.iter().for_each(|layer| println!("{layer}"));

    let fast = SparseLinear::from_linear(&model.fc1);
    let accuracy = test.accuracy(model.fc2.forward(relu(fast.forward(test.images.clone()))));
    println!("test accuracy {accuracy:.3}");
    assert!(accuracy > 0.94);
    Ok(())
}
