//! A sparse layer's edges on a GPU. They change only in an oracle round.

use std::sync::{Arc, OnceLock};

use cubecl::prelude::*;

use super::{Buffer, Gpu};
use crate::kernel::Support;

/// A [`Support`] in the orders that the kernels need. The backward pass's indices are built on first use.
#[derive(Debug)]
pub struct Edges {
    support: Arc<Support>,
    pub(super) by_node: Index,
    by_channel: OnceLock<Index>,
    nodes: OnceLock<Buffer<u32>>,
}

/// The edges to sum for each channel that a pass writes.
#[derive(Debug)]
pub(super) struct Index {
    pub offsets: Buffer<u32>,
    /// What each edge reads: `channel * window area + position in the window`.
    pub taps: Buffer<u32>,
    /// The index of each edge's weight. `None` if the weights are already in this order.
    slots: Option<Buffer<u32>>,
    /// The maximum number of edges of any channel.
    pub longest: usize,
}

/// An [`Index`] as a kernel argument.
#[derive(CubeType, CubeLaunch)]
pub(super) struct IndexView {
    pub offsets: Box<[u32]>,
    pub taps: Box<[u32]>,
    pub slots: ComptimeOption<Box<[u32]>>,
}

impl Index {
    fn new(gpu: &Gpu, offsets: &[u32], taps: &[u32], slots: Option<&[u32]>) -> Self {
        Self {
            offsets: gpu.upload(offsets),
            taps: gpu.upload(taps),
            slots: slots.map(|slots| gpu.upload(slots)),
            longest: offsets.windows(2).map(|ends| ends[1] - ends[0]).max().unwrap_or(0) as usize,
        }
    }

    pub fn arg(&self) -> IndexViewLaunch {
        IndexViewLaunch::new(self.offsets.arg(), self.taps.arg(), self.slots.as_ref().map(Buffer::arg).into())
    }
}

impl Edges {
    pub fn new(gpu: &Gpu, support: Arc<Support>) -> Self {
        let by_node = Index::new(gpu, support.offsets(), support.inputs(), None);
        Self { support, by_node, by_channel: OnceLock::new(), nodes: OnceLock::new() }
    }

    pub fn gpu(&self) -> &Gpu {
        self.by_node.offsets.gpu()
    }

    pub fn support(&self) -> &Support {
        &self.support
    }

    /// The node of each edge.
    pub(super) fn nodes(&self) -> &Buffer<u32> {
        self.nodes.get_or_init(|| self.gpu().upload(&self.support.pairs().map(|(node, _)| node).collect::<Vec<_>>()))
    }

    /// Edges grouped by input channel, so that each input's gradient is one thread's sum. A channel has `area` inputs.
    pub(super) fn by_channel(&self, area: usize) -> &Index {
        self.by_channel.get_or_init(|| {
            let mut offsets = vec![0; self.support.fan_in() / area + 1];
            let area = area as u32;
            for input in self.support.inputs() {
                offsets[(input / area) as usize + 1] += 1;
            }
            for channel in 1..offsets.len() {
                offsets[channel] += offsets[channel - 1];
            }

            let mut next = offsets.clone();
            let mut taps = vec![0; self.support.edges()];
            let mut slots = taps.clone();
            for (slot, (node, input)) in (0..).zip(self.support.pairs()) {
                let cursor = &mut next[(input / area) as usize];
                taps[*cursor as usize] = node * area + input % area;
                slots[*cursor as usize] = slot;
                *cursor += 1;
            }
            Index::new(self.gpu(), &offsets, &taps, Some(&slots))
        })
    }
}
