//! A convolution's edges in the order in which a pass takes them.

use std::ops::Range;

use super::patch::Frame;
use crate::kernel::Support;

/// A run is the edges from one block of the source's channels to one channel of the target.
#[derive(Debug)]
pub struct Runs {
    frame: Frame,
    targets: usize,
    /// Where each run starts, by block and then by target, and where the last one ends.
    starts: Vec<u32>,
    /// What each edge reads in the frame, as a place in a window.
    offsets: Vec<u32>,
    /// Where each edge is in the support.
    positions: Vec<u32>,
}

/// A weight's place in a filter.
#[derive(Clone, Copy)]
struct Tap {
    channel: usize,
    row: usize,
    column: usize,
}

impl Runs {
    /// From the input to the filters, whose windows have this side.
    pub fn forward(support: &Support, side: usize) -> Self {
        let channels = support.fan_in() / (side * side);
        Self::new(support, side, channels, support.nodes(), |node, tap| (tap, node))
    }

    /// From the filters to the input.
    pub fn backward(support: &Support, side: usize) -> Self {
        let channels = support.fan_in() / (side * side);
        let turned = |place: usize| side - 1 - place;
        Self::new(support, side, support.nodes(), channels, |node, tap| {
            (Tap { channel: node, row: turned(tap.row), column: turned(tap.column) }, tap.channel)
        })
    }

    /// `ends(node, tap)` says where an edge reads the source, and which channel of the target it adds to.
    fn new(
        support: &Support,
        side: usize,
        sources: usize,
        targets: usize,
        ends: impl Fn(usize, Tap) -> (Tap, usize),
    ) -> Self {
        let frame = Frame::new(side, sources);
        let tap_of =
            |input: usize| Tap { channel: input / (side * side), row: input / side % side, column: input % side };
        let run_and_offset = |(node, input): (u32, u32)| {
            let (Tap { channel, row, column }, target) = ends(node as usize, tap_of(input as usize));
            (channel / frame.channels * targets + target, frame.offset(channel % frame.channels, row, column))
        };
        let edges: Vec<(usize, u32)> = support.pairs().map(run_and_offset).collect();

        // A counting sort by run.
        let mut starts = vec![0; sources.div_ceil(frame.channels) * targets + 1];
        edges.iter().for_each(|&(run, _)| starts[run + 1] += 1);
        (1..starts.len()).for_each(|run| starts[run] += starts[run - 1]);
        let mut next = starts.clone();
        let mut offsets = vec![0; edges.len()];
        let mut positions = vec![0; edges.len()];
        for (position, (run, offset)) in (0..).zip(edges) {
            offsets[next[run] as usize] = offset;
            positions[next[run] as usize] = position;
            next[run] += 1;
        }
        Self { frame, targets, starts, offsets, positions }
    }

    pub fn window_side(&self) -> usize {
        self.frame.window_side()
    }

    pub(super) fn frame(&self) -> Frame {
        self.frame
    }

    pub(super) fn targets(&self) -> usize {
        self.targets
    }

    pub(super) fn blocks(&self) -> usize {
        (self.starts.len() - 1) / self.targets
    }

    #[inline(always)]
    pub(super) fn edges(&self, block: usize, target: usize) -> Range<usize> {
        let run = block * self.targets + target;
        self.starts[run] as usize..self.starts[run + 1] as usize
    }

    pub(super) fn offsets(&self) -> &[u32] {
        &self.offsets
    }

    /// A value for each edge, from the support's order to this one.
    pub(super) fn reordered(&self, values: &[f32]) -> Vec<f32> {
        self.positions.iter().map(|&position| values[position as usize]).collect()
    }

    /// The inverse of [`reordered`](Self::reordered).
    pub(super) fn restored(&self, reordered: &[f32]) -> Vec<f32> {
        let mut values = vec![0.0; reordered.len()];
        self.positions.iter().zip(reordered).for_each(|(&position, &value)| values[position as usize] = value);
        values
    }
}
