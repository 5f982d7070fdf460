//! A layer's edges in the order in which a pass visits them.
//!
//! A pass reads a *source* and adds to a *target*: the input and the nodes going forward, and the reverse going
//! backward. It may process the source in blocks that fit a cache.

use std::ops::Range;

use super::{Buffer, parallel};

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
    /// The inverse of `positions`.
    places: Vec<u32>,
    /// For each target, the number of edges to the targets before it, and then the number of all edges.
    edges_before: Vec<u32>,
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
        let mut edges_before = vec![0; targets + 1];
        for counts in starts[1..].chunks(targets.max(1)) {
            edges_before[1..].iter_mut().zip(counts).for_each(|(total, count)| *total += count);
        }
        for counts in [&mut starts, &mut edges_before] {
            (1..counts.len()).for_each(|index| counts[index] += counts[index - 1]);
        }

        let mut next = starts.clone();
        let mut sources = vec![0; edges.len()];
        let mut positions = vec![0; edges.len()];
        let place = |(position, &(run, source)): (u32, &(u32, u32))| {
            let place = next[run as usize];
            next[run as usize] += 1;
            sources[place as usize] = source;
            positions[place as usize] = position;
            place
        };
        let places = (0..).zip(&edges).map(place).collect();
        Self { targets, starts, sources, positions, places, edges_before }
    }

    /// Cuts the targets into up to `parts` ranges with equally many edges, at multiples of `unit`.
    pub fn target_ranges(&self, parts: usize, unit: usize) -> Vec<Range<usize>> {
        let units = parallel::ranges(self.targets / unit, parts, |units| self.edges_before[units * unit] as usize);
        units.into_iter().map(|units| units.start * unit..units.end * unit).collect()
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
    pub fn reordered(&self, values: &[f32]) -> Buffer {
        gather(values, &self.positions)
    }

    /// The inverse of [`reordered`](Self::reordered).
    pub fn restored(&self, reordered: &[f32]) -> Buffer {
        gather(reordered, &self.places)
    }
}

fn gather(values: &[f32], indices: &[u32]) -> Buffer {
    let chunk = parallel::chunk_len(indices.len(), 3);
    let fill = |gathered: &mut [f32], indices: &[u32]| {
        gathered.iter_mut().zip(indices).for_each(|(value, &index)| *value = values[index as usize]);
    };
    Buffer::overwrite(indices.len(), chunk, indices.chunks(chunk), fill).0
}
