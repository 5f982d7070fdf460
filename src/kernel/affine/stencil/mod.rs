//! A sparse convolution that preserves the image's height and width.
//!
//! The kernel handles one [`Patch`] of pixels and one block of source channels at a time, copied into a
//! [`Frame`](patch::Frame) that fits the L1 cache. The input gradient is the same product with flipped filters, and its
//! loads also serve the weight gradient. A *line* is one channel of one pixel: a [`Lanes`].
//!
//! A 2x2 max pool and its gradient are fused into the copies, so the unpooled image is never stored.

mod bundle;
mod order;
mod patch;
mod sums;

use std::borrow::Cow;
use std::sync::Arc;

use pulp::{Simd, WithSimd};

use self::bundle::BlockGradients;
use self::order::Order;
use self::patch::{Image, Patch, SLOTS, Source};
use self::sums::BlockSums;
use super::Affine;
use crate::kernel::isa::floor;
use crate::kernel::pool::Winners;
use crate::kernel::{Buffer, Csr, LANES, Lanes, Shape, Support, Window};

/// A layer for prediction. Its weights do not change, so they are reordered only once.
#[derive(Clone, Debug)]
pub struct FixedStencil {
    layer: Affine,
    support: Arc<Support>,
    weights: Buffer,
}

impl FixedStencil {
    /// `None` unless the stencil kernel [suits](Stencil::suits) the layer.
    pub fn new(layer: Affine, matrix: &Csr) -> Option<Self> {
        // Stay on this thread: a model that predicts only single rows needs no thread pool.
        let weights = || Order::forward(&matrix.support, layer.window.extent[0]).runs.reordered(&matrix.values).into();
        layer.is_stencil().then(|| Self { layer, support: matrix.support.clone(), weights: weights() })
    }

    pub fn on_tiles(&self, input: &[f32], bias: Option<&[f32]>) -> Buffer {
        let order = Order::forward(&self.support, self.layer.window.extent[0]);
        let stencil = Stencil::new(self.layer, order, Cow::Borrowed(&self.weights));
        self.layer.stencil_forward(&stencil, bias, input).values
    }
}

/// A layer's weights, reordered for the forward or the backward pass.
pub struct Stencil<'a> {
    layer: Affine,
    order: Order<'a>,
    weights: Cow<'a, Buffer>,
}

impl<'a> Stencil<'a> {
    /// Whether this kernel can run a layer. The input of `window` includes the padding.
    pub fn suits(window: Window, padding: usize) -> bool {
        window.stride == 1 && window.extent == [2 * padding + 1; 2] && window.output().positions() > 1
    }

    pub fn for_forward(layer: Affine, support: &'a Support, values: &[f32]) -> Self {
        let order = Order::forward(support, layer.window.extent[0]);
        Self::new(layer, order, Cow::Owned(order.runs.reordered_in_parallel(values)))
    }

    pub fn for_backward(layer: Affine, support: &'a Support, values: &[f32]) -> Self {
        let order = Order::backward(support, layer.window.extent[0]);
        Self::new(layer, order, Cow::Owned(order.runs.reordered_in_parallel(values)))
    }

    fn new(layer: Affine, order: Order<'a>, weights: Cow<'a, Buffer>) -> Self {
        let layer = Affine { pool: layer.pool.filter(|pool| pool.halves()), ..layer };
        Self { layer, order, weights }
    }

    /// Whether the layer's pool is fused. If not, the output and `delta` are unpooled.
    pub fn pools(&self) -> bool {
        self.layer.pool.is_some()
    }

    /// Overwrites `output` for the tiles in `input`, on this thread.
    pub fn forward(&self, input: &[f32], bias: Option<&[f32]>, output: &mut [f32]) -> Vec<Winners> {
        let tiles = input.chunks(self.layer.input().tile()).zip(output.chunks_mut(self.layer.output().tile()));
        tiles.filter_map(|(input, output)| self.layer.isa.run(Forward { stencil: self, input, bias, output })).collect()
    }

