//! Sparsifying a model that was trained dense, beside simply cutting its small weights.

mod digits;

use burn::lr_scheduler::cosine::CosineAnnealingLrSchedulerConfig;
use burn::optim::{AdamConfig, GradientsParams, ModuleOptimizer};
use burn::prelude::*;
use digits::{Batch, Mlp};
use sparsewolf::optim::{BlendedConfig, Layers, hard_threshold, make_feasible, summary};

const STEPS: usize = 500;

fn train(mut model: Mlp, mut optimizer: ModuleOptimizer, batches: &[Batch]) -> Result<Mlp, String> {
    let mut rates = CosineAnnealingLrSchedulerConfig::new(0.005, STEPS).init()?;
    for batch in batches.iter().cycle().take(STEPS) {
        let gradients = GradientsParams::from_grads(batch.loss(model.forward(batch.images.clone())).backward(), &model);
        model = optimizer.step(rates.step(), model, gradients);
    }
    Ok(model)
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let device = Device::flex().autodiff();
    let (batches, test) = digits::load(&device)?;
    let dense = train(Mlp::new(&device), AdamConfig::new().init(), &batches)?;

    let config = BlendedConfig::new(STEPS).with_layers(Layers::at("fc1").with_radius(12.0).with_sparsity(0.95));
    let start = make_feasible(dense.clone(), config.layers())?;
    let sparse = train(start.clone(), config.init(&start)?, &batches)?;
    let cut = hard_threshold(dense.clone(), config.layers())?;

    let accuracy = |model: &Mlp| test.accuracy(model.forward(test.images.clone()));
    for (name, model) in [("dense", &dense), ("cut", &cut), ("sparsified", &sparse)] {
        println!("{name:<10} accuracy {:.3}, {}", accuracy(model), summary(model, config.layers())?[0]);
    }
    assert!(accuracy(&sparse) > accuracy(&cut) && accuracy(&sparse) > accuracy(&dense) - 0.015);
    Ok(())
}
