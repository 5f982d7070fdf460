//! Copies a few pixels of a tile to a packed, channel-first layout, and back.
//!
//! In a tile the pixels of one channel are a power of two apart, and would evict each other from the cache.

use std::ops::Range;

use pulp::Simd;

use crate::kernel::isa::clamp_below;
use crate::kernel::parallel::Shared;
use crate::kernel::pool::Maximum;
use crate::kernel::{LANES, Lanes, Shape};

/// The side of a full patch. It is even, so that no pooling window is split.
pub const SIDE: usize = 4;
/// The lines per packed channel: one per pixel, plus one of padding to avoid cache conflicts.
pub const SLOTS: usize = SIDE * SIDE + 1;

#[derive(Clone, Copy)]
pub struct Image<'a> {
    pub shape: Shape,
    lines: &'a [Lanes],
}

impl<'a> Image<'a> {
    pub fn new(shape: Shape, tile: &'a [f32]) -> Self {
        Self { shape, lines: tile.as_chunks().0 }
    }

    /// A pixel's channels, or `None` outside the image.
    #[inline(always)]
    fn pixel(self, row: usize, column: usize) -> Option<&'a [Lanes]> {
        let Shape { channels, height, width } = self.shape;
        (row < height && column < width).then(|| &self.lines[(row * width + column) * channels..][..channels])
    }
}

/// The channels of a tile that one task writes.
pub struct Region<'a> {
    shape: Shape,
    lines: Shared<'a, Lanes>,
    channels: Range<usize>,
}

impl<'a> Region<'a> {
    /// # Safety
    /// Nothing else may use these channels in the patches that are unpacked into the region.
    pub unsafe fn new(shape: Shape, lines: Shared<'a, Lanes>, channels: Range<usize>) -> Self {
        Self { shape, lines, channels }
    }

    #[inline(always)]
    fn pixel(&mut self, row: usize, column: usize) -> &mut [Lanes] {
        let first = (row * self.shape.width + column) * self.shape.channels;
        // SAFETY: only the unpacking of a patch calls this, for pixels of that patch.
        unsafe { self.lines.part(first + self.channels.start..first + self.channels.end) }
    }
}

/// What the edges read. With `winners`, `image` is the gradient after a 2x2 pool, and is unpooled as it is read.
#[derive(Clone, Copy)]
pub struct Source<'a> {
    pub image: Image<'a>,
    pub winners: Option<Image<'a>>,
}

#[derive(Clone, Copy)]
pub struct Patch {
    top: usize,
    left: usize,
    pub height: usize,
    pub width: usize,
}

impl Patch {
    /// The patches that cover an image.
    pub fn all(Shape { height, width, .. }: Shape) -> Vec<Self> {
        let at = move |top, left| Self { top, left, height: SIDE.min(height - top), width: SIDE.min(width - left) };
        (0..height).step_by(SIDE).flat_map(|top| (0..width).step_by(SIDE).map(move |left| at(top, left))).collect()
    }

    pub fn pixels(self) -> usize {
        self.height * self.width
    }

    /// The image row and column of a slot in a packed channel.
    #[inline(always)]
    fn position(self, slot: usize) -> (usize, usize) {
        (self.top + slot / self.width, self.left + slot % self.width)
    }

    #[inline(always)]
    pub fn pack(self, image: Image, first_channel: usize, packed: &mut [Lanes]) {
        for slot in 0..self.pixels() {
            let (row, column) = self.position(slot);
            let pixel = image.pixel(row, column).expect("a patch lies within its image");
            for (channel, lanes) in packed.chunks_exact_mut(SLOTS).zip(&pixel[first_channel..]) {
                channel[slot] = *lanes;
            }
        }
    }

    /// Writes the patch into `region`, clamping values from below at `floor`.
    #[inline(always)]
    pub fn unpack<S: Simd>(self, simd: S, packed: &[Lanes], floor: f32, region: &mut Region) {
        for slot in 0..self.pixels() {
            let (row, column) = self.position(slot);
            for (channel, lanes) in packed.chunks_exact(SLOTS).zip(region.pixel(row, column)) {
                clamp_below(simd, &channel[slot], floor, lanes);
            }
        }
    }

    /// Like [`unpack`](Self::unpack), followed by a 2x2 max pool. The regions have the pooled shape.
    #[inline(always)]
    pub fn unpack_maxima<S: Simd>(
        self,
        simd: S,
        packed: &[Lanes],
        floor: f32,
        maxima: &mut Region,
        winners: &mut Region,
    ) {
        for row in (0..self.height).step_by(2) {
            for column in (0..self.width).step_by(2) {
                let corner = row * self.width + column;
                let (row, column) = ((self.top + row) / 2, (self.left + column) / 2);
                let results = maxima.pixel(row, column).iter_mut().zip(winners.pixel(row, column));
                for (channel, (lanes, winner)) in packed.chunks_exact(SLOTS).zip(results) {
                    let mut maximum = Maximum::of(channel[corner]);
                    maximum.update(simd, 1, &channel[corner + 1]);
                    maximum.update(simd, 2, &channel[corner + self.width]);
                    maximum.update(simd, 3, &channel[corner + self.width + 1]);
                    clamp_below(simd, &maximum.value, floor, lanes);
                    *winner = maximum.winner;
                }
            }
        }
    }
}

