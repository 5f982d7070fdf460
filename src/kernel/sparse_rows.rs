//! A first layer with sparse input, whose cost is proportional to the input's non-zeros.

use std::ops::Range;

use super::affine::{Affine, Gradients, WeightsView};
use super::isa::floor;
use super::runs::Runs;
use super::{Buffer, LANES, parallel, tiles};

/// Rows of `(feature, value)` pairs, with the features ascending.
#[derive(Clone, Debug, Default)]
pub struct SparseRows {
    ends: Vec<usize>,
    entries: Vec<(u32, f32)>,
}

impl SparseRows {
    pub fn push(&mut self, row: impl IntoIterator<Item = (u32, f32)>) {
        self.entries.extend(row);
        self.ends.push(self.entries.len());
    }

    pub fn append(&mut self, more: &Self) {
        self.ends.extend(more.ends.iter().map(|end| self.entries.len() + end));
        self.entries.extend(&more.entries);
    }

    pub fn rows(&self) -> usize {
        self.ends.len()
    }

    pub fn entries(&self) -> &[(u32, f32)] {
        &self.entries
    }

    pub fn row(&self, row: usize) -> &[(u32, f32)] {
        &self.entries[row.checked_sub(1).map_or(0, |previous| self.ends[previous])..self.ends[row]]
    }

    fn rows_of(&self, tile: usize) -> Range<usize> {
        tile * LANES..self.rows().min((tile + 1) * LANES)
    }

    /// Calls `visit(index in the tile's output, index of the weight, input value)` for each product in a tile.
    #[inline(always)]
    fn products(&self, layer: Affine, weights: WeightsView, tile: usize, mut visit: impl FnMut(usize, usize, f32)) {
        let (nodes, fan_in) = (layer.window.nodes, layer.window.fan_in());
        let by_input = match weights {
            WeightsView::Dense(_) => None,
            WeightsView::Sparse(support, _) => Some(support.by_input()),
        };
        let blocks = by_input.map_or(0, Runs::blocks);
        for (lane, row) in self.rows_of(tile).enumerate() {
            for &(input, value) in self.row(row) {
                let Some(by_input) = by_input else {
                    (0..nodes).for_each(|node| visit(node * LANES + lane, node * fan_in + input as usize, value));
                    continue;
                };
                for block in 0..blocks {
                    let edges = by_input.edges(block, input as usize);
                    for (&node, &edge) in by_input.sources()[edges.clone()].iter().zip(&by_input.positions()[edges]) {
                        visit(node as usize * LANES + lane, edge as usize, value);
                    }
                }
            }
        }
    }

    /// Like [`Affine::forward`].
    pub fn forward(&self, layer: Affine, weights: WeightsView, bias: Option<&[f32]>) -> Buffer {
        let (len, values, floor) = (layer.window.output().tile(), weights.values(), floor(layer.relu));
        let fill = |output: &mut [f32], tile: usize| {
            output.chunks_mut(LANES).zip(bias.unwrap_or_default()).for_each(|(lanes, &bias)| lanes.fill(bias));
            self.products(layer, weights, tile, |slot, weight, value| output[slot] += values[weight] * value);
            output.iter_mut().for_each(|y| *y = if *y < floor { floor } else { *y });
        };
        let tiles = tiles(self.rows());
        let products = self.entries.len() * values.len().div_ceil(layer.window.fan_in());
        let threads = parallel::threads_for_floats(4 * products + tiles * len);
        parallel::on_at_most(threads, || Buffer::build(tiles * len, len, 0..tiles, fill).0)
    }

    /// Like [`Affine::backward`].
    pub fn backward(&self, layer: Affine, weights: WeightsView, output: &[f32], delta: &mut [f32]) -> Gradients {
        let bias = layer.through_relu(output, delta);
        let mut gradient = vec![0.0; weights.values().len()];
        for (tile, delta) in delta.chunks(layer.window.output().tile()).enumerate() {
            self.products(layer, weights, tile, |slot, weight, value| gradient[weight] += delta[slot] * value);
        }
        Gradients { input: None, weights: gradient.into(), bias }
    }

    /// Like [`Affine::add_weight_gradient`].
    pub fn add_weight_gradient(
        &self,
        layer: Affine,
        delta: &[f32],
        nodes: &[usize],
        inputs: Range<usize>,
        rows: &mut [f32],
    ) {
        for (&node, gradient) in nodes.iter().zip(rows.chunks_mut(inputs.len())) {
            for (tile, delta) in delta.chunks(layer.window.output().tile()).enumerate() {
                for (row, &delta) in self.rows_of(tile).zip(&delta[node * LANES..]).filter(|(_, delta)| **delta != 0.0)
                {
                    for &(input, value) in self.row(row) {
                        if let Some(slot) = gradient.get_mut((input as usize).wrapping_sub(inputs.start)) {
                            *slot += delta * value;
                        }
                    }
                }
            }
        }
    }
}
