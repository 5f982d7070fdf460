//! Our kernels and their gradients against burn's dense ops.

use std::sync::Arc;

use burn::module::{Module, ModuleVisitor, Param};
use burn::optim::GradientsParams;
use burn::tensor::{Device, Tensor};
use rand::RngExt;

use super::*;
use crate::kernel::{Csr, Isa, Shape, SparseRows};
use crate::random::{Generator, Purpose, generator};
use crate::testing::assert_close;

fn uniform(count: usize, random: &mut Generator) -> Vec<f32> {
    (0..count).map(|_| random.random_range(-1.0..1.0)).collect()
}

/// Every parameter's gradient as a dense matrix or vector. For a sparse layer it comes from the
/// tape, after checking that the gradient of the edges is the same on the support.
struct DenseGradients(GradientsParams, Vec<Vec<f32>>);

impl ModuleVisitor for DenseGradients {
    fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
        let own = Floats::of(self.0.get::<D>(param.id).unwrap()).to_vec();
        self.1.push(Loan::with(|loan| {
            let Some(Loan { support, tape }) = loan else { return own };
            let dense = tape.gradient(&(0..support.nodes()).collect::<Vec<_>>(), support.fan_in());
            assert_close(&own[..support.edges()], &support.gather(&dense), 1e-4);
            dense
        }));
    }
}

/// Runs a network with `density` of its weights on both paths, and compares outputs and gradients.
fn compare(layers: &str, shape: [usize; 3], rows: usize, density: f64, sparse_input: bool) {
    let (shape, device, mut random) =
        (Shape::from(shape), Device::flex().autodiff(), generator(rows as u64, Purpose::Weights, 0));
    let stages =
        format!("layers = [{layers}, {{ type = 'linear' }}]").parse::<Description>().unwrap().plan(shape, 3).unwrap();
    let thinned = |stage: &Stage| match Parameters::random(stage, true, &mut random) {
        Parameters::Affine { weights, bias } => {
            // The first node is left without edges.
            let kept: Vec<usize> =
                (weights.support.fan_in()..weights.values.len()).filter(|_| random.random_bool(density)).collect();
            Parameters::Affine {
                weights: Csr { values: uniform(kept.len(), &mut random), ..weights.select(&kept) },
                bias,
            }
        }
        other => other,
    };
    let parameters: Vec<Parameters> = stages.iter().map(thinned).collect();
    let mut values = uniform(rows * shape.size(), &mut random);
    values.iter_mut().filter(|value| sparse_input && **value < 0.6).for_each(|value| *value = 0.0);
    let classes: Vec<u32> = (0..rows).map(|_| random.random_range(0..3)).collect();

    let run = |storage: Storage, on_kernels: bool| {
        let mut network = Network::new(&stages, parameters.clone(), &vec![storage; stages.len()], &device);
        let input = Tensor::<2>::from_inner(Floats::new(values.clone(), [rows, shape.size()]).into_tensor(&device))
            .require_grad();
        let batch = if !on_kernels {
            Batch::Device(input.clone().reshape([rows, shape.channels, shape.height, shape.width]))
        } else if sparse_input {
            let mut sparse = SparseRows::default();
            values
                .chunks(shape.size())
                .for_each(|row| sparse.push((0..).zip(row.iter().copied()).filter(|entry| entry.1 != 0.0)));
            Batch::Host(Input::Rows(Arc::new(sparse)))
        } else {
            Batch::Host(Input::Tiles(Tiles::from_rows(input.clone(), shape)))
        };
        let outputs = network.forward(batch, |layer, row| generator(layer as u64, Purpose::Dropout, row));
        let loss = match on_kernels {
            true => loss(outputs.clone(), Answers::Classes(classes.clone()), 1.0 / rows as f32),
            false => burn::nn::loss::CrossEntropyLossConfig::new()
                .init(&device)
                .forward(outputs.clone(), Tensor::from_data(&classes[..], &device)),
        };
        let gradients = loss.backward();
        let mut results = vec![Floats::of(outputs).to_vec(), Floats::of(loss).to_vec()];
        results.extend(input.grad(&gradients).filter(|_| !sparse_input).map(|gradient| Floats::of(gradient).to_vec()));
        results.extend(network.statistics().map(|statistics| statistics.clone()));
        let mut visitor = DenseGradients(GradientsParams::from_grads(gradients, &network), results);
        network.visit(&mut visitor);
        visitor.1
    };
    let expected = run(Storage::Dense, false);
    for storage in [Storage::Dense, Storage::Sparse(0), Storage::Sparse(5000)] {
        let actual = run(storage, true);
        assert_eq!(actual.len(), expected.len());
        actual.iter().zip(&expected).for_each(|(actual, expected)| assert_close(actual, expected, 2e-4));
    }
}

mod kernels {
    use super::compare;

