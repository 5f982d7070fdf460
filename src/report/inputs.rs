//! Which inputs a network uses, by the magnitudes along the paths from each to the outputs.

use serde::Serialize;

use crate::model::Model;
use crate::nn::{Operation, Parameters};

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
        let (shape, mut totals) = (model.schema.shape(), totals(model));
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

/// Spreads a weight of 1 on each output back through the network, in proportion to the edges'
/// magnitudes. An input counts only if a path leads from it to an output.
fn totals(model: &Model) -> Vec<f32> {
    let layers = model.stages.iter().zip(&model.parameters).rev();
    layers.fold(vec![1.0; model.schema.target.outputs()], |after, (stage, parameters)| {
        let (window, padding) = match stage.operation {
            Operation::Affine { window, padding, .. } => (window, padding),
            Operation::Pool(pool) => (pool.window, 0),
            Operation::Norm => return after,
        };
        let ([rows, columns], input, output) = (window.extent, stage.input, stage.output);
        let (mut before, largest) = (vec![0.0; input.size()], after.iter().copied().fold(f32::MIN_POSITIVE, f32::max));
        for (node, shares) in after.chunks(output.positions()).enumerate() {
            let edges: Vec<(usize, f32)> = match parameters {
                Parameters::Affine { weights, .. } => {
                    weights.row(node).map(|(tap, weight)| (tap as usize, weight.abs())).collect()
                }
                _ => (node * rows * columns..).take(rows * columns).map(|tap| (tap, 1.0)).collect(),
            };
            for ((position, share), &(tap, weight)) in
                shares.iter().enumerate().flat_map(|share| edges.iter().map(move |edge| (share, edge)))
            {
                let y = (position / output.width * window.stride + tap / columns % rows).wrapping_sub(padding);
                let x = (position % output.width * window.stride + tap % columns).wrapping_sub(padding);
                if y < input.height && x < input.width {
                    before[(tap / (rows * columns) * input.height + y) * input.width + x] += weight * share / largest;
                }
            }
        }
        before
    })
}
