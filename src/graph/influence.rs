//! Which inputs a network uses, by the magnitudes along the paths from each to the outputs.

use super::ops::{Op, through_window};
use super::{Graph, Layer, Parameters};

impl Graph {
    /// A weight of 1 on each output, spread back through the network in proportion to the edges'
    /// magnitudes. Only the ratios mean something. An input that leads to no output gets zero.
    pub fn influence(&self) -> Vec<f32> {
        let layers = self.plan.layers();
        // For the input and each layer's output, what its readers have passed back so far.
        let mut totals: Vec<Vec<f32>> = vec![Vec::new(); layers.len()];
        totals.push(vec![1.0; self.plan.last().output.size()]);

        for (layer, parameters) in layers.iter().zip(&self.parameters).rev() {
            rescale(&mut totals);
            let after = totals.pop().unwrap_or_default();
            let before = through_layer(layer, parameters, after);
            for source in &layer.sources {
                let total = &mut totals[source.slot()];
                total.resize(before.len(), 0.0);
                total.iter_mut().zip(&before).for_each(|(total, share)| *total += share);
            }
        }
        totals.swap_remove(0)
    }
}

/// Keeps a deep network's products within range. All get one factor, so that branches stay comparable.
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
            after.iter().enumerate().map(|(at, share)| share * norm.line(channel(at)).0.abs()).collect()
        }
        (Op::Affine(_), None) => unreachable!("an affine layer has weights"),
    }
}