    #[test]
    fn linear_layers_on_awkward_shapes() {
        let layers = "{ type = 'linear', outputs = 37, activation = 'relu' }, { type = 'linear', outputs = 1, bias = false }, { type = 'linear', outputs = 7, activation = 'tanh' }";
        for (rows, inputs) in [(1, 1), (1, 50), (15, 17), (16, 16), (17, 3), (250, 201)] {
            for density in [0.0, 0.1, 0.4, 1.0] {
                compare(layers, [inputs, 1, 1], rows, density, false);
                compare(
                    "{ type = 'linear', outputs = 37, activation = 'relu', dropout = 0.3 }",
                    [inputs, 1, 1],
                    rows,
                    density,
                    false,
                );
            }
        }
    }

    #[test]
    fn a_layer_with_more_weights_than_activations() {
        compare("{ type = 'linear', outputs = 211, activation = 'sigmoid' }", [199, 1, 1], 70, 0.9, false);
    }

    #[test]
    fn a_first_layer_on_sparse_rows() {
        for (rows, density) in [(1, 0.2), (37, 0.2), (37, 1.0)] {
            compare("{ type = 'linear', outputs = 9, activation = 'relu' }", [60, 1, 1], rows, density, true);
        }
    }

    #[test]
    fn convolutions_with_strides_padding_and_pooling() {
        let networks = [
            "{ type = 'conv', outputs = 7, kernel = 3, padding = 1, activation = 'relu' }, { type = 'max-pool', kernel = 2 }, { type = 'conv', outputs = 5, kernel = 2, stride = 2 }",
            "{ type = 'conv', outputs = 4, kernel = 5, stride = 3, padding = 2 }, { type = 'avg-pool', kernel = 2, stride = 1, activation = 'relu' }",
            "{ type = 'max-pool', kernel = 3, stride = 2 }, { type = 'conv', outputs = 13, kernel = 1, bias = false, activation = 'tanh', dropout = 0.5 }",
        ];
        for (layers, rows, density) in
            networks.into_iter().flat_map(|layers| [(layers, 1, 1.0), (layers, 19, 0.15), (layers, 40, 0.8)])
        {
            compare(layers, [3, 9, 11], rows, density, false);
        }
    }

    #[test]
    fn batch_norm_leaves_out_the_lanes_past_the_last_row() {
        for rows in [5, 32, 41] {
            compare(
                "{ type = 'batch-norm' }, { type = 'avg-pool', kernel = 2 }, { type = 'batch-norm', activation = 'relu' }",
                [3, 6, 4],
                rows,
                1.0,
                false,
            );
            compare("{ type = 'batch-norm', activation = 'relu' }", [20, 1, 1], rows, 1.0, false);
        }
    }
}

/// The instruction set is chosen once in a process, so each gets a process of its own.
#[test]
fn the_kernels_pass_on_every_instruction_set_of_this_processor() {
    for isa in Isa::available() {
        let mut tests = std::process::Command::new(std::env::current_exe().unwrap());
        let output = tests.arg("nn::tests::kernels").env("SPARSEWOLF_SIMD", isa.name()).output().unwrap();
        let report = String::from_utf8_lossy(&output.stdout);
        assert!(output.status.success() && !report.contains("ok. 0 passed"), "on {}: {report}", isa.name());
    }
}

#[test]
fn an_unknown_key_gets_its_line_and_a_suggestion() {
    let message = "[[layers]]\ntype = 'linear'\nsparsty = 0.9".parse::<Description>().unwrap_err().to_string();
    assert!(message.starts_with("line 3") && message.ends_with("did you mean `sparsity`?"), "{message}");
}

#[test]
fn settings_that_would_be_ignored_are_refused() {
    let cases = [
        ("layers = [{ type = 'linear', kernel = 3 }]", "`kernel` means nothing"),
        ("layers = [{ type = 'linear', radius = 3 }]", "constrained = true"),
        ("layers = [{ type = 'linear' }]\nrecipes.sfw.sparsity = [0.5]", "means nothing for sfw"),
        ("layers = [{ type = 'linear', constrained = true }]\nrecipes.blended.radius = [1, 2]", "has 2 values"),
        ("version = 2\nlayers = [{ type = 'attention' }]", "update sparsewolf"),
    ];
    for (text, expected) in cases {
        let message = text.parse::<Description>().unwrap_err().to_string();
        assert!(message.contains(expected), "{message}");
    }
}

#[test]
fn a_flag_beats_the_recipe_which_beats_the_layer() {
    let text = "layers = [{ type = 'linear', constrained = true, radius = 1, sparsity = 0.5 }]\nrecipes.blended = { radius = [2], epochs = 3 }";
    let resolve =
        |overrides: &Recipe| text.parse::<Description>().unwrap().resolved(Method::Blended, overrides).unwrap();
    let (plain, flagged) =
        (resolve(&Recipe::default()), resolve(&Recipe { radius: Some(vec![4.0]), ..Recipe::default() }));
    assert_eq!(
        [plain.layers[0].radius, flagged.layers[0].radius, flagged.layers[0].sparsity],
        [Some(2.0), Some(4.0), Some(0.5)]
    );
    assert_eq!(flagged.recipes[&Method::Blended].epochs, Some(3));
    assert_eq!(flagged.resolved(Method::Blended, &Recipe::default()).unwrap().to_toml(), flagged.to_toml());
}
