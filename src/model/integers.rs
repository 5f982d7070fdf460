//! Prediction in integers: which executor takes which rows.

use std::sync::{Arc, OnceLock};

use super::Model;
use super::calibration::MIN_GIVEN_ROWS;
use crate::data::{Input, View};
use crate::error::require;
use crate::graph::integer::{GridExecutor, GridWorkspace, IntegerGraph, ScatterExecutor, ScatterWorkspace};
use crate::kernel::integer::LINE;
use crate::kernel::{LANES, parallel};
use crate::{Error, Result};

/// The numbers of rows that may lie side by side in a pixel. A convolution fills the rest of a line with neighbouring
/// pixels, but wastes some at the margins.
const PERCEPTRON_BATCHES: &[usize] = &[LINE, 2 * LINE];
const PICTURE_BATCHES: &[usize] = &[1, 4, LINE];
/// Five times what is usual.
const MAX_ROUNDING_ERROR: f32 = 0.1;
/// This keeps every offset in a batch within 32 bits.
const MAX_VALUES: usize = 1 << 25;
/// Up to this many rows of a perceptron are faster one by one.
const FEW_ROWS: usize = 2;

impl Model {
    /// The model computing with 8-bit weights and activations on the CPU, which is faster and slightly less accurate.
    ///
    /// Its [predictor](Self::predictor) and [scores](Self::evaluate) use integers. Saving it, exporting it or
    /// thresholding it gives the same as for the original. Values beyond those seen in training are clipped.
    ///
    /// This needs the activations' ranges, which a run measures at its end. A model from an earlier release or from
    /// [`thresholded`](Self::thresholded) gets them from [`thresholded_with`](Self::thresholded_with).
    pub fn in_integers(&self) -> Result<Self> {
        Ok(Self { integers: Some(self.integer_graph()?.into()), ..self.clone() })
    }

    pub(crate) fn integer_graph(&self) -> Result<IntegerGraph> {
        require!(
            self.graph.plan.layers().len() > 1,
            "a linear model is no faster in integers, and a byte cannot hold a skewed column or a trend; use `f32`"
        );
        let rounding_error = self.ranges.as_ref().and_then(|ranges| ranges.rounding_error).unwrap_or(0.0);
        require!(
            rounding_error <= MAX_ROUNDING_ERROR,
            "in integers this model's outputs move by {:.0}% of their spread, as when a column has values far from its others; use `f32`, or train with `scaling = \"table\"`",
            100.0 * rounding_error
        );
        let graph = self.ranges.as_ref().and_then(|ranges| IntegerGraph::new(&self.graph.folded(), ranges));
        let graph = graph.ok_or_else(|| {
            Error::mismatch(
                format!("integers need the ranges of the model's activations, which this one lacks; measure them on {MIN_GIVEN_ROWS} or more rows like those of training, with `export --format model --data` or Python's `thresholded(100, X)`"),
            )
        })?;
        require!(
            graph.values_per_row() <= MAX_VALUES,
            "a row has over {MAX_VALUES} values in all layers, which is the limit for integers; predict in `f32`"
        );
        Ok(graph)
    }
}

/// The executors are prepared on first use.
#[derive(Clone, Debug)]
pub(super) struct IntegerPredictor {
    graph: Arc<IntegerGraph>,
    is_flat: bool,
    scatter: OnceLock<ScatterExecutor>,
    /// For each batch size, ascending.
    on_grids: Vec<(usize, OnceLock<GridExecutor>)>,
    /// For [`output`](Self::output).
    workspace: Option<Workspace>,
    outputs: Vec<f32>,
}

#[derive(Clone, Debug)]
enum Workspace {
    Scatter(ScatterWorkspace),
    Grids(GridWorkspace),
}

