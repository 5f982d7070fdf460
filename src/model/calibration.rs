//! Measuring the ranges that prediction in integers needs.

use rand::seq::IndexedRandom;

use super::Model;
use crate::data::Dataset;
use crate::graph::integer::Ranges;
use crate::graph::{Executor, Layer, Parameters};
use crate::kernel::layout::tile;
use crate::kernel::{Buffer, LANES, SparseRows, parallel};
use crate::random::{Purpose, generator};

/// The sample has as many rows as this many multiply-adds allow, within these limits.
const MAX_PRODUCTS: usize = 1 << 32;
const MIN_ROWS: usize = 512;
const MAX_ROWS: usize = 16_384;

impl Model {
    /// The model with its ranges on a sample of `rows`.
    pub(crate) fn calibrated_on(self, rows: &Dataset) -> Self {
        let products = |(layer, parameters): (&Layer, &Parameters)| {
            parameters.weights.as_ref().map_or(0, |weights| weights.values().len() * layer.output.positions())
        };
        let products: usize = self.graph.layers().map(products).sum();
        let count = (MAX_PRODUCTS / products.max(1)).clamp(MIN_ROWS, MAX_ROWS);
        let sample: Vec<u32> = rows.rows.sample(&mut generator(0, Purpose::Samples, 0), count).copied().collect();

        let (input, view) = (&self.schema.input, rows.features.view());
        let gauge = Gauge::new(&self);
        let of_tile = |rows: &[u32]| {
            let rows: Vec<u32> = rows.iter().copied().cycle().take(LANES).collect();
            match self.graph.plan.reads_flat_input().then(|| input.sparse_batch(view, &rows)).flatten() {
                Some(sparse) => gauge.sparse_rows((0..LANES).map(|row| sparse.row(row).iter().copied())),
                None => gauge.tile(input.tiles(view, &rows, None)),
            }
        };
        let parts = sample.chunks(sample.len().div_ceil(parallel::threads()).next_multiple_of(LANES).max(LANES));
        let of_parts = parallel::map(parts, |rows| rows.chunks(LANES).map(of_tile).reduce(Ranges::union));
        self.with_ranges(of_parts.into_iter().flatten())
    }

    /// The model with its ranges on `values`, which are rows as the network sees them.
    pub(super) fn calibrated_on_values(self, values: &[f32], are_sparse: bool) -> Self {
        let shape = self.schema.input.shape;
        let are_sparse = are_sparse && self.graph.plan.reads_flat_input();
        let gauge = Gauge::new(&self);
        let of_tile = |rows: &[f32]| {
            let rows: Vec<f32> = rows.iter().copied().cycle().take(shape.tile()).collect();
            match are_sparse {
                true => gauge.sparse_rows(rows.chunks(shape.size()).map(|row| (0..).zip(row.iter().copied()))),
                false => gauge.tile(tile(&rows, shape)),
            }
        };
        self.with_ranges(values.chunks(shape.tile()).map(of_tile))
    }

    fn with_ranges(self, of_parts: impl Iterator<Item = Ranges>) -> Self {
        Self { ranges: of_parts.reduce(Ranges::union).and_then(Ranges::into_stored), integers: None, ..self }
    }

    pub(crate) fn is_calibrated(&self) -> bool {
        self.ranges.is_some()
    }
}

/// Measures a tile of rows. A table's inputs that have no path to an output count as zero, so that no range shows them.
struct Gauge {
    executor: Executor,
    is_used: Vec<bool>,
}

impl Gauge {
    fn new(Model { graph, schema, .. }: &Model) -> Self {
        let is_used = match schema.input.fields() {
            [] => vec![true; schema.input.shape.size()],
            _ => graph.influence().into_iter().map(|influence| influence > 0.0).collect(),
        };
        Self { executor: Executor::new(&graph.folded()), is_used }
    }

    fn tile(&self, mut tile: Buffer) -> Ranges {
        tile.chunks_mut(LANES)
            .zip(&self.is_used)
            .filter(|(_, is_used)| !**is_used)
            .for_each(|(lanes, _)| lanes.fill(0.0));
        Ranges::of_tiles(&self.executor, tile, LANES)
    }

    fn sparse_rows(&self, rows: impl Iterator<Item = impl Iterator<Item = (u32, f32)>>) -> Ranges {
        let mut used = SparseRows::default();
        rows.for_each(|row| used.push(row.filter(|&(input, value)| value != 0.0 && self.is_used[input as usize])));
        Ranges::of_sparse_rows(&self.executor, &used)
    }
}
