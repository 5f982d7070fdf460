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
use std::ops::Range;
use std::sync::Arc;

use pulp::{Simd, WithSimd};

use self::bundle::BlockGradients;
use self::order::Order;
use self::patch::{Image, Patch, Region, SLOTS, Source};
use self::sums::BlockSums;
use super::Affine;
use super::backward::{Strip, total};
use crate::kernel::isa::floor;
use crate::kernel::parallel::{self, Shared};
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
        let order = || Order::forward(&matrix.support, layer.window.extent[0]);
        let weights = || parallel::on_this_thread(|| order().runs.reordered(&matrix.values));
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
        Self::new(layer, order, Cow::Owned(order.runs.reordered(values)))
    }

    pub fn for_backward(layer: Affine, support: &'a Support, values: &[f32]) -> Self {
        let order = Order::backward(support, layer.window.extent[0]);
        Self::new(layer, order, Cow::Owned(order.runs.reordered(values)))
    }

    fn new(layer: Affine, order: Order<'a>, weights: Cow<'a, Buffer>) -> Self {
        let layer = Affine { pool: layer.pool.filter(|pool| pool.halves()), ..layer };
        Self { layer, order, weights }
    }

    /// Whether the layer's pool is fused. If not, the output and `delta` are unpooled.
    pub fn pools(&self) -> bool {
        self.layer.pool.is_some()
    }

    pub fn edges(&self) -> usize {
        self.weights.len()
    }

    /// Cuts an image's patches into groups, and the target channels into ranges. Each pair of them is a task.
    ///
    /// Patches come first, since each range of channels has to copy the frames again.
    fn parts<'p>(&self, patches: &'p [Patch]) -> (Vec<&'p [Patch]>, Vec<Range<usize>>) {
        /// With fewer, the ragged patches at the border would make the groups unequal.
        const MIN_PATCHES: usize = 4;
        let threads = parallel::threads();
        let is_possible = |groups: &usize| threads.is_multiple_of(*groups) && groups * MIN_PATCHES <= patches.len();
        let groups = (1..=threads).rfind(is_possible).unwrap_or(1);
        let pixels_before = |end: usize| patches[..end].iter().map(|patch| patch.pixels()).sum();
        let ranges = parallel::ranges(patches.len(), groups, pixels_before);
        (ranges.into_iter().map(|range| &patches[range]).collect(), self.order.runs.target_ranges(threads / groups, 1))
    }

    /// Overwrites `output` for the tiles in `input`.
    pub fn forward(&self, input: &[f32], bias: Option<&[f32]>, output: &mut [f32]) -> Vec<Winners> {
        let (from, to) = (self.layer.input(), self.layer.output());
        // The pool ignores an odd last row or column.
        let scale = if self.pools() { 2 } else { 1 };
        let patches = Patch::all(Shape { height: scale * to.height, width: scale * to.width, ..to });
        let (groups, ranges) = self.parts(&patches);
        let on_tile = |(input, output): (&[f32], &mut [f32])| {
            let mut winners = self.pools().then(|| Winners::stale(output.len()));
            let (output, shared_winners) = (shared_lines(output), winners.as_deref_mut().map(shared_lines));
            let tasks = groups.iter().flat_map(|&patches| ranges.iter().map(move |nodes| (patches, nodes)));
            parallel::for_each(tasks, |(patches, nodes)| {
                // SAFETY: no other task has both these patches and these nodes.
                let region = |lines| unsafe { Region::new(to, lines, nodes.clone()) };
                let (output, winners) = (region(output), shared_winners.map(region));
                let input = Image::new(from, input);
                self.layer.isa.run(Forward { stencil: self, patches, nodes, input, bias, output, winners });
            });
            winners
        };
        input.chunks(from.tile()).zip(output.chunks_mut(to.tile())).filter_map(on_tile).collect()
    }

    /// The edges' gradient is in the stencil's order.
    pub(super) fn backward(&self, Strip { input, delta, winners, input_gradient, gradient }: Strip) {
        let (from, to) = (self.layer.input(), self.layer.output());
        let patches = Patch::all(from);
        let (groups, ranges) = self.parts(&patches);
        let mut of_later_groups = vec![vec![0.0; gradient.len()]; groups.len() - 1];
        let later = of_later_groups.iter_mut().map(Vec::as_mut_slice);
        let gradients: Vec<Shared> = [&mut *gradient].into_iter().chain(later).map(Shared::new).collect();

        let mut input_gradients = input_gradient.unwrap_or_default().chunks_mut(from.tile()).map(shared_lines);
        for (tile, (input, delta)) in input.chunks(from.tile()).zip(delta.chunks(to.tile())).enumerate() {
            let winners = self.pools().then(|| Image::new(to, &winners[tile]));
            let input_gradient = input_gradients.next();
            let tasks = groups.iter().zip(&gradients).flat_map(|group| ranges.iter().map(move |range| (group, range)));
            parallel::for_each(tasks, |((patches, &gradient), channels)| {
                self.layer.isa.run(Backward {
                    stencil: self,
                    patches,
                    channels,
                    input: Image::new(from, input),
                    delta: Source { image: Image::new(to, delta), winners },
                    // SAFETY: no other task has both these patches and these channels.
                    input_gradient: input_gradient.map(|lines| unsafe { Region::new(from, lines, channels.clone()) }),
                    gradient,
                });
            });
        }
        gradient.iter_mut().zip(total(&mut of_later_groups)).for_each(|(sum, later)| *sum += later);
    }

    /// Reorders per-edge values from the stencil's order to the support's.
    pub fn restored(&self, values: &[f32]) -> Buffer {
        self.order.runs.restored(values)
    }
}

