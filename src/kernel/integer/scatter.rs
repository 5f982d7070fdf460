//! A layer whose window has one position, on one row. It visits only the edges of inputs that are not zero.

use super::IntegerLayer;

/// An input's edges come in groups of this many, so that its loop is short and easier to predict.
const GROUP: usize = 4;

#[derive(Clone, Debug)]
pub struct Scatter {
    /// Where each input's groups start, and where the last end.
    starts: Vec<u32>,
    groups: Vec<[Edge; GROUP]>,
    /// The sums when all inputs are zero, and a spare one for the edges that fill a group.
    at_zero: Vec<i32>,
}

#[derive(Clone, Copy, Debug)]
struct Edge {
    node: u32,
    weight: i32,
}

impl Scatter {
    /// `zero_points` has one byte for each input.
    pub fn new(layer: &IntegerLayer, zero_points: &[u8]) -> Self {
        let support = &layer.weights.support;
        assert_eq!((support.nodes(), support.fan_in()), (layer.bias.len(), zero_points.len()));
        let mut at_zero = [&layer.bias[..], &[0]].concat();
        let mut by_input = vec![Vec::new(); zero_points.len()];
        for ((node, input), &weight) in support.pairs().zip(&layer.weights.values) {
            by_input[input as usize].push(Edge { node, weight: weight as i32 });
            at_zero[node as usize] += weight as i32 * i32::from(zero_points[input as usize]);
        }
        let mut scatter = Self { starts: vec![0], groups: Vec::new(), at_zero };
        for mut edges in by_input {
            edges.resize(edges.len().next_multiple_of(GROUP), Edge { node: support.nodes() as u32, weight: 0 });
            scatter.groups.extend(edges.as_chunks().0);
            scatter.starts.push(scatter.groups.len() as u32);
        }
        scatter
    }

    /// Each node's sum, in `buffer`. `inputs` has each input that is not zero, with its byte minus its zero point.
    #[inline(always)]
    pub fn sums<'a>(&self, inputs: impl Iterator<Item = (u32, i32)>, buffer: &'a mut Vec<i32>) -> &'a [i32] {
        buffer.clone_from(&self.at_zero);
        let sums = &mut buffer[..];
        for (input, value) in inputs {
            let groups = self.starts[input as usize] as usize..self.starts[input as usize + 1] as usize;
            for group in &self.groups[groups] {
                for &Edge { node, weight } in group {
                    // SAFETY: each node has a sum, and so has the spare one.
                    unsafe { *sums.get_unchecked_mut(node as usize) += weight * value };
                }
            }
        }
        &sums[..sums.len() - 1]
    }
}
