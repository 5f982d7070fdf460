//! Measuring the ranges that prediction in integers needs.

use rand::seq::IndexedRandom;

use super::Model;
use crate::data::Dataset;
use crate::graph::integer::Ranges;
use crate::graph::{Executor, Layer, Parameters};
use crate::kernel::layout::tile;
use crate::kernel::{LANES, parallel};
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
        let executor = Executor::new(&self.graph.folded());
        let of_tile = |rows: &[u32]| {
            let rows: Vec<u32> = rows.iter().copied().cycle().take(LANES).collect();
            match executor.plan().reads_flat_input().then(|| input.sparse_batch(view, &rows)).flatten() {
                Some(sparse) => Ranges::of_sparse_rows(&executor, &sparse),
                None => Ranges::of_tiles(&executor, input.tiles(view, &rows, None), LANES),
            }
        };
        let parts = sample.chunks(sample.len().div_ceil(parallel::threads()).next_multiple_of(LANES).max(LANES));
        let of_parts = parallel::map(parts, |rows| rows.chunks(LANES).map(of_tile).reduce(Ranges::union));
        self.with_ranges(of_parts.into_iter().flatten())
    }

    /// The model with its ranges on `values`, which are rows as the network sees them.
    pub(super) fn calibrated_on_values(self, values: &[f32]) -> Self {
        let shape = self.schema.input.shape;
        let executor = Executor::new(&self.graph.folded());
        let of_tile = |rows: &[f32]| {
            let rows: Vec<f32> = rows.iter().copied().cycle().take(shape.tile()).collect();
            Ranges::of_tiles(&executor, tile(&rows, shape), LANES)
        };
        self.with_ranges(values.chunks(shape.tile()).map(of_tile))
    }

    fn with_ranges(self, of_parts: impl Iterator<Item = Ranges>) -> Self {
        let ranges = of_parts.reduce(Ranges::union).and_then(Ranges::into_stored);
        Self { ranges, integers: None, ..self }.without_unused_columns()
    }

    pub(crate) fn is_calibrated(&self) -> bool {
        self.ranges.is_some()
    }
}
