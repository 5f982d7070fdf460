//! The picture or the list of the inputs that a network uses.

use serde::Serialize;

use crate::model::Model;

const MOST_NAMES: usize = 25;

#[derive(Serialize)]
pub struct Inputs {
    used: usize,
    all: usize,
    /// For images, each pixel's share of the largest, by rows.
    map: Vec<Vec<f32>>,
    /// Otherwise the strongest inputs by name, with their share of the largest.
    ranked: Vec<(String, f32)>,
}

impl Inputs {
    pub fn of(model: &Model) -> Self {
        let shape = model.schema.shape();
        let mut totals = model.graph.influence();
        if shape.positions() > 1 {
            totals = (0..shape.positions())
                .map(|pixel| totals.iter().skip(pixel).step_by(shape.positions()).sum())
                .collect();
        }
        let largest = totals.iter().copied().fold(f32::MIN_POSITIVE, f32::max);
        totals.iter_mut().for_each(|total| *total /= largest);
        let inputs = Self {
            used: totals.iter().filter(|&&total| total > 0.0).count(),
            all: totals.len(),
            map: Vec::new(),
            ranked: Vec::new(),
        };
        if shape.positions() > 1 {
            return Self { map: totals.chunks(shape.width).map(<[f32]>::to_vec).collect(), ..inputs };
        }
        let mut ranked: Vec<(String, f32)> =
            model.schema.input.channel_names().into_iter().zip(totals).filter(|(_, share)| *share > 0.0).collect();
        ranked.sort_by(|a, b| b.1.total_cmp(&a.1));
        ranked.truncate(MOST_NAMES);
        Self { ranked, ..inputs }
    }
}
