//! Running a model on the kernels, without burn.

use std::sync::OnceLock;

use super::explanation::Explainer;
use super::integers::IntegerPredictor;
use super::{Model, Predictions};
use crate::data::{DataConfig, Frame, Schema, Target, View};
use crate::error::require;
use crate::graph::{Executor, Graph, RowExecutor, Workspace};
use crate::kernel::{LANES, parallel};
use crate::message::key::ON_CPU;
use crate::{DeviceKind, Observer, Result};

/// The maximum number of rows that one thread takes through the network at a time.
const BATCH: usize = 4 * LANES;
/// Up to this many rows are faster one by one than in a tile: for sparse convolutions, and for other networks.
const FEW_PICTURES: usize = 12;
const FEW_ROWS: usize = 2;

/// A model made ready to predict. It uses the current rayon thread pool.
///
/// The pool's threads stay awake for 1 ms after a call. Each keeps its last buffers, up to 256 MB.
#[derive(Clone, Debug)]
pub struct Predictor {
    schema: Schema,
    graph: Graph,
    missing_categories: Vec<(usize, usize)>,
    has_sparse_filters: bool,
    integers: Option<IntegerPredictor>,
    explainer: Option<Explainer>,
    on_tiles: OnceLock<Executor>,
    on_rows: OnceLock<RowExecutor>,
    #[cfg(feature = "wgpu")]
    on_gpu: Option<crate::graph::GpuExecutor>,
    /// The buffers of [`output`](Self::output): the activations, and the row minus its origins.
    workspace: Option<Workspace>,
    centred: Vec<f32>,
}

impl Model {
    /// Prepares the weights for the kernels, now or on first use. Keep the predictor for as long as you predict.
    pub fn predictor(&self) -> Predictor {
        let graph = self.graph.folded();
        Predictor {
            schema: self.schema.clone(),
            missing_categories: self.schema.input.missing_categories(),
            has_sparse_filters: graph.is_mostly_sparse_filters(),
            integers: self.integers.clone().map(IntegerPredictor::new),
            explainer: None,
            on_tiles: OnceLock::new(),
            graph,
            on_rows: OnceLock::new(),
            #[cfg(feature = "wgpu")]
            on_gpu: None,
            workspace: None,
            centred: Vec::new(),
        }
    }

    /// As [`predictor_on`](Self::predictor_on), and its [`Predictions`] name up to `count` columns for each row as
    /// [reasons](super::Explanation). Those take eight passes on the CPU for each column of a row.
    pub fn explaining_predictor(&self, count: usize, device: DeviceKind) -> Result<Predictor> {
        Ok(Predictor { explainer: Some(Explainer::new(self, count)?), ..self.predictor_on(device)? })
    }

    /// As [`predictor`](Self::predictor), on a device. [`Predictor::output`] always uses the CPU, for lower latency.
    pub fn predictor_on(&self, device: DeviceKind) -> Result<Predictor> {
        require!(self.integers.is_none() || device == DeviceKind::Cpu, "integers run on the CPU only; use {ON_CPU}");
        #[cfg(feature = "wgpu")]
        if device == DeviceKind::Wgpu {
            let predictor = self.predictor();
            let executor = crate::graph::GpuExecutor::new(&crate::gpu::Gpu::open()?, &predictor.graph)?;
            return Ok(Predictor { on_gpu: Some(executor), ..predictor });
        }
        device.adapter().map(|_| self.predictor())
    }
}

impl Predictor {
    /// The logits of each row, or its predicted numbers or quantiles.
    ///
    /// `rows` holds [`Schema::width`] raw values for each row: pixels from 0 to 255 with the channel first, or a
    /// table's [values](Schema::raw_values), with a category as its index. NaN stands for a missing value, and -1 for
    /// an unknown category. The result for a row without infinities does not depend on the other rows.
    pub fn outputs(&self, rows: &[f32]) -> Result<Vec<f32>> {
        let width = self.schema.width();
        require!(rows.len().is_multiple_of(width), "{} values are not whole rows of {width}", rows.len());
        let mut centred = Vec::new();
        let rows = self.schema.input.centred(rows, &self.missing_categories, &mut centred);
        let mut outputs = self.run(View::Floats(rows), &(0..(rows.len() / width) as u32).collect::<Vec<_>>())?;
        add_origin(&self.schema.target, &mut outputs);
        Ok(outputs)
    }

    /// As [`outputs`](Self::outputs), for one row with the lowest latency.
    ///
    /// Nothing is allocated after the first call. Only large convolutions use several threads, and they allocate a few
    /// bytes to wake one.
    pub fn output(&mut self, row: &[f32]) -> Result<&[f32]> {
        require!(row.len() == self.schema.width(), "a row has {} values, not {}", self.schema.width(), row.len());
        let Self { schema, graph, missing_categories, integers, on_rows, workspace, centred, .. } = self;
        let Schema { input, target } = &*schema;
        let row = View::Floats(input.centred(row, missing_categories, centred));
        let outputs = if let Some(integers) = integers {
            integers.output(input, row)
        } else {
            let executor = on_rows.get_or_init(|| row_executor(graph));
            executor.run(workspace.get_or_insert_with(|| executor.workspace()), |values| input.fill_row(row, 0, values))
        };
        to_user_units(schema, row, &[0], outputs);
        add_origin(target, outputs);
        Ok(outputs)
    }

    /// Streams a file or folder through the model. `sink` gets every row once, in order.
    pub fn predict(
        &self,
        data: &DataConfig,
        observer: &dyn Observer,
        sink: impl FnMut(&Predictions) -> Result<()>,
    ) -> Result<()> {
        self.stream(None, data, observer, sink)
    }

