//! A copy of the input under a patch, in the form that the edges read.

use std::ops::Range;

use pulp::{Simd, WithSimd};

use super::patch::{Corner, Patch};
use crate::kernel::isa::{load, store};
use crate::kernel::{LANES, Lanes, Window};

/// The input under a patch, for a block of its channels.
///
/// A channel is copied once per window column, shifted by that column and with the padding filled in. An edge then
/// reads consecutive vectors that do not straddle cache lines. Each copy is a *sheet*, and a *line* is a row of its
/// pixels. A strided layer has sheets for each *phase* too: the window's row modulo the stride.
#[derive(Clone, Copy, Debug)]
pub(super) struct Frame {
    window: Window,
    padding: usize,
    patch: Patch,
    /// The floats in a sheet.
    sheet: usize,
    /// Channels per block.
    pub channels: usize,
}

impl Frame {
    pub fn new(window: Window, padding: usize, patch: Patch, lanes: usize) -> Self {
        /// The edges and the sums need the rest of the L1 cache.
        const CACHED_BYTES: usize = 24 << 10;
        let mut frame = Self { window, padding, patch, sheet: 0, channels: 0 };
        // The last line is written as a whole vector.
        frame.sheet = ((frame.lines() - 1) * patch.width + lanes).next_multiple_of(lanes);
        let max_channels = (CACHED_BYTES / (frame.channel_len() * size_of::<f32>())).max(1);
        let blocks = window.input.channels.div_ceil(max_channels);
        Self { channels: window.input.channels.div_ceil(blocks), ..frame }
    }

    fn lines(self) -> usize {
        self.patch.height + (self.window.extent[0] - 1) / self.window.stride
    }

    fn phases(self) -> usize {
        self.window.stride.min(self.window.extent[0])
    }

    fn channel_len(self) -> usize {
        self.window.extent[1] * self.phases() * self.sheet
    }

    pub fn len(self) -> usize {
        self.channels * self.channel_len()
    }

    pub fn blocks(self) -> usize {
        self.window.input.channels.div_ceil(self.channels)
    }

    /// The block that holds `input` of the window, and the offset in that block at which the input's patch starts.
    pub fn locate(self, input: usize) -> (usize, usize) {
        let Window { extent: [rows, columns], stride, .. } = self.window;
        let channel = input / (rows * columns);
        let row = input / columns % rows;
        let column = input % columns;
        let sheet = (row % stride) * columns + column;
        let offset = channel % self.channels * self.channel_len() + sheet * self.sheet;
        (channel / self.channels, offset + row / stride * self.patch.width)
    }

    /// Which of `count` strides from `start` in the padded input are not on the padding.
    #[inline(always)]
    fn inside(self, start: usize, count: usize, padded_length: usize) -> Range<usize> {
        let steps_to = |bound: usize| bound.saturating_sub(start).div_ceil(self.window.stride).min(count);
        steps_to(self.padding)..steps_to(padded_length - self.padding)
    }
}

/// Copies a block of `input` into `framed`. A patch's blocks must come in order: only the first writes padding lines.
pub(super) struct Fill<'a> {
    pub frame: Frame,
    pub corner: Corner,
    pub block: usize,
    pub input: &'a [f32],
    pub framed: &'a mut [f32],
}

impl WithSimd for Fill<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { frame, corner, block, input, framed } = self;
        let Frame { window: Window { input: padded, extent: [_, columns], stride, .. }, padding, patch, .. } = frame;
        let width = padded.width - 2 * padding;
        let plane = (padded.height - 2 * padding) * width;
        let first_channel = block * frame.channels;
        let channels = frame.channels.min(padded.channels - first_channel);

        for phase in 0..frame.phases() {
            let top = corner.top * stride + phase;
            let lines = frame.inside(top, frame.lines(), padded.height);
            for column in 0..columns {
                let sheets = &mut framed[(phase * columns + column) * frame.sheet..];
                for line in (0..lines.start).chain(lines.end..frame.lines()).filter(|_| block == 0) {
                    for sheet in sheets.chunks_mut(frame.channel_len()).take(channels) {
                        sheet[line * patch.width..][..S::F32_LANES].fill(0.0);
                    }
                }
                let left = corner.left * stride + column;
                let copy = SheetCopy {
                    lines: lines.len(),
                    lanes: frame.inside(left, patch.width, padded.width),
                    source: Strides { channel: plane, line: stride * width, lane: stride },
                    target: Strides { channel: frame.channel_len(), line: patch.width, lane: 1 },
                };
                // If its first lane is padding, a line may start before the input does.
                let padded_start = first_channel * plane + (top + lines.start * stride) * width + left;
                let start = padded_start.wrapping_sub(padding * width + padding);
                copy.run(simd, input, start, &mut sheets[lines.start * patch.width..], channels);
            }
        }
    }
}

