//! A layer's weights as C arrays, in whichever form is smallest.

use super::code::{Code, bytes_for};
use super::stages::{Finish, Stage};
use crate::kernel::Csr;

/// C expressions for a stage's loops, in which `node` and `edge` are counters.
pub(super) struct Access {
    /// The number of a node's edges.
    pub count: String,
    /// The number of inputs that are skipped before an edge.
    pub gap: String,
    pub weight: String,
}

pub(super) fn define(code: &mut Code, layer: &str, stage: &Stage) -> Access {
    let are_whole = !matches!(stage.finish, Finish::Float { scales: None, .. });
    let define_weights = |code: &mut Code, values: Vec<f32>, index: &str| match are_whole {
        true => code.integers(&format!("{layer}_weights"), values.into_iter().map(|value| value as i64), index),
        false => code.floats(&format!("{layer}_weights"), values, index),
    };
    if stage.is_by_channel {
        let rows = own_channels(stage);
        let weight = match rows.iter().all(|row| row.iter().all(|&weight| weight == row[0])) {
            true => define_weights(code, rows.iter().map(|row| row[0]).collect(), "node"),
            false => define_weights(code, rows.concat(), "edge"),
        };
        return Access { count: rows[0].len().to_string(), gap: "0".into(), weight };
    }

    let weights = if stage.is_linear() { stage.weights_as_stored() } else { stage.weights.clone() };
    let weight_bytes = if are_whole { 1 } else { 4 };
    let gapped = [u8::MAX.into(), u16::MAX.into(), usize::MAX].map(|longest| Gapped::new(&weights, longest));
    let gapped = gapped.into_iter().min_by_key(|gapped| gapped.bytes(weight_bytes)).expect("there are three");
    if gapped.bytes(weight_bytes) < weight_bytes * weights.support.size() {
        Access {
            count: code.indices(&format!("{layer}_counts"), gapped.counts, "node"),
            gap: code.indices(&format!("{layer}_gaps"), gapped.gaps, "edge"),
            weight: define_weights(code, gapped.values, "edge"),
        }
    } else {
        let weight = define_weights(code, weights.to_dense(), "edge");
        Access { count: weights.support.fan_in().to_string(), gap: "0".into(), weight }
    }
}

/// For each node, the weights of its own channel in each operand, zeros included.
fn own_channels(Stage { window, weights, operands, .. }: &Stage) -> Vec<Vec<f32>> {
    let area = window.extent[0] * window.extent[1];
    let of_node = |node: usize| {
        let mut row = vec![0.0; operands.len() * area];
        for (input, weight) in weights.row(node) {
            row[input as usize / window.fan_in() * area + input as usize % area] = weight;
        }
        row
    };
    (0..window.nodes).map(of_node).collect()
}

/// Delta-encoded edges: each stores the number of inputs skipped since the previous edge.
#[derive(Default)]
struct Gapped {
    counts: Vec<usize>,
    gaps: Vec<usize>,
    values: Vec<f32>,
}

impl Gapped {
    /// Edges of weight zero bridge the gaps above `longest`.
    fn new(weights: &Csr, longest: usize) -> Self {
        let mut gapped = Self::default();
        for node in 0..weights.support.nodes() {
            let first_edge = gapped.gaps.len();
            let mut next_input = 0;
            for (input, weight) in weights.row(node) {
                let mut gap = input as usize - next_input;
                while gap > longest {
                    gapped.gaps.push(longest);
                    gapped.values.push(0.0);
                    gap -= longest + 1;
                }
                gapped.gaps.push(gap);
                gapped.values.push(weight);
                next_input = input as usize + 1;
            }
            gapped.counts.push(gapped.gaps.len() - first_edge);
        }
        gapped
    }

    fn bytes(&self, weight_bytes: usize) -> usize {
        let of = |values: &[usize]| values.len() * bytes_for(values.iter().copied().max().unwrap_or(0));
        of(&self.counts) + of(&self.gaps) + weight_bytes * self.values.len()
    }
}
