//! The gradients of a linear or convolutional layer.

use std::ops::{DerefMut, Range};

use super::stencil::Stencil;
use super::{Affine, WeightsView};
use crate::kernel::isa::{floor, relu_slope};
use crate::kernel::layout::{crop, lane_sum, transpose_into};
use crate::kernel::on_edges::OnEdges;
use crate::kernel::outer::Outer;
use crate::kernel::parallel::{self, Shared, chunk_len};
use crate::kernel::pool::Winners;
use crate::kernel::product::Product;
use crate::kernel::transposed::Transposed;
use crate::kernel::{Buffer, LANES, Lanes, Support};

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
    pub weights: Buffer,
    pub bias: Vec<f32>,
}

/// The operands of the backward pass on some tiles.
pub(super) struct Strip<'a> {
    pub input: &'a [f32],
    pub delta: &'a [f32],
    /// From the strip's first tile on, unless `delta` is unpooled.
    pub winners: &'a [Winners],
    /// To be overwritten.
    pub input_gradient: Option<&'a mut [f32]>,
    /// Zeros, to which the weights' gradient is added.
    pub gradient: &'a mut [f32],
}

impl Affine {
    /// `delta` holds the output's gradient, and is overwritten with the gradient before the ReLU.
    pub fn backward(self, weights: WeightsView, trace: Trace, delta: &mut [f32], to_input: bool) -> Gradients {
        self.on_threads(2 * weights.edges(), trace.input, || self.gradients(weights, trace, delta, to_input))
    }

