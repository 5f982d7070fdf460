//! Our kernels and their gradients against burn's dense ops.

use std::sync::Arc;

use burn::module::{Module, ModuleVisitor, Param};
use burn::nn::loss::CrossEntropyLossConfig;
use burn::optim::GradientsParams;
use burn::tensor::{Device, Tensor};
use rand::RngExt;

use super::*;
use crate::DeviceKind;
use crate::data::{Data, Task};
use crate::graph::{Executor, Graph, Layer, Plan, RowExecutor, Weights};
use crate::kernel::layout::tile;
use crate::kernel::parallel::tests::in_pool;
use crate::kernel::{Csr, Isa, Shape, SparseRows};
use crate::random::{Generator, Purpose, generator};
use crate::spec::Description;
use crate::testing::assert_close;

pub fn uniform(count: usize, random: &mut Generator) -> Vec<f32> {
    (0..count).map(|_| random.random_range(-1.0..1.0)).collect()
}

/// The devices that have kernels. Tests of one instruction set skip the GPU.
pub fn devices() -> Vec<Device> {
    let has_gpu = cfg!(feature = "wgpu") && std::env::var_os("SPARSEWOLF_SIMD").is_none();
    let kinds = [Some(DeviceKind::Cpu), has_gpu.then_some(DeviceKind::Wgpu)];
    kinds.into_iter().flatten().map(|kind| kind.open().unwrap()).collect()
}

/// Collects all gradients in dense form. A sparse layer's comes from the tape, and is checked on the support.
struct DenseGradients<'a> {
    network: &'a Network,
    gradients: GradientsParams,
    dense: Vec<Vec<f32>>,
}

impl ModuleVisitor for DenseGradients<'_> {
    fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
        let own = Floats::of(self.gradients.get::<D>(param.id).unwrap()).to_vec();
        let mut matrices = self.network.layers.iter().filter_map(|layer| layer.sparse.as_ref());
        let Some(matrix) = matrices.find(|matrix| matrix.values.id == param.id) else { return self.dense.push(own) };
        let Pattern { support, tape, .. } = &matrix.pattern;
        let gradient = tape.dense_gradient_for(&own).unwrap();
        let dense = gradient.rows(&(0..support.nodes()).collect::<Vec<_>>(), 0..support.fan_in()).unwrap();
        assert_close(&own[..support.edges()], &support.gather(&dense), 1e-4);
        assert!(own[support.edges()..].iter().all(|&spare| spare == 0.0));
        let band = support.fan_in() / 3..support.fan_in().div_ceil(2);
        let last = support.nodes() - 1;
        assert_close(&gradient.rows(&[last], band.clone()).unwrap(), &dense[last * support.fan_in()..][band], 1e-5);
        self.dense.push(dense);
    }
}

/// `layers` and then a linear layer with three outputs, each keeping the fraction `density` of its weights.
fn thinned_graph(layers: &str, shape: Shape, density: f64, random: &mut Generator) -> Graph {
    let description = Description::from_toml(&format!("layers = [{layers}, {{ type = 'linear' }}]")).unwrap();
    let plan = Plan::new(&description, shape, 3).unwrap();
    let thinned = |layer: &Layer| {
        let mut parameters = layer.op.start(true, random);
        parameters.weights = parameters.weights.map(|weights| {
            // The first node is left without edges.
            let kept: Vec<usize> =
                (layer.fan_in()..layer.weight_count()).filter(|_| random.random_bool(density)).collect();
            Weights::Sparse(Csr { values: uniform(kept.len(), random), ..weights.into_csr().select(&kept) })
        });
        parameters
    };
    Graph { parameters: plan.layers().iter().map(thinned).collect(), plan }
}

