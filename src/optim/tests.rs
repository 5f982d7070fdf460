//! The tensor-op steps against those on slices, and our Adam against burn's.

use burn::optim::{AdamWConfig, Optimizer};
use burn::tensor::{Device, Tensor};
use rand::RngExt;

use super::*;
use crate::nn::Floats;
use crate::random::{Purpose, generator};
use crate::testing::assert_close;

/// A random tensor with few distinct values, so that the oracle meets ties at every step.
fn coarse(seed: usize) -> Tensor<2> {
    let mut random = generator(0, Purpose::Weights, seed);
    Floats::new((0..12 * 7).map(|_| random.random_range(-3..=3) as f32 / 4.0).collect::<Vec<_>>(), [12, 7])
        .into_tensor(&Device::flex())
}

fn assert_same(a: &Tensor<2>, b: &Tensor<2>) {
    let (a, b) = (Floats::of(a.clone()), Floats::of(b.clone()));
    assert_close(&a, &b, 1e-4);
    assert!(a.iter().zip(b.iter()).all(|(a, b)| (*a == 0.0) == (*b == 0.0)), "the zeros differ");
}

#[test]
fn sfw_in_tensor_ops_takes_the_same_steps_ties_included() {
    let configs = [
        SfwConfig::new(),
        SfwConfig::new().with_in_face(InFace::Away),
        SfwConfig::new().with_in_face(InFace::FrankWolfe),
    ];
    for (config, radius) in configs.iter().flat_map(|config| [(config, 1.0), (config, 9.0)]) {
        let sfw = config.build(&Layers::at("").with_radius(radius)).unwrap();
        let (mut x, mut state) = (coarse(0), SfwState::default());
        for step in 1..40 {
            let [host, device] =
                [false, true].map(|on_device| sfw.advance(0.7, x.clone(), coarse(step), state, on_device));
            assert_same(&host.0, &device.0);
            (x, state) = host;
        }
    }
}

#[test]
fn blended_in_tensor_ops_takes_the_same_steps_across_oracle_rounds() {
    let layers = Layers::at("").with_sparsity(0.6).with_node_radii([Some(1.5); 6].into_iter().chain([None]).collect());
    let blended = BlendedConfig::new(40).with_oracle_interval(6).build(&layers).unwrap();
    let fine = |step: usize| (coarse(step) + coarse(step + 100) / 7.0 + coarse(step + 200) / 49.0).sin();
    let mut runs = [(fine(0), None), (fine(0), None)];
    for step in 1..40 {
        for ((x, state), on_device) in runs.iter_mut().zip([false, true]) {
            let next = blended.advance(0.02, x.clone(), fine(step), state.take(), on_device);
            (*x, *state) = (next.0, Some(next.1));
        }
        assert_same(&runs[0].0, &runs[1].0);
    }
}

#[test]
fn the_fused_adam_is_burns() {
    let (ours, theirs) =
        (FusedAdam { weight_decay: 0.1 }, AdamWConfig::new().with_epsilon(1e-8).with_weight_decay(0.1).build());
    let (mut a, mut b) = ((coarse(0), None), (coarse(0), None));
    for step in 1..30 {
        (a, b) = (ours.step(0.01, a.0, coarse(step), a.1), theirs.step(0.01, b.0, coarse(step), b.1));
    }
    assert_close(&Floats::of(a.0), &Floats::of(b.0), 1e-4);
}
