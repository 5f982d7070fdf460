//! Multiplies a batch by a layer's weights, to get the layer's output or its input gradient.
//!
//! Both passes gather. A task sums one channel's edges for a quad of rows at a short run of pixels, so each edge is
//! loaded once per run.

use cubecl::prelude::*;

use super::activation::activate;
use super::edges::{Index, IndexView};
use super::team::{Team, Teams};
use super::window::{Axis, Sliding, input_at, output_at};
use super::{Buffer, Quad, padded, quads};
use crate::spec::Activation;

/// How many edges a thread loads before adding them, so that the loads overlap.
const UNROLLED: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Pass {
    pub sliding: Sliding,
    pub is_backward: bool,
}

impl Pass {
    fn source_len(self, axis: Axis) -> usize {
        if self.is_backward { axis.output } else { axis.input }
    }

    fn target_len(self, axis: Axis) -> usize {
        if self.is_backward { axis.input } else { axis.output }
    }

    /// How many pixels a thread keeps in registers.
    fn run(self) -> usize {
        const MAX_RUN: usize = 4;
        let width = self.target_len(self.sliding.across);
        width.div_ceil(width.div_ceil(MAX_RUN))
    }

    fn runs_per_line(self) -> usize {
        self.target_len(self.sliding.across).div_ceil(self.run())
    }

    fn runs(self) -> usize {
        self.target_len(self.sliding.down) * self.runs_per_line()
    }
}

pub(super) struct Product<'a> {
    pub pass: Pass,
    pub rows: usize,
    pub source_channels: usize,
    pub target_channels: usize,
    /// Without an index, a dense matrix with one row per node.
    pub weights: &'a Buffer,
    pub index: Option<&'a Index>,
    pub bias: Option<&'a Buffer>,
    pub activation: Option<Activation>,
}

impl Product<'_> {
    pub fn target_len(&self) -> usize {
        let Sliding { down, across } = self.pass.sliding;
        self.target_channels * self.pass.target_len(down) * self.pass.target_len(across) * padded(self.rows)
    }

    /// The teams do not depend on the batch size, so a row's result does not depend on the other rows.
    fn teams(&self) -> Teams {
        const BUSY_THREADS: usize = 1 << 17;
        const TYPICAL_QUADS: usize = 32;
        const MIN_EDGES_PER_THREAD: usize = 32;
        const MAX_EDGES_PER_THREAD: usize = 1 << 14;
        let edges = self.index.map_or(self.source_channels * self.pass.sliding.area(), |index| index.longest);
        let idle_threads = BUSY_THREADS / (self.target_channels * self.pass.runs() * TYPICAL_QUADS);
        Teams::interleaved(idle_threads.min(edges / MIN_EDGES_PER_THREAD).max(edges / MAX_EDGES_PER_THREAD))
    }

    /// Returns the result, and writes the pre-activation values to `sums`.
    pub fn run(&self, source: &Buffer, sums: Option<&Buffer>) -> Buffer {
        let Sliding { down, across } = self.pass.sliding;
        let source_pixels = self.pass.source_len(down) * self.pass.source_len(across);
        assert_eq!(source.len(), self.source_channels * source_pixels * padded(self.rows));
        let target = source.gpu().stale(self.target_len());
        let teams = self.teams();
        let (count, dim) = teams.grid(self.target_channels * self.pass.runs() * quads(self.rows));
        // SAFETY: `Affine` checked the weights and index against these channels, and the kernel checks each pixel.
        unsafe {
            product::launch_unchecked(
                source.client(),
                count,
                dim,
                source.quads(),
                self.weights.arg(),
                self.index.map(Index::arg).into(),
                self.bias.map(Buffer::arg).into(),
                target.quads(),
                sums.map(Buffer::quads).into(),
                self.source_channels,
                self.target_channels,
                quads(self.rows),
                self.pass,
                self.activation,
                teams,
            );
        }
        target
    }
}

