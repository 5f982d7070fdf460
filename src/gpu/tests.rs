//! Compares each GPU kernel with the CPU's, on seeded random shapes.

use burn::optim::Optimizer;
use burn::tensor::Device;
use rand::RngExt;

use super::batch::{Pick, Rows};
use super::face_step::Radii;
use super::loss::{Kind, Targets};
use super::offers::Gradient;
use super::*;
use crate::fw::StepRule;
use crate::fw::adam::AdamStep;
use crate::fw::blended::{Rate, step_on_face};
use crate::fw::rewire::offers;
use crate::fw::vector::wide_dot;
use crate::kernel::{Csr, Shape};
use crate::nn::Floats;
use crate::nn::tests::{compare, uniform};
use crate::optim::{InFace, Layers, SfwConfig};
use crate::random::{Generator, Purpose, generator};
use crate::testing::assert_close;

fn cases(count: usize) -> impl Iterator<Item = (Gpu, Generator)> {
    (0..count).map(|case| (Gpu::open().unwrap(), generator(28, Purpose::Weights, case)))
}

fn one_of<T: Copy>(choices: &[T], random: &mut Generator) -> T {
    choices[random.random_range(0..choices.len())]
}

fn activation(random: &mut Generator) -> String {
    one_of(&[None, Some("relu"), Some("gelu"), Some("silu"), Some("tanh"), Some("sigmoid")], random)
        .map_or(String::new(), |name| format!(", activation = '{name}'"))
}

/// A random sparse matrix in which some nodes have no edges, and some have all.
fn ragged(nodes: usize, fan_in: usize, random: &mut Generator) -> Csr {
    let mut weights = uniform(nodes * fan_in, random);
    for row in weights.chunks_mut(fan_in) {
        let density = one_of(&[0.0, 0.02, 0.3, 1.0], random);
        row.iter_mut().filter(|_| !random.random_bool(density)).for_each(|weight| *weight = 0.0);
    }
    Csr::from_dense(&weights, fan_in)
}

#[test]
fn linear_layers() {
    for (_, mut random) in cases(16) {
        let random = &mut random;
        let [inputs, nodes] = [(); 2].map(|()| one_of(&[1, 3, 31, 130, 517], random));
        let layers = format!("{{ type = 'linear', outputs = {nodes}{} }}", activation(random));
        compare(&layers, [inputs, 1, 1], one_of(&[1, 2, 7, 64, 301], random), random.random_range(0.0..0.5), false);
    }
}

#[test]
fn convolutions_with_norms_and_pools() {
    for (_, mut random) in cases(16) {
        let random = &mut random;
        let side = random.random_range(1..=5);
        let padding = random.random_range(0..side);
        let stride = random.random_range(1..=3);
        let nodes = random.random_range(1..20);
        let shape = [random.random_range(1..9), random.random_range(8..14), random.random_range(8..14)];
        let next = one_of(&["'batch-norm'", "'max-pool', kernel = 2", "'avg-pool', kernel = 2, stride = 1"], random);
        let layers = format!(
            "{{ type = 'conv', outputs = {nodes}, kernel = {side}, padding = {padding}, stride = {stride}, bias = false }},
             {{ type = {next}{} }}",
            activation(random)
        );
        compare(&layers, shape, one_of(&[1, 5, 22], random), random.random_range(0.05..0.6), false);
    }
}

/// Mesa's software driver ends a thread's loops after 65,535 iterations.
#[test]
fn sums_longer_than_the_loop_limit_of_a_thread() {
    compare("{ type = 'linear', outputs = 2, activation = 'tanh' }", [70_001, 1, 1], 2, 1.0, false);
    compare(
        "{ type = 'conv', outputs = 2, kernel = 1, bias = false }, { type = 'batch-norm', activation = 'tanh' }, { type = 'global-avg-pool' }",
        [1, 270, 270],
        5,
        1.0,
        false,
    );
}