/// Strides, in floats.
#[derive(Clone, Copy)]
struct Strides {
    channel: usize,
    line: usize,
    lane: usize,
}

/// How one sheet of each channel is copied. A line is written as a whole vector, with zeros outside `lanes`.
struct SheetCopy {
    lines: usize,
    lanes: Range<usize>,
    source: Strides,
    target: Strides,
}

impl SheetCopy {
    #[inline(always)]
    fn run<S: Simd>(&self, simd: S, input: &[f32], start: usize, sheets: &mut [f32], channels: usize) {
        if self.lines == 0 || self.by_vectors(simd, input, start, sheets, channels) {
            return;
        }
        for channel in 0..channels {
            let start = start.wrapping_add(channel * self.source.channel);
            let sheet = &mut sheets[channel * self.target.channel..];
            if !self.by_vectors(simd, input, start, sheet, 1) {
                self.by_values::<S>(input, start, sheet);
            }
        }
    }

    /// Returns false, and does nothing, if there is a stride or a vector would reach past an end of the input.
    #[inline(always)]
    fn by_vectors<S: Simd>(&self, simd: S, input: &[f32], start: usize, sheets: &mut [f32], channels: usize) -> bool {
        let Self { lines, source: from, target: to, .. } = *self;
        let reach = |steps: Strides| (channels - 1) * steps.channel + (lines - 1) * steps.line + S::F32_LANES;
        let Some(source) = input.get(start..).filter(|source| from.lane == 1 && reach(from) <= source.len()) else {
            return false;
        };
        assert!(reach(to) <= sheets.len(), "a sheet reaches past its frame");
        let mask = lane_mask(simd, &self.lanes);
        for channel in 0..channels {
            for line in 0..lines {
                // SAFETY: the end of the last channel's last line was checked in both source and target.
                unsafe {
                    let values = load::<S>(source.as_ptr().add(channel * from.channel + line * from.line));
                    let target = sheets.as_mut_ptr().add(channel * to.channel + line * to.line);
                    store::<S>(target, simd.and_f32s(values, mask));
                }
            }
        }
        true
    }

    #[inline(always)]
    fn by_values<S: Simd>(&self, input: &[f32], start: usize, sheet: &mut [f32]) {
        for line in 0..self.lines {
            let target = &mut sheet[line * self.target.line..][..S::F32_LANES];
            target.fill(0.0);
            for lane in self.lanes.clone() {
                target[lane] = input[start.wrapping_add(line * self.source.line + lane * self.source.lane)];
            }
        }
    }
}

/// All bits set in these lanes, and none in the others.
#[inline(always)]
fn lane_mask<S: Simd>(simd: S, lanes: &Range<usize>) -> S::f32s {
    static OFF_ON_OFF: [Lanes; 3] = [[0.0; LANES], [f32::from_bits(u32::MAX); LANES], [0.0; LANES]];
    let from_start = &OFF_ON_OFF.as_flattened()[LANES - lanes.start..][..LANES];
    let up_to_end = &OFF_ON_OFF.as_flattened()[2 * LANES - lanes.end..][..LANES];
    // SAFETY: no vector is longer than `LANES`.
    unsafe { simd.and_f32s(load::<S>(from_start.as_ptr()), load::<S>(up_to_end.as_ptr())) }
}
