//! A linear or convolutional layer over a batch, with its bias and ReLU, on all threads.
//!
//! Each thread takes the same strip of tiles in every layer and in both passes, so activations
//! stay in the cache of the core that made them.

use rayon::prelude::*;

use super::isa::{floor, relu_slope};
use super::layout::{crop, pad, transpose};
use super::outer::Outer;
use super::product::Product;
pub use super::product::WeightsView;
use super::transposed::Transposed;
use super::{Buffer, Isa, LANES, Lanes, Shape, Stencil, Support, Window, share};

/// The densities above which the dense product wins, although it multiplies the zeros too: it loads
/// each input once for six nodes. `benches/micro` measures them.
#[derive(Clone, Copy)]
pub struct Crossover {
    pub forward: f64,
    /// Here a sparse layer gets two products from each load.
    backward: f64,
}

#[derive(Clone, Copy, Debug)]
pub struct Affine {
    /// It slides over the input after the padding.
    pub window: Window,
    pub padding: usize,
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
    /// Before the padding.
    pub fn input(self) -> Shape {
        let Shape { channels, height, width } = self.window.input;
        Shape { channels, height: height - 2 * self.padding, width: width - 2 * self.padding }
    }

    /// The same layer without its padding, and the input with it. `None` if there is no padding.
    pub fn padded(self, input: &[f32]) -> Option<(Self, Buffer)> {
        (self.padding > 0).then(|| (Self { padding: 0, ..self }, pad(input, self.input(), self.padding)))
    }

    pub fn is_stencil(self) -> bool {
        Stencil::suits(self.window, self.padding)
    }

    pub fn crossover(self) -> Crossover {
        if self.is_stencil() {
            Crossover { forward: 0.5, backward: 0.7 }
        } else {
            Crossover { forward: 0.25, backward: 0.6 }
        }
    }

    fn tiles(self, input: &[f32]) -> usize {
        input.len() / self.input().tile()
    }

    /// The floats of one task in the input and in the output. A tile of images fills a cache by itself.
    fn strips(self, input: &[f32]) -> (usize, usize) {
        let (from, to) = (self.input().tile(), self.window.output().tile());
        let tiles = if self.window.output().positions() >= 64 { 1 } else { share(self.tiles(input), from + to) };
        (tiles * from, tiles * to)
    }

    /// Spreading the edges into a dense matrix costs about as much as using them at two places.
    fn scatter_overhead(self, input: &[f32]) -> f64 {
        1.0 + 2.0 / (self.tiles(input) * self.window.output().positions()) as f64
    }

    pub fn forward(self, weights: WeightsView, bias: Option<&[f32]>, input: &[f32]) -> Buffer {
        if let WeightsView::Sparse(support, values) = weights {
            if support.density() > self.crossover().forward * self.scatter_overhead(input) {
                return self.forward(WeightsView::Dense(&support.scatter(values)), bias, input);
            }
            if self.is_stencil() {
                return self.forward_by(&Stencil::for_forward(self.window, support, values), bias, input);
            }
        }
        if let Some((layer, input)) = self.padded(input) {
            return layer.forward(weights, bias, &input);
        }
        let Self { window, relu, isa, .. } = self;
        let (input_taps, node_taps) = (window.input_taps(), window.node_taps());
        self.output_by_strips(input, |output, input| {
            let (tiles, source, target) = (self.tiles(input), (input, &input_taps), (output, &node_taps));
            isa.run(Product { window, tiles, backward: false, weights, bias, floor: floor(relu), source, target });
        })
    }

    /// [`forward`](Self::forward), with the edges in their order already.
    pub fn forward_by(self, stencil: &Stencil, bias: Option<&[f32]>, input: &[f32]) -> Buffer {
        self.output_by_strips(input, |output, input| stencil.forward(self.isa, input, bias, self.relu, output))
    }

    fn output_by_strips(self, input: &[f32], fill: impl Fn(&mut [f32], &[f32]) + Sync) -> Buffer {
        let (from, to) = self.strips(input);
        Buffer::build(self.tiles(input) * self.window.output().tile(), to, input.par_chunks(from), fill).0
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
        if let WeightsView::Sparse(support, values) = weights {
            if support.density() > self.crossover().backward * self.scatter_overhead(input) {
                let dense = support.scatter(values);
                let gradients = self.backward(WeightsView::Dense(&dense), input, output, delta, to_input);
                return Gradients { weights: support.gather(&gradients.weights), ..gradients };
            }
            if self.is_stencil() && to_input {
                return self.stencil_backward(
                    &Stencil::for_backward(self.window, support, values),
                    input,
                    output,
                    delta,
                );
            }
        }
        if let Some((layer, input)) = self.padded(input) {
            let gradients = layer.backward(weights, &input, output, delta, to_input);
            let input = gradients.input.map(|gradient| crop(&gradient, self.input(), self.padding));
            return Gradients { input, ..gradients };
        }
        match weights {
            WeightsView::Sparse(support, values) => {
                self.sparse_backward(support, values, input, output, delta, to_input)
            }
            WeightsView::Dense(weights) => {
                let transposed = if to_input { transpose(weights, self.window.fan_in()) } else { Vec::new() };
                self.dense_backward(&transposed, input, output, delta, to_input)
            }
        }
    }

    fn stencil_backward(self, stencil: &Stencil, input: &[f32], output: &[f32], delta: &mut [f32]) -> Gradients {
        let gradients = self.by_strips(input, output, delta, true, |input, delta, input_gradient| {
            stencil.backward(self.isa, input, delta, input_gradient.expect("it was asked for"))
        });
        Gradients { weights: stencil.restored(&gradients.weights), ..gradients }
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
            if !self.relu {
                sums.as_flattened_mut().iter_mut().zip(delta).for_each(|(sum, delta)| *sum += *delta);
                continue;
            }
            let pairs = output.iter().zip(delta);
            for ((&output, delta), sum) in pairs.zip(sums.as_flattened_mut()) {
                *delta *= relu_slope(output, floor);
                *sum += *delta;
            }
        }
        sums.iter().map(super::layout::lane_sum).collect()
    }

    /// Adds the gradient of all the weights of `nodes` to `rows`, on this thread. The input must be [`padded`](Self::padded).
    pub fn add_weight_gradient(self, input: &[f32], delta: &[f32], nodes: &[usize], rows: &mut [f32]) {
        assert_eq!(self.padding, 0);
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
