//! Reading a file by a schema that was learned before, to score a model.

use std::sync::Arc;

use super::cell::Notation;
use super::features::{Encoder, encode_targets};
use super::read::{Chunk, Options};
use super::source::{Part, Rows, Source, with_pipe_as_file};
use super::{DataConfig, Dataset, Features, Schema, Targets};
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
