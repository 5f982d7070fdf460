//! A sparse convolution that keeps the height and width of its image.
//!
//! A window over a hundred channels overflows the first cache. So the source's channels come a
//! block at a time, copied into a [`Frame`] with the padding around them. The input's gradient is
//! the same product with the filters turned round, and the loads that it makes serve the weights'
//! gradient too.

use std::ops::Range;

use pulp::{Simd, WithSimd};

use super::isa::{at_least, floor, load, store};
use super::window::Site;
use super::{Buffer, Isa, LANES, Shape, Support, Window};

/// A layer's edges, in the order of one of its passes.
#[derive(Clone, Debug)]
pub struct Stencil {
    frame: Frame,
    target: Shape,
    /// A run is the edges from one block to one channel of the target. Where each starts, and then their total.
    run_starts: Vec<u32>,
    edges: Vec<Edge>,
    /// The largest offset of an edge.
    reach: usize,
    /// Where each edge of the support went.
    places: Vec<u32>,
}

#[derive(Clone, Copy, Debug, Default)]
struct Edge {
    /// In the frame, from the window's corner.
    offset: u32,
    weight: f32,
}

/// One block of a tile's channels, with a margin of zeros.
#[derive(Clone, Copy, Debug)]
struct Frame {
    source: Shape,
    margin: usize,
    channels: usize,
}

impl Frame {
    fn new(source: Shape, margin: usize) -> Self {
        /// What a group of sites may read of a frame. The edges and the sums need the rest of the first cache.
        const CACHED_BYTES: usize = 24 << 10;
        let pixels_under_group = (2 * margin + 2).pow(2);
        let most_channels = CACHED_BYTES / (pixels_under_group * LANES * size_of::<f32>());
        let blocks = source.channels.div_ceil(most_channels.max(1));
        Self { source, margin, channels: source.channels.div_ceil(blocks) }
    }

    fn blocks(self) -> usize {
        self.source.channels.div_ceil(self.channels)
    }

    fn shape(self) -> Shape {
        Shape { channels: self.channels, ..self.source.padded(self.margin) }
    }

    /// The first float of a pixel.
    fn offset(self, row: usize, column: usize) -> usize {
        (row * self.shape().width + column) * self.channels * LANES
    }

    fn fill(self, frame: &mut [f32], tile: &[f32], block: usize) {
        let pixel = self.source.channels * LANES;
        let first = block * self.channels * LANES;
        let floats = first..pixel.min(first + self.channels * LANES);
        for (row, line) in tile.chunks(self.source.width * pixel).enumerate() {
            for (column, pixel) in line.chunks(pixel).enumerate() {
                let start = self.offset(row + self.margin, column + self.margin);
                frame[start..][..floats.len()].copy_from_slice(&pixel[floats.clone()]);
            }
        }
    }
}

/// A weight's place in a filter.
#[derive(Clone, Copy)]
struct Tap {
    channel: usize,
    /// From the window's corner in the frame.
    offset: usize,
}

impl Stencil {
    /// Whether a layer is of this kind. The input of `window` has the padding.
    pub fn suits(window: Window, padding: usize) -> bool {
        window.stride == 1 && window.extent == [2 * padding + 1; 2] && window.output().positions() > 1
    }

    pub fn for_forward(window: Window, support: &Support, values: &[f32]) -> Self {
        let frame = Frame::new(Shape { channels: window.input.channels, ..window.output() }, window.extent[0] / 2);
        let taps = taps(window, |row, column| frame.offset(row, column));
        Self::new(frame, window.output(), support, values, |node, input| (taps[input], node))
    }

    pub fn for_backward(window: Window, support: &Support, values: &[f32]) -> Self {
        let last = window.extent[0] - 1;
        let frame = Frame::new(window.output(), last / 2);
        let taps = taps(window, |row, column| frame.offset(last - row, last - column));
        let input = Shape { channels: window.input.channels, ..window.output() };
        Self::new(frame, input, support, values, |node, input| {
            (Tap { channel: node, ..taps[input] }, taps[input].channel)
        })
    }

