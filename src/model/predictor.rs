//! Running a model on the kernels, without burn.

use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use super::layer::Layer;
use super::{Model, Predictions};
use crate::data::{DataConfig, Schema, Target, View, stream};
use crate::error::require;
use crate::kernel::{Buffer, LANES, layout, on_this_thread};
use crate::nn::Operation;
use crate::spec::Kind;
use crate::{Observer, Result};

/// The most rows that one thread takes through the network at a time.
const BATCH: usize = 4 * LANES;

/// A model made ready to predict. It uses the current rayon thread pool.
#[derive(Clone, Debug)]
pub struct Predictor {
    schema: Schema,
    layers: Vec<Layer>,
    /// The input and the output of a layer, for single rows.
    scratch: [Vec<f32>; 2],
}

impl Model {
    /// Lays the weights out for the kernels. Keep the result for as long as you predict.
    pub fn predictor(&self) -> Predictor {
        let layers =
            self.stages.iter().zip(&self.parameters).map(|(stage, parameters)| Layer::new(stage, parameters)).collect();
        Predictor { schema: self.schema.clone(), layers, scratch: Default::default() }
    }
}

impl Predictor {
    /// The logits of each row, or its predicted number.
    ///
    /// `rows` holds [`Schema::width`] raw values for each row: pixels from 0 to 255 with the
    /// channel first, or a table's [columns](Schema::columns), with a category as its index.
    /// NaN stands for a missing value. A row's result does not depend on the rows beside it.
    pub fn outputs(&self, rows: &[f32]) -> Result<Vec<f32>> {
        let width = self.schema.width();
        require!(rows.len().is_multiple_of(width), "{} values are not whole rows of {width}", rows.len());
        Ok(self.run(View::Floats(rows), &(0..(rows.len() / width) as u32).collect::<Vec<_>>()))
    }

    /// As [`outputs`](Self::outputs), for one row with the least delay.
    ///
    /// If all layers are linear, it stays on this thread, and allocates nothing after its first call.
    pub fn output(&mut self, row: &[f32]) -> Result<&[f32]> {
        require!(row.len() == self.schema.width(), "a row has {} values, not {}", self.schema.width(), row.len());
        if self.layers.iter().any(|layer| layer.stage.layer.kind != Kind::Linear) {
            self.scratch[0] = self.outputs(row)?;
            return Ok(&self.scratch[0]);
        }
        let [mut input, mut output] = self.scratch.each_mut();
        input.resize(self.schema.shape().size(), 0.0);
        self.schema.input.fill_row(row, input);
        let shape = self.schema.shape();
        if shape.channels > 1 && shape.positions() > 1 && self.layers[0].dense.is_none() {
            // A sparse layer reads an image as a tile has it.
            output.resize(input.len(), 0.0);
            input.iter().enumerate().for_each(|(index, &value)| output[shape.channel_last(index)] = value);
            std::mem::swap(&mut input, &mut output);
        }
        for layer in &self.layers {
            output.resize(layer.stage.output.size(), 0.0);
            layer.apply_to_row(input, output);
            std::mem::swap(&mut input, &mut output);
        }
        to_user_units(&self.schema.target, input);
        Ok(input)
    }

    /// Streams a file or folder through the model. `sink` gets every row once, in order.
    pub fn predict(
        &self,
        data: &DataConfig,
        observer: &dyn Observer,
        mut sink: impl FnMut(&Predictions) -> Result<()>,
    ) -> Result<()> {
        stream(data, &self.schema, observer, |features, rows, files| {
            let outputs = self.run(features.view(), &(0..rows as u32).collect::<Vec<_>>());
            sink(&Predictions { target: &self.schema.target, outputs, files })
        })
    }

    pub(super) fn run(&self, view: View, rows: &[u32]) -> Vec<f32> {
        let (threads, width) = (rayon::current_num_threads(), self.schema.target.outputs());
        let (batch, mut outputs) =
            (rows.len().div_ceil(threads).next_multiple_of(LANES).clamp(LANES, BATCH), vec![0.0; rows.len() * width]);
        // Whole batches are shared out, not each layer, and this thread takes its part. A hand-over
        // costs as much as a sparse layer does.
        let (batches, open) = (
            Mutex::new(rows.chunks(batch).zip(outputs.chunks_mut(batch * width))),
            AtomicUsize::new(rows.len().div_ceil(batch)),
        );
        let work = || {
            while let Some((rows, outputs)) = batches.lock().ok().and_then(|mut batches| batches.next()) {
                outputs.copy_from_slice(&on_this_thread(|| self.run_batch(view, rows)));
                open.fetch_sub(1, Ordering::Relaxed);
            }
        };
        rayon::in_place_scope(|scope| {
            (1..threads.min(rows.len().div_ceil(batch))).for_each(|_| scope.spawn(|_| work()));
            work();
            // The scope's end would go to sleep on a helper that is nearly done.
            let began = Instant::now();
            while open.load(Ordering::Relaxed) > 0 && began.elapsed() < Duration::from_micros(100) {
                std::hint::spin_loop();
            }
        });
        to_user_units(&self.schema.target, &mut outputs);
        outputs
    }

    fn run_batch(&self, view: View, rows: &[u32]) -> Buffer {
        let (input, first) = (&self.schema.input, &self.layers[0]);
        let sparse = (first.stage.layer.kind == Kind::Linear).then(|| input.sparse_batch(view, rows)).flatten();
        let after_first = match (sparse, first.stage.operation, first.weights()) {
            (Some(sparse), Operation::Affine { window, .. }, Some((weights, bias))) => {
                first.activate(sparse.forward(first.stage.affine(window), weights, bias))
            }
            _ => first.apply(&input.tiles(view, rows, None), rows.len()),
        };
        let output = self.layers[1..].iter().fold(after_first, |tiles, layer| layer.apply(&tiles, rows.len()));
        layout::untile(&output, self.layers[self.layers.len() - 1].stage.output, rows.len())
    }
}

fn to_user_units(target: &Target, outputs: &mut [f32]) {
    if let Target::Number { offset, scale, .. } = target {
        outputs.iter_mut().for_each(|output| *output = *output * scale + offset);
    }
}
