//! Running a graph on one row at a time, channel first, without allocating.

use super::ops::{Prepared, RowAffine};
use super::slots::Slots;
use super::{Graph, Layer, Parameters, Plan};
use crate::kernel::Buffer;

/// A graph with its weights laid out for single rows.
#[derive(Clone, Debug)]
pub struct RowExecutor {
    plan: Plan,
    ops: Vec<Prepared<RowAffine>>,
    slots: Slots,
}

/// Working memory, reused from row to row.
#[derive(Clone, Debug)]
pub struct Workspace {
    slots: Vec<Buffer>,
    scratch: Buffer,
}

impl RowExecutor {
    /// Large convolutions may use up to `threads` threads. The results do not depend on the thread count.
    pub fn new(graph: &Graph, threads: usize) -> Self {
        let prepare = |(layer, parameters): (&Layer, &Parameters)| {
            layer.op.prepare(parameters, |op| op.prepare_for_rows(parameters, threads))
        };
        Self { plan: graph.plan.clone(), ops: graph.layers().map(prepare).collect(), slots: Slots::new(&graph.plan) }
    }

    pub fn workspace(&self) -> Workspace {
        let scratch_len = |op: &Prepared<RowAffine>| if let Prepared::Affine(op) = op { op.scratch_len() } else { 0 };
        Workspace {
            slots: self.slots.lens().iter().map(|&len| Buffer::stale(len)).collect(),
            scratch: Buffer::stale(self.ops.iter().map(scratch_len).max().unwrap_or(0)),
        }
    }

    /// The outputs for the input that `fill` writes.
    pub fn run<'a>(&self, workspace: &'a mut Workspace, fill: impl FnOnce(&mut [f32])) -> &'a mut [f32] {
        let Workspace { slots, scratch } = workspace;
        fill(&mut slots[self.slots.of_input()][..self.plan.input().size()]);
        for (index, (layer, op)) in self.plan.layers().iter().zip(&self.ops).enumerate() {
            let mut target = std::mem::take(&mut slots[self.slots.of_layer(index)]);
            let output = &mut target[..layer.output.size()];
            let input = |operand: usize| &slots[self.slots.of(layer.sources[operand])][..layer.input.size()];
            match op {
                Prepared::Affine(op) => op.run(input(0), output, scratch),
                Prepared::BatchNorm(op) => op.on_row(input(0), output),
                Prepared::Weightless(op) => op.on_row(&input, output),
            }
            if let Some(activation) = layer.unfused_activation() {
                activation.apply(output);
            }
            slots[self.slots.of_layer(index)] = target;
        }
        &mut slots[self.slots.of_layer(self.ops.len() - 1)][..self.plan.last().output.size()]
    }
}
