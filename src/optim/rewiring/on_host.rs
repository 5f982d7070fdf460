//! A sparse parameter in the host's memory.

use std::sync::Arc;

use super::param::{Block, Passes, Scores, SparseParam};
use super::{Edges, Node, Rule};
use crate::Result;
use crate::kernel::{Support, parallel};
use crate::nn::{Floats, Tape, TapeGradient};

pub struct OnHost<'a> {
    pub support: Arc<Support>,
    pub slots: usize,
    /// After an oracle round, the spare slots are missing.
    pub values: Floats,
    pub gradient: Floats,
    pub dense_gradient: DenseGradient<'a>,
}

/// Where the gradient off the support comes from.
pub enum DenseGradient<'a> {
    /// The whole gradient of a dense layer, one row per node.
    Whole(&'a [f32]),
    Taped(&'a Tape, Passes),
}

impl SparseParam for OnHost<'_> {
    fn support(&self) -> &Arc<Support> {
        &self.support
    }

    fn slots(&self) -> usize {
        self.slots
    }

    fn values(&self) -> Result<Floats> {
        Ok(self.values.clone())
    }

    fn gradient(&self) -> Result<Floats> {
        Ok(self.gradient.clone())
    }

    fn scores(&self) -> Result<Box<dyn Scores + '_>> {
        Ok(match self.dense_gradient {
            DenseGradient::Whole(all) => Box::new(Whole { all, fan_in: self.support.fan_in() }),
            DenseGradient::Taped(tape, passes) => Box::new(passes.of(tape, self)?),
        })
    }

    fn rewire(&mut self, support: Arc<Support>, values: Vec<f32>, gradient: Vec<f32>) {
        self.support = support;
        self.values = Floats::vector(values);
        self.gradient = Floats::vector(gradient);
    }

    fn update(&mut self, rule: &impl Rule, state: &mut Edges) {
        let scaling = rule.scaling();
        let support = &*self.support;
        let mut rest = Strip {
            weights: self.values.make_mut(),
            momentum: state.momentum.on_host(),
            second_moment: state.second_moment.on_host(),
        };
        let mut strips = Vec::new();
        // An edge's update takes about as long as moving a dozen floats.
        for nodes in support.node_ranges(parallel::threads_for_floats(12 * support.edges())) {
            let edges = support.edges_of_range(&nodes).len();
            strips.push((rest.split_off(edges, scaling.moments(nodes.len(), edges)), nodes));
        }
        let gradient = &*self.gradient;
        parallel::for_each(strips, |(mut strip, nodes)| {
            for index in nodes {
                let gradient = &gradient[support.edges_of(index)];
                let Strip { weights, momentum, second_moment } =
                    strip.split_off(gradient.len(), scaling.moments(1, gradient.len()));
                rule.update(Node { index, weights, momentum, second_moment, gradient });
            }
        });
    }
}

/// The weights and moments of some consecutive nodes.
struct Strip<'a> {
    weights: &'a mut [f32],
    momentum: &'a mut [f32],
    second_moment: &'a mut [f32],
}

impl<'a> Strip<'a> {
    /// Splits off the first nodes, which have this many edges and second moments in total.
    #[inline]
    fn split_off(&mut self, edges: usize, second_moments: usize) -> Self {
        let take = |rest: &mut &'a mut [f32], len| rest.split_off_mut(..len).expect("the state fits its layer");
        Self {
            weights: take(&mut self.weights, edges),
            momentum: take(&mut self.momentum, edges),
            second_moment: take(&mut self.second_moment, second_moments),
        }
    }
}

struct Whole<'a> {
    all: &'a [f32],
    fan_in: usize,
}

impl Scores for Whole<'_> {
    fn is_factored(&self) -> bool {
        false
    }

    fn rows(&self, block: &Block) -> Result<Vec<f32>> {
        let row = |node: &usize| &self.all[node * self.fan_in..][block.inputs.clone()];
        Ok(block.nodes.iter().flat_map(row).copied().collect())
    }
}

impl Scores for TapeGradient {
    fn is_factored(&self) -> bool {
        true
    }

    fn rows(&self, block: &Block) -> Result<Vec<f32>> {
        self.rows(block.nodes, block.inputs.clone())
    }
}