/// Runs a network on burn's ops and on the kernels of each device, and compares the outputs and all gradients.
pub fn compare(layers: &str, shape: [usize; 3], rows: usize, density: f64, sparse_input: bool) {
    let shape = Shape::from(shape);
    let mut random = generator(rows as u64, Purpose::Weights, 0);
    let graph = thinned_graph(layers, shape, density, &mut random);
    let mut values = uniform(rows * shape.size(), &mut random);
    values.iter_mut().filter(|value| sparse_input && **value < 0.6).for_each(|value| *value = 0.0);
    let mut sparse_rows = SparseRows::default();
    for row in values.chunks(shape.size()) {
        sparse_rows.push((0..).zip(row.iter().copied()).filter(|&(_, value)| value != 0.0));
    }
    let classes: Vec<u32> = (0..rows).map(|_| random.random_range(0..3)).collect();

    let run = |device: &Device, storage: Storage, on_kernels: bool, to_input: bool| {
        let device = &device.clone().autodiff();
        let mut network = Network::new(graph.clone(), &vec![storage; graph.parameters.len()], device);
        let input = Floats::new(values.clone(), [rows, shape.size()]).into_tensor(device);
        let input = Tensor::<2>::from_inner(input).set_require_grad(to_input);
        let batch = match on_kernels {
            false => Batch::Device(input.clone().reshape([rows, shape.channels, shape.height, shape.width])),
            #[cfg(feature = "wgpu")]
            true if !is_flex(device) => Batch::Gpu(Columns::from_rows(input.clone())),
            true if sparse_input => Batch::Host(LayerInput::SparseRows(Arc::new(sparse_rows.clone()))),
            true => Batch::Host(LayerInput::Tiles(Tiles::from_rows(input.clone(), shape))),
        };
        let outputs = network
            .forward(batch, &Default::default(), false, |layer, row| generator(layer as u64, Purpose::Dropout, row));
        let loss = if on_kernels {
            let mut labels: Vec<f32> = classes.iter().map(|&class| class as f32).collect();
            labels.push((graph.plan.last().output.size() - 1) as f32);
            let labelled = (vec![0.0; rows + 1], labels);
            let data = Data::from_rows(Shape::flat(1), Task::Classification, labelled.clone(), labelled).unwrap();
            let of_rows = data.schema.target.loss(data.train, &Default::default());
            let targets = Targets { loss: of_rows, rows: (0..rows as u32).collect(), weights: vec![1.0; rows] };
            loss(outputs.clone(), targets, 1.0 / rows as f32)
        } else {
            let classes = Tensor::from_data(&classes[..], device);
            CrossEntropyLossConfig::new().init(device).forward(outputs.clone().into_rows(), classes)
        };
        let gradients = loss.backward();
        let loss = Scalar::sum_of(loss).read().unwrap() as f32;
        let mut dense = vec![Floats::of(outputs.into_rows()).to_vec(), vec![loss]];
        dense.extend(to_input.then(|| Floats::of(input.grad(&gradients).unwrap()).to_vec()));
        dense.extend(network.statistics().map(|statistics| statistics.to_vec()));
        let gradients = GradientsParams::from_grads(gradients, &network);
        let mut visitor = DenseGradients { network: &network, gradients, dense };
        network.visit(&mut visitor);
        visitor.dense
    };
    let expected = run(&Device::flex(), Storage::Dense, false, !sparse_input);
    let on_threads = |device: Device| {
        let counts = if is_flex(&device) { &[1, 3, 16][..] } else { &[1] };
        counts.iter().map(move |&threads| (device.clone(), threads))
    };
    for (device, threads) in devices().into_iter().flat_map(on_threads) {
        for (storage, to_input) in [(Storage::Dense, true), (Storage::Sparse(0), true), (Storage::Sparse(5000), false)]
        {
            let mut actual = in_pool(threads, || run(&device, storage, true, to_input && !sparse_input));
            if !to_input && !sparse_input {
                actual.insert(2, expected[2].clone());
            }
            assert_eq!(actual.len(), expected.len());
            for (index, (actual, expected)) in actual.iter().zip(&expected).enumerate() {
                println!(
                    "result {index} of {layers} on {rows} rows of {shape}, {storage:?} on {threads} of {device:?}"
                );
                assert_close(actual, expected, 2e-4);
            }
        }
    }

    let executor = Executor::new(&graph);
    let outputs = if sparse_input {
        executor.on_sparse_rows(&sparse_rows)
    } else {
        executor.on_tiles(tile(&values, shape), rows)
    };
    if !sparse_input {
        assert_eq!(*in_pool(16, || executor.on_tiles(tile(&values, shape), rows)), *outputs);
    }
    // Without these two, inference computes the same function as training.
    if !layers.contains("dropout") && !layers.contains("batch-norm") {
        assert_close(&outputs, &expected[0], 2e-4);
    }
    #[cfg(feature = "wgpu")]
    for gpu in devices().iter().filter_map(gpu_of) {
        let input = crate::gpu::batch::from_sparse(&gpu, &sparse_rows, shape.size());
        let executor = crate::graph::GpuExecutor::new(&gpu, &graph).unwrap();
        assert_close(&executor.run(input, rows).read().unwrap(), &outputs, 2e-4);
    }
    let alone = row_by_row(&graph, &values, 1);
    if sparse_input { assert_close(&alone, &outputs, 2e-4) } else { assert_eq!(alone, *outputs, "{layers}") }
}

