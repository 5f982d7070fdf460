//! `blended` beside burn's Adam, on the same plain `Linear` layers, and on `SparseLinear`.

use std::time::Instant;

use burn::lr_scheduler::cosine::CosineAnnealingLrSchedulerConfig;
use burn::nn::{Linear, LinearConfig, PaddingConfig2d};
use burn::optim::{AdamConfig, GradientsParams, ModuleOptimizer};
use burn::prelude::*;
use burn::tensor::activation::relu;
use sparsewolf::nn::{SparseConv2dConfig, SparseLinear};
use sparsewolf::optim::{BlendedConfig, Layers};

#[path = "../../examples/digits/mod.rs"]
#[allow(unused)]
mod digits;

const STEPS: usize = 1500;

/// Trains 784-512-512-10, and prints the mean time of a step, oracle rounds included.
fn train<L: Module>(
    name: &str,
    mut model: (Vec<L>, Linear),
    apply: fn(&L, Tensor<2>) -> Tensor<2>,
    mut optimizer: ModuleOptimizer,
    rate: f64,
) {
    let (batches, test) = digits::load(&Device::flex().autodiff()).expect("the sample is part of the repository");
    let forward = |(hidden, head): &(Vec<L>, Linear), images| {
        head.forward(hidden.iter().fold(images, |x, layer| relu(apply(layer, x))))
    };
    let mut rates = CosineAnnealingLrSchedulerConfig::new(rate, STEPS).init().expect("the rate is in range");
    let (began, mut in_optimizer) = (Instant::now(), 0.0);
    for batch in batches.iter().cycle().take(STEPS) {
        let gradients =
            GradientsParams::from_grads(batch.loss(forward(&model, batch.images.clone())).backward(), &model);
        let start = Instant::now();
        model = optimizer.step(rates.step(), model, gradients);
        in_optimizer += start.elapsed().as_secs_f64();
    }
    let [whole, own] = [began.elapsed().as_secs_f64(), in_optimizer].map(|seconds| 1e3 * seconds / STEPS as f64);
    println!("| {name} | {whole:.2} | {own:.2} | {:.2} |", 100.0 * test.accuracy(forward(&model, test.images.clone())));
}

pub fn run() -> sparsewolf::Result<()> {
    let device = Device::flex().autodiff();
    device.seed(0);
    let linear = |inputs, outputs| LinearConfig::new(inputs, outputs).init(&device);
    let dense = (vec![linear(784, 512), linear(512, 512)], linear(512, 10));
    let config = BlendedConfig::new(STEPS)
        .with_layers(Layers::at("0.0").with_radius(6.0))
        .with_layers(Layers::at("0.1").with_radius(4.0));
    let plain = config.sparse_start(dense.clone())?;
    let sparse = (plain.0.iter().map(SparseLinear::from_linear).collect(), plain.1.clone());

    println!(
        "| Optimizer and layers | Whole step, ms | Optimizer's part, ms | Accuracy, % |\n| --- | --- | --- | --- |"
    );
    train("burn's Adam, `Linear`", dense.clone(), Linear::forward, AdamConfig::new().init(), 0.003);
    train("`blended`, `Linear`, dense start", dense.clone(), Linear::forward, config.init(&dense)?, 0.01);
    train("`blended`, `Linear`", plain.clone(), Linear::forward, config.init(&plain)?, 0.01);
    train("`blended`, `SparseLinear`", sparse.clone(), SparseLinear::forward, config.init(&sparse)?, 0.01);
    convolution(&device);
    Ok(())
}

/// Both passes of a 3x3 convolution from 64 channels to 64, on 64 images of 16x16.
fn convolution(device: &Device) {
    let config = SparseConv2dConfig::new([64, 64], [3, 3]).with_padding(PaddingConfig2d::Same);
    let sparse = config.with_sparsity(0.9).init(device);
    let dense = sparse.to_conv2d();
    let images = || Tensor::<4>::ones([64, 64, 16, 16], device).require_grad();
    let ours = super::median(|| sparse.forward(images()).sum().backward());
    let theirs = super::median(|| dense.forward(images()).sum().backward());
    println!("\n`SparseConv2d` at 90%: {:.1} ms; `Conv2d`: {:.1} ms", 1e3 * ours, 1e3 * theirs);
}
