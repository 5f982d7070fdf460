//! Ranking the features of a flat input by what they give a network for their bytes.

use super::cross_validation::train_quietly;
use crate::data::Data;
use crate::export::feature_bytes;
use crate::presets::{Dimensions, Request, Summary, table};
use crate::spec::Recipe;
use crate::{Observer, Result};

/// A feature also needs a few edges.
const BYTES_OF_EDGES: usize = 16;

/// The features of some data, the most useful first.
pub struct Ranking(Vec<usize>);

impl Ranking {
    /// Trains a small network on all features of `data`, and follows its paths from each to the outputs.
    pub fn of(data: &Data, recipe: &Recipe, seed: u64, observer: &dyn Observer) -> Result<Self> {
        let dimensions = Some(Dimensions { members: 1, ..table::LADDER[table::FIRST_RUNG] });
        let pilot = table::design(&Summary::of(data), &Request { dimensions, ..Request::for_ranking(recipe) })?;
        let influence = train_quietly(&pilot, data, seed, observer)?.0.graph.influence();

        let terms = data.schema.input.to_basis().terms;
        let bytes = feature_bytes(&data.schema.input);
        let worth = |feature: usize| {
            (influence[feature] * terms[feature].std_dev).powi(2) / (bytes[feature] + BYTES_OF_EDGES) as f32
        };
        let mut features: Vec<usize> = (0..terms.len()).collect();
        features.sort_by(|&a, &b| worth(b).total_cmp(&worth(a)));

        // A trend reads its column, which stays only while it has a feature.
        let has_trend = |&feature: &usize| {
            data.schema.target.trend().iter().any(|slope| slope.raw_index == terms[feature].raw_index)
        };
        if let Some(place) = features.iter().position(has_trend) {
            features[..=place].rotate_right(1);
        }
        Ok(Self(features))
    }

    /// `data`, which must be the data that was ranked, with at most `count` features.
    pub fn best(&self, count: Option<usize>, data: &Data) -> Data {
        let mut data = data.clone();
        if let Some(count) = count.filter(|&count| count < self.0.len()) {
            data.schema.input = data.schema.input.with_features(&self.0[..count]);
        }
        data
    }
}
