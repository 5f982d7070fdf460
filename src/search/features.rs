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
        let variances = variances(data);
        let bytes = feature_bytes(&data.schema.input);
        let worth =
            |feature: usize| influence[feature].powi(2) * variances[feature] / (bytes[feature] + BYTES_OF_EDGES) as f32;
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

/// Each feature's variance on a sample of the training rows.
fn variances(Data { schema, train, .. }: &Data) -> Vec<f32> {
    let rows = train.sample(4096);
    let mut moments = vec![[0.0; 2]; schema.shape().size()];
    for &row in &rows {
        schema.input.for_each(train.features.view(), row as usize, |feature, value| {
            moments[feature][0] += value / rows.len() as f32;
            moments[feature][1] += value * value / rows.len() as f32;
        });
    }
    moments.into_iter().map(|[mean, square]: [f32; 2]| square - mean * mean).collect()
}
