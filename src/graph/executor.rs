//! Running a graph on a batch, in tiles.

use std::rc::Rc;

use super::ops::{Prepared, PreparedAffine, PreparedBatchNorm};
use super::{Graph, Layer, Parameters, Plan};
use crate::kernel::{Buffer, SparseRows, layout};

/// A graph with its weights laid out for batches.
#[derive(Clone, Debug)]
pub struct Executor {
    plan: Plan,
    ops: Vec<Prepared<PreparedAffine>>,
}

/// A layer's input or output for one batch.
#[derive(Clone)]
enum Value<'a> {
    Tiles(Rc<Buffer>),
    SparseRows(&'a SparseRows),
}

impl Value<'_> {
    /// Takes the buffer, which no other layer may read.
    fn into_tiles(self) -> Buffer {
        let Self::Tiles(tiles) = self else { unreachable!("sparse rows are given to linear layers only") };
        Rc::into_inner(tiles).expect("no other layer reads it")
    }

    fn tiles(&self) -> &[f32] {
        match self {
            Self::Tiles(tiles) => tiles,
            Self::SparseRows(_) => unreachable!("sparse rows are given to linear layers only"),
        }
    }
}

impl Executor {
    pub fn new(graph: &Graph) -> Self {
        let prepare =
            |(layer, parameters): (&Layer, &Parameters)| layer.op.prepare(parameters, |op| op.prepare(parameters));
        Self { plan: graph.plan.clone(), ops: graph.layers().map(prepare).collect() }
    }

    pub fn plan(&self) -> &Plan {
        &self.plan
    }

    /// The outputs of `rows` rows, in row-major order.
    pub fn on_tiles(&self, input: Buffer, rows: usize) -> Buffer {
        self.watch_tiles(input, rows, |_, _| {})
    }

    /// The outputs for sparse rows. The plan must [read a flat input](Plan::reads_flat_input).
    pub fn on_sparse_rows(&self, input: &SparseRows) -> Buffer {
        self.watch_sparse_rows(input, |_, _| {})
    }

    /// `watch` gets the index of each layer, and its tiles before any activation that its kernel does not apply.
    pub fn watch_tiles(&self, input: Buffer, rows: usize, watch: impl FnMut(usize, &[f32])) -> Buffer {
        self.run(Value::Tiles(input.into()), rows, |_, op, input| op.on_tiles(input, rows), watch)
    }

    pub fn watch_sparse_rows(&self, input: &SparseRows, watch: impl FnMut(usize, &[f32])) -> Buffer {
        self.run(Value::SparseRows(input), input.rows(), |_, op, tiles| op.on_tiles(tiles, input.rows()), watch)
    }

    /// `normalise` gets the index of a batch norm, its op and its input.
    fn run(
        &self,
        input: Value,
        rows: usize,
        mut normalise: impl FnMut(usize, &PreparedBatchNorm, &[f32]) -> Buffer,
        mut watch: impl FnMut(usize, &[f32]),
    ) -> Buffer {
        let output = self.plan.walk(input, |index, mut inputs| {
            let layer = &self.plan.layers()[index];
            let mut output = match (&self.ops[index], &inputs[0]) {
                _ if layer.is_fused => inputs.remove(0).into_tiles(),
                (Prepared::Affine(op), Value::SparseRows(input)) => op.on_sparse_rows(input),
                (Prepared::Affine(op), input) => op.on_tiles(input.tiles(), rows),
                (Prepared::BatchNorm(op), input) => normalise(index, op, input.tiles()),
                (Prepared::Weightless(op), _) => op.forward(&inputs.iter().map(Value::tiles).collect::<Vec<_>>()),
            };
            watch(index, &output);
            if let Some(activation) = layer.unfused_activation() {
                activation.apply(&mut output);
            }
            Value::Tiles(output.into())
        });
        layout::untile(output.tiles(), self.plan.last().output, rows)
    }
}

impl Graph {
    /// Sets each batch norm's statistics to those of its input on one batch of tiles.
    pub fn measure_norms(&mut self, input: Buffer, rows: usize) {
        let executor = Executor::new(self);
        let normalise = |index: usize, op: &PreparedBatchNorm, input: &[f32]| {
            let (moments, output) = op.on_batch(input, rows);
            self.parameters[index].moments = Some(moments);
            output
        };
        executor.run(Value::Tiles(input.into()), rows, normalise, |_, _| {});
    }
}
