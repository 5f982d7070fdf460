//! A convolution of one picture, at any density.

use std::ops::Range;

use super::block::{Block, Edge, Sum, Tiling};
use super::frame::{Fill, Frame};
use super::patch::{Drain, Patch};
use crate::kernel::affine::Affine;
use crate::kernel::isa::floor;
use crate::kernel::{Csr, LANES, parallel};

/// A layer's edges, in the order in which they are used on each patch.
#[derive(Clone, Debug)]
pub struct PlanarConv {
    layer: Affine,
    tiling: Tiling,
    patch: Patch,
    frame: Frame,
    /// All parts but the last have `nodes_per_part` nodes.
    parts: Vec<Part>,
    nodes_per_part: usize,
}

/// The nodes that one thread processes.
#[derive(Clone, Debug)]
struct Part {
    blocks: Vec<Block>,
    /// Has one extra entry, for the slices' padding.
    bias: Vec<f32>,
}

impl PlanarConv {
    /// Prepares the layer for up to `threads` threads. The layer's pool is not run.
    pub fn new(layer: Affine, weights: &Csr, bias: Option<&[f32]>, threads: usize) -> Self {
        /// Each thread fills its own frames, and needs enough nodes to amortise that cost.
        const MIN_NODES: usize = 16;
        const MIN_PRODUCTS: usize = 1 << 17;
        let window = layer.window;
        assert_eq!((weights.support.nodes(), weights.support.fan_in()), (window.nodes, window.fan_in()));
        let tiling = Tiling::best(layer, weights.support.edges());
        let patch = tiling.patch(layer);
        let frame = Frame::new(window, layer.padding, patch, layer.isa.lanes());

        let products = weights.support.edges() * window.output().positions();
        let parts = threads.min(window.nodes / MIN_NODES).min(products / MIN_PRODUCTS).max(1);
        let nodes_per_part = window.nodes.div_ceil(parts);
        let part = |first: usize| {
            let nodes = first..window.nodes.min(first + nodes_per_part);
            let mut bias = bias.map_or(Vec::new(), |bias| bias[nodes.clone()].to_vec());
            bias.resize(nodes.len() + 1, 0.0);
            Part { blocks: blocks(weights, nodes, tiling, frame), bias }
        };
        let parts = (0..window.nodes).step_by(nodes_per_part).map(part).collect();
        Self { layer, tiling, patch, frame, parts, nodes_per_part }
    }

    fn frame_len(&self) -> usize {
        self.frame.len().next_multiple_of(LANES)
    }

    fn sums_len(&self) -> usize {
        ((self.nodes_per_part + 1) * self.patch.positions()).next_multiple_of(LANES)
    }

    /// The floats of scratch that [`run`](Self::run) needs.
    pub fn scratch_len(&self) -> usize {
        self.parts.len() * (self.frame_len() + self.sums_len())
    }

    /// Overwrites `output`. Fastest if `scratch` starts on a cache line.
    pub fn run(&self, input: &[f32], output: &mut [f32], scratch: &mut [f32]) {
        let shape = self.layer.window.output();
        assert_eq!((input.len(), output.len()), (self.layer.input().size(), shape.size()));
        if self.parts.len() == 1 || parallel::threads() == 1 {
            return self.run_parts(&self.parts, input, output, scratch);
        }
        // Each thread gets the same scratch in every layer, so the scratch stays in that thread's cache.
        let scratches = scratch.chunks_mut(scratch.len() / self.parts.len() / LANES * LANES);
        let jobs = self.parts.chunks(1).zip(output.chunks_mut(self.nodes_per_part * shape.positions())).zip(scratches);
        parallel::from_queue(self.parts.len().min(parallel::threads()), jobs, |((part, output), scratch)| {
            self.run_parts(part, input, output, scratch)
        });
    }

    /// `output` holds only the nodes of `parts`.
    fn run_parts(&self, parts: &[Part], input: &[f32], output: &mut [f32], scratch: &mut [f32]) {
        let Self { layer, tiling, patch, frame, .. } = *self;
        let shape = layer.window.output();
        let (framed, sums) = scratch.split_at_mut(self.frame_len());
        for corner in patch.corners(shape) {
            for block in 0..frame.blocks() {
                layer.isa.run(Fill { frame, corner, block, input, framed });
                for (part, sums) in parts.iter().zip(sums.chunks_mut(self.sums_len())) {
                    let bias = (block == 0).then_some(&part.bias[..]);
                    layer.isa.run(Sum { tiling, block: &part.blocks[block], bias, framed, sums });
                }
            }
            let outputs = output.chunks_mut(self.nodes_per_part * shape.positions());
            for (sums, output) in sums.chunks(self.sums_len()).zip(outputs) {
                layer.isa.run(Drain { patch, corner, shape, floor: floor(layer.relu), sums, output });
            }
        }
    }
}

fn blocks(weights: &Csr, nodes: Range<usize>, tiling: Tiling, frame: Frame) -> Vec<Block> {
    let fan_in = weights.support.fan_in();
    let locations: Vec<(usize, usize)> = (0..fan_in).map(|input| frame.locate(input)).collect();
    let mut by_block_and_node = vec![vec![Vec::new(); nodes.len()]; frame.blocks()];
    for (index, node) in nodes.enumerate() {
        let mut edges: Vec<(u32, f32)> = weights.row(node).collect();
        if tiling.is_dense {
            let mut all: Vec<(u32, f32)> = (0..fan_in as u32).map(|input| (input, 0.0)).collect();
            edges.iter().for_each(|&(input, weight)| all[input as usize].1 = weight);
            edges = all;
        }
        for (input, weight) in edges {
            let (block, offset) = locations[input as usize];
            by_block_and_node[block][index].push(Edge { offset: offset as u32, weight });
        }
    }
    by_block_and_node.iter().map(|by_node| Block::new(by_node, tiling.nodes)).collect()
}
