//! Every op in one form, for prediction in integers and for generated C.

use super::ops::Op;
use super::{Layer, Parameters};
use crate::kernel::{Csr, Window};

/// A layer as a convolution of its operands' channels, followed by any max pool.
pub struct Convolution {
    pub window: Window,
    pub padding: usize,
    pub weights: Csr,
    pub bias: Vec<f32>,
    pub pool: Option<Window>,
    /// Whether each node reads all of its own channel under the window, and no other.
    pub is_by_channel: bool,
}

impl Convolution {
    pub fn of(layer: &Layer, parameters: &Parameters) -> Self {
        match &layer.op {
            Op::Affine(op) => Self {
                window: op.window,
                padding: op.padding,
                weights: parameters.weights.as_ref().expect("an affine layer has weights").to_csr().without_zeros(),
                bias: parameters.bias.clone().unwrap_or_else(|| vec![0.0; op.window.nodes]),
                pool: op.pool.map(|pool| pool.window),
                is_by_channel: false,
            },
            Op::BatchNorm(op) => {
                let norm = op.prepare(parameters);
                Self::by_channel(Window::pixel(op.shape), 1, |channel| norm.line(channel))
            }
            Op::Weightless(op) => {
                let (window, weight) = op.as_weighted_sum();
                let sum = Self::by_channel(window, layer.sources.len(), |_| (weight, 0.0));
                Self { pool: op.as_max_pool().map(|pool| pool.window), ..sum }
            }
        }
    }

    /// Each node reads only its own channel. `line(channel)` gives the weight of all its edges, and its bias.
    pub fn by_channel(window: Window, operands: usize, line: impl Fn(usize) -> (f32, f32)) -> Self {
        let area = window.fan_in() / window.nodes;
        let row = |node: usize| {
            let inputs = (0..operands).flat_map(move |operand| (operand * window.fan_in() + node * area..).take(area));
            let weight = line(node).0;
            inputs.map(move |input| (input as u32, weight))
        };
        Self {
            window,
            padding: 0,
            weights: Csr::from_rows(operands * window.fan_in(), (0..window.nodes).map(row)),
            bias: (0..window.nodes).map(|node| line(node).1).collect(),
            pool: None,
            is_by_channel: true,
        }
    }
}