    fn gradients(self, weights: WeightsView, trace: Trace, delta: &mut [f32], to_input: bool) -> Gradients {
        if let WeightsView::Sparse(support, values) = weights {
            if support.density() > self.crossover().backward * self.scatter_overhead(trace.input) {
                let dense = support.scatter_in_parallel(values);
                let gradients = self.backward(WeightsView::Dense(&dense), trace, delta, to_input);
                return Gradients { weights: support.gather(&gradients.weights).into(), ..gradients };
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
        let edges = stencil.edges();
        let gradients = if stencil.pools() {
            self.by_pooled_strips(trace, delta, to_input, edges, |strip| stencil.backward(strip))
        } else {
            self.by_strips(trace, delta, to_input, edges, |strip| stencil.backward(strip))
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
        let on_edges = |input: &[f32], delta: &[f32], gradient: &mut [f32]| {
            let (tiles, input, delta) = (self.tiles(input), (input, &input_taps), (delta, &node_taps));
            OnEdges { window, tiles, support, input, delta }.add_to(self.isa, gradient);
        };
        if !to_input {
            let kernel = |Strip { input, delta, gradient, .. }: Strip| on_edges(input, delta, gradient);
            return self.by_strips(trace, delta, false, support.edges(), kernel);
        }
        // The kernel passes over the edges many times, so reordering them first pays off.
        let by_input = support.by_input();
        let values = &by_input.reordered(values);
        if let Some(halves) = self.halves(support, [&input_taps, &node_taps], trace.input) {
            return self.by_strips(trace, delta, true, support.edges(), |strip| {
                on_edges(strip.input, strip.delta, strip.gradient);
                halves(strip.input).input_gradient(
                    values,
                    strip.delta,
                    strip.input_gradient.expect("it was asked for"),
                );
            });
        }
        let gradients = self.by_strips(trace, delta, true, support.edges(), |strip| {
            let Strip { input, delta, input_gradient, gradient, .. } = strip;
            let input_gradient = input_gradient.expect("it was asked for");
            parallel::zero(input_gradient);
            let (tiles, input, delta) = (self.tiles(input), (input, &input_taps), (delta, &node_taps));
            Transposed { window, tiles, support, values, input, delta }.add_to(self.isa, input_gradient, gradient);
        });
        Gradients { weights: by_input.restored(&gradients.weights), ..gradients }
    }

    fn dense_backward(self, transposed: &[f32], trace: Trace, delta: &mut [f32], to_input: bool) -> Gradients {
        let window = self.window;
        let (input_taps, node_taps) = (window.input_taps(), window.node_taps());
        let size = window.nodes * window.fan_in();
        // A weight gradient per strip pays off only while it is small compared with the strip.
        let within_strips = size <= self.strips(trace.input).0;
        let mut gradients = self.by_strips(trace, delta, to_input, if within_strips { size } else { 0 }, |strip| {
            let Strip { input, delta, input_gradient, gradient, .. } = strip;
            if let Some(target) = input_gradient {
                if !window.covers_input() {
                    parallel::zero(target);
                }
                let (tiles, weights) = (self.tiles(input), WeightsView::Dense(transposed));
                let (source, target) = ((delta, &node_taps), (Shared::new(target), &input_taps));
                let floor = floor(false);
                Product { window, tiles, backward: true, weights, bias: None, floor, source, target }.run(self.isa);
            }
            if within_strips {
                self.dense_weight_gradient(input, delta, gradient);
            }
        });
        if !within_strips {
            let unpooled = self.unpooled(delta, trace.winners);
            gradients.weights = Buffer::stale(size);
            self.dense_weight_gradient(trace.input, unpooled.as_deref().unwrap_or(delta), &mut gradients.weights);
        }
        gradients
    }

    /// Overwrites `gradient`. Each thread takes some nodes.
    fn dense_weight_gradient(self, input: &[f32], delta: &[f32], gradient: &mut [f32]) {
        let nodes: Vec<usize> = (0..self.window.nodes).collect();
        let chunk = nodes.len().div_ceil(parallel::threads()).next_multiple_of(Outer::NODES);
        let fan_in = self.window.fan_in();
        parallel::for_each(gradient.chunks_mut(chunk * fan_in).zip(nodes.chunks(chunk)), |(rows, nodes)| {
            rows.fill(0.0);
            self.add_weight_gradient(input, delta, nodes, 0..fan_in, rows);
        });
    }

    /// Backpropagates each strip's `delta` through the ReLU, the bias and the pool, and then calls `kernel`.
    fn by_strips(
        self,
        trace: Trace,
        delta: &mut [f32],
        to_input: bool,
        weights: usize,
        kernel: impl Fn(Strip) + Sync,
    ) -> Gradients {
        self.by_pooled_strips(trace, delta, to_input, weights, |strip| {
            let unpooled = self.unpooled(strip.delta, strip.winners);
            kernel(Strip { delta: unpooled.as_deref().unwrap_or(strip.delta), winners: &[], ..strip });
        })
    }

    /// Like [`by_strips`](Self::by_strips), but `kernel` handles the pool itself.
    fn by_pooled_strips(
        self,
        trace: Trace,
        delta: &mut [f32],
        to_input: bool,
        weights: usize,
        kernel: impl Fn(Strip) + Sync,
    ) -> Gradients {
        let Trace { input, output, winners } = trace;
        let (from, to) = self.strips(input);
        let mut input_gradient = to_input.then(|| Buffer::stale(input.len()));
        let mut input_gradients = input_gradient.as_deref_mut().unwrap_or_default().chunks_mut(from);
        let mut gradients: Vec<Buffer> = input.chunks(from).map(|_| Buffer::stale(weights)).collect();
        let strips = delta.chunks_mut(to).zip(&mut gradients).map(|strip| (strip, input_gradients.next()));
        let mut biases = parallel::map(strips.enumerate(), |(index, ((delta, gradient), input_gradient))| {
            let input = &input[index * from..input.len().min((index + 1) * from)];
            let bias = self.through_relu(&output[index * to..][..delta.len()], delta);
            let winners = winners.get(index * to / self.output().tile()..).unwrap_or_default();
            parallel::zero(gradient);
            kernel(Strip { input, delta, winners, input_gradient, gradient });
            bias
        });
        Gradients { input: input_gradient, weights: total(&mut gradients), bias: total(&mut biases) }
    }

    /// The gradient before the pool. `None` if there is no pool.
    pub fn unpooled(self, delta: &[f32], winners: &[Winners]) -> Option<Buffer> {
        let pool = self.pool?;
        let (from, to) = (pool.window.input.tile(), self.output().tile());
        let unpool = |gradient: &mut [f32], (delta, winners)| pool.unpool_max(delta, winners, gradient);
        Some(Buffer::overwrite(delta.len() / to * from, from, delta.chunks(to).zip(winners), unpool).0)
    }

    /// Zeroes `delta` where the ReLU was off, and returns its sum for each node.
    pub(in crate::kernel) fn through_relu(self, output: &[f32], delta: &mut [f32]) -> Vec<f32> {
        let pixel = self.window.nodes * LANES;
        let len = chunk_len(delta.len() / pixel, 2 * pixel) * pixel;
        let part = |(output, delta): (&[f32], &mut [f32])| {
            self.isa.vectorise(
                #[inline(always)]
                || self.pixels_through_relu(output, delta),
            )
        };
        total(&mut parallel::map(output.chunks(len).zip(delta.chunks_mut(len)), part))
    }

    #[inline(always)]
    fn pixels_through_relu(self, output: &[f32], delta: &mut [f32]) -> Vec<f32> {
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

/// Sums the parts in order, so that the result does not depend on thread timing. Each thread takes some indices.
pub(super) fn total<V: DerefMut<Target = [f32]> + Default + Sync>(parts: &mut [V]) -> V {
    let Some((first, others)) = parts.split_first_mut() else { return V::default() };
    let chunk = chunk_len(first.len(), 2 * others.len());
    parallel::for_each(first.chunks_mut(chunk).enumerate(), |(index, sums)| {
        for other in &*others {
            sums.iter_mut().zip(&other[index * chunk..]).for_each(|(sum, part)| *sum += part);
        }
    });
    std::mem::take(first)
}