impl IntegerPredictor {
    pub fn new(graph: Arc<IntegerGraph>) -> Self {
        let (is_flat, outputs) = (graph.is_flat(), vec![0.0; graph.outputs()]);
        let batch_sizes = if is_flat { PERCEPTRON_BATCHES } else { PICTURE_BATCHES };
        let on_grids = batch_sizes.iter().map(|&size| (size, OnceLock::new())).collect();
        Self { graph, is_flat, scatter: OnceLock::new(), on_grids, workspace: None, outputs }
    }

    fn scatter(&self) -> &ScatterExecutor {
        self.scatter.get_or_init(|| ScatterExecutor::new(self.graph.clone()))
    }

    /// The largest batch size that so many rows mostly fill, or else the smallest.
    fn batch_for(&self, rows: usize) -> &(usize, OnceLock<GridExecutor>) {
        self.on_grids.iter().rfind(|(size, _)| 4 * rows >= 3 * size).unwrap_or(&self.on_grids[0])
    }

    fn on_grids(&self, rows: usize) -> &GridExecutor {
        let (size, executor) = self.batch_for(rows);
        executor.get_or_init(|| GridExecutor::new(self.graph.clone(), *size))
    }

    /// The network's outputs for one row, without allocating after the first call.
    pub fn output(&mut self, input: &Input, row: View) -> &mut [f32] {
        let mut outputs = std::mem::take(&mut self.outputs);
        let mut workspace = self.workspace.take().unwrap_or_else(|| match self.is_flat {
            true => Workspace::Scatter(self.scatter().workspace()),
            false => Workspace::Grids(self.on_grids(1).workspace()),
        });
        let fill = |values: &mut [f32]| input.fill_row(row, 0, values);
        match &mut workspace {
            Workspace::Scatter(workspace) => self.scatter().on_row(workspace, fill, &mut outputs),
            Workspace::Grids(workspace) => self.on_grids(1).on_rows(workspace, |_, values| fill(values), &mut outputs),
        }
        self.workspace = Some(workspace);
        self.outputs = outputs;
        &mut self.outputs
    }

    /// Writes the network's `outputs` for the `rows`.
    pub fn run(&self, input: &Input, view: View, rows: &[u32], outputs: &mut [f32]) {
        let per_thread = rows.len().div_ceil(parallel::threads());
        let is_one_by_one = self.is_flat && (per_thread <= FEW_ROWS || input.is_sparse(view));
        let batch_size = if is_one_by_one { per_thread.clamp(1, LINE) } else { self.batch_for(per_thread).0 };
        let batches = rows.chunks(batch_size).zip(outputs.chunks_mut(batch_size * self.graph.outputs()));
        parallel::for_each(batches, |(rows, outputs)| match is_one_by_one {
            true => self.one_by_one(input, view, rows, outputs),
            false => self.together(input, view, rows, outputs),
        });
    }

    fn one_by_one(&self, input: &Input, view: View, rows: &[u32], outputs: &mut [f32]) {
        let executor = self.scatter();
        let workspace = &mut executor.workspace();
        let sparse = input.sparse_batch(view, rows);
        for (index, outputs) in outputs.chunks_mut(self.graph.outputs()).enumerate() {
            match &sparse {
                Some(sparse) => executor.on_sparse_row(workspace, sparse.row(index), outputs),
                None => {
                    executor.on_row(workspace, |values| input.fill_row(view, rows[index] as usize, values), outputs)
                }
            }
        }
    }

    /// The last batch of a call may be short, and then takes several smaller ones.
    fn together(&self, input: &Input, view: View, rows: &[u32], outputs: &mut [f32]) {
        let executor = self.on_grids(rows.len());
        let workspace = &mut executor.workspace();
        let size = self.batch_for(rows.len()).0;
        for (rows, outputs) in rows.chunks(size).zip(outputs.chunks_mut(size * self.graph.outputs())) {
            if self.is_flat {
                executor.on_tiles(workspace, rows.chunks(LANES).map(|rows| input.tiles(view, rows, None)), outputs);
            } else {
                executor.on_rows(workspace, |row, values| input.fill_row(view, rows[row] as usize, values), outputs);
            }
        }
    }
}