fn row_by_row(graph: &Graph, values: &[f32], threads: usize) -> Vec<f32> {
    let executor = RowExecutor::new(graph, threads);
    let mut workspace = executor.workspace();
    let outputs = |row| executor.run(&mut workspace, |input| input.copy_from_slice(row)).to_vec();
    values.chunks(graph.plan.input().size()).flat_map(outputs).collect()
}

mod kernels {
    use super::*;

    #[test]
    fn one_picture_through_any_convolution_gives_what_a_tile_does_on_any_number_of_threads() {
        let mut random = generator(0, Purpose::Weights, 0);
        for case in 0..150 {
            let side = random.random_range(1..=7);
            let padding = random.random_range(0..side);
            let stride = if case % 3 == 0 { random.random_range(2..=3) } else { 1 };
            let longest = [4, 9, 36][case / 3 % 3];
            let [height, width] = [(); 2].map(|()| random.random_range(1..=longest).max(side - padding));
            let shape = Shape { channels: random.random_range(1..40), height, width };
            let nodes = random.random_range(1..70);
            let layers = format!(
                "{{ type = 'conv', outputs = {nodes}, kernel = {side}, padding = {padding}, stride = {stride}, activation = 'relu' }}"
            );
            let graph = thinned_graph(&layers, shape, [0.05, 0.3, 1.0, 0.1][case % 4], &mut random);
            let values = uniform(2 * shape.size(), &mut random);
            let outputs = row_by_row(&graph, &values, 1);
            assert_eq!(outputs, *Executor::new(&graph).on_tiles(tile(&values, shape), 2), "{layers} on {shape}");
            assert_eq!(outputs, row_by_row(&graph, &values, 3), "{layers} on {shape}");
        }
    }

    #[test]
    fn a_nan_comes_through_a_relu_and_a_maximum_pool() {
        let random = &mut generator(0, Purpose::Weights, 0);
        for (pool, side, density) in [(2, 19, 0.5), (2, 9, 0.5), (2, 8, 1.0), (3, 7, 0.5)] {
            let shape = Shape::from([1, side, side]);
            let conv = "{ type = 'conv', outputs = 8, kernel = 3, padding = 1, activation = 'relu' }";
            let graph =
                thinned_graph(&format!("{conv}, {{ type = 'max-pool', kernel = {pool} }}"), shape, density, random);
            let mut values = uniform(2 * shape.size(), random);
            values[2 * side + 2] = f32::NAN;
            for outputs in
                [row_by_row(&graph, &values, 1), Executor::new(&graph).on_tiles(tile(&values, shape), 2).to_vec()]
            {
                let (with, without) = outputs.split_at(outputs.len() / 2);
                assert!(with.iter().any(|output| output.is_nan()) && without.iter().all(|output| output.is_finite()));
            }
        }
    }

