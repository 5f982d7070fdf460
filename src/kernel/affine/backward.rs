//! The gradients of a linear or convolutional layer.

use std::ops::Range;

use rayon::prelude::*;

use super::stencil::Stencil;
use super::{Affine, WeightsView};
use crate::kernel::isa::{floor, relu_slope};
use crate::kernel::layout::{crop, lane_sum, transpose_into};
use crate::kernel::on_edges::OnEdges;
use crate::kernel::outer::Outer;
use crate::kernel::pool::Winners;
use crate::kernel::product::Product;
use crate::kernel::transposed::Transposed;
use crate::kernel::{Buffer, LANES, Lanes, Support, chunk_len};

/// What the backward pass needs from the forward pass.
#[derive(Clone, Copy)]
pub struct Trace<'a> {
    pub input: &'a [f32],
    pub output: &'a [f32],
    pub winners: &'a [Winners],
}

pub struct Gradients {
    pub input: Option<Buffer>,
    /// One for each edge, or for each weight of a dense layer.
    pub weights: Vec<f32>,
    pub bias: Vec<f32>,
}

impl Affine {
    /// `delta` holds the output's gradient, and is overwritten with the gradient before the ReLU.
    pub fn backward(self, weights: WeightsView, trace: Trace, delta: &mut [f32], to_input: bool) -> Gradients {
        if let WeightsView::Sparse(support, values) = weights {
            if support.density() > self.crossover().backward * self.scatter_overhead(trace.input) {
                let dense = support.scatter_in_parallel(values);
                let gradients = self.backward(WeightsView::Dense(&dense), trace, delta, to_input);
                return Gradients { weights: support.gather(&gradients.weights), ..gradients };
            }
            if self.is_stencil() {
                return self.stencil_backward(&Stencil::for_backward(self, support, values), trace, delta, to_input);
            }
        }
        if let Some((layer, input)) = self.padded(trace.input) {
            let gradients = layer.backward(weights, Trace { input: &input, ..trace }, delta, to_input);
            let input = gradients.input.map(|gradient| crop(&gradient, self.input(), self.padding));
            return Gradients { input, ..gradients };
        }
        match weights {
            WeightsView::Sparse(support, values) => self.sparse_backward(support, values, trace, delta, to_input),
            WeightsView::Dense(weights) => {
                let mut transposed = Buffer::default();
                if to_input {
                    transposed = Buffer::stale(weights.len());
                    transpose_into(weights, self.window.fan_in(), &mut transposed);
                }
                self.dense_backward(&transposed, trace, delta, to_input)
            }
        }
    }

    fn stencil_backward(self, stencil: &Stencil, trace: Trace, delta: &mut [f32], to_input: bool) -> Gradients {
        let gradients = if stencil.pools() {
            self.by_pooled_strips(trace, delta, to_input, |input, delta, winners, input_gradient| {
                stencil.backward(input, delta, winners, input_gradient)
            })
        } else {
            self.by_strips(trace, delta, to_input, |input, delta, input_gradient| {
                stencil.backward(input, delta, &[], input_gradient)
            })
        };
        Gradients { weights: stencil.restored(&gradients.weights), ..gradients }
    }

    fn sparse_backward(
        self,
        support: &Support,
        values: &[f32],
        trace: Trace,
        delta: &mut [f32],
        to_input: bool,
    ) -> Gradients {
        let window = self.window;
        let (input_taps, node_taps) = (window.input_taps(), window.node_taps());
        if !to_input {
            return self.by_strips(trace, delta, false, |input, delta, _| {
                let (tiles, input, delta) = (self.tiles(input), (input, &input_taps), (delta, &node_taps));
                self.isa.run(OnEdges { window, tiles, support, input, delta })
            });
        }
        // The kernel passes over the edges many times, so reordering them first pays off.
        let by_input = support.by_input();
        let values = &by_input.reordered(values);
        let gradients = self.by_strips(trace, delta, true, |input, delta, input_gradient| {
            let input_gradient = input_gradient.expect("it was asked for");
            input_gradient.fill(0.0);
            let (tiles, input, delta) = (self.tiles(input), (input, &input_taps), (delta, &node_taps));
            self.isa.run(Transposed { window, tiles, support, values, input, delta, input_gradient })
        });
        Gradients { weights: by_input.restored(&gradients.weights), ..gradients }
    }