#[test]
fn the_blended_step() {
    for (gpu, mut random) in cases(8) {
        let nodes = random.random_range(1..40);
        let Csr { support, values } = ragged(nodes, one_of(&[1, 33, 3001], &mut random), &mut random);
        let radii: Vec<f32> = (0..nodes).map(|_| one_of(&[0.5, 4.0, f32::INFINITY], &mut random)).collect();
        let edges = Edges::new(&gpu, support.clone());
        let mut expected = [values.clone(), vec![0.0; values.len()], vec![0.0; values.len()]];
        let mut actual = expected.each_ref().map(|values| gpu.upload(values));
        for step in 1..5 {
            let gradient: Vec<f32> = uniform(values.len(), &mut random).into_iter().map(|g| g.min(0.5) - 0.5).collect();
            let rate = Rate::new(0.05, step);
            for (node, &radius) in radii.iter().enumerate() {
                let [weights, momentum, second] = expected.each_mut().map(|all| &mut all[support.edges_of(node)]);
                step_on_face(weights, momentum, second, &gradient[support.edges_of(node)], radius, rate);
            }
            let [weights, momentum, second] = &mut actual;
            face_step::step(
                &edges,
                weights,
                [momentum, second],
                &gpu.upload(&gradient),
                &Radii::Each(radii.clone()),
                rate,
            );
        }
        actual
            .iter()
            .zip(&expected)
            .for_each(|(actual, expected)| assert_close(&actual.read().unwrap(), expected, 1e-4));
    }
}

/// Coarse values produce ties, and some nodes start at zero.
#[test]
fn the_frank_wolfe_steps_ties_included() {
    for (_, mut random) in cases(12) {
        let random = &mut random;
        let shape = [random.random_range(1..9), one_of(&[1, 7, 300, 2500], random)];
        let config = SfwConfig::new().with_step_rule(one_of(&[StepRule::Curvature, StepRule::Short], random));
        let config = config.with_in_face(one_of(&[InFace::Away, InFace::FrankWolfe], random));
        let sfw = config.build(&Layers::at("").with_node_axis(0).with_radius(one_of(&[1.0, 900.0], random))).unwrap();
        let coarse = |random: &mut Generator| {
            let values = ragged(shape[0], shape[1], random).to_dense().into_iter().map(|x| (3.0 * x).round() / 4.0);
            Floats::new(values.collect::<Vec<_>>(), shape)
        };
        let (mut weights, mut state) = (coarse(random), None);
        for _ in 0..8 {
            let gradient = coarse(random);
            let [on_gpu, on_cpu] = [crate::DeviceKind::Wgpu.open().unwrap(), Device::flex()].map(|device| {
                let [weights, gradient] = [&weights, &gradient].map(|values| values.clone().into_tensor::<2>(&device));
                sfw.step(0.3, weights, gradient, state)
            });
            (weights, state) = (Floats::of(on_cpu.0), on_cpu.1);
            assert_close(&Floats::of(on_gpu.0), &weights, 1e-4);
        }
    }
}

#[test]
fn adam_steps_and_leaves_a_shared_buffer_alone() {
    for (gpu, mut random) in cases(4) {
        let start = uniform(random.random_range(1..700), &mut random);
        let mut expected = [start.clone(), vec![0.0; start.len()], vec![0.0; start.len()]];
        let mut actual = expected.each_ref().map(|values| gpu.upload(values));
        let shared = actual[0].clone();
        for step in 1..5 {
            let (rule, gradient) = (AdamStep::new(0.01, step, 0.1), uniform(start.len(), &mut random));
            let [weights, first, second] = &mut expected;
            rule.apply(weights, first, second, &gradient);
            let [weights, first, second] = &mut actual;
            adam::step(&rule, weights, [first, second], &gpu.upload(&gradient));
        }
        assert_close(&actual[0].read().unwrap(), &expected[0], 1e-5);
        assert_eq!(shared.read().unwrap(), start);
    }
}

