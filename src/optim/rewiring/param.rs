//! The interface to a sparse parameter, on the host or on a GPU.

use std::ops::Range;
use std::sync::Arc;

use super::{Edges, Rule};
use crate::Result;
use crate::fw::rewire::{Offer, offers};
use crate::kernel::{Support, parallel};
use crate::nn::{Floats, Tape, TapeGradient};

/// A sparse weight and its gradient, during one step.
///
/// Most steps only call [`update`](Self::update). An oracle round also reads the weight and replaces its edges.
pub trait SparseParam {
    fn support(&self) -> &Arc<Support>;

    /// The maximum number of edges.
    fn slots(&self) -> usize;

    /// One for each edge, and then any spare slots.
    fn values(&self) -> Result<Floats>;

    /// In the same layout as the [`values`](Self::values).
    fn gradient(&self) -> Result<Floats>;

    fn scores(&self) -> Result<Box<dyn Scores + '_>>;

    /// Replaces the edges, each with its value and its gradient.
    fn rewire(&mut self, support: Arc<Support>, values: Vec<f32>, gradient: Vec<f32>);

    fn update(&mut self, rule: &impl Rule, state: &mut Edges);
}

/// A layer's dense gradient, by which a round picks new edges. Rows are computed a few nodes at a time.
pub trait Scores: Sync {
    /// Whether the scores must still be multiplied out from this process's backward passes.
    fn is_factored(&self) -> bool;

    /// One row for each node of `block`.
    fn rows(&self, block: &Block) -> Result<Vec<f32>>;

    /// Up to `count` offers from each node of `blocks`, in order, and none that is `taken`.
    fn offers(&self, blocks: &[Block], taken: &Support, count: usize) -> Result<Vec<Offer>> {
        let offers_of = |block: &Block| Ok(block.offers(&mut self.rows(block)?, taken, count));
        Ok(parallel::map(blocks, offers_of).into_iter().collect::<Result<Vec<_>>>()?.concat())
    }
}

/// A group of nodes that a round scores, and the inputs scored for them.
pub struct Block<'a> {
    pub nodes: &'a [usize],
    pub inputs: Range<usize>,
}

impl Block<'_> {
    pub fn len(&self) -> usize {
        self.nodes.len() * self.inputs.len()
    }

    /// Up to `count` offers from each node. Overwrites `rows`.
    pub fn offers(&self, rows: &mut [f32], taken: &Support, count: usize) -> Vec<Offer> {
        let first_input = self.inputs.start as u32;
        let rows = self.nodes.iter().zip(rows.chunks_mut(self.inputs.len()));
        rows.flat_map(|(&node, row)| offers(node, first_input, row, taken.inputs_of(node), count)).collect()
    }
}

/// Which backward passes a gradient came from.
#[derive(Clone, Copy)]
pub enum Passes {
    /// The last pass, as in this crate's training loop. In a cluster, the gradient includes other processes' passes.
    Last,
    /// Any combination of the passes since the last step, as in a loop that accumulates or clips gradients.
    Any,
}

impl Passes {
    pub fn of(self, tape: &Tape, param: &impl SparseParam) -> Result<TapeGradient> {
        match self {
            Self::Last => Ok(tape.last()),
            Self::Any => tape.dense_gradient_for(&param.gradient()?),
        }
    }
}
