//! A convolution's edges, grouped by the channel blocks of its frame.

use super::patch::Frame;
use crate::kernel::runs::{Ends, Runs};
use crate::kernel::support::{Pass, Support};

/// The runs' targets are channels, and their sources are offsets within a window of the frame.
#[derive(Clone, Copy)]
pub struct Order<'a> {
    pub(super) frame: Frame,
    pub(super) runs: &'a Runs,
}

/// A weight's position in a filter.
#[derive(Clone, Copy)]
struct Tap {
    channel: usize,
    row: usize,
    column: usize,
}

impl<'a> Order<'a> {
    /// The order from the input to the filters, for `side` by `side` windows.
    pub fn forward(support: &'a Support, side: usize) -> Self {
        let channels = support.fan_in() / (side * side);
        Self::new(support, Pass::Forward, side, channels, support.nodes(), |node, tap| (tap, node))
    }

    /// The order from the filters to the input.
    pub fn backward(support: &'a Support, side: usize) -> Self {
        let channels = support.fan_in() / (side * side);
        let flipped = |position: usize| side - 1 - position;
        Self::new(support, Pass::Backward, side, support.nodes(), channels, |node, tap| {
            (Tap { channel: node, row: flipped(tap.row), column: flipped(tap.column) }, tap.channel)
        })
    }

    /// `ends(node, tap)` returns where an edge reads the source, and which target channel the edge adds to.
    fn new(
        support: &'a Support,
        pass: Pass,
        side: usize,
        sources: usize,
        targets: usize,
        ends: impl Fn(usize, Tap) -> (Tap, usize),
    ) -> Self {
        let frame = Frame::new(side, sources);
        let tap_of =
            |input: usize| Tap { channel: input / (side * side), row: input / side % side, column: input % side };
        let make = || {
            Runs::new(support.pairs(), sources.div_ceil(frame.channels), targets, |node, input| {
                let (Tap { channel, row, column }, target) = ends(node as usize, tap_of(input as usize));
                Ends {
                    block: channel / frame.channels,
                    target,
                    source: frame.offset(channel % frame.channels, row, column),
                }
            })
        };
        Self { frame, runs: support.stencil_runs(pass, side, make) }
    }
}
