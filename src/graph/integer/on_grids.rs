//! Running an integer graph on a fixed number of rows at a time.

use std::sync::Arc;

use super::{IntegerGraph, Rounding};
use crate::kernel::integer::{Grid, InputPlacing, LINE, OnLines};
use crate::kernel::{Buffer, Isa, LANES};

#[derive(Clone, Debug)]
pub struct GridExecutor {
    graph: Arc<IntegerGraph>,
    /// For each channel of the input.
    roundings: Vec<Rounding>,
    input: Grid,
    placing: InputPlacing,
    layers: Vec<OnLines>,
    memory_len: usize,
}

/// Working memory, reused from batch to batch.
#[derive(Clone, Debug)]
pub struct GridWorkspace {
    /// The grids, and then the scratch, as bytes.
    memory: Buffer,
    row: Buffer,
    sums: Vec<i32>,
}

impl GridExecutor {
    pub fn new(graph: Arc<IntegerGraph>, rows: usize) -> Self {
        let grids = grids(&graph, rows);
        let prepare = |(step, &output): (&super::Step, &Grid)| {
            OnLines::new(&step.layer, &step.operands.iter().map(|&value| grids[value]).collect::<Vec<_>>(), output)
        };
        Self {
            roundings: graph.input_scales.iter().map(|scale| scale.rounding()).collect(),
            input: grids[0],
            placing: InputPlacing::new(grids[0], graph.zero_points(0)),
            layers: graph.steps.iter().zip(&grids[1..]).map(prepare).collect(),
            memory_len: grids.iter().map(|grid| grid.start + grid.len()).max().unwrap_or(0),
            graph,
        }
    }

    pub fn workspace(&self) -> GridWorkspace {
        let Grid { shape, rows, .. } = self.input;
        let scratch_len = self.layers.iter().map(OnLines::scratch_len).fold(shape.size() * rows + LINE, usize::max);
        GridWorkspace {
            memory: Buffer::stale((self.memory_len + scratch_len).div_ceil(size_of::<f32>())),
            row: Buffer::stale(shape.size()),
            sums: vec![0; self.graph.outputs() * rows],
        }
    }

    /// Writes the `outputs` of up to the executor's number of rows. `fill(row, values)` gives each, channel first.
    pub fn on_rows(&self, workspace: &mut GridWorkspace, fill: impl Fn(usize, &mut [f32]), outputs: &mut [f32]) {
        let Grid { shape, rows, .. } = self.input;
        let (memory, bytes) = bytemuck::cast_slice_mut(&mut workspace.memory).split_at_mut(self.memory_len);
        let plane_len = shape.positions() * rows;
        Isa::current().vectorise(
            #[inline(always)]
            || {
                for row in 0..outputs.len() / self.graph.outputs() {
                    fill(row, &mut workspace.row);
                    let planes = workspace.row.chunks(shape.positions()).zip(bytes.chunks_mut(plane_len));
                    for ((values, bytes), &rounding) in planes.zip(&self.roundings) {
                        // The usual sizes are constants, for the compiler to vectorise.
                        match rows {
                            1 => round_into(values, rounding, bytes, 1, row),
                            4 => round_into(values, rounding, bytes, 4, row),
                            _ => round_into(values, rounding, bytes, rows, row),
                        }
                    }
                }
            },
        );
        self.placing.run(bytes, memory);
        self.run(workspace, outputs);
    }

    /// As [`on_rows`](Self::on_rows), for a [flat](IntegerGraph::is_flat) graph.
    pub fn on_tiles(&self, workspace: &mut GridWorkspace, tiles: impl Iterator<Item = Buffer>, outputs: &mut [f32]) {
        let Grid { shape, rows, margin, .. } = self.input;
        assert!(margin == 0 && rows.is_multiple_of(LINE));
        let memory: &mut [u8] = bytemuck::cast_slice_mut(&mut workspace.memory);
        for (index, tile) in tiles.enumerate() {
            Isa::current().vectorise(
                #[inline(always)]
                || {
                    for (position, pixel) in tile.as_chunks::<LANES>().0.chunks(shape.channels).enumerate() {
                        for (channel, (values, rounding)) in pixel.iter().zip(&self.roundings).enumerate() {
                            let start = (channel * shape.positions() + position) * rows + index * LANES;
                            memory[start..][..LANES].copy_from_slice(&rounding.bytes(values));
                        }
                    }
                },
            );
        }
        self.run(workspace, outputs);
    }

    fn run(&self, GridWorkspace { memory, sums, .. }: &mut GridWorkspace, outputs: &mut [f32]) {
        let (memory, scratch) = bytemuck::cast_slice_mut(memory).split_at_mut(self.memory_len);
        self.layers.iter().for_each(|layer| layer.run(memory, scratch, sums));
        for (row, outputs) in outputs.chunks_mut(self.graph.outputs()).enumerate() {
            self.graph.write_outputs(sums[row..].iter().copied().step_by(self.input.rows), outputs);
        }
    }
}

/// Writes one `row` of each pixel.
#[inline(always)]
fn round_into(values: &[f32], rounding: Rounding, pixels: &mut [u8], rows: usize, row: usize) {
    let (lines, rest) = values.as_chunks();
    let (pixels, last_pixels) = pixels.split_at_mut(lines.len() * LANES * rows);
    for (pixels, values) in pixels.chunks_exact_mut(LANES * rows).zip(lines) {
        pixels.chunks_exact_mut(rows).zip(rounding.bytes(values)).for_each(|(pixel, byte)| pixel[row] = byte);
    }
    last_pixels.chunks_exact_mut(rows).zip(rest).for_each(|(pixel, &value)| pixel[row] = rounding.byte(value));
}

/// A grid for each value, at the first place where it overlaps none that is still to be read. The input's is at zero.
fn grids(graph: &IntegerGraph, rows: usize) -> Vec<Grid> {
    let margin = graph.margin();
    let mut grids: Vec<Grid> = Vec::new();
    for value in 0..=graph.steps.len() {
        let mut grid = Grid { shape: graph.shape_of(value), margin, rows, start: 0 };
        let later_steps = &graph.steps[value.saturating_sub(1)..];
        let is_live = |earlier: &usize| later_steps.iter().any(|step| step.operands.contains(earlier));
        let mut live: Vec<Grid> = (0..value).filter(is_live).map(|earlier| grids[earlier]).collect();
        live.sort_by_key(|other| other.start);
        for other in live {
            if other.start < grid.start + grid.len() {
                grid.start = other.start + other.len();
            }
        }
        grids.push(grid);
    }
    grids
}
