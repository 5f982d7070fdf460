//! A linear or convolutional layer over a batch, with its bias and ReLU, on all threads.
//!
//! Each thread takes the same strip of tiles in every layer and in both passes, so activations
//! stay in the cache of the core that made them.

use rayon::prelude::*;

use super::isa::{floor, relu_slope};
use super::layout::transpose;
use super::outer::Outer;
use super::product::Product;
pub use super::product::WeightsView;
use super::transposed::Transposed;
use super::{Buffer, Isa, LANES, Lanes, Support, Window, share};

/// Above this density the dense product wins, although it multiplies the zeros too: it loads each
/// input once for six nodes. `benches/micro` measures both crossovers.
pub const DENSE_ABOVE: f64 = 0.25;
/// The same for the backward pass, where a sparse layer gets two products from each load.
const DENSE_BACKWARD_ABOVE: f64 = 0.6;

#[derive(Clone, Copy, Debug)]
pub struct Affine {
    pub window: Window,
    pub relu: bool,
    pub isa: Isa,
}

pub struct Gradients {
    pub input: Option<Buffer>,
    /// One for each edge, or for each weight of a dense layer.
    pub weights: Vec<f32>,
    pub bias: Vec<f32>,
}

impl Affine {
    fn tiles(self, input: &[f32]) -> usize {
        input.len() / self.window.input.tile()
    }

    /// The floats of one task in the input and in the output. A tile of images fills a cache by itself.
    fn strips(self, input: &[f32]) -> (usize, usize) {
        let (from, to) = (self.window.input.tile(), self.window.output().tile());
        let tiles = if self.window.output().positions() >= 64 { 1 } else { share(self.tiles(input), from + to) };
        (tiles * from, tiles * to)
    }

    /// Spreading the edges into a dense matrix costs about as much as using them at two places.
    fn scatter_overhead(self, input: &[f32]) -> f64 {
        1.0 + 2.0 / (self.tiles(input) * self.window.output().positions()) as f64
    }

    pub fn forward(self, weights: WeightsView, bias: Option<&[f32]>, input: &[f32]) -> Buffer {
        if let WeightsView::Sparse(support, values) = weights
            && support.density() > DENSE_ABOVE * self.scatter_overhead(input)
        {
            return self.forward(WeightsView::Dense(&support.scatter(values)), bias, input);
        }
        let Self { window, relu, isa } = self;
        let ((from, to), input_taps, node_taps) = (self.strips(input), window.input_taps(), window.node_taps());
        let fill = |output: &mut [f32], input: &[f32]| {
            let (tiles, source, target) = (self.tiles(input), (input, &input_taps), (output, &node_taps));
            isa.run(Product { window, tiles, backward: false, weights, bias, floor: floor(relu), source, target });
        };
        Buffer::build(self.tiles(input) * window.output().tile(), to, input.par_chunks(from), fill).0
    }

    /// `delta` comes as the gradient of `output`, and is left as the gradient before the ReLU.
    pub fn backward(
        self,
        weights: WeightsView,
        input: &[f32],
        output: &[f32],
        delta: &mut [f32],
        to_input: bool,
    ) -> Gradients {
        let window = self.window;
        match weights {
            WeightsView::Sparse(support, values)
                if support.density() <= DENSE_BACKWARD_ABOVE * self.scatter_overhead(input) =>
            {
                self.sparse_backward(support, values, input, output, delta, to_input)
            }
            WeightsView::Sparse(support, values) => {
                let dense = support.scatter(values);
                let gradients = self.backward(WeightsView::Dense(&dense), input, output, delta, to_input);
                Gradients { weights: support.gather(&gradients.weights), ..gradients }
            }
            WeightsView::Dense(weights) => {
                let transposed = if to_input { transpose(weights, window.fan_in()) } else { Vec::new() };
                self.dense_backward(&transposed, input, output, delta, to_input)
            }
        }
    }

    fn sparse_backward(
        self,
        support: &Support,
        values: &[f32],
        input: &[f32],
        output: &[f32],
        delta: &mut [f32],
        to_input: bool,
    ) -> Gradients {
        let window = self.window;
        let (input_taps, node_taps) = (window.input_taps(), window.node_taps());
        // The walk passes over the edges many times, so it pays to have them in its order.
        let by_input = support.by_input();
        let values = &if to_input { by_input.reordered(values) } else { Vec::new() };
        let gradients = self.by_strips(input, output, delta, to_input, |input, delta, input_gradient| {
            let (tiles, input, delta) = (self.tiles(input), (input, &input_taps), (delta, &node_taps));
            self.isa.run(Transposed { window, tiles, support, values, input, delta, input_gradient })
        });
        Gradients { weights: by_input.restored(&gradients.weights), ..gradients }
    }

