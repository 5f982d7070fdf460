//! Reading a file with an existing schema, to score a model.

use std::sync::Arc;

use super::cell::Notation;
use super::cell::number::is_number;
use super::features::{Encoder, encode_targets, encode_weights};
use super::read::{Cells, Chunk, Options, Values, Words};
use super::source::{Part, Rows, Source, with_pipe_as_file};
use super::{DataConfig, Dataset, Features, Schema, Targets, totals};
use crate::{Observer, Result};

impl Schema {
    /// Reads labelled data for scoring a model. If the source has a test set, only that is read.
    pub fn read(&self, config: &DataConfig, observer: &dyn Observer) -> Result<Dataset> {
        with_pipe_as_file(&config.source, observer, |path, observer| {
            self.read_part(&Source::find(path, observer)?.into_test(observer), config, observer)
        })
    }

    pub(super) fn read_part(&self, part: &Part, config: &DataConfig, observer: &dyn Observer) -> Result<Dataset> {
        let in_part = |problem| part.error(problem);
        let options = Options::new(config, Some(self.expected()))?;
        let mut chunks = part.collect(&options, observer)?;
        let notation = notation_of(&chunks, &options).map_err(in_part)?;
        totals::leave_out(part, &mut chunks, &notation, &options, observer);
        let (targets, mut rows) =
            encode_targets(&self.target, &chunks, &notation, &options, observer).map_err(in_part)?;
        let weights = encode_weights(&chunks, &notation, &options, &mut rows, observer).map_err(in_part)?;
        blank_words_outside(&rows, &mut chunks, &options);
        let data = dataset(Encoder::new(&self.input, &options, true), chunks, &notation, targets, rows, observer);
        Ok(Dataset { weights, ..data.map_err(in_part)? })
    }
}

pub(super) fn notation_of(chunks: &[Chunk], options: &Options) -> Result<Notation, String> {
    let mut notation = Notation::starting_with(&chunks[0], options);
    chunks.iter().try_for_each(|chunk| notation.observe_chunk(chunk))?;
    Ok(notation)
}

/// Blanks non-numeric cells outside the ascending `rows`, so that a dropped row cannot fail a numeric column.
pub(super) fn blank_words_outside(rows: &[u32], chunks: &mut [Chunk], options: &Options) {
    for chunk in chunks.iter_mut().filter(|_| options.rules().skips_extra_rows) {
        let is_used: Vec<bool> =
            (chunk.first_row as u32..).take(chunk.rows).map(|row| rows.binary_search(&row).is_ok()).collect();
        let (Values::Table(table), true) = (&mut chunk.values, is_used.contains(&false)) else { continue };
        for cells in &mut table.columns {
            if let Cells::Words(words) = cells {
                let cell =
                    |row: usize| Some(words.get(row)).filter(|cell| is_used[row] || is_number(cell)).unwrap_or("");
                *words = Words::of((0..chunk.rows).map(cell));
            }
        }
    }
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
    encoder.finish(observer)?;
    let features = features.expect("a file has at least one chunk");
    Ok(Dataset {
        features: Arc::new(features),
        targets: Arc::new(targets),
        weights: Arc::default(),
        ties: Arc::default(),
        rows,
    })
}
