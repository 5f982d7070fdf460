//! Running a [flat](IntegerGraph::is_flat) integer graph on one row, at a cost that follows its non-zeros.

use std::sync::Arc;

use super::{IntegerGraph, Rounding};
use crate::kernel::Isa;
use crate::kernel::integer::{Narrowing, Scatter, narrowed};

#[derive(Clone, Debug)]
pub struct ScatterExecutor {
    graph: Arc<IntegerGraph>,
    /// For each value of the input.
    roundings: Vec<Rounding>,
    /// For the input and each step's result, and for each of their values.
    zero_points: Vec<Vec<u8>>,
    layers: Vec<Scatter>,
}

/// Working memory, reused from row to row.
#[derive(Clone, Debug)]
pub struct ScatterWorkspace {
    /// For the input and each step's result, the index of each non-zero with its byte minus its zero point.
    non_zeros: Vec<Vec<(u32, i32)>>,
    row: Vec<f32>,
    bytes: Vec<u8>,
    sums: Vec<i32>,
}

impl ScatterExecutor {
    pub fn new(graph: Arc<IntegerGraph>) -> Self {
        let scales = || graph.input_scales.iter().flat_map(|scale| std::iter::repeat_n(scale, graph.input.positions()));
        let mut zero_points = vec![scales().map(|scale| scale.zero_point).collect::<Vec<u8>>()];
        let mut layers = Vec::new();
        for step in &graph.steps {
            let of_operands: Vec<u8> = step.operands.iter().flat_map(|&value| &zero_points[value]).copied().collect();
            layers.push(Scatter::new(&step.layer, &of_operands));
            zero_points.extend(step.layer.narrowing.as_ref().map(|narrowing| narrowing.zero_points.clone()));
        }
        Self { roundings: scales().map(|scale| scale.rounding()).collect(), zero_points, layers, graph }
    }

    pub fn workspace(&self) -> ScatterWorkspace {
        ScatterWorkspace {
            non_zeros: vec![Vec::new(); self.layers.len()],
            row: Vec::new(),
            bytes: Vec::new(),
            sums: Vec::new(),
        }
    }

    /// Writes the `outputs` for the row that `fill` writes.
    pub fn on_row(&self, workspace: &mut ScatterWorkspace, fill: impl FnOnce(&mut [f32]), outputs: &mut [f32]) {
        let ScatterWorkspace { non_zeros, row, bytes, .. } = workspace;
        row.resize(self.roundings.len(), 0.0);
        bytes.resize(row.len(), 0);
        fill(row);
        Isa::current().vectorise(
            #[inline(always)]
            || {
                for ((byte, &value), rounding) in bytes.iter_mut().zip(&*row).zip(&self.roundings) {
                    *byte = rounding.byte(value);
                }
            },
        );
        find_non_zeros(bytes, &self.zero_points[0], &mut non_zeros[0]);
        self.run(workspace, outputs);
    }

    /// As [`on_row`](Self::on_row), for a row's `(index, value)` pairs.
    pub fn on_sparse_row(&self, workspace: &mut ScatterWorkspace, row: &[(u32, f32)], outputs: &mut [f32]) {
        let rounded = |&(index, value): &(u32, f32)| {
            let byte = self.roundings[index as usize].byte(value);
            (index, i32::from(byte) - i32::from(self.zero_points[0][index as usize]))
        };
        workspace.non_zeros[0].clear();
        workspace.non_zeros[0].extend(row.iter().map(rounded));
        self.run(workspace, outputs);
    }

    fn run(&self, ScatterWorkspace { non_zeros, bytes, sums, .. }: &mut ScatterWorkspace, outputs: &mut [f32]) {
        for (index, (step, layer)) in self.graph.steps.iter().zip(&self.layers).enumerate() {
            let of_operand =
                |(&value, first): (&usize, u32)| non_zeros[value].iter().map(move |&(index, x)| (first + index, x));
            let firsts = (0..).step_by(step.layer.window.fan_in());
            let sums = layer.sums(step.operands.iter().zip(firsts).flat_map(of_operand), sums);
            let Some(Narrowing { shifts, table, zero_points, .. }) = &step.layer.narrowing else {
                return self.graph.write_outputs(sums.iter().copied(), outputs);
            };
            bytes.resize(sums.len(), 0);
            Isa::current().vectorise(
                #[inline(always)]
                || {
                    bytes
                        .iter_mut()
                        .zip(sums)
                        .zip(shifts)
                        .for_each(|((byte, &sum), &shift)| *byte = narrowed(sum, shift))
                },
            );
            if let Some(table) = table {
                bytes.iter_mut().for_each(|byte| *byte = table[usize::from(*byte)]);
            }
            find_non_zeros(bytes, zero_points, &mut non_zeros[index + 1]);
        }
    }
}

/// Writes every value, and keeps it by advancing, since a branch would be mispredicted.
fn find_non_zeros(bytes: &[u8], zero_points: &[u8], non_zeros: &mut Vec<(u32, i32)>) {
    non_zeros.resize(bytes.len(), (0, 0));
    let mut count = 0;
    for (index, (&byte, &zero_point)) in (0..).zip(bytes.iter().zip(zero_points)) {
        non_zeros[count] = (index, i32::from(byte) - i32::from(zero_point));
        count += usize::from(byte != zero_point);
    }
    non_zeros.truncate(count);
}
