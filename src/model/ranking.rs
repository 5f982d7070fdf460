//! Which columns matter to a model.

use std::ops::Range;

use rand::RngExt;
use rayon::prelude::*;
use serde::Serialize;

use super::Model;
use crate::data::{Dataset, Layout};
use crate::graph::Executor;
use crate::kernel::layout::build_tiles;
use crate::kernel::{LANES, on_this_thread, softmax};
use crate::random::{Purpose, generator};

const ROWS: usize = 32 * LANES;
/// Each takes a pass over those rows.
const MAX_COLUMNS: usize = 1000;

/// How much a model leans on one column of a table, or on one feature of a flat input.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct RankedColumn {
    /// Its name in the training file.
    pub column: String,
    /// Its share of how far the outputs, or the classes' probabilities, move when a column is shuffled. Where
    /// training did not measure that, it is its share of the sizes of all paths from an input to an output.
    pub importance: f32,
}

impl Model {
    /// The columns that it uses, the most important first. Empty for pictures.
    pub fn ranked_columns(&self) -> Vec<RankedColumn> {
        if self.schema.shape().positions() > 1 {
            return Vec::new();
        }
        let used =
            self.schema.input.column_names().into_iter().zip(self.column_usage()).filter(|(_, share)| *share > 0.0);
        let mut ranked: Vec<_> = used.map(|(column, importance)| RankedColumn { column, importance }).collect();
        ranked.sort_by(|a, b| b.importance.total_cmp(&a.importance));
        ranked
    }

    /// The [importance](RankedColumn::importance) of every column of the training data but the target, in their order. For
    /// pictures it is that of every pixel, channel first.
    pub fn importances(&self) -> Vec<f32> {
        let input = &self.schema.input;
        match input.layout {
            Layout::Table { width, .. } => {
                let mut importances = vec![0.0; width];
                for (fields, share) in input.fields_by_column().zip(self.column_usage()) {
                    importances[fields[0].position] = share;
                }
                importances
            }
            _ if input.shape.positions() > 1 => shares(self.graph.influence()),
            _ => self.column_usage(),
        }
    }

    /// The importance of each column of a flat input.
    pub(crate) fn column_usage(&self) -> Vec<f32> {
        match &self.schema.input.basis {
            Some(basis) if !basis.importance.is_empty() => basis.importance.clone(),
            _ => self.shares_by_paths(),
        }
    }

    /// It needs no data, but paths that cancel count too.
    fn shares_by_paths(&self) -> Vec<f32> {
        let influence = self.graph.influence();
        shares(self.schema.input.sum_by_column(|channel, term| influence[channel] * term.spread))
    }

    /// Measures the importance of each column on some of `rows`, if there is a basis to keep it in.
    pub(crate) fn measure_importance(&mut self, rows: &Dataset) {
        let Some(basis) = &self.schema.input.basis else { return };
        let by_paths = self.shares_by_paths();
        let mut importance = Vec::new();
        if by_paths.iter().filter(|&&share| share > 0.0).count() <= MAX_COLUMNS {
            let channels = |(places, &share): (Range<usize>, &f32)| {
                (share > 0.0).then(|| basis.terms_at(places.start).start..basis.terms_at(places.end).start)
            };
            let columns = self.schema.input.columns().into_iter().zip(&by_paths).map(channels).collect();
            let by_shuffling = shares(self.changes_by_shuffling(columns, rows));
            // A column that matters in rare rows only may not have shown.
            let blend = |(measured, by_paths): (&f32, &f32)| 0.99 * measured + 0.01 * by_paths;
            importance = shares(by_shuffling.iter().zip(&by_paths).map(blend).collect());
        }
        if let Some(basis) = &mut self.schema.input.basis {
            basis.importance = if importance.iter().all(|share| share.is_finite()) { importance } else { Vec::new() };
        }
    }

    /// How far the outputs move when each range of channels is passed on to the next row.
    fn changes_by_shuffling(&self, columns: Vec<Option<Range<usize>>>, rows: &Dataset) -> Vec<f32> {
        let input = &self.schema.input;
        let mut random = generator(0, Purpose::Samples, 0);
        let sample: Vec<u32> = (0..ROWS).map(|_| rows.rows[random.random_range(0..rows.rows())]).collect();
        let tiles = input.tiles(rows.features.view(), &sample, None);
        let executor = Executor::new(&self.graph);
        let outputs_with_shuffled = |channels: Range<usize>| {
            let shuffle = |tile: &mut [f32], rows: Range<usize>| {
                tile.copy_from_slice(&tiles[rows.start * input.shape.size()..][..tile.len()]);
                tile.as_chunks_mut::<LANES>().0[channels.clone()].iter_mut().for_each(|lanes| lanes.rotate_left(1));
            };
            let mut outputs = on_this_thread(|| executor.on_tiles(build_tiles(ROWS, input.shape, shuffle), ROWS));
            // Logits move much on rows whose class is in no doubt.
            if let Some(labels) = self.schema.labels() {
                for logits in outputs.chunks_exact_mut(labels.len()) {
                    softmax(logits);
                }
            }
            outputs
        };
        let outputs = outputs_with_shuffled(0..0);
        let change = |channels: Range<usize>| {
            let shuffled = outputs_with_shuffled(channels);
            shuffled.iter().zip(outputs.iter()).map(|(a, b)| (a - b).powi(2)).sum::<f32>().sqrt()
        };
        columns.into_par_iter().map(|channels| channels.map_or(0.0, change)).collect()
    }
}

fn shares(weights: Vec<f32>) -> Vec<f32> {
    let total = weights.iter().sum::<f32>().max(f32::MIN_POSITIVE);
    weights.into_iter().map(|weight| weight / total).collect()
}