    /// `ends(node, input)` says where an edge reads the source, and which channel of the target it adds to.
    fn new(
        frame: Frame,
        target: Shape,
        support: &Support,
        values: &[f32],
        ends: impl Fn(usize, usize) -> (Tap, usize),
    ) -> Self {
        let block_and_offset = |channel| (channel / frame.channels, channel % frame.channels * LANES);
        let channels: Vec<(usize, usize)> = (0..frame.source.channels).map(block_and_offset).collect();
        let run_and_offset = |(node, input): (u32, u32)| {
            let (tap, target_channel) = ends(node as usize, input as usize);
            let (block, offset) = channels[tap.channel];
            (block * target.channels + target_channel, tap.offset + offset)
        };

        // A counting sort by run.
        let mut run_starts = vec![0; frame.blocks() * target.channels + 1];
        support.pairs().for_each(|pair| run_starts[run_and_offset(pair).0 + 1] += 1);
        (1..run_starts.len()).for_each(|run| run_starts[run] += run_starts[run - 1]);
        let mut next = run_starts.clone();
        let mut edges = vec![Edge::default(); support.edges()];
        let mut places = Vec::with_capacity(support.edges());
        support.pairs().for_each(|pair| {
            let (run, offset) = run_and_offset(pair);
            let offset = offset.try_into().expect("a few lines of an image are under 16 GB");
            edges[next[run] as usize] = Edge { offset, weight: values[places.len()] };
            places.push(next[run]);
            next[run] += 1;
        });
        let reach = edges.iter().map(|edge| edge.offset as usize).max().unwrap_or(0);
        Self { frame, target, run_starts, edges, reach, places }
    }

    /// Overwrites `output` from some tiles, on this thread.
    pub(super) fn forward(&self, isa: Isa, input: &[f32], bias: Option<&[f32]>, relu: bool, output: &mut [f32]) {
        isa.run(Sweep::<false> { stencil: self, source: input, target: output, bias, relu, input: &[] });
    }

    /// Overwrites the `input_gradient` of some tiles, on this thread. Returns the gradient of each edge, in this order.
    pub(super) fn backward(&self, isa: Isa, input: &[f32], delta: &[f32], input_gradient: &mut [f32]) -> Vec<f32> {
        isa.run(Sweep::<true> { stencil: self, source: delta, target: input_gradient, bias: None, relu: false, input })
    }

    /// A value for each edge, from this order to the support's.
    pub(super) fn restored(&self, values: &[f32]) -> Vec<f32> {
        self.places.iter().map(|&place| values[place as usize]).collect()
    }

    /// The sites of one tile. Two lines are taken together, so that the windows of a group overlap more.
    #[inline(always)]
    fn sites<S: Simd>(&self) -> Vec<Site> {
        let Shape { channels, height, width } = self.target;
        let mut sites = Vec::with_capacity(height * width * LANES / S::F32_LANES);
        for top in (0..height).step_by(2) {
            for column in 0..width {
                for row in top..height.min(top + 2) {
                    let input = self.frame.offset(row, column);
                    let output = (row * width + column) * channels * LANES;
                    let parts = (0..LANES).step_by(S::F32_LANES);
                    sites.extend(parts.map(|lane| Site { input: input + lane, output: output + lane }));
                }
            }
        }
        sites
    }

    /// Where the runs of a block start, and where the last one ends.
    fn runs_of(&self, block: usize) -> &[u32] {
        &self.run_starts[block * self.target.channels..][..=self.target.channels]
    }

    fn edges_of(&self, block: usize) -> Range<usize> {
        let runs = self.runs_of(block);
        runs[0] as usize..runs[runs.len() - 1] as usize
    }
}

/// One for each input under the window.
fn taps(window: Window, offset: impl Fn(usize, usize) -> usize) -> Vec<Tap> {
    let side = window.extent[0];
    let offsets: Vec<usize> = (0..side * side).map(|at| offset(at / side, at % side)).collect();
    (0..window.input.channels).flat_map(|channel| offsets.iter().map(move |&offset| Tap { channel, offset })).collect()
}

/// One pass over some tiles.
struct Sweep<'a, const BACKWARD: bool> {
    stencil: &'a Stencil,
    source: &'a [f32],
    target: &'a mut [f32],
    bias: Option<&'a [f32]>,
    relu: bool,
    /// Going backward, the layer's input, which has the target's layout.
    input: &'a [f32],
}

