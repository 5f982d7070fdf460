//! A network as the C runs it: a list of convolutions, each with its pool and its activation.
//!
//! A picture is stored as `[row][channel][column]`, so that a stage's output can grow over the rows that it has read.

use super::Precision;
use crate::graph::integer::{IntegerGraph, Step};
use crate::graph::{Convolution, Graph};
use crate::kernel::integer::Narrowing;
use crate::kernel::{Csr, Shape, Window};
use crate::spec::Activation;

pub(super) struct Stage {
    /// Indices into the values: the input, followed by each stage's result.
    pub operands: Vec<usize>,
    pub window: Window,
    pub padding: usize,
    pub weights: Csr,
    /// Whether each node reads all of its own channel under the window, and no other.
    pub is_by_channel: bool,
    pub pool: Option<Window>,
    pub finish: Finish,
}

/// How a node's sum becomes its result.
pub(super) enum Finish {
    Float {
        scales: Option<Vec<f32>>,
        bias: Vec<f32>,
        activations: Vec<Activation>,
    },
    /// The sum is over each byte minus its channel's `zero_points`, if there are any.
    Integer {
        zero_points: Option<Vec<u8>>,
        bias: Vec<i32>,
        narrowing: Option<Narrowing>,
    },
}

impl Stage {
    pub fn input(&self) -> Shape {
        let Shape { channels, height, width } = self.window.input;
        Shape { channels, height: height - 2 * self.padding, width: width - 2 * self.padding }
    }

    /// The pool, or one that changes nothing.
    pub fn pool(&self) -> Window {
        self.pool.unwrap_or(Window::pixel(self.window.output()))
    }

    pub fn output(&self) -> Shape {
        self.pool().output()
    }

    pub fn is_linear(&self) -> bool {
        self.window.covers_input() && self.padding == 0 && !self.is_by_channel
    }

    /// The rows of the output that are computed together. Each band decodes the edges again, which narrow rows cannot afford.
    pub fn band(&self) -> usize {
        const WIDE: usize = 16;
        if self.window.output().width >= WIDE || self.is_by_channel { 1 } else { self.output().height }
    }

    /// The sums that one node needs for a band.
    pub fn scratch_len(&self) -> usize {
        let Window { extent: [tall, wide], stride, .. } = self.pool();
        let len = ((self.band() - 1) * stride + tall) * ((self.output().width - 1) * stride + wide);
        if self.is_linear() { 0 } else { len }
    }

    /// How far before an operand the output may start, without overwriting any of it that is still to be read.
    pub fn lead(&self) -> usize {
        let [from, to] = [self.input(), self.output()].map(|shape| shape.channels * shape.width);
        let first_read = |row: usize| (row * self.pool().stride * self.window.stride).saturating_sub(self.padding);
        let of_band = |row: usize| ((row + self.band()) * to).saturating_sub(first_read(row) * from);
        (0..self.output().height).step_by(self.band()).map(of_band).max().unwrap_or(0)
    }

    /// The weights of a linear stage, by the order in which its input is stored.
    pub fn weights_as_stored(&self) -> Csr {
        let Shape { channels, height, width } = self.input();
        let stored =
            |input: usize| (input / width % height * channels + input / (height * width)) * width + input % width;
        let row = |node: usize| {
            let mut edges: Vec<(u32, f32)> =
                self.weights.row(node).map(|(input, weight)| (stored(input as usize) as u32, weight)).collect();
            edges.sort_by_key(|&(input, _)| input);
            edges
        };
        Csr::from_rows(self.input().size(), (0..self.window.nodes).map(row))
    }
}

/// `graph` should be [folded](Graph::folded).
pub(super) fn of_floats(graph: &Graph, precision: Precision) -> Vec<Stage> {
    let mut stages: Vec<Stage> = Vec::new();
    // For the input and each layer, the value that holds its result.
    let mut values = vec![0];
    for (layer, parameters) in graph.layers() {
        let operands: Vec<usize> = layer.sources.iter().map(|source| values[source.slot()]).collect();
        if layer.is_fused {
            if let Finish::Float { activations, .. } = &mut stages[operands[0] - 1].finish {
                activations.extend(layer.spec.activation);
            }
            values.push(operands[0]);
            continue;
        }
        let Convolution { window, padding, mut weights, bias, pool, is_by_channel } =
            Convolution::of(layer, parameters);
        let scales = (precision == Precision::Int8 && !is_by_channel).then(|| round_to_bytes(&mut weights));
        let finish = Finish::Float { scales, bias, activations: layer.spec.activation.into_iter().collect() };
        stages.push(Stage { operands, window, padding, weights, is_by_channel, pool, finish });
        values.push(stages.len());
    }
    stages
}

/// Rounds the weights to integers of magnitude up to 127, and returns each node's scale.
pub(in crate::export) fn round_to_bytes(weights: &mut Csr) -> Vec<f32> {
    let largest = |node| weights.values_of(node).iter().fold(0.0, |largest: f32, value| largest.max(value.abs()));
    let scales: Vec<f32> = (0..weights.support.nodes()).map(|node| largest(node) / f32::from(i8::MAX)).collect();
    let row = |(node, &scale): (usize, &f32)| {
        let steps = weights.row(node).map(move |(input, weight)| (input, (weight / scale).round()));
        steps.filter(|(_, steps)| steps.is_normal())
    };
    *weights = Csr::from_rows(weights.support.fan_in(), scales.iter().enumerate().map(row));
    scales
}

pub(super) fn of_integers(graph: &IntegerGraph) -> Vec<Stage> {
    let stage = |Step { layer, operands, is_by_channel }: &Step| {
        // The C skips the padding where the kernels read zero points, so it subtracts them from the pixels instead.
        let zero_points = Some(graph.zero_points(operands[0])).filter(|_| layer.padding > 0);
        let area = layer.window.extent[0] * layer.window.extent[1];
        let at_zero = |(input, weight): (u32, f32)| {
            zero_points.as_ref().map_or(0, |zero_points| weight as i32 * i32::from(zero_points[input as usize / area]))
        };
        let bias = (0..)
            .zip(&layer.bias)
            .map(|(node, bias)| bias + layer.weights.row(node).map(at_zero).sum::<i32>())
            .collect();
        Stage {
            operands: operands.clone(),
            window: layer.window,
            padding: layer.padding,
            weights: layer.weights.clone(),
            is_by_channel: *is_by_channel,
            pool: layer.narrowing.as_ref().and_then(|narrowing| narrowing.pool),
            finish: Finish::Integer { zero_points, bias, narrowing: layer.narrowing.clone() },
        }
    };
    graph.steps.iter().map(stage).collect()
}
