//! Input importance, from the weight magnitudes along the paths from each input to the outputs.

use super::ops::{Op, through_window};
use super::{Graph, Layer, Parameters};

impl Graph {
    /// The importance of each input: a 1 at each output, propagated back through the magnitudes of the edges. Only
    /// ratios are meaningful. An input with no path to an output gets zero.
    pub fn influence(&self) -> Vec<f32> {
        let layers = self.plan.layers();
        // The importance that the input and each layer's output have received from their readers so far.
        let mut totals: Vec<Vec<f32>> = vec![Vec::new(); layers.len()];
        totals.push(vec![1.0; self.plan.last().output.size()]);

        for (layer, parameters) in layers.iter().zip(&self.parameters).rev() {
            rescale(&mut totals);
            let after = totals.pop().unwrap_or_default();
            let before = through_layer(layer, parameters, after);
            for source in &layer.sources {
                let total = &mut totals[source.slot()];
                total.resize(before.len(), 0.0);
                total.iter_mut().zip(&before).for_each(|(total, importance)| *total += importance);
            }
        }
        totals.swap_remove(0)
    }
}

/// Keeps a deep network's products within range. One common factor keeps the branches comparable.
fn rescale(totals: &mut [Vec<f32>]) {
    let largest = totals.iter().flatten().copied().fold(f32::MIN_POSITIVE, f32::max);
    totals.iter_mut().flatten().for_each(|total| *total /= largest);
}

fn through_layer(layer: &Layer, parameters: &Parameters, after: Vec<f32>) -> Vec<f32> {
    match (&layer.op, &parameters.weights) {
        (Op::Affine(op), Some(weights)) => {
            let csr = weights.to_csr();
            let edges = |node| csr.row(node).map(|(tap, weight)| (tap as usize, weight.abs())).collect();
            through_window(op.window, op.padding, &after, edges)
        }
        (Op::Weightless(op), _) => op.influence(&after),
        (Op::BatchNorm(op), _) => {
            let norm = op.prepare(parameters);
            let channel = |at: usize| at / op.shape.positions();
            after.iter().enumerate().map(|(at, importance)| importance * norm.line(channel(at)).0.abs()).collect()
        }
        (Op::Affine(_), None) => unreachable!("an affine layer has weights"),
    }
}