/// Small integers make every score exact, and many scores equal.
#[test]
fn the_oracle_offers_the_same_edges_ties_included() {
    for (gpu, mut random) in cases(10) {
        let random = &mut random;
        let (nodes, fan_in, rows) =
            (random.random_range(1..30), one_of(&[2, 37, 1500], random), one_of(&[1, 6], random));
        let mut whole = |len: usize| (0..len).map(|_| random.random_range(-3..=3) as f32).collect::<Vec<_>>();
        let [input, delta] = [whole(rows * fan_in), whole(rows * nodes)];
        let taken = ragged(nodes, fan_in, random).support;
        let width = random.random_range(1..=fan_in);
        let first = random.random_range(0..=fan_in - width);
        let count = one_of(&[1, 4, 64], random).min(width);

        let offers_of = |node: usize| {
            let score =
                |at: usize| (0..rows).map(|row| 2.0 * delta[row * nodes + node] * input[row * fan_in + at]).sum();
            let mut scores: Vec<f32> = (first..first + width).map(score).collect();
            offers(node, first as u32, &mut scores, taken.inputs_of(node), count)
        };
        let expected: Vec<_> = (0..nodes).flat_map(offers_of).collect();

        let [input, delta] = [&input, &delta].map(|values| layout::by_feature(&gpu.upload(values), rows));
        let layer = Affine::linear(fan_in, nodes, None);
        let weights = Weights { values: &gpu.upload(&vec![0.0; nodes * fan_in]), edges: None };
        let activated = layer.forward(weights, None, &input, rows);
        let (factors, _) = layer.backward(input, &activated, delta, rows, false);
        let gradient = Gradient(vec![(0.5, factors.clone()), (1.5, factors)]);
        let starts: Vec<_> = (0..nodes as u32).map(|node| [node, first as u32]).collect();
        assert_eq!(gradient.offers(&starts, width, &taken, count).unwrap(), expected);
    }
}

#[test]
fn the_losses_have_the_gradients_of_their_finite_differences() {
    let (gpu, mut random) = cases(1).next().unwrap();
    let rows = 3;
    for (kind, outputs, targets) in [
        (Kind::CrossEntropy, 5, [4.0, 0.0, 2.0]),
        (Kind::SquaredError, 1, [-1.5, 0.0, 2.0]),
        (Kind::PoissonDeviance, 1, [0.5, 0.0, 2.0]),
    ] {
        let smoothing = if outputs > 1 { vec![0.02; outputs] } else { Vec::new() };
        let targets = Targets::new(&gpu, kind, &targets, &[1.0, 0.5, 2.0], &smoothing);
        let columns = |values: &[f32]| layout::by_feature(&gpu.upload(values), rows);
        let at = uniform(rows * outputs, &mut random);
        let perturbed_loss = |index: usize, by: f32| {
            let mut moved = at.clone();
            moved[index] += by;
            targets.losses(&columns(&moved)).read().unwrap().iter().sum::<f32>()
        };
        let slopes: Vec<f32> =
            (0..at.len()).map(|index| (perturbed_loss(index, 0.01) - perturbed_loss(index, -0.01)) / 0.02).collect();
        let gradient = targets.gradient(&columns(&at), &gpu.upload(&[1.0; QUAD]));
        assert_close(&layout::by_row(&gradient, rows).read().unwrap(), &slopes, 1e-3);
    }
}

#[test]
fn a_batch_takes_its_rows_from_several_buffers() {
    let gpu = Gpu::open().unwrap();
    let shape = Shape::from([3, 1001, 1001]);
    let byte = |row: usize, at: usize| ((7 * row + at) % 251) as u8;
    let fill = |row, values: &mut [u8]| values.iter_mut().enumerate().for_each(|(at, value)| *value = byte(row, at));
    let rows = Rows::of_bytes(&gpu, shape, 13, &[[0.0, 1.0], [1.0, 2.0], [2.0, 0.5]], fill);
    let picked = [12, 1];
    let batch = rows.batch(&picked.map(|row| Pick { row, ..Pick::default() })).read().unwrap();
    for (at, lanes) in batch.chunks(QUAD).enumerate() {
        let channel = at / shape.positions();
        let expected =
            picked.map(|row| (f32::from(byte(row as usize, at)) - channel as f32) * [1.0, 2.0, 0.5][channel]);
        assert_eq!(lanes[..2], expected);
    }
}

#[test]
fn a_batch_without_non_zeros_is_all_zeros() {
    let mut rows = crate::kernel::SparseRows::default();
    rows.push([]);
    assert_eq!(batch::from_sparse(&Gpu::open().unwrap(), &rows, 2).read().unwrap(), [0.0; 2 * QUAD]);
}

#[test]
fn dot_products_of_any_length() {
    let (gpu, mut random) = cases(1).next().unwrap();
    for len in [1, 255, 16_384, 100_003] {
        let [a, b] = [(); 2].map(|()| uniform(len, &mut random));
        assert_close(&vector::dot(&gpu.upload(&a), &gpu.upload(&b)).read().unwrap(), &[wide_dot(&a, &b) as f32], 1e-4);
    }
}