    /// Overwrites `input_gradient`, on this thread. Returns the gradient of each edge, in the stencil's order.
    pub fn backward(
        &self,
        input: &[f32],
        delta: &[f32],
        winners: &[Winners],
        input_gradient: Option<&mut [f32]>,
    ) -> Vec<f32> {
        let (from, to) = (self.layer.input(), self.layer.output());
        let mut gradient = vec![0.0; self.weights.len()];
        let mut input_gradients = input_gradient.unwrap_or_default().chunks_mut(from.tile());
        for (tile, (input, delta)) in input.chunks(from.tile()).zip(delta.chunks(to.tile())).enumerate() {
            let winners = self.pools().then(|| Image::new(to, &winners[tile]));
            self.layer.isa.run(Backward {
                stencil: self,
                input: Image::new(from, input),
                delta: Source { image: Image::new(to, delta), winners },
                input_gradient: input_gradients.next(),
                gradient: &mut gradient,
            });
        }
        gradient
    }

    /// Reorders per-edge values from the stencil's order to the support's.
    pub fn restored(&self, values: &[f32]) -> Vec<f32> {
        self.order.runs.restored(values)
    }

    /// A buffer for one packed patch of every target channel.
    fn packed(&self) -> Buffer {
        Buffer::stale(self.order.runs.targets() * SLOTS * LANES)
    }
}

fn lines(floats: &mut [f32]) -> &mut [Lanes] {
    floats.as_chunks_mut().0
}

struct Forward<'a> {
    stencil: &'a Stencil<'a>,
    input: &'a [f32],
    bias: Option<&'a [f32]>,
    output: &'a mut [f32],
}

impl WithSimd for Forward<'_> {
    type Output = Option<Winners>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Option<Winners> {
        let Self { stencil, input, bias, output } = self;
        let shape = stencil.layer.output();
        let source = Source { image: Image::new(stencil.layer.input(), input), winners: None };
        let mut winners = stencil.pools().then(|| Winners::stale(output.len()));
        let mut frame = Buffer::stale(stencil.order.frame.len());
        let mut sums = stencil.packed();
        let floor = floor(stencil.layer.relu);
        // The pool ignores an odd last row or column.
        let scale = if stencil.pools() { 2 } else { 1 };
        for patch in Patch::all(Shape { height: scale * shape.height, width: scale * shape.width, ..shape }) {
            for block in 0..stencil.order.runs.blocks() {
                stencil.order.frame.fill(simd, lines(&mut frame), source, patch, block);
                BlockSums {
                    order: stencil.order,
                    block,
                    weights: &stencil.weights,
                    frame: &frame,
                    bias,
                    sums: lines(&mut sums),
                }
                .add(simd, patch);
            }
            match &mut winners {
                Some(winners) => {
                    patch.unpack_maxima(simd, lines(&mut sums), floor, shape, lines(output), lines(winners))
                }
                None => patch.unpack(simd, lines(&mut sums), floor, shape, lines(output)),
            }
        }
        winners
    }
}

struct Backward<'a> {
    stencil: &'a Stencil<'a>,
    input: Image<'a>,
    delta: Source<'a>,
    input_gradient: Option<&'a mut [f32]>,
    /// Accumulates the edges' gradient.
    gradient: &'a mut [f32],
}

impl WithSimd for Backward<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { stencil, input, delta, mut input_gradient, gradient } = self;
        let mut frame = Buffer::stale(stencil.order.frame.len());
        let mut sums = stencil.packed();
        let mut packed_input = stencil.packed();
        let Stencil { order, ref weights, .. } = *stencil;
        for patch in Patch::all(input.shape) {
            patch.pack(input, lines(&mut packed_input));
            if input_gradient.is_some() {
                sums.fill(0.0);
            }
            let sites = &order.frame.sites(patch);
            for block in 0..order.runs.blocks() {
                order.frame.fill(simd, lines(&mut frame), delta, patch, block);
                let part = BlockGradients {
                    order,
                    block,
                    weights,
                    frame: &frame,
                    sites,
                    input: &packed_input,
                    input_gradient: &mut sums,
                    gradient,
                };
                if input_gradient.is_some() { part.add::<S, true>(simd) } else { part.add::<S, false>(simd) }
            }
            if let Some(input_gradient) = &mut input_gradient {
                patch.unpack(simd, lines(&mut sums), floor(false), input.shape, lines(input_gradient));
            }
        }
    }
}
