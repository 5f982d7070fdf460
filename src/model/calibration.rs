//! Measuring the ranges that prediction in integers needs.

use super::Model;
use crate::data::{Dataset, View};
use crate::graph::integer::{GridExecutor, IntegerGraph, Ranges};
use crate::graph::{Executor, Graph, Layer, Parameters};
use crate::kernel::integer::LINE;
use crate::kernel::layout::{tile, untile};
use crate::kernel::{Buffer, LANES, SparseRows, parallel};

/// The sample has as many rows as this many multiply-adds allow, within these limits.
const MAX_PRODUCTS: usize = 1 << 32;
const MIN_ROWS: usize = 512;
const MAX_ROWS: usize = 16_384;
/// Fewer rows than this cannot stand in for the training rows.
pub(super) const MIN_GIVEN_ROWS: usize = 100;
/// The rows on which the rounding error is measured.
const CHECKED_ROWS: usize = 256;

impl Model {
    /// The model with its ranges on a sample of `rows`.
    pub(crate) fn calibrated_on(self, rows: &Dataset) -> Self {
        let products = |(layer, parameters): (&Layer, &Parameters)| {
            parameters.weights.as_ref().map_or(0, |weights| weights.values().len() * layer.output.positions())
        };
        let products: usize = self.graph.layers().map(products).sum();
        let count = (MAX_PRODUCTS / products.max(1)).clamp(MIN_ROWS, MAX_ROWS);
        self.calibrated_on_rows(rows.features.view(), &rows.sample(count))
    }

    /// `rows` must be in random order.
    pub(super) fn calibrated_on_rows(self, view: View, rows: &[u32]) -> Self {
        let input = &self.schema.input;
        let folded = self.graph.folded();
        let gauge = Gauge::new(&self, &folded);
        let of_tile = |rows: &[u32]| {
            let rows: Vec<u32> = rows.iter().copied().cycle().take(LANES).collect();
            match self.graph.plan.reads_flat_input().then(|| input.sparse_batch(view, &rows)).flatten() {
                Some(sparse) => gauge.sparse_rows(&sparse),
                None => gauge.tile(input.tiles(view, &rows, None)),
            }
        };
        let parts = rows.chunks(rows.len().div_ceil(parallel::threads()).next_multiple_of(LANES).max(LANES));
        let of_parts = parallel::map(parts, |rows| rows.chunks(LANES).map(of_tile).reduce(Ranges::union));
        let mut ranges = of_parts.into_iter().flatten().reduce(Ranges::union).and_then(Ranges::into_stored);

        // An unbounded input may have a few values so large that a byte cannot tell the others apart.
        let has_unbounded_inputs = input.shape.positions() == 1 && input.basis.is_none() && !input.is_sparse(view);
        if let Some(ranges) = ranges.as_mut().filter(|_| has_unbounded_inputs) {
            let checked = &rows[..rows.len().min(CHECKED_ROWS)];
            let values = untile(&input.tiles(view, checked, None), input.shape, checked.len());
            ranges.rounding_error = rounding_error(&folded, ranges, &values);
        }
        Self { ranges, integers: None, ..self }
    }

    pub(crate) fn is_calibrated(&self) -> bool {
        self.ranges.is_some()
    }
}

/// See [`Ranges::rounding_error`]. Medians count the usual rows, which a mean would hide behind the far ones.
fn rounding_error(graph: &Graph, ranges: &Ranges, rows: &[f32]) -> Option<f32> {
    /// The outputs of a model that has learned nothing vary by less.
    const MIN_SPREAD: f32 = 1e-3;
    let (shape, outputs) = (graph.plan.input(), graph.plan.last().output.size());
    let exact = Executor::new(graph).on_tiles(tile(rows, shape), rows.len() / shape.size());
    let executor = GridExecutor::new(IntegerGraph::new(graph, ranges)?.into(), LINE);
    let mut rounded = vec![0.0; exact.len()];
    let workspace = &mut executor.workspace();
    for (rows, outputs) in rows.chunks(LINE * shape.size()).zip(rounded.chunks_mut(LINE * outputs)) {
        let fill = |row: usize, values: &mut [f32]| values.copy_from_slice(&rows[row * shape.size()..][..shape.size()]);
        executor.on_rows(workspace, fill, outputs);
    }
    let median_distance = |a: &[f32], b: &[f32]| {
        let mut distances: Vec<f32> = a.iter().zip(b).map(|(a, b)| (a - b).abs()).collect();
        distances.sort_by(f32::total_cmp);
        distances.get(distances.len() / 2).copied()
    };
    let spread = median_distance(&exact, &exact[exact.len() / outputs / 2 * outputs..])?;
    Some(median_distance(&exact, &rounded)? / spread.max(MIN_SPREAD)).filter(|error| error.is_finite())
}

/// Measures a tile of rows. A table's inputs that have no path to an output count as zero, so that no range shows them.
struct Gauge {
    executor: Executor,
    is_used: Vec<bool>,
}

impl Gauge {
    fn new(Model { graph, schema, .. }: &Model, folded: &Graph) -> Self {
        let is_used = match schema.input.fields() {
            [] => vec![true; schema.input.shape.size()],
            _ => graph.influence().into_iter().map(|influence| influence > 0.0).collect(),
        };
        Self { executor: Executor::new(folded), is_used }
    }

    fn tile(&self, mut tile: Buffer) -> Ranges {
        tile.chunks_mut(LANES)
            .zip(&self.is_used)
            .filter(|(_, is_used)| !**is_used)
            .for_each(|(lanes, _)| lanes.fill(0.0));
        Ranges::of_tiles(&self.executor, tile, LANES)
    }

    fn sparse_rows(&self, rows: &SparseRows) -> Ranges {
        let mut used = SparseRows::default();
        for row in 0..rows.rows() {
            used.push(rows.row(row).iter().copied().filter(|&(input, _)| self.is_used[input as usize]));
        }
        Ranges::of_sparse_rows(&self.executor, &used)
    }
}