    #[test]
    fn pools_that_halve_long_lines_and_short_ones() {
        for (pool, shape) in [("max", [5, 28, 28]), ("avg", [70, 4, 6]), ("max", [1, 2, 1030])] {
            compare(&format!("{{ type = '{pool}-pool', kernel = 2 }}"), shape, 2, 0.1, false);
        }
    }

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
    fn a_layer_whose_nodes_make_several_blocks() {
        for sparse_input in [false, true] {
            compare("{ type = 'linear', outputs = 1031, activation = 'tanh' }", [23, 1, 1], 37, 0.2, sparse_input);
        }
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
    fn a_strided_window_that_has_one_position_and_leaves_pixels_out() {
        for (side, length) in [(1, 2), (3, 4)] {
            let layers = format!("{{ type = 'conv', outputs = 5, kernel = {side}, stride = 2 }}");
            compare(&layers, [3, length, length], 20, 0.5, false);
        }
    }

    #[test]
    fn convolutions_that_keep_the_size_over_one_block_of_channels_or_several() {
        // 50 and 29 channels leave the last block short.
        let layers = "{ type = 'conv', outputs = 50, kernel = 3, padding = 1, activation = 'relu' },
            { type = 'conv', outputs = 29, kernel = 3, padding = 1, activation = 'relu' },
            { type = 'conv', outputs = 11, kernel = 5, padding = 2, bias = false },
            { type = 'conv', outputs = 4, kernel = 1 }";
        for (shape, rows, density) in [
            ([2, 3, 5], 35, 0.05),
            ([1, 1, 2], 1, 0.3),
            ([3, 9, 8], 17, 0.03),
            ([2, 2, 2], 3, 0.0),
            ([2, 5, 1], 2, 0.2),
        ] {
            compare(layers, shape, rows, density, false);
        }
    }

    #[test]
    fn pools_that_a_convolution_runs_and_pools_that_it_must_not() {
        let conv = "type = 'conv', outputs = 30, kernel = 3, padding = 1";
        let networks = [
            format!(
                "{{ {conv} }}, {{ type = 'max-pool', kernel = 3, stride = 2, activation = 'gelu' }}, {{ {conv} }}, {{ type = 'global-max-pool' }}"
            ),
            format!(
                "{{ {conv}, activation = 'relu' }}, {{ type = 'max-pool', kernel = 2 }}, {{ {conv} }}, {{ type = 'max-pool', kernel = 2 }}"
            ),
            format!("{{ {conv}, activation = 'gelu' }}, {{ type = 'max-pool', kernel = 2 }}"),
            format!("{{ {conv}, dropout = 0.4 }}, {{ type = 'max-pool', kernel = 2 }}"),
            format!(
                "{{ {conv} }}, {{ type = 'max-pool', kernel = 2 }}, {{ type = 'avg-pool', kernel = 2, input = 'conv1' }}, {{ type = 'add', with = 'pool1' }}"
            ),
        ];
        for layers in &networks {
            compare(layers, [2, 7, 6], 70, 0.4, false);
            compare(layers, [2, 9, 9], 19, 0.9, false);
        }
    }

    #[test]
    fn sums_with_the_input_with_a_shortcut_and_with_themselves() {
        let block = "{ type = 'conv', outputs = 3, kernel = 3, padding = 1, activation = 'relu' },
            { type = 'add', with = 'input', activation = 'relu' },
            { name = 'main', type = 'conv', outputs = 5, kernel = 3, padding = 1, stride = 2 },
            { type = 'conv', input = 'add1', outputs = 5, kernel = 1, stride = 2 },
            { type = 'add', with = 'main', activation = 'tanh' },
            { type = 'add', with = 'add2' }";
        let two_readers = "{ type = 'linear', outputs = 9 },
            { type = 'linear', outputs = 9, input = 'input', activation = 'relu' },
            { type = 'add', with = 'fc1' }";
        for (rows, density) in [(1, 1.0), (37, 0.3)] {
            compare(block, [3, 6, 7], rows, density, false);
            compare(two_readers, [60, 1, 1], rows, density, true);
        }
    }

    #[test]
    fn global_pools_of_an_image_that_is_not_square() {
        for (pool, rows) in [("global-avg-pool", 1), ("global-avg-pool", 37), ("global-max-pool", 37)] {
            compare(
                &format!("{{ type = 'conv', outputs = 5, kernel = 2 }}, {{ type = '{pool}' }}"),
                [3, 6, 9],
                rows,
                0.5,
                false,
            );
        }
    }

    #[test]
    fn gelu_and_silu() {
        let layers = "{ type = 'conv', outputs = 5, kernel = 3, activation = 'gelu' },
            { type = 'linear', outputs = 21, activation = 'silu' }";
        for rows in [1, 37, 300] {
            compare(layers, [3, 6, 7], rows, 0.7, false);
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

    #[test]
    fn batch_norm_with_a_gate_that_it_applies_itself_or_an_activation_that_it_does_not() {
        for (activation, rows) in [("gelu", 41), ("silu", 19), ("tanh", 19)] {
            let layers = format!(
                "{{ type = 'conv', outputs = 5, kernel = 2 }}, {{ type = 'batch-norm', activation = '{activation}' }}"
            );
            compare(&layers, [3, 6, 4], rows, 0.5, false);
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
