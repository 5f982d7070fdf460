//! A convolution's edges by the blocks of its frame.

use super::patch::Frame;
use crate::kernel::Support;
use crate::kernel::runs::{Ends, Runs};

/// The targets of its runs are channels, and their sources are places in a window of its frame.
#[derive(Debug)]
pub struct Order {
    pub(super) frame: Frame,
    pub(super) runs: Runs,
}

/// A weight's place in a filter.
#[derive(Clone, Copy)]
struct Tap {
    channel: usize,
    row: usize,
    column: usize,
}

impl Order {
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
        let runs = Runs::new(support, sources.div_ceil(frame.channels), targets, |node, input| {
            let (Tap { channel, row, column }, target) = ends(node as usize, tap_of(input as usize));
            Ends {
                block: channel / frame.channels,
                target,
                source: frame.offset(channel % frame.channels, row, column),
            }
        });
        Self { frame, runs }
    }
}