impl<const BACKWARD: bool> WithSimd for Sweep<'_, BACKWARD> {
    /// Going backward, the gradient of each edge.
    type Output = Vec<f32>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Vec<f32> {
        let Self { stencil, source, target, .. } = self;
        let all_sites = stencil.sites::<S>();
        let mut frame = Buffer::zeros(stencil.frame.shape().tile());
        let mut gradient = Vec::new();
        let blocks = stencil.frame.blocks();
        for block in 0..blocks {
            // An edge's products are summed lane by lane, and across the lanes only at the end.
            let mut products = vec![simd.splat_f32s(0.0); if BACKWARD { stencil.edges_of(block).len() } else { 0 }];
            let tiles = source.chunks(stencil.frame.source.tile()).zip(target.chunks_mut(stencil.target.tile()));
            for (tile, (source, target)) in tiles.enumerate() {
                stencil.frame.fill(&mut frame, source, block);
                let mut pass = BlockPass::<S, BACKWARD> {
                    simd,
                    stencil,
                    block,
                    frame: &frame,
                    input: if BACKWARD { &self.input[tile * target.len()..][..target.len()] } else { &[] },
                    target,
                    bias: self.bias.filter(|_| block == 0),
                    floor: floor(self.relu && block + 1 == blocks),
                    products: &mut products,
                };
                let mut sites = &all_sites[..];
                // Going backward, a site takes two registers.
                if !BACKWARD || S::REGISTER_COUNT >= 32 {
                    pass.groups::<8>(&mut sites);
                }
                pass.groups::<4>(&mut sites);
                pass.groups::<2>(&mut sites);
                pass.groups::<1>(&mut sites);
            }
            for lanes in products {
                gradient.push(simd.reduce_sum_f32s(lanes));
            }
        }
        gradient
    }
}

/// One block's part in one tile.
struct BlockPass<'a, S: Simd, const BACKWARD: bool> {
    simd: S,
    stencil: &'a Stencil,
    block: usize,
    frame: &'a [f32],
    input: &'a [f32],
    target: &'a mut [f32],
    bias: Option<&'a [f32]>,
    floor: f32,
    /// One for each of the block's edges, going backward.
    products: &'a mut [S::f32s],
}

impl<S: Simd, const BACKWARD: bool> BlockPass<'_, S, BACKWARD> {
    /// Consumes `sites` in groups of `N`, with a run's sums for a group held in registers.
    #[inline(always)]
    fn groups<const N: usize>(&mut self, sites: &mut &[Site]) {
        let Self { simd, stencil, .. } = *self;
        let (groups, rest) = sites.as_chunks::<N>();
        *sites = rest;
        let runs = stencil.runs_of(self.block);
        let edges = &stencil.edges[stencil.edges_of(self.block)];
        let last_channel = (stencil.target.channels - 1) * LANES;
        let is_inside = |site: &Site| {
            site.input + stencil.reach + S::F32_LANES <= self.frame.len()
                && site.output + last_channel + S::F32_LANES <= self.target.len()
        };
        assert!(groups.as_flattened().iter().all(is_inside), "a window reaches past its tile");
        assert!(!BACKWARD || (self.input.len(), self.products.len()) == (self.target.len(), edges.len()));

        let zero = simd.splat_f32s(0.0);
        let floor = simd.splat_f32s(self.floor);
        let (input, target, products) = (self.input.as_ptr(), self.target.as_mut_ptr(), self.products.as_mut_ptr());
        for group in groups {
            let mut sources = [self.frame.as_ptr(); N];
            for n in 0..N {
                sources[n] = self.frame.as_ptr().wrapping_add(group[n].input);
            }
            for (channel, run) in runs.windows(2).enumerate() {
                let mut sums = [simd.splat_f32s(self.bias.map_or(0.0, |bias| bias[channel])); N];
                let mut x = [zero; N];
                if BACKWARD {
                    for n in 0..N {
                        // SAFETY: a checked site, and a channel up to the last.
                        x[n] = unsafe { load::<S>(input.add(group[n].output + channel * LANES)) };
                    }
                }
                for place in (run[0] - runs[0]) as usize..(run[1] - runs[0]) as usize {
                    // SAFETY: the runs ascend, and lie within the block's edges, each of which has a product
                    // going backward. No edge reaches further from a checked site than was checked.
                    unsafe {
                        let edge = edges.get_unchecked(place);
                        let weight = simd.splat_f32s(edge.weight);
                        let mut product = if BACKWARD { *products.add(place) } else { zero };
                        for n in 0..N {
                            let value = load::<S>(sources[n].add(edge.offset as usize));
                            sums[n] = simd.mul_add_e_f32s(weight, value, sums[n]);
                            product = simd.mul_add_e_f32s(x[n], value, product);
                        }
                        if BACKWARD {
                            *products.add(place) = product;
                        }
                    }
                }
                for n in 0..N {
                    // SAFETY: a checked site, and a channel up to the last.
                    unsafe {
                        let target = target.add(group[n].output + channel * LANES);
                        let total = if self.block == 0 { sums[n] } else { simd.add_f32s(load::<S>(target), sums[n]) };
                        store::<S>(target, if BACKWARD { total } else { at_least(simd, total, floor) });
                    }
                }
            }
        }
    }
}