/// A buffer for one packed patch of some channels.
fn packed(channels: &Range<usize>) -> Buffer {
    Buffer::stale(channels.len() * SLOTS * LANES)
}

fn lines(floats: &mut [f32]) -> &mut [Lanes] {
    floats.as_chunks_mut().0
}

fn shared_lines(floats: &mut [f32]) -> Shared<'_, Lanes> {
    Shared::new(lines(floats))
}

struct Forward<'a> {
    stencil: &'a Stencil<'a>,
    patches: &'a [Patch],
    nodes: &'a Range<usize>,
    input: Image<'a>,
    bias: Option<&'a [f32]>,
    output: Region<'a>,
    winners: Option<Region<'a>>,
}

impl WithSimd for Forward<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { stencil, patches, nodes, input, bias, mut output, mut winners } = self;
        let Stencil { order, ref weights, .. } = *stencil;
        let source = Source { image: input, winners: None };
        let mut frame = Buffer::stale(order.frame.len());
        let mut sums = packed(nodes);
        let floor = floor(stencil.layer.relu);
        for &patch in patches {
            for block in 0..order.runs.blocks() {
                order.frame.fill(simd, lines(&mut frame), source, patch, block);
                let (first_node, sums) = (nodes.start, lines(&mut sums));
                BlockSums { order, block, weights, frame: &frame, bias, first_node, sums }.add(simd, patch);
            }
            match &mut winners {
                Some(winners) => patch.unpack_maxima(simd, lines(&mut sums), floor, &mut output, winners),
                None => patch.unpack(simd, lines(&mut sums), floor, &mut output),
            }
        }
    }
}

struct Backward<'a> {
    stencil: &'a Stencil<'a>,
    patches: &'a [Patch],
    channels: &'a Range<usize>,
    input: Image<'a>,
    delta: Source<'a>,
    input_gradient: Option<Region<'a>>,
    /// Accumulates the edges' gradient. It is shared only with tasks that have other channels.
    gradient: Shared<'a>,
}

impl WithSimd for Backward<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { stencil, patches, channels, input, delta, mut input_gradient, gradient } = self;
        let Stencil { order, ref weights, .. } = *stencil;
        let mut frame = Buffer::stale(order.frame.len());
        let mut sums = packed(channels);
        let mut packed_input = packed(channels);
        for &patch in patches {
            patch.pack(input, channels.start, lines(&mut packed_input));
            if input_gradient.is_some() {
                sums.fill(0.0);
            }
            let sites = &order.frame.sites(patch);
            for block in 0..order.runs.blocks() {
                order.frame.fill(simd, lines(&mut frame), delta, patch, block);
                let edges =
                    order.runs.edges(block, channels.start).start..order.runs.edges(block, channels.end - 1).end;
                let part = BlockGradients {
                    order,
                    block,
                    first_channel: channels.start,
                    weights,
                    frame: &frame,
                    sites,
                    input: &packed_input,
                    input_gradient: &mut sums,
                    // SAFETY: these are the edges of this task's channels.
                    gradient: unsafe { gradient.part(edges) },
                };
                if input_gradient.is_some() { part.add::<S, true>(simd) } else { part.add::<S, false>(simd) }
            }
            if let Some(input_gradient) = &mut input_gradient {
                patch.unpack(simd, lines(&mut sums), floor(false), input_gradient);
            }
        }
    }
}