    fn dense_backward(
        self,
        transposed: &[f32],
        input: &[f32],
        output: &[f32],
        delta: &mut [f32],
        to_input: bool,
    ) -> Gradients {
        let window = self.window;
        let (input_taps, node_taps) = (window.input_taps(), window.node_taps());
        let (nodes, size): (Vec<usize>, _) = ((0..window.nodes).collect(), window.nodes * window.fan_in());
        // A copy of the weights' gradient for each strip pays only while it is small beside the strip.
        let within_strips = size <= self.strips(input).0;
        let mut gradients = self.by_strips(input, output, delta, to_input, |input, delta, input_gradient| {
            if let Some(target) = input_gradient {
                let (tiles, weights) = (self.tiles(input), WeightsView::Dense(transposed));
                let (source, target) = ((delta, &node_taps), (target, &input_taps));
                self.isa.run(Product {
                    window,
                    tiles,
                    backward: true,
                    weights,
                    bias: None,
                    floor: floor(false),
                    source,
                    target,
                });
            }
            let mut gradient = vec![0.0; if within_strips { size } else { 0 }];
            if within_strips {
                self.add_weight_gradient(input, delta, &nodes, &mut gradient);
            }
            gradient
        });
        if !within_strips {
            let (share, fan_in) = (share(window.nodes, input.len()), window.fan_in());
            let fill = |rows: &mut [f32], nodes: &[usize]| self.add_weight_gradient(input, delta, nodes, rows);
            gradients.weights = vec![0.0; size];
            gradients
                .weights
                .par_chunks_mut(share * fan_in)
                .zip(nodes.par_chunks(share))
                .for_each(|(rows, nodes)| fill(rows, nodes));
        }
        gradients
    }

    /// Takes each strip's `delta` back through the ReLU and the bias, and leaves the rest to
    /// `weigh(input, delta, input_gradient)`, which returns the strip's part of the weights' gradient.
    fn by_strips(
        self,
        input: &[f32],
        output: &[f32],
        delta: &mut [f32],
        to_input: bool,
        weigh: impl Fn(&[f32], &[f32], Option<&mut [f32]>) -> Vec<f32> + Sync,
    ) -> Gradients {
        let (from, to) = self.strips(input);
        let strips = (input.par_chunks(from), output.par_chunks(to), delta.par_chunks_mut(to)).into_par_iter();
        let work = |input_gradient: Option<&mut [f32]>, (input, output, delta): (&[f32], &[f32], &mut [f32])| {
            let bias = self.isa.vectorise(
                #[inline(always)]
                || self.through_relu(output, delta),
            );
            (weigh(input, delta, input_gradient), bias)
        };
        let (input, parts) = if to_input {
            let (gradient, parts) = Buffer::build(input.len(), from, strips, |target, strip| work(Some(target), strip));
            (Some(gradient), parts)
        } else {
            (None, strips.map(|strip| work(None, strip)).collect())
        };
        let (weights, bias): (Vec<_>, Vec<_>) = parts.into_iter().unzip();
        Gradients { input, weights: total(weights), bias: total(bias) }
    }

    /// Zeroes `delta` where the ReLU was off, and returns its sum for each node.
    #[inline(always)]
    pub(super) fn through_relu(self, output: &[f32], delta: &mut [f32]) -> Vec<f32> {
        let (nodes, floor) = (self.window.nodes, floor(self.relu));
        let mut sums: Vec<Lanes> = vec![[0.0; LANES]; nodes];
        for (output, delta) in output.chunks(nodes * LANES).zip(delta.chunks_mut(nodes * LANES)) {
            let pairs = output.iter().zip(delta);
            for ((&output, delta), sum) in pairs.zip(sums.as_flattened_mut()) {
                *delta *= relu_slope(output, floor);
                *sum += *delta;
            }
        }
        sums.iter().map(super::layout::lane_sum).collect()
    }

    /// Adds the gradient of all the weights of `nodes` to `rows`, on this thread.
    pub fn add_weight_gradient(self, input: &[f32], delta: &[f32], nodes: &[usize], rows: &mut [f32]) {
        let (window, tiles) = (self.window, self.tiles(input));
        let (input, delta) = ((input, &window.input_taps()), (delta, &window.node_taps()));
        self.isa.run(Outer { window, tiles, input, delta, nodes, gradient: rows });
    }
}

/// Adds the strips' parts in their order, so that the sum does not depend on who finished first.
pub(super) fn total(parts: Vec<Vec<f32>>) -> Vec<f32> {
    let add = |mut sum: Vec<f32>, part: Vec<f32>| {
        sum.iter_mut().zip(part).for_each(|(sum, part)| *sum += part);
        sum
    };
    parts.into_iter().reduce(add).unwrap_or_default()
}
