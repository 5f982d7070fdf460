//! Reading a file by a schema that was learned before: to score a model, or to predict.

use std::sync::Arc;

use super::cell::Notation;
use super::features::{Encoder, encode_targets};
use super::read::{Chunk, Options};
use super::source::{Part, Rows, Source, with_pipe_as_file};
use super::{DataConfig, Dataset, Features, Frame, Schema, Targets, View};
use crate::{Observer, Result};

impl Schema {
    /// Reads labelled data to score a model on: the source's test part, if it has one.
    pub fn read(&self, config: &DataConfig, observer: &dyn Observer) -> Result<Dataset> {
        with_pipe_as_file(&config.source, observer, |path, observer| {
            self.read_part(&Source::find(path, observer)?.into_test(observer), config, observer)
        })
    }

    pub(super) fn read_part(&self, part: &Part, config: &DataConfig, observer: &dyn Observer) -> Result<Dataset> {
        let in_part = |problem| part.error(problem);
        let options = Options::new(config, Some(self.expected()))?;
        let chunks = part.collect(&options, observer)?;
        let notation = notation_of(&chunks, &options).map_err(in_part)?;
        let (targets, rows) = encode_targets(&self.target, &chunks, &notation, &options, observer).map_err(in_part)?;
        dataset(Encoder::new(&self.input, &options, true), chunks, &notation, targets, rows, observer).map_err(in_part)
    }
}

pub(super) fn notation_of(chunks: &[Chunk], options: &Options) -> Result<Notation, String> {
    let mut notation = Notation::starting_with(&chunks[0], options);
    chunks.iter().try_for_each(|chunk| notation.observe_chunk(chunk))?;
    Ok(notation)
}

/// Each chunk is freed as it is encoded.
pub(super) fn dataset(
    mut encoder: Encoder,
    chunks: Vec<Chunk>,
    notation: &Notation,
    targets: Targets,
    rows: Vec<u32>,
    observer: &dyn Observer,
) -> Result<Dataset, String> {
    let mut features: Option<Features> = None;
    for mut chunk in chunks {
        let more = encoder.encode(&mut chunk, notation)?;
        match &mut features {
            Some(features) => features.append(more),
            None => features.insert(more).reserve(targets.len() - chunk.rows, chunk.rows),
        }
    }
    encoder.finish(observer);
    let features = features.expect("a file has at least one chunk");
    Ok(Dataset { features: Arc::new(features), targets: Arc::new(targets), rows })
}

/// Gets rows a chunk at a time, with a way to say that a problem is theirs.
type FeatureSink<'a> = &'a mut dyn FnMut(View, Chunk, &dyn Fn(String) -> crate::Error) -> Result<()>;

impl Schema {
    /// Hands the rows of `frame` to `sink`, or else those of the source.
    pub(crate) fn stream(
        &self,
        frame: Option<&Frame>,
        config: &DataConfig,
        observer: &dyn Observer,
        sink: FeatureSink,
    ) -> Result<()> {
        let options = Options { is_to_predict: true, ..Options::new(config, Some(self.expected()))? };
        let mut encoder = Encoder::new(&self.input, &options, true);
        let mut read = |rows: &dyn Rows, observer: &dyn Observer| {
            let in_rows = |problem| rows.error(problem);
            let mut notation = None;
            rows.read(&options, observer, &mut |mut chunk| {
                let notation = notation.get_or_insert_with(|| Notation::starting_with(&chunk, &options));
                notation.observe_chunk(&chunk).map_err(in_rows)?;
                let features = encoder.encode(&mut chunk, notation).map_err(in_rows)?;
                sink(features.view(), chunk, &in_rows)
            })
        };
        match (frame, frame.and_then(|frame| frame.in_place(&self.input))) {
            (_, Some(array)) => {
                let in_array = |problem| array.error(problem);
                array.read(&options, observer, &mut |chunk| {
                    let values = array.values_of(&chunk);
                    encoder.check(values, &chunk).map_err(in_array)?;
                    sink(View::Floats(values), chunk, &in_array)
                })?;
            }
            (Some(frame), None) => read(frame, observer)?,
            (None, None) => with_pipe_as_file(&config.source, observer, |path, observer| {
                read(&Source::find(path, observer)?.into_test(observer), observer)
            })?,
        }
        encoder.finish(observer);
        Ok(())
    }
}
