//! Streaming rows for prediction, a chunk at a time.

use std::borrow::Cow;

use rand::RngExt;
use rand::seq::SliceRandom;

use super::cell::Notation;
use super::features::Encoder;
use super::frame::data_error;
use super::read::{Array, Chunk, Options, Values};
use super::source::{Rows, Source, with_pipe_as_file};
use super::{DataConfig, Features, Frame, Schema, View};
use crate::observer::check_interrupt;
use crate::random::{Purpose, generator};
use crate::{Error, Observer, Result};

/// Receives each chunk's features, with a function that turns a message into an error about that data.
type FeatureSink<'a> = &'a mut dyn FnMut(View, Chunk, &dyn Fn(String) -> Error) -> Result<()>;

impl Schema {
    /// Passes the rows of `frame`, or else of the configured source, to `sink`.
    pub(crate) fn stream(
        &self,
        frame: Option<&Frame>,
        config: &DataConfig,
        observer: &dyn Observer,
        sink: FeatureSink,
    ) -> Result<()> {
        // Reading and encoding an array would take longer than a small network does, so two kinds have fast paths.
        let array = frame.filter(|frame| frame.rows() > 0 && config.keep_columns.is_empty());
        if let Some(table) = array.and_then(|frame| frame.number_table(&self.input, config)) {
            Options::check(config)?;
            return self.stream_raw(table.chunks(self.target.outputs()).map(Cow::Owned), |_, _| Ok(()), observer, sink);
        }

        let options = Options { is_to_predict: true, ..Options::new(config, Some(self.expected()))? };
        let mut encoder = Encoder::new(&self.input, &options, true);
        if let Some(floats) = array.and_then(|frame| frame.raw_floats(&self.input)) {
            let chunks = floats.chunks(options.rows_per_chunk(self.width()) * self.width()).map(Cow::Borrowed);
            self.stream_raw(chunks, |raw, chunk| encoder.check(raw, chunk), observer, sink)?;
            encoder.finish(observer).map_err(data_error)
        } else if let Some(frame) = frame {
            stream_encoded(frame, &options, encoder, observer, sink)
        } else {
            with_pipe_as_file(&config.source, observer, |path, observer| {
                let part = Source::find(path, observer)?.into_test(observer);
                stream_encoded(&part, &options, encoder, observer, sink)
            })
        }
    }

    /// A reservoir sample of up to `count` streamed rows, and their indices in random order. A file may be sorted by
    /// class, so its first rows will not do.
    pub(crate) fn sample(
        &self,
        frame: Option<&Frame>,
        config: &DataConfig,
        count: usize,
        observer: &dyn Observer,
    ) -> Result<(Features, Vec<u32>)> {
        let mut random = generator(0, Purpose::Samples, 0);
        let mut kept: Vec<Features> = Vec::new();
        let mut offered = 0;
        self.stream(frame, config, observer, &mut |view, chunk, _| {
            for row in 0..chunk.rows {
                offered += 1;
                if kept.len() < count {
                    kept.push(view.copy_of_row(row, self.width()));
                } else if let Some(slot) = kept.get_mut(random.random_range(0..offered)) {
                    *slot = view.copy_of_row(row, self.width());
                }
            }
            Ok(())
        })?;
        let mut rows: Vec<u32> = (0..kept.len() as u32).collect();
        rows.shuffle(&mut random);
        let join = |mut all: Features, row| {
            all.append(row);
            all
        };
        Ok((kept.into_iter().reduce(join).unwrap_or(Features::Floats(Vec::new())), rows))
    }

    /// Each of `chunks` holds raw rows minus their origins.
    fn stream_raw<'a>(
        &self,
        chunks: impl Iterator<Item = Cow<'a, [f32]>>,
        mut check: impl FnMut(&[f32], &Chunk) -> Result<(), String>,
        observer: &dyn Observer,
        sink: FeatureSink,
    ) -> Result<()> {
        let mut first_row = 0;
        for raw in chunks {
            let rows = raw.len() / self.width();
            // This chunk only records the rows' location, for error messages.
            let no_values = Values::Array(self.input.raw_shape(), Array::Bytes(Vec::new()));
            let chunk = Chunk { first_row, ..Chunk::new(rows, no_values, None) };
            first_row += rows;
            observer.progress("predicting", first_row as u64, 0);
            check(&raw, &chunk).map_err(data_error)?;
            sink(View::Floats(&raw), chunk, &data_error)?;
            check_interrupt(observer)?;
        }
        Ok(())
    }
}

fn stream_encoded(
    rows: &dyn Rows,
    options: &Options,
    mut encoder: Encoder,
    observer: &dyn Observer,
    sink: FeatureSink,
) -> Result<()> {
    let in_rows = |problem| rows.error(problem);
    let mut notation = None;
    // The last chunk waits for the whole-file checks, so a short file with an error gives no predictions.
    let mut last: Option<(Features, Chunk)> = None;
    rows.read(options, observer, &mut |mut chunk| {
        let notation = notation.get_or_insert_with(|| Notation::starting_with(&chunk, options));
        notation.observe_chunk(&chunk).map_err(in_rows)?;
        let features = encoder.encode(&mut chunk, notation).map_err(in_rows)?;
        last.replace((features, chunk)).map_or(Ok(()), |(features, chunk)| sink(features.view(), chunk, &in_rows))
    })?;
    encoder.finish(observer).map_err(in_rows)?;
    last.map_or(Ok(()), |(features, chunk)| sink(features.view(), chunk, &in_rows))
}
