//! Feature importance.

use std::ops::Range;

use rand::RngExt;
use serde::Serialize;

use super::Model;
use crate::data::{Dataset, Layout};
use crate::graph::Executor;
use crate::kernel::layout::build_tiles;
use crate::kernel::{LANES, parallel};
use crate::random::{Purpose, generator};

const ROWS: usize = 32 * LANES;
/// Each column takes one forward pass over [`ROWS`] rows.
const MAX_COLUMNS: usize = 1000;
const MAX_OUTPUTS: usize = 10_000;

/// The importance of one column of a table, or of one feature of a flat input.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct RankedColumn {
    /// The column's name in the training file.
    pub column: String,
    /// Permutation importance, normalised to sum to 1: how far shuffling the column moves the outputs or probabilities.
    /// If training did not measure that, it is the column's fraction of the magnitudes of all input-to-output paths.
    pub importance: f32,
}

impl Model {
    /// The columns that the model uses, the most important first. Empty for pictures.
    pub fn ranked_columns(&self) -> Vec<RankedColumn> {
        if self.schema.shape().positions() > 1 {
            return Vec::new();
        }
        let used =
            self.schema.input.column_names().into_iter().zip(self.column_usage()).filter(|(_, value)| *value > 0.0);
        let mut ranked: Vec<_> = used.map(|(column, importance)| RankedColumn { column, importance }).collect();
        ranked.sort_by(|a, b| b.importance.total_cmp(&a.importance));
        ranked
    }

    /// The [importance](RankedColumn::importance) of each input column in order, or of each pixel, channel first.
    pub fn importances(&self) -> Vec<f32> {
        let input = &self.schema.input;
        match input.layout {
            Layout::Table { width, .. } => {
                let mut importances = vec![0.0; width];
                for (fields, value) in input.fields_by_column().zip(self.column_usage()) {
                    importances[fields[0].position] = value;
                }
                importances
            }
            _ if input.shape.positions() > 1 => normalised(self.graph.influence()),
            _ => self.column_usage(),
        }
    }

    /// The importance of each column of a flat input.
    pub(crate) fn column_usage(&self) -> Vec<f32> {
        match &self.schema.input.basis {
            Some(basis) if !basis.importance.is_empty() => basis.importance.clone(),
            _ => self.importance_by_paths(),
        }
    }

    /// Importance from the magnitudes of input-to-output paths. It needs no data, but also counts paths that cancel.
    fn importance_by_paths(&self) -> Vec<f32> {
        let influence = self.graph.influence();
        normalised(self.schema.input.sum_by_column(|channel, term| influence[channel] * term.std_dev))
    }

    /// Measures permutation importance on a sample of `rows`, if there is a basis to store it in.
    pub(crate) fn measure_importance(&mut self, rows: &Dataset) {
        let Some(basis) = &self.schema.input.basis else { return };
        let by_paths = self.importance_by_paths();
        let mut importance = Vec::new();
        let has_few_outputs = self.schema.target.outputs() <= MAX_OUTPUTS;
        if has_few_outputs && by_paths.iter().filter(|&&value| value > 0.0).count() <= MAX_COLUMNS {
            let channels = |(range, &value): (Range<usize>, &f32)| {
                (value > 0.0).then(|| basis.terms_at(range.start).start..basis.terms_at(range.end).start)
            };
            let columns = self.schema.input.columns().into_iter().zip(&by_paths).map(channels).collect();
            let changes = self.changes_by_shuffling(columns, rows).into_iter().zip(self.changes_by_trend(rows));
            let by_shuffling = normalised(changes.map(|(of_network, of_trend)| of_network.hypot(of_trend)).collect());
            // The sample may miss a column that matters only in rare rows.
            let blend = |(measured, by_paths): (&f32, &f32)| 0.99 * measured + 0.01 * by_paths;
            importance = normalised(by_shuffling.iter().zip(&by_paths).map(blend).collect());
        }
        if let Some(basis) = &mut self.schema.input.basis {
            basis.importance = if importance.iter().all(|value| value.is_finite()) { importance } else { Vec::new() };
        }
    }

    /// How far shuffling each column moves the trend.
    fn changes_by_trend(&self, rows: &Dataset) -> Vec<f32> {
        let width = self.schema.width();
        let sample = sample(rows);
        let change = |column: Range<usize>| {
            let slopes = self.schema.target.trend().iter().filter(|slope| column.contains(&slope.raw_index));
            let at = |row: u32| slopes.clone().map(|slope| slope.at(rows.features.view(), row as usize, width)).sum();
            let trends: Vec<f32> = sample.iter().copied().map(at).collect();
            trends.windows(2).map(|pair| (pair[0] - pair[1]).powi(2)).sum::<f32>().sqrt()
        };
        self.schema.input.columns().into_iter().map(change).collect()
    }

    /// How far the outputs move when each range of channels is rotated by one row.
    fn changes_by_shuffling(&self, columns: Vec<Option<Range<usize>>>, rows: &Dataset) -> Vec<f32> {
        let input = &self.schema.input;
        let tiles = input.tiles(rows.features.view(), &sample(rows), None);
        let executor = Executor::new(&self.graph);
        let outputs_with_shuffled = |channels: Range<usize>| {
            let shuffle = |tile: &mut [f32], rows: Range<usize>| {
                tile.copy_from_slice(&tiles[rows.start * input.shape.size()..][..tile.len()]);
                tile.as_chunks_mut::<LANES>().0[channels.clone()].iter_mut().for_each(|lanes| lanes.rotate_left(1));
            };
            let mut outputs = executor.on_tiles(build_tiles(ROWS, input.shape, shuffle), ROWS);
            // Compare probabilities, since logits can move a lot on rows whose class is certain.
            for logits in outputs.chunks_exact_mut(self.schema.target.outputs()) {
                self.schema.target.to_probabilities(logits);
            }
            outputs
        };
        let outputs = outputs_with_shuffled(0..0);
        let change = |channels: Range<usize>| {
            let shuffled = outputs_with_shuffled(channels);
            shuffled.iter().zip(outputs.iter()).map(|(a, b)| (a - b).powi(2)).sum::<f32>().sqrt()
        };
        parallel::map(columns, |channels| channels.map_or(0.0, change))
    }
}

/// [`ROWS`] random rows, with repeats.
pub(super) fn sample(rows: &Dataset) -> Vec<u32> {
    let mut random = generator(0, Purpose::Samples, 0);
    (0..ROWS).map(|_| rows.rows[random.random_range(0..rows.rows())]).collect()
}

fn normalised(weights: Vec<f32>) -> Vec<f32> {
    let total = weights.iter().sum::<f32>().max(f32::MIN_POSITIVE);
    weights.into_iter().map(|weight| weight / total).collect()
}
