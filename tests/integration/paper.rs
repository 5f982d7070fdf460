//! `sfw` and `sfw-if` against the paper: steps worked out by hand, and its Theorem 3.1.

use burn::module::Param;
use burn::nn::Linear;
use burn::optim::GradientsParams;
use burn::prelude::*;
use rand::RngExt;
use sparsewolf::optim::*;

use crate::burn_modules::{device, linear, values};
use crate::common::random;

/// Two nodes of three inputs each, and a bias.
fn layer(nodes: [[f32; 3]; 2]) -> Linear {
    Linear {
        weight: Param::from_tensor(Tensor::<2>::from_data(nodes, &device()).transpose().detach()),
        bias: Some(Param::from_data([0.0, 0.0], &device())),
    }
}

fn gradients(layer: &Linear, nodes: [[f32; 3]; 2], bias: [f32; 2]) -> GradientsParams {
    let mut gradients = GradientsParams::new();
    gradients.register(layer.weight.id, Tensor::<2>::from_data(nodes, &Device::flex()).transpose());
    gradients.register(layer.bias.as_ref().unwrap().id, Tensor::<1>::from_data(bias, &Device::flex()));
    gradients
}

#[track_caller]
fn assert_layer(layer: &Linear, nodes: [[f32; 3]; 2], bias: [f32; 2]) {
    let actual = [values(layer.weight.val().transpose()), values(layer.bias.as_ref().unwrap().val())].concat();
    let close =
        |(actual, expected): (&f32, &f32)| (actual - expected).abs() < 1e-5 && (*actual == 0.0) == (*expected == 0.0);
    assert!(actual.iter().zip(nodes.as_flattened().iter().chain(&bias)).all(close), "{actual:?}");
}

const START: [[f32; 3]; 2] = [[0.5, -0.5, 0.0], [0.25, 0.0, 0.0]];
/// With radius 1 and L = 1, C = 8. The gaps are 1 + 3 = 4 for the first node, and 0 for the dead second one.
const GRADIENT: [[f32; 3]; 2] = [[1.0, -1.0, 3.0], [0.0; 3]];

fn config() -> SfwConfig {
    SfwConfig::new().with_layers(Layers::at("weight").with_radius(1.0))
}

#[test]
fn an_iteration_of_sfw_if_by_hand() {
    let (model, rate) = (layer(START), SfwConfig::learning_rate(1.0));
    let mut optimizer = config().with_in_face(InFace::Away).init(&model).unwrap();
    let first = gradients(&model, GRADIENT, [3.0, -4.0]);
    assert!((config().gap(&model, &first).unwrap() - (4.0 / 8f64.sqrt() + 5.0)).abs() < 1e-6);
    // The step is 4/8, toward -e₃. The bias moves by -h/2.
    let model = optimizer.step(rate, model, first);
    assert_layer(&model, [[0.25, -0.25, -0.5], START[1]], [-1.5, 2.0]);

    // On the boundary: away from e₁, with A/C = 6/8 past the stop of 1/3, so a weight drops.
    // Inside: away from e₂, with A = 0.8, a step of 0.1. The bias rests.
    let second = gradients(&model, [[8.0, 0.0, 0.0], [0.0, 0.8, 0.0]], [9.0, 9.0]);
    assert_layer(
        &optimizer.step(rate, model, second),
        [[0.0, -1.0 / 3.0, -2.0 / 3.0], [0.275, -0.1, 0.0]],
        [-1.5, 2.0],
    );
}

#[test]
fn algorithm_1_takes_one_step_size_for_all_blocks() {
    let model = layer(START);
    // The gaps are 4 and 2, so both nodes step by 6/16.
    let gradients = gradients(&model, [GRADIENT[0], [0.0, -2.0, 0.0]], [3.0, -4.0]);
    let model = config().init_joint(&model).unwrap().step(0.5, model, gradients).unwrap();
    assert_layer(&model, [[0.3125, -0.3125, -0.375], [0.15625, 0.375, 0.0]], [-1.5, 2.0]);
}

#[test]
fn steepest_descent_in_the_other_norms() {
    for (norm, bias) in [(Norm::L1, [0.0, 2.0]), (Norm::LInfinity, [-3.5, 3.5])] {
        let model = layer(START);
        let gradients = gradients(&model, [[0.0; 3]; 2], [3.0, -4.0]);
        assert_layer(&config().with_norm(norm).init(&model).unwrap().step(0.5, model, gradients), START, bias);
    }
}

#[test]
fn the_papers_start_touches_every_node_and_every_input() {
    let weight = config().sparse_start(linear(50, 8)).unwrap().weight.val().abs();
    assert!(values(weight.clone().sum_dim(0)).iter().all(|norm| (0.9999..=1.0).contains(norm)));
    assert!(values(weight.clone().sum_dim(1)).iter().all(|&norm| norm > 0.0));
    assert_eq!(values(weight).iter().filter(|&&weight| weight != 0.0).count(), 8 * 7);
}

/// `F = |(x, y) - c|² / 2` has `L = 1`, and `κ = 1` in Euclidean norms. A sample's gradient has
/// noise of `±0.3` in each of 8 coordinates, so `σ² = 0.72`. The minibatch grows as `k + 1`.
#[test]
fn theorem_3_1_bounds_the_mean_squared_gap() {
    const STEPS: usize = 150;
    let (centre, bias_centre) = ([[0.3, 0.4, -0.2], [-0.5, 0.1, 0.2]], [1.0, -2.0]);
    // The centre is feasible, so the optimal value is zero.
    let at_start =
        START.as_flattened().iter().zip(centre.as_flattened()).map(|(x, c)| (x - c) * (x - c)).sum::<f32>() / 2.0 + 2.5;
    for (config, calls) in
        [(config(), 1), (config().with_in_face(InFace::Away), 2), (config().with_in_face(InFace::FrankWolfe), 2)]
    {
        let (mut model, mut random, mut squares, mut inverse_sizes) = (layer(START), random(4), 0.0, 0.0);
        let mut optimizer = config.init(&model).unwrap();
        let mut sample = |model: &Linear, size: Option<usize>| {
            let mut noise = || {
                size.map_or(0.0, |size| {
                    (0..size).map(|_| if random.random() { 0.3 } else { -0.3 }).sum::<f32>() / size as f32
                })
            };
            let (x, y) = (values(model.weight.val().transpose()), values(model.bias.as_ref().unwrap().val()));
            let nodes = [0, 1].map(|node| [0, 1, 2].map(|input| x[3 * node + input] - centre[node][input] + noise()));
            gradients(model, nodes, [0, 1].map(|node| y[node] - bias_centre[node] + noise()))
        };
        for k in 0..STEPS {
            let size = BatchGrowth::new(1, 1.0).size(k);
            squares += config.gap(&model, &sample(&model, None)).unwrap().powi(2);
            inverse_sizes += 1.0 / size as f64;
            assert!(
                squares <= 8.0 * f64::from(at_start) + 4.0 * f64::from(calls) * 0.72 * inverse_sizes,
                "after {k} iterations"
            );
            for _ in 0..calls {
                let gradients = sample(&model, Some(size));
                model = optimizer.step(SfwConfig::learning_rate(1.0), model, gradients);
            }
        }
    }
}

#[test]
fn the_returned_iterate_is_uniform() {
    let mut counts = [0usize; 4];
    (0..4000).for_each(|seed| counts[uniform_iterate(3, seed)] += 1);
    assert!(counts.iter().all(|count| count.abs_diff(1000) < 120), "{counts:?}");
}
