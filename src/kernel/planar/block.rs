//! The sums of a patch, over one block of the input's channels.

use std::cmp::Reverse;

use pulp::{Simd, WithSimd};

use super::patch::Patch;
use crate::kernel::affine::Affine;
use crate::kernel::isa::load;

/// The edges from as many input channels as fit the L1 cache.
///
/// The nodes are sorted by their edge count in the block, and cut into *slices* whose nodes are summed together.
/// Consecutive loops then have similar lengths, which helps branch prediction.
#[derive(Clone, Debug, Default)]
pub(super) struct Block {
    /// The nodes, slice by slice. Padding entries hold the index after the last node.
    nodes: Vec<u32>,
    /// The edges per node in each slice. Nodes with fewer edges are padded with zeros.
    lengths: Vec<u32>,
    /// For each slice: the first edge of every node, then the second edge of every node, and so on.
    edges: Vec<Edge>,
    /// The largest offset of an edge.
    reach: usize,
}

impl Block {
    pub fn new(edges_by_node: &[Vec<Edge>], nodes_per_slice: usize) -> Self {
        let spare = edges_by_node.len();
        let edges_of = |node: usize| edges_by_node.get(node).map_or(&[][..], Vec::as_slice);
        let mut nodes: Vec<usize> = (0..spare).collect();
        nodes.sort_by_key(|&node| Reverse(edges_of(node).len()));
        nodes.resize(spare.next_multiple_of(nodes_per_slice), spare);

        let mut block = Self { nodes: nodes.iter().map(|&node| node as u32).collect(), ..Self::default() };
        for slice in nodes.chunks(nodes_per_slice) {
            let length = edges_of(slice[0]).len();
            block.lengths.push(length as u32);
            for step in 0..length {
                block.edges.extend(slice.iter().map(|&node| edges_of(node).get(step).copied().unwrap_or_default()));
            }
        }
        block.reach = block.edges.iter().map(|edge| edge.offset as usize).max().unwrap_or(0);
        block
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Edge {
    /// The offset in the frame at which the edge's patch of inputs starts.
    pub offset: u32,
    pub weight: f32,
}

/// The register blocking: the sums of `nodes` by `vectors` are held in registers.
#[derive(Clone, Copy, Debug)]
pub(super) struct Tiling {
    pub nodes: usize,
    vectors: usize,
    /// Whether zero weights are stored too, so that the nodes share their loads.
    pub is_dense: bool,
}

impl Tiling {
    const ALL: [Self; 7] = [
        Self { nodes: 1, vectors: 8, is_dense: false },
        Self { nodes: 2, vectors: 4, is_dense: false },
        Self { nodes: 4, vectors: 2, is_dense: false },
        Self { nodes: 8, vectors: 1, is_dense: false },
        Self { nodes: 3, vectors: 4, is_dense: true },
        Self { nodes: 6, vectors: 2, is_dense: true },
        Self { nodes: 8, vectors: 1, is_dense: true },
    ];

    /// The fastest tiling for a layer with this many edges.
    pub fn best(layer: Affine, edges: usize) -> Self {
        Self::ALL.into_iter().min_by_key(|tiling| tiling.cost(layer, edges)).expect("there are some")
    }

    pub fn patch(self, layer: Affine) -> Patch {
        Patch::new(layer.window.output(), layer.isa.lanes(), self.vectors)
    }

    /// The layer's number of loads or of multiply-adds, whichever is larger.
    fn cost(self, layer: Affine, edges: usize) -> usize {
        let Self { nodes, vectors, is_dense } = self;
        let patches = self.patch(layer).corners(layer.window.output()).count();
        let steps = if is_dense { layer.window.nodes.div_ceil(nodes) * layer.window.fan_in() } else { edges / nodes };
        let loads = if is_dense { 1 + vectors + nodes } else { nodes * (2 + vectors) };
        patches * steps * loads.max(nodes * vectors)
    }
}

/// Adds one block's contribution to the sums of one patch.
pub(super) struct Sum<'a> {
    pub tiling: Tiling,
    pub block: &'a Block,
    /// If given, the sums start from the bias instead of their current values.
    pub bias: Option<&'a [f32]>,
    pub framed: &'a [f32],
    /// A patch for each node.
    pub sums: &'a mut [f32],
}

impl WithSimd for Sum<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        match (self.tiling.vectors, self.tiling.is_dense) {
            (8, false) => self.slices::<S, 1, 8, false>(simd),
            (4, false) => self.slices::<S, 2, 4, false>(simd),
            (2, false) => self.slices::<S, 4, 2, false>(simd),
            (_, false) => self.slices::<S, 8, 1, false>(simd),
            (4, true) => self.slices::<S, 3, 4, true>(simd),
            (2, true) => self.slices::<S, 6, 2, true>(simd),
            (_, true) => self.slices::<S, 8, 1, true>(simd),
        }
    }
}

impl Sum<'_> {
    /// Sums slices of `K` nodes over patches of `N` vectors.
    #[inline(always)]
    #[expect(clippy::needless_range_loop, reason = "constant bounds keep the sums in registers")]
    fn slices<S: Simd, const K: usize, const N: usize, const DENSE: bool>(self, simd: S) {
        let Self { block, bias, framed, sums, .. } = self;
        let patch = N * S::F32_LANES;
        assert!(K == self.tiling.nodes && block.reach + patch <= framed.len(), "a window reaches past its frame");

        let mut steps = block.edges.as_chunks::<K>().0;
        for (nodes, &length) in block.nodes.as_chunks::<K>().0.iter().zip(&block.lengths) {
            let mut totals = [[simd.splat_f32s(0.0); N]; K];
            for k in 0..K {
                let node = nodes[k] as usize;
                let so_far = S::as_simd_f32s(&sums[node * patch..][..patch]).0;
                for n in 0..N {
                    totals[k][n] = if let Some(bias) = bias { simd.splat_f32s(bias[node]) } else { so_far[n] };
                }
            }
            for edges in steps.split_off(..length as usize).expect("the lengths add up to the edges") {
                for n in 0..N {
                    for k in 0..K {
                        let offset = edges[if DENSE { 0 } else { k }].offset as usize;
                        // SAFETY: no offset exceeds `reach`, and a patch at `reach` is within the frame.
                        let x = unsafe { load::<S>(framed.as_ptr().add(offset + n * S::F32_LANES)) };
                        totals[k][n] = simd.mul_add_e_f32s(simd.splat_f32s(edges[k].weight), x, totals[k][n]);
                    }
                }
            }
            for k in 0..K {
                let sums = S::as_mut_simd_f32s(&mut sums[nodes[k] as usize * patch..][..patch]).0;
                sums[..N].copy_from_slice(&totals[k]);
            }
        }
    }
}