    /// As [`predict`](Self::predict), for rows in memory. The source in `config` is ignored.
    pub fn predict_frame(
        &self,
        frame: &Frame,
        config: &DataConfig,
        observer: &dyn Observer,
        sink: impl FnMut(&Predictions) -> Result<()>,
    ) -> Result<()> {
        self.stream(Some(frame), config, observer, sink)
    }

    fn stream(
        &self,
        frame: Option<&Frame>,
        data: &DataConfig,
        observer: &dyn Observer,
        mut sink: impl FnMut(&Predictions) -> Result<()>,
    ) -> Result<()> {
        self.schema.stream(frame, data, observer, &mut |view, chunk, in_file| {
            let outputs = self.run(view, &(0..chunk.rows as u32).collect::<Vec<_>>())?;
            let mut explanations = Vec::new();
            if let Some(explainer) = &self.explainer {
                let executor = self.on_tiles.get_or_init(|| Executor::new(&self.graph));
                let explain = |(row, outputs)| explainer.explain(&self.schema, executor, view, row, outputs);
                explanations = parallel::map(outputs.chunks(self.schema.target.outputs()).enumerate(), explain);
            }
            let mut predictions = Predictions::new(&self.schema.target, outputs, chunk).map_err(in_file)?;
            predictions.explanations = explanations;
            sink(&predictions)
        })
    }

    /// Runs the model on raw rows minus their origins. A predicted number excludes the target's origin.
    pub(super) fn run(&self, view: View, rows: &[u32]) -> Result<Vec<f32>> {
        #[cfg(feature = "wgpu")]
        if let Some(executor) = &self.on_gpu {
            let mut outputs = Vec::new();
            for rows in rows.chunks(executor.batch_size()) {
                let input = self.schema.input.sent_batch(executor.gpu(), view, rows, None);
                outputs.extend(executor.run(input, rows.len()).read()?);
            }
            to_user_units(&self.schema, view, rows, &mut outputs);
            return Ok(outputs);
        }
        let mut outputs = vec![0.0; rows.len() * self.schema.target.outputs()];
        match &self.integers {
            Some(integers) => integers.run(&self.schema.input, view, rows, &mut outputs),
            None => self.run_in_floats(view, rows, &mut outputs),
        }
        to_user_units(&self.schema, view, rows, &mut outputs);
        Ok(outputs)
    }

    /// Threads split the batches and not each layer, since a hand-over costs as much as a sparse layer does.
    fn run_in_floats(&self, view: View, rows: &[u32], outputs: &mut [f32]) {
        let threads = parallel::threads();
        let width = self.schema.target.outputs();
        let per_thread = rows.len().div_ceil(threads);
        let few = match view {
            // Sparse rows and a basis have kernels of their own, which fill tiles.
            View::Sparse(_) => 0,
            _ if self.schema.input.basis.is_some() => 0,
            _ if self.has_sparse_filters => FEW_PICTURES,
            _ => FEW_ROWS,
        };
        let batch_size = match per_thread {
            _ if per_thread <= few => per_thread.max(1),
            // One tile of pictures fills a cache.
            _ if self.has_sparse_filters => LANES,
            // Rounded down, so that one or two leftover rows form their own batch, which needs no tile.
            _ => (per_thread / LANES * LANES).clamp(LANES, BATCH),
        };

        let run_batch = |(rows, outputs): (&[u32], &mut [f32])| {
            if rows.len() <= few {
                self.run_on_rows(view, rows, outputs);
            } else {
                self.run_on_tiles(view, rows, outputs);
            }
        };

        parallel::for_each(rows.chunks(batch_size).zip(outputs.chunks_mut(batch_size * width)), run_batch);
    }

    fn run_on_tiles(&self, view: View, rows: &[u32], outputs: &mut [f32]) {
        let input = &self.schema.input;
        let executor = self.on_tiles.get_or_init(|| Executor::new(&self.graph));
        let sparse = self.graph.plan.reads_flat_input().then(|| input.sparse_batch(view, rows)).flatten();
        outputs.copy_from_slice(&match sparse {
            Some(sparse) => executor.on_sparse_rows(&sparse),
            None => executor.on_tiles(input.tiles(view, rows, None), rows.len()),
        });
    }

    fn run_on_rows(&self, view: View, rows: &[u32], outputs: &mut [f32]) {
        let executor = self.on_rows.get_or_init(|| row_executor(&self.graph));
        let mut workspace = executor.workspace();
        for (&row, outputs) in rows.iter().zip(outputs.chunks_mut(self.schema.target.outputs())) {
            let fill = |values: &mut [f32]| self.schema.input.fill_row(view, row as usize, values);
            outputs.copy_from_slice(executor.run(&mut workspace, fill));
        }
    }
}

fn row_executor(graph: &Graph) -> RowExecutor {
    /// Each thread fills its own input frames, so more threads would gain little.
    const MAX_THREADS: usize = 4;
    let has_filters = graph.plan.layers().iter().any(|layer| layer.affine().is_some_and(|op| !op.is_linear));
    let threads = if has_filters { rayon::current_num_threads().min(MAX_THREADS) } else { 1 };
    RowExecutor::new(graph, threads)
}

fn to_user_units(schema: &Schema, view: View, rows: &[u32], outputs: &mut [f32]) {
    if schema.labels().is_none() {
        for (outputs, &row) in outputs.chunks_mut(schema.target.outputs()).zip(rows) {
            schema.target.link(schema.trend_at(view, row as usize), outputs);
        }
    }
}

fn add_origin(target: &Target, outputs: &mut [f32]) {
    for (output, number) in outputs.iter_mut().zip(target.numbers().iter().cycle()) {
        *output = (f64::from(*output) + number.origin) as f32;
    }
}
