//! The heat map or the ranked list of the inputs that a network uses.

use serde::Serialize;

use crate::model::Model;

const MAX_NAMES: usize = 25;

#[derive(Serialize)]
pub struct Inputs {
    used: usize,
    all: usize,
    /// For images, each pixel's importance relative to the largest, row by row.
    map: Vec<Vec<f32>>,
    /// For other data, the most important columns, with their importance relative to the largest.
    ranked: Vec<(String, f32)>,
}

impl Inputs {
    pub fn of(model: &Model) -> Self {
        let shape = model.schema.shape();
        let pixels = shape.positions();
        if pixels == 1 {
            let columns = model.ranked_columns();
            let largest = columns.first().map_or(1.0, |first| first.importance);
            let ranked =
                columns.iter().take(MAX_NAMES).map(|ranked| (ranked.column.clone(), ranked.importance / largest));
            let all = model.schema.input.columns().len();
            return Self { used: columns.len(), all, map: Vec::new(), ranked: ranked.collect() };
        }
        let influence = model.graph.influence();
        let mut totals: Vec<f32> =
            (0..pixels).map(|pixel| influence.iter().skip(pixel).step_by(pixels).sum()).collect();
        let largest = totals.iter().copied().fold(f32::MIN_POSITIVE, f32::max);
        totals.iter_mut().for_each(|total| *total /= largest);
        Self {
            used: totals.iter().filter(|&&total| total > 0.0).count(),
            all: pixels,
            map: totals.chunks(shape.width).map(<[f32]>::to_vec).collect(),
            ranked: Vec::new(),
        }
    }
}
