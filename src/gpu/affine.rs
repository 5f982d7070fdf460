//! A linear or convolutional layer over a batch, with its padding, bias and activation.

use super::activation::Activated;
use super::product::{Pass, Product};
use super::weight_gradient::{Band, Operands};
use super::window::Sliding;
use super::{Buffer, Edges};
use crate::kernel::{Shape, Window};
use crate::spec::Activation;

#[derive(Clone, Copy, Debug)]
pub struct Affine {
    sliding: Sliding,
    channels: usize,
    nodes: usize,
    activation: Option<Activation>,
}

/// One value per edge, possibly followed by unused slots. Without `edges`, a dense matrix with one row per node.
#[derive(Clone, Copy)]
pub struct Weights<'a> {
    pub values: &'a Buffer,
    pub edges: Option<&'a Edges>,
}

/// The dense weight gradient of one backward pass, kept as its two factors.
#[derive(Clone, Debug)]
pub struct Factors {
    layer: Affine,
    rows: usize,
    input: Buffer,
    /// The gradient before the activation.
    delta: Buffer,
}

impl Affine {
    /// `window` slides over the padded input.
    pub fn new(window: Window, padding: usize, activation: Option<Activation>) -> Self {
        Self {
            sliding: Sliding::new(window, padding),
            channels: window.input.channels,
            nodes: window.nodes,
            activation,
        }
    }

    /// In the GPU layout every input is flat, so all linear layers share their compiled kernels.
    pub fn linear(fan_in: usize, nodes: usize, activation: Option<Activation>) -> Self {
        Self::new(Window::linear(Shape::flat(fan_in), nodes), 0, activation)
    }

    pub fn nodes(self) -> usize {
        self.nodes
    }

    pub fn fan_in(self) -> usize {
        self.channels * self.sliding.area()
    }

    /// Checks the shapes. The kernels rely on this check, since they index without bounds checks.
    fn check(self, Weights { values, edges }: Weights) {
        let fits = match edges.map(Edges::support) {
            Some(support) => {
                (support.nodes(), support.fan_in()) == (self.nodes, self.fan_in()) && support.edges() <= values.len()
            }
            None => values.len() == self.nodes * self.fan_in(),
        };
        assert!(fits, "the weights are those of another layer");
    }

    pub fn forward(self, weights: Weights, bias: Option<&Buffer>, input: &Buffer, rows: usize) -> Activated {
        self.check(weights);
        assert!(bias.is_none_or(|bias| bias.len() == self.nodes), "the bias is that of another layer");
        let product = Product {
            pass: Pass { sliding: self.sliding, is_backward: false },
            rows,
            source_channels: self.channels,
            target_channels: self.nodes,
            weights: weights.values,
            index: weights.edges.map(|edges| &edges.by_node),
            bias,
            activation: self.activation,
        };
        let sums = Activated::room_for_sums(input, product.target_len(), self.activation);
        Activated { output: product.run(input, sums.as_ref()), sums }
    }

    /// Backpropagates `delta`, the gradient of `output`, through the activation. Also returns the bias gradient.
    pub fn backward(
        self,
        input: Buffer,
        output: &Activated,
        delta: Buffer,
        rows: usize,
        has_bias: bool,
    ) -> (Factors, Option<Buffer>) {
        assert_eq!(delta.len(), output.output.len());
        let (delta, to_bias) = output.backward_by_channel(delta, self.activation, has_bias.then_some(self.nodes));
        (Factors { layer: self, rows, input, delta }, to_bias)
    }
}

impl Factors {
    pub fn layer(&self) -> Affine {
        self.layer
    }

    pub fn bytes(&self) -> usize {
        size_of::<f32>() * (self.input.len() + self.delta.len())
    }

    pub(super) fn operands(&self) -> Operands<'_> {
        Operands { sliding: self.layer.sliding, rows: self.rows, input: &self.input, delta: &self.delta }
    }

    pub fn input_gradient(&self, weights: Weights) -> Buffer {
        self.layer.check(weights);
        let product = Product {
            pass: Pass { sliding: self.layer.sliding, is_backward: true },
            rows: self.rows,
            source_channels: self.layer.nodes,
            target_channels: self.layer.channels,
            weights: weights.values,
            index: weights.edges.map(|edges| edges.by_channel(self.layer.sliding.area())),
            bias: None,
            activation: None,
        };
        product.run(&self.delta, None)
    }

    /// The gradient of each value in `weights`.
    pub fn weight_gradient(&self, weights: Weights) -> Buffer {
        self.layer.check(weights);
        let whole = Band { nodes: self.layer.nodes, width: self.layer.fan_in(), starts: None };
        match weights.edges {
            Some(edges) => self.operands().on_edges(edges, weights.values.len()),
            None => self.operands().in_band(&whole, 1.0, None),
        }
    }
}
