use std::ops::Range;
use std::sync::OnceLock;

use super::Buffer;
use super::parallel::{self, chunk_len};
use super::runs::{Ends, Runs};

/// Which edges a layer has, by node and then by input (compressed sparse rows).
///
/// The kernels index without bounds checks, and rely on what [`Support::new`] checks.
#[derive(Debug)]
pub struct Support {
    fan_in: usize,
    offsets: Vec<u32>,
    inputs: Vec<u32>,
    orders: Orders,
}

/// The edge orders that the kernels need, each built on first use.
#[derive(Debug, Default)]
struct Orders {
    by_input: OnceLock<Runs>,
    /// For each [`Pass`], with the side of the window.
    stencil: [OnceLock<(usize, Runs)>; 2],
}

pub(super) enum Pass {
    Forward,
    Backward,
}

impl PartialEq for Support {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
            || (self.fan_in, &self.offsets, &self.inputs) == (other.fan_in, &other.offsets, &other.inputs)
    }
}

impl Support {
    /// Node `j` has the inputs `inputs[offsets[j]..offsets[j + 1]]`, ascending and below `fan_in`.
    pub fn new(fan_in: usize, offsets: Vec<u32>, inputs: Vec<u32>) -> Result<Self, String> {
        let ends = (offsets.first(), offsets.last().map(|&end| end as usize));
        if ends != (Some(&0), Some(inputs.len())) || !offsets.is_sorted() {
            return Err(format!("the offsets do not rise from 0 to the number of edges, {}", inputs.len()));
        }
        let support = Self { fan_in, offsets, inputs, orders: Orders::default() };
        for node in 0..support.nodes() {
            let inputs = support.inputs_of(node);
            if !inputs.is_sorted_by(|a, b| a < b) {
                return Err(format!("the inputs of node {node} are repeated or out of order"));
            }
            if let Some(input) = inputs.last().filter(|&&input| input as usize >= fan_in) {
                return Err(format!("node {node} reads input {input}, but there are only {fan_in}"));
            }
        }
        Ok(support)
    }

    /// From `(node, input)` pairs in ascending order.
    pub fn from_pairs(nodes: usize, fan_in: usize, pairs: impl Iterator<Item = (u32, u32)>) -> Result<Self, String> {
        let (mut offsets, mut inputs) = (vec![0], Vec::with_capacity(pairs.size_hint().0));
        for (node, input) in pairs {
            if node as usize >= nodes || (node as usize) < offsets.len() - 1 {
                return Err(format!("node {node} is out of order, or past the layer's {nodes}"));
            }
            offsets.resize(node as usize + 1, inputs.len() as u32);
            inputs.push(input);
        }
        offsets.resize(nodes + 1, inputs.len() as u32);
        Self::new(fan_in, offsets, inputs)
    }

    pub fn nodes(&self) -> usize {
        self.offsets.len() - 1
    }

    pub fn fan_in(&self) -> usize {
        self.fan_in
    }

    /// The number of weights in the dense layer.
    pub fn size(&self) -> usize {
        self.nodes() * self.fan_in
    }

    pub fn edges(&self) -> usize {
        self.inputs.len()
    }

    pub fn density(&self) -> f64 {
        self.edges() as f64 / self.size().max(1) as f64
    }

    pub fn offsets(&self) -> &[u32] {
        &self.offsets
    }

    pub fn inputs(&self) -> &[u32] {
        &self.inputs
    }

    #[inline(always)]
    pub fn edges_of(&self, node: usize) -> Range<usize> {
        self.offsets[node] as usize..self.offsets[node + 1] as usize
    }

    #[inline(always)]
    pub fn inputs_of(&self, node: usize) -> &[u32] {
        &self.inputs[self.edges_of(node)]
    }

    /// Cuts the nodes into up to `parts` ranges with equally many edges.
    pub fn node_ranges(&self, parts: usize) -> Vec<Range<usize>> {
        parallel::ranges(self.nodes(), parts, |node| self.offsets[node] as usize)
    }

    pub fn edges_of_range(&self, nodes: &Range<usize>) -> Range<usize> {
        self.offsets[nodes.start] as usize..self.offsets[nodes.end] as usize
    }

    /// Every edge as `(node, input)`.
    pub fn pairs(&self) -> impl Iterator<Item = (u32, u32)> {
        (0..self.nodes()).flat_map(|node| self.inputs_of(node).iter().map(move |&input| (node as u32, input)))
    }

    /// The edges' entries in a dense matrix with one row per node.
    pub fn gather(&self, dense: &[f32]) -> Vec<f32> {
        let mut values = Vec::with_capacity(self.edges());
        for (node, row) in dense.chunks(self.fan_in).enumerate() {
            values.extend(self.inputs_of(node).iter().map(|&input| row[input as usize]));
        }
        values
    }

    /// The inverse of [`gather`](Self::gather), with zeros off the support.
    pub fn scatter(&self, values: &[f32]) -> Vec<f32> {
        let mut dense = vec![0.0; self.size()];
        self.scatter_from(0, values, &mut dense);
        dense
    }

    /// [`scatter`](Self::scatter) for a training step: in parallel, and into reused memory.
    pub fn scatter_in_parallel(&self, values: &[f32]) -> Buffer {
        let nodes_per_thread = chunk_len(self.nodes(), self.fan_in);
        let first_nodes = (0..self.nodes()).step_by(nodes_per_thread);
        let fill = |rows: &mut [f32], first_node| self.scatter_from(first_node, values, rows);
        Buffer::overwrite(self.size(), nodes_per_thread * self.fan_in, first_nodes, fill).0
    }

    fn scatter_from(&self, first_node: usize, values: &[f32], rows: &mut [f32]) {
        for (node, row) in (first_node..).zip(rows.chunks_mut(self.fan_in)) {
            row.fill(0.0);
            for (&input, &value) in self.inputs_of(node).iter().zip(&values[self.edges_of(node)]) {
                row[input as usize] = value;
            }
        }
    }

    /// The cached runs of a convolution with `side` by `side` windows. `make` is called only the first time.
    pub(super) fn stencil_runs(&self, pass: Pass, side: usize, make: impl FnOnce() -> Runs) -> &Runs {
        let (own_side, runs) = self.orders.stencil[pass as usize].get_or_init(|| (side, make()));
        assert_eq!(*own_side, side, "a support belongs to one layer");
        runs
    }

    /// The edges grouped by input: the sources are nodes, and the targets are inputs.
    pub(super) fn by_input(&self) -> &Runs {
        self.orders.by_input.get_or_init(|| {
            const MAX_NODES_PER_BLOCK: f64 = 2048.0;
            /// Smaller blocks fit a faster cache, but shorter runs cost more than that saves.
            const EDGES_PER_RUN: f64 = 40.0;
            let nodes = self.nodes();
            let max_nodes = (EDGES_PER_RUN / self.density()).min(MAX_NODES_PER_BLOCK) as usize;
            let blocks = nodes.div_ceil(max_nodes).max(1);
            let size = nodes.div_ceil(blocks);
            Runs::new(self.pairs(), blocks, self.fan_in(), |node, input| Ends {
                block: node as usize / size,
                target: input as usize,
                source: node,
            })
        })
    }
}
