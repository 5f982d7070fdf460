//! Integer graphs against the same graphs in floats.

use std::sync::Arc;

use rand::RngExt;

use super::*;
use crate::graph::{Executor, Graph, Layer, Plan};
use crate::kernel::layout::tile;
use crate::random::{Purpose, generator};
use crate::spec::Description;

const ROWS: usize = 64;

/// Checks that all executors agree exactly, and that they miss the floats by little against the outputs' spread.
fn compare(layers: &str, shape: [usize; 3], value_of: impl Fn(usize, f32) -> f32) {
    let shape = Shape::from(shape);
    let plan = Plan::new(&Description::from_toml(&format!("layers = [{layers}]")).unwrap(), shape, 3).unwrap();
    let random = &mut generator(0, Purpose::Weights, 0);
    let trained = |layer: &Layer| {
        let mut parameters = layer.op.start(true, random);
        parameters.weights = parameters.weights.map(|weights| weights.largest(0.5));
        parameters.scale.iter_mut().flatten().for_each(|scale| *scale = random.random_range(-2.0..2.0));
        parameters
    };
    let mut graph = Graph { parameters: plan.layers().iter().map(trained).collect(), plan };
    let value = |index: usize| value_of(index % shape.size(), random.random_range(-1.0..1.0));
    let values: Vec<f32> = (0..ROWS * shape.size()).map(value).collect();
    let row = |row: usize| &values[row * shape.size()..][..shape.size()];
    graph.measure_norms(tile(&values, shape), ROWS);
    let expected = Executor::new(&graph).on_tiles(tile(&values, shape), ROWS);

    let graph = graph.folded();
    let ranges = Ranges::of_tiles(&Executor::new(&graph), tile(&values, shape), ROWS).into_stored().unwrap();
    let graph = Arc::new(IntegerGraph::new(&graph, &ranges).unwrap());
    let in_batches = |size: usize| {
        let executor = GridExecutor::new(graph.clone(), size);
        let mut outputs = vec![0.0; 3 * ROWS];
        for (first, outputs) in (0..).step_by(size).zip(outputs.chunks_mut(3 * size)) {
            executor.on_rows(&mut executor.workspace(), |index, to| to.copy_from_slice(row(first + index)), outputs);
        }
        outputs
    };
    let outputs = in_batches(1);
    assert_eq!([4, 32].map(in_batches), [outputs.clone(), outputs.clone()], "{layers}");
    if graph.is_flat() {
        let mut others = vec![0.0; 3 * ROWS];
        let executor = GridExecutor::new(graph.clone(), ROWS);
        executor.on_tiles(
            &mut executor.workspace(),
            values.chunks(shape.tile()).map(|rows| tile(rows, shape)),
            &mut others,
        );
        assert_eq!(others, outputs, "{layers}");
        let executor = ScatterExecutor::new(graph);
        for (index, others) in others.chunks_mut(3).enumerate() {
            executor.on_row(&mut executor.workspace(), |to| to.copy_from_slice(row(index)), others);
        }
        assert_eq!(others, outputs, "{layers}");
    }

    let distance = |a: &[f32], b: &[f32]| a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum::<f32>().sqrt();
    let relative_error = distance(&outputs, &expected) / distance(&expected[3..], &expected);
    assert!(relative_error < 0.06, "{relative_error} for {layers}");
}

#[test]
fn perceptrons_with_each_activation_and_a_shortcut() {
    for activation in ["relu", "sigmoid", "tanh", "gelu", "silu"] {
        let layers = format!(
            "{{ type = 'linear', outputs = 37, activation = '{activation}' }}, {{ type = 'batch-norm' }},
            {{ type = 'linear', outputs = 37 }}, {{ type = 'add', with = 'norm1', activation = 'relu' }},
            {{ type = 'linear', activation = '{activation}' }}"
        );
        compare(&layers, [2, 3, 5], |_, value| 3.0 * value);
    }
}

#[test]
fn inputs_in_very_different_units() {
    let layers = "{ type = 'batch-norm' }, { type = 'linear' }";
    compare(layers, [9, 1, 1], |input, value| (value + 0.5) * 10f32.powi(input as i32 - 3));
}

#[test]
fn convolutions_with_norms_pools_and_shortcuts() {
    let layers = "{ type = 'conv', outputs = 8, kernel = 3, padding = 1 }, { type = 'max-pool', kernel = 2, activation = 'gelu' },
        { type = 'conv', outputs = 8, kernel = 5, padding = 2 }, { type = 'batch-norm', activation = 'relu' },
        { type = 'add', with = 'pool1' }, { type = 'max-pool', kernel = 2, stride = 1 }, { type = 'batch-norm' },
        { type = 'conv', outputs = 9, kernel = 2, stride = 2, padding = 1 }, { type = 'avg-pool', kernel = 2 },
        { type = 'linear' }";
    compare(layers, [3, 15, 18], |_, value| value);
}

#[test]
fn networks_that_end_with_a_pool() {
    for activation in ["", ", activation = 'tanh'"] {
        for pool in ["global-max-pool", "global-avg-pool"] {
            let layers =
                format!("{{ type = 'conv', outputs = 3, kernel = 2{activation} }}, {{ type = '{pool}'{activation} }}");
            compare(&layers, [4, 3, 4], |_, value| value);
        }
    }
}