/// The layout of one block of source channels under a patch, including the margin that the windows reach.
#[derive(Clone, Copy, Debug)]
pub struct Frame {
    margin: usize,
    /// Channels per block. The last block may have fewer.
    pub channels: usize,
}

/// Where the windows of a patch start in a channel of the frame, in floats.
pub struct Sites {
    pub offsets: [u32; SIDE * SIDE],
    pub count: usize,
}

impl Frame {
    pub fn new(side: usize, source_channels: usize) -> Self {
        /// Slightly more than the L1 cache is fastest, since smaller blocks have shorter runs.
        const MAX_BYTES: usize = 40 << 10;
        let one_channel = Self { margin: side / 2, channels: 1 };
        let max_channels = (MAX_BYTES / (one_channel.len() * size_of::<f32>())).max(1);
        Self { channels: source_channels.div_ceil(source_channels.div_ceil(max_channels)), ..one_channel }
    }

    fn side(self) -> usize {
        SIDE + 2 * self.margin
    }

    /// The lines per channel. The number is odd, like [`SLOTS`].
    fn plane(self) -> usize {
        self.side().pow(2) + 1
    }

    pub fn len(self) -> usize {
        self.channels * self.plane() * LANES
    }

    /// An offset in floats. Any offset within a window plus any [site](Self::sites) starts a whole line in the frame.
    pub fn offset(self, channel: usize, row: usize, column: usize) -> u32 {
        let line = channel * self.plane() + row * self.side() + column;
        (line * LANES).try_into().expect("a frame is under 16 GB")
    }

    #[inline(always)]
    pub fn sites(self, patch: Patch) -> Sites {
        let mut offsets = [0; SIDE * SIDE];
        for (slot, offset) in offsets[..patch.pixels()].iter_mut().enumerate() {
            *offset = self.offset(0, slot / patch.width, slot % patch.width);
        }
        Sites { offsets, count: patch.pixels() }
    }

    /// Copies the part of a block that the windows of `patch` read into `frame`, with zeros outside the image.
    #[inline(always)]
    pub fn fill<S: Simd>(self, simd: S, frame: &mut [Lanes], source: Source, patch: Patch, block: usize) {
        let first = block * self.channels;
        for frame_row in 0..patch.height + 2 * self.margin {
            for frame_column in 0..patch.width + 2 * self.margin {
                // Above or left of the image these wrap around, and so also count as outside.
                let row = (patch.top + frame_row).wrapping_sub(self.margin);
                let column = (patch.left + frame_column).wrapping_sub(self.margin);
                let line = frame_row * self.side() + frame_column;
                let planes = frame.chunks_exact_mut(self.plane());
                let (pixel, winners) = match source.winners {
                    Some(winners) => (source.image.pixel(row / 2, column / 2), winners.pixel(row / 2, column / 2)),
                    None => (source.image.pixel(row, column), None),
                };
                match (pixel, winners) {
                    (None, _) => {
                        for plane in planes {
                            plane[line] = [0.0; LANES];
                        }
                    }
                    (Some(pixel), None) => {
                        for (plane, lanes) in planes.zip(&pixel[first..]) {
                            plane[line] = *lanes;
                        }
                    }
                    (Some(pixel), Some(winners)) => {
                        let position = row % 2 * 2 + column % 2;
                        for (plane, (lanes, winner)) in planes.zip(pixel[first..].iter().zip(&winners[first..])) {
                            keep_winners(simd, lanes, winner, position, &mut plane[line]);
                        }
                    }
                }
            }
        }
    }
}

/// Copies the lanes whose winner is `position`, and zeroes the others. The compiler auto-vectorises this badly.
#[inline(always)]
fn keep_winners<S: Simd>(simd: S, lanes: &Lanes, winner: &Lanes, position: usize, kept: &mut Lanes) {
    let position = simd.splat_f32s(position as f32);
    let (values, winners) = (S::as_simd_f32s(lanes).0, S::as_simd_f32s(winner).0);
    for (vector, kept) in S::as_mut_simd_f32s(kept).0.iter_mut().enumerate() {
        *kept = simd.select_f32s(simd.equal_f32s(winners[vector], position), values[vector], simd.splat_f32s(0.0));
    }
}