    fn dense_backward(self, transposed: &[f32], trace: Trace, delta: &mut [f32], to_input: bool) -> Gradients {
        let window = self.window;
        let (input_taps, node_taps) = (window.input_taps(), window.node_taps());
        let (nodes, size): (Vec<usize>, _) = ((0..window.nodes).collect(), window.nodes * window.fan_in());
        // A weight gradient per strip pays off only while it is small compared with the strip.
        let within_strips = size <= self.strips(trace.input).0;
        let mut gradients = self.by_strips(trace, delta, to_input, |input, delta, input_gradient| {
            if let Some(target) = input_gradient {
                target.fill(0.0);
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
                self.add_weight_gradient(input, delta, &nodes, 0..window.fan_in(), &mut gradient);
            }
            gradient
        });
        if !within_strips {
            let unpooled = self.unpooled(delta, trace.winners);
            let (input, delta) = (trace.input, unpooled.as_deref().unwrap_or(delta));
            let (chunk, fan_in) = (chunk_len(window.nodes, input.len()), window.fan_in());
            let fill =
                |rows: &mut [f32], nodes: &[usize]| self.add_weight_gradient(input, delta, nodes, 0..fan_in, rows);
            gradients.weights = vec![0.0; size];
            gradients
                .weights
                .par_chunks_mut(chunk * fan_in)
                .zip(nodes.par_chunks(chunk))
                .for_each(|(rows, nodes)| fill(rows, nodes));
        }
        gradients
    }

    /// Backpropagates each strip's `delta` through the ReLU, the bias and the pool. Then calls `kernel(input, delta,
    /// input_gradient)`, which overwrites `input_gradient` and returns the strip's weight gradient.
    fn by_strips(
        self,
        trace: Trace,
        delta: &mut [f32],
        to_input: bool,
        kernel: impl Fn(&[f32], &[f32], Option<&mut [f32]>) -> Vec<f32> + Sync,
    ) -> Gradients {
        self.by_pooled_strips(trace, delta, to_input, |input, delta, winners, input_gradient| {
            kernel(input, self.unpooled(delta, winners).as_deref().unwrap_or(delta), input_gradient)
        })
    }

    /// Like [`by_strips`](Self::by_strips), but `kernel` gets the strip's winners and handles the pool itself.
    fn by_pooled_strips(
        self,
        trace: Trace,
        delta: &mut [f32],
        to_input: bool,
        kernel: impl Fn(&[f32], &[f32], &[Winners], Option<&mut [f32]>) -> Vec<f32> + Sync,
    ) -> Gradients {
        let Trace { input, output, winners } = trace;
        let (from, to) = self.strips(input);
        let strips = delta.par_chunks_mut(to).enumerate();
        let work = |input_gradient: Option<&mut [f32]>, (strip, delta): (usize, &mut [f32])| {
            let input = &input[strip * from..input.len().min((strip + 1) * from)];
            let output = &output[strip * to..][..delta.len()];
            let bias = self.isa.vectorise(
                #[inline(always)]
                || self.through_relu(output, delta),
            );
            let first_tile = strip * to / self.output().tile();
            (kernel(input, delta, winners.get(first_tile..).unwrap_or_default(), input_gradient), bias)
        };
        let (input, parts) = if to_input {
            let (gradient, parts) =
                Buffer::overwrite(input.len(), from, strips, |target, strip| work(Some(target), strip));
            (Some(gradient), parts)
        } else {
            (None, strips.map(|strip| work(None, strip)).collect())
        };
        let (weights, bias): (Vec<_>, Vec<_>) = parts.into_iter().unzip();
        Gradients { input, weights: total(weights), bias: total(bias) }
    }

    /// The gradient before the pool, computed on this thread. `None` if there is no pool.
    pub fn unpooled(self, delta: &[f32], winners: &[Winners]) -> Option<Buffer> {
        let pool = self.pool?;
        let (from, to) = (pool.window.input.tile(), self.output().tile());
        let mut unpooled = Buffer::stale(delta.len() / to * from);
        for ((delta, winners), gradient) in delta.chunks(to).zip(winners).zip(unpooled.chunks_mut(from)) {
            pool.unpool_max(delta, winners, gradient);
        }
        Some(unpooled)
    }

    /// Zeroes `delta` where the ReLU was off, and returns its sum for each node.
    #[inline(always)]
    pub(in crate::kernel) fn through_relu(self, output: &[f32], delta: &mut [f32]) -> Vec<f32> {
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
        sums.iter().map(lane_sum).collect()
    }

    /// Adds to `rows` the gradient of the weights between `inputs` and `nodes`, on this thread. `input` must be
    /// [`padded`](Self::padded), and `delta` [`unpooled`](Self::unpooled).
    pub fn add_weight_gradient(
        self,
        input: &[f32],
        delta: &[f32],
        nodes: &[usize],
        inputs: Range<usize>,
        rows: &mut [f32],
    ) {
        assert_eq!(self.padding, 0);
        let (window, tiles) = (self.window, self.tiles(input));
        let (input, delta) = ((input, &window.input_taps()), (delta, &window.node_taps()));
        self.isa.run(Outer { window, tiles, input, delta, nodes, inputs, gradient: rows });
    }
}

/// Sums the strips' parts in order, so that the result does not depend on thread timing.
fn total(parts: Vec<Vec<f32>>) -> Vec<f32> {
    let add = |mut sum: Vec<f32>, part: Vec<f32>| {
        sum.iter_mut().zip(part).for_each(|(sum, part)| *sum += part);
        sum
    };
    parts.into_iter().reduce(add).unwrap_or_default()
}
