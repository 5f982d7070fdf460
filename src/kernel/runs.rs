//! A layer's edges in the order in which a pass visits them.
//!
//! A pass reads a *source* and adds to a *target*: the input and the nodes going forward, and the reverse going
//! backward. It may process the source in blocks that fit a cache.

use std::ops::Range;

use rayon::prelude::*;

use super::{Buffer, chunk_len};

/// A run is the edges from one block of the source to one target.
#[derive(Debug)]
pub(super) struct Runs {
    targets: usize,
    /// Where each run starts, by block and then by target, and where the last one ends.
    starts: Vec<u32>,
    /// What each edge reads.
    sources: Vec<u32>,
    /// Each edge's index in the support.
    positions: Vec<u32>,
}

pub(super) struct Ends {
    pub block: usize,
    pub target: usize,
    pub source: u32,
}

impl Runs {
    /// A counting sort by `ends(node, input)`.
    pub fn new(
        pairs: impl Iterator<Item = (u32, u32)>,
        blocks: usize,
        targets: usize,
        ends: impl Fn(u32, u32) -> Ends,
    ) -> Self {
        let run_and_source = |(node, input)| {
            let Ends { block, target, source } = ends(node, input);
            ((block * targets + target) as u32, source)
        };
        let mut edges = Vec::new();
        pairs.for_each(|pair| edges.push(run_and_source(pair)));

        let mut starts = vec![0; blocks * targets + 1];
        edges.iter().for_each(|&(run, _)| starts[run as usize + 1] += 1);
        (1..starts.len()).for_each(|run| starts[run] += starts[run - 1]);
        let mut next = starts.clone();
        let mut sources = vec![0; edges.len()];
        let mut positions = vec![0; edges.len()];
        for (position, (run, source)) in (0..).zip(edges) {
            let cursor = &mut next[run as usize];
            sources[*cursor as usize] = source;
            positions[*cursor as usize] = position;
            *cursor += 1;
        }
        Self { targets, starts, sources, positions }
    }

    pub fn targets(&self) -> usize {
        self.targets
    }

    pub fn blocks(&self) -> usize {
        (self.starts.len() - 1) / self.targets.max(1)
    }

    /// The index range of a run's edges.
    #[inline(always)]
    pub fn edges(&self, block: usize, target: usize) -> Range<usize> {
        let run = block * self.targets + target;
        self.starts[run] as usize..self.starts[run + 1] as usize
    }

    pub fn sources(&self) -> &[u32] {
        &self.sources
    }

    pub fn positions(&self) -> &[u32] {
        &self.positions
    }

    /// Reorders per-edge values from the support's order to the runs' order.
    pub fn reordered(&self, values: &[f32]) -> Vec<f32> {
        self.positions.iter().map(|&position| values[position as usize]).collect()
    }

    /// [`reordered`](Self::reordered) for a training step: in parallel, and into reused memory.
    pub fn reordered_in_parallel(&self, values: &[f32]) -> Buffer {
        let chunk = chunk_len(self.positions.len(), 1);
        let gather = |reordered: &mut [f32], positions: &[u32]| {
            reordered.iter_mut().zip(positions).for_each(|(value, &position)| *value = values[position as usize]);
        };
        Buffer::overwrite(self.positions.len(), chunk, self.positions.par_chunks(chunk), gather).0
    }

    /// The inverse of [`reordered`](Self::reordered).
    pub fn restored(&self, reordered: &[f32]) -> Vec<f32> {
        let mut values = vec![0.0; reordered.len()];
        self.positions.iter().zip(reordered).for_each(|(&position, &value)| values[position as usize] = value);
        values
    }
}