#[cube(launch_unchecked)]
#[expect(clippy::too_many_arguments)]
fn product(
    source: &[Quad],
    weights: &[f32],
    index: ComptimeOption<IndexView>,
    bias: ComptimeOption<&[f32]>,
    target: &mut [Quad],
    sums: ComptimeOption<&mut [Quad]>,
    source_channels: usize,
    target_channels: usize,
    quads: usize,
    #[comptime] pass: Pass,
    #[comptime] activation: Option<Activation>,
    #[comptime] teams: Teams,
) {
    let down = comptime![pass.sliding.down];
    let across = comptime![pass.sliding.across];
    let area = comptime![pass.sliding.area()];
    let run = comptime![pass.run()];
    let runs = comptime![pass.runs()];
    let runs_per_line = comptime![pass.runs_per_line()];
    let source_height = comptime![pass.source_len(down)];
    let source_width = comptime![pass.source_len(across)];

    let mut team = Team::new(target_channels * runs * quads, teams);
    let quad = team.task % quads;
    let channel = team.task / quads / runs;
    let y = team.task / quads % runs / runs_per_line;
    let first_x = team.task / quads % runs_per_line * run;

    let mut totals = Array::<Quad>::new(run);
    #[unroll]
    for pixel in 0..run {
        totals[pixel] = Quad::new(0.0);
    }
    let (start, end) = edges_of(&index, channel, source_channels * area);
    for first in range_stepped(start + team.member, end, comptime![UNROLLED * teams.size]) {
        #[unroll]
        for step in 0..UNROLLED {
            let edge = first + step * teams.size;
            let (tap, slot) = tap_and_slot(&index, min(edge, end - 1), channel, source_channels, target_channels, pass);
            let weight = Quad::new(weights[slot]);
            let source_y = source_at(y, tap % area / across.extent, down, pass);
            let line = (tap / area * source_height + source_y) * source_width;
            #[unroll]
            for pixel in 0..run {
                let source_x = source_at(first_x + pixel, tap % across.extent, across, pass);
                let is_valid = edge < end && source_y < source_height && source_x < source_width;
                let value = source[select(is_valid, line + source_x, 0usize) * quads + quad];
                totals[pixel] = select(is_valid, fma(weight, value, totals[pixel]), totals[pixel]);
            }
        }
    }

    let target_width = comptime![pass.target_len(across)];
    let line = (channel * comptime![pass.target_len(down)] + y) * target_width;
    let mut sums = sums;
    #[unroll]
    for pixel in 0..run {
        let mut total = team.sum(totals[pixel]);
        if team.is_leader() && first_x + pixel < target_width {
            let position = (line + first_x + pixel) * quads + quad;
            #[comptime]
            if let ComptimeOption::Some(bias) = &bias {
                total += Quad::new(bias[channel]);
            }
            #[comptime]
            if let ComptimeOption::Some(sums) = &mut sums {
                sums[position] = total;
            }
            target[position] = activate(total, activation);
        }
    }
}

/// The range of `channel`'s edges. A dense layer has one edge for each of its `taps`.
#[cube]
fn edges_of(index: &ComptimeOption<IndexView>, channel: usize, taps: usize) -> (usize, usize) {
    #[comptime]
    match index {
        ComptimeOption::Some(index) => (index.offsets[channel] as usize, index.offsets[channel + 1] as usize),
        ComptimeOption::None => (0usize.runtime(), taps),
    }
}

/// What an edge of `channel` reads, and the index of its weight.
#[cube]
fn tap_and_slot(
    index: &ComptimeOption<IndexView>,
    edge: usize,
    channel: usize,
    source_channels: usize,
    target_channels: usize,
    #[comptime] pass: Pass,
) -> (usize, usize) {
    let area = comptime![pass.sliding.area()];
    #[comptime]
    match index {
        ComptimeOption::Some(index) => {
            #[comptime]
            let slot = match &index.slots {
                ComptimeOption::Some(slots) => slots[edge] as usize,
                ComptimeOption::None => edge,
            };
            (index.taps[edge] as usize, slot)
        }
        ComptimeOption::None => {
            let slot = if comptime![pass.is_backward] {
                (edge / area * target_channels + channel) * area + edge % area
            } else {
                channel * source_channels * area + edge
            };
            (edge, slot)
        }
    }
}

#[cube]
fn source_at(target: usize, offset: usize, #[comptime] axis: Axis, #[comptime] pass: Pass) -> usize {
    if comptime![pass.is_backward] { output_at(target, offset, axis) } else { input_at(target, offset, axis) }
}
