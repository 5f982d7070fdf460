//! Which inputs a network uses, by the magnitudes along the paths from each to the outputs.

use super::ops::Op;
use super::{Graph, Layer, Parameters};
use crate::kernel::Window;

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

/// Spreads each output value's share over the taps that `edges(node)` lists with their magnitudes.
pub(super) fn through_window(
    window: Window,
    padding: usize,
    after: &[f32],
    edges: impl Fn(usize) -> Vec<(usize, f32)>,
) -> Vec<f32> {
    let [rows, columns] = window.extent;
    let output = window.output();
    let height = window.input.height - 2 * padding;
    let width = window.input.width - 2 * padding;

    let mut before = vec![0.0; window.input.channels * height * width];
    for (node, shares) in after.chunks(output.positions()).enumerate() {
        let edges = edges(node);
        for (position, share) in shares.iter().enumerate() {
            let top = position / output.width * window.stride;
            let left = position % output.width * window.stride;
            for &(tap, magnitude) in &edges {
                let channel = tap / (rows * columns);
                // A tap on the padding wraps around, and so falls outside.
                let y = (top + tap / columns % rows).wrapping_sub(padding);
                let x = (left + tap % columns).wrapping_sub(padding);
                if y < height && x < width {
                    before[(channel * height + y) * width + x] += magnitude * share;
                }
            }
        }
    }
    before
}
