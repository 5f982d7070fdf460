//! Running a model on the kernels, without burn.

use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use super::{Model, Predictions};
use crate::data::{DataConfig, Schema, Target, View, stream};
use crate::error::require;
use crate::graph::Executor;
use crate::kernel::{Buffer, LANES, on_this_thread};
use crate::{Observer, Result};

/// The most rows that one thread takes through the network at a time.
const BATCH: usize = 4 * LANES;

/// A model made ready to predict. It uses the current rayon thread pool.
#[derive(Clone, Debug)]
pub struct Predictor {
    schema: Schema,
    executor: Executor,
    /// The input and the output of a layer, for single rows.
    scratch: [Vec<f32>; 2],
}

impl Model {
    /// Lays the weights out for the kernels. Keep the result for as long as you predict.
    pub fn predictor(&self) -> Predictor {
        Predictor { schema: self.schema.clone(), executor: Executor::new(&self.graph), scratch: Default::default() }
    }
}

impl Predictor {
    /// The logits of each row, or its predicted number.
    ///
    /// `rows` holds [`Schema::width`] raw values for each row: pixels from 0 to 255 with the
    /// channel first, or a table's [values](Schema::raw_values), with a category as its index.
    /// NaN stands for a missing value. A row's result does not depend on the rows beside it.
    pub fn outputs(&self, rows: &[f32]) -> Result<Vec<f32>> {
        let width = self.schema.width();
        require!(rows.len().is_multiple_of(width), "{} values are not whole rows of {width}", rows.len());
        let mut centred = Vec::new();
        let rows = self.schema.input.centred(rows, &mut centred);
        let mut outputs = self.run(View::Floats(rows), &(0..(rows.len() / width) as u32).collect::<Vec<_>>());
        add_origin(&self.schema.target, &mut outputs);
        Ok(outputs)
    }

    /// As [`outputs`](Self::outputs), for one row with the least delay.
    ///
    /// If all layers are linear, it stays on this thread, and allocates nothing after its first call.
    pub fn output(&mut self, row: &[f32]) -> Result<&[f32]> {
        require!(row.len() == self.schema.width(), "a row has {} values, not {}", self.schema.width(), row.len());
        if !self.executor.is_perceptron() {
            self.scratch[0] = self.outputs(row)?;
            return Ok(&self.scratch[0]);
        }
        let [values, spare] = &mut self.scratch;
        values.resize(self.schema.shape().size(), 0.0);
        self.schema.input.fill_row(self.schema.input.centred(row, spare), values);
        self.executor.on_row(values, spare);
        to_user_units(&self.schema.target, values);
        add_origin(&self.schema.target, values);
        Ok(values)
    }

    /// Streams a file or folder through the model. `sink` gets every row once, in order.
    pub fn predict(
        &self,
        data: &DataConfig,
        observer: &dyn Observer,
        mut sink: impl FnMut(&Predictions) -> Result<()>,
    ) -> Result<()> {
        stream(data, &self.schema, observer, |features, chunk, in_file| {
            let outputs = self.run(features.view(), &(0..chunk.rows as u32).collect::<Vec<_>>());
            sink(&Predictions::new(&self.schema.target, outputs, chunk).map_err(in_file)?)
        })
    }

    /// The outputs of rows that lack their origins. A number lacks the target's.
    ///
    /// Whole batches are shared out, and not each layer: a hand-over costs as much as a sparse layer does.
    pub(super) fn run(&self, view: View, rows: &[u32]) -> Vec<f32> {
        let threads = rayon::current_num_threads();
        let width = self.schema.target.outputs();
        let batch_size = rows.len().div_ceil(threads).next_multiple_of(LANES).clamp(LANES, BATCH);
        let batches = rows.len().div_ceil(batch_size);

        let mut outputs = vec![0.0; rows.len() * width];
        let queue = Mutex::new(rows.chunks(batch_size).zip(outputs.chunks_mut(batch_size * width)));
        let unfinished = AtomicUsize::new(batches);
        let work = || {
            while let Some((rows, outputs)) = queue.lock().ok().and_then(|mut queue| queue.next()) {
                outputs.copy_from_slice(&on_this_thread(|| self.run_batch(view, rows)));
                unfinished.fetch_sub(1, Ordering::Relaxed);
            }
        };
        rayon::in_place_scope(|scope| {
            for _ in 1..threads.min(batches) {
                scope.spawn(|_| work());
            }
            work();
            // The scope's end would go to sleep on a helper that is nearly done.
            let began = Instant::now();
            while unfinished.load(Ordering::Relaxed) > 0 && began.elapsed() < Duration::from_micros(100) {
                std::hint::spin_loop();
            }
        });
        to_user_units(&self.schema.target, &mut outputs);
        outputs
    }

    fn run_batch(&self, view: View, rows: &[u32]) -> Buffer {
        let input = &self.schema.input;
        if self.executor.plan().reads_flat_input()
            && let Some(sparse) = input.sparse_batch(view, rows)
        {
            return self.executor.on_sparse_rows(&sparse);
        }
        self.executor.on_tiles(input.tiles(view, rows, None), rows.len())
    }
}

fn to_user_units(target: &Target, outputs: &mut [f32]) {
    if let Target::Number { offset, scale, is_log, .. } = target {
        for output in outputs {
            let scaled = if *is_log { output.exp() } else { *output };
            *output = scaled * scale + offset;
        }
    }
}

fn add_origin(target: &Target, outputs: &mut [f32]) {
    if target.origin() != 0.0 {
        outputs.iter_mut().for_each(|output| *output = (f64::from(*output) + target.origin()) as f32);
    }
}
