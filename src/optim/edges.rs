//! Training that touches only a layer's support, and rewires it now and then.
//!
//! The blended method and the pruning baselines differ only in their [`Rule`] and their oracle.

use std::sync::Arc;

use burn::optim::{RecordState, StateSink, StateSource};
use burn::tensor::{Device, Tensor, TensorData};
use rayon::prelude::*;

use super::Layers;
use super::node_rows::NodeRows;
use super::oracle::{DenseGradient, Oracle, Origin, carry};
use crate::fw::rewire::{Round, edge_budget};
use crate::kernel::{Csr, Support, share};
use crate::nn::{Floats, Loan, padded};

/// One node's edges, for a [`Rule`] to update.
pub(super) struct Node<'a> {
    pub index: usize,
    pub weights: &'a mut [f32],
    pub momentum: &'a mut [f32],
    pub second_moment: &'a mut [f32],
    pub gradient: &'a [f32],
}

pub(super) trait Rule: Sync {
    /// Whether each edge has a second moment, or the node has one.
    const PER_EDGE: bool;

    fn update(&self, node: Node);
}

#[derive(Clone, Debug)]
pub(super) struct Edges {
    /// The steps taken.
    pub step: usize,
    /// The number of edges before the first step.
    pub start: usize,
    pub support: Arc<Support>,
    pub momentum: Vec<f32>,
    pub second_moment: Vec<f32>,
}

impl Edges {
    fn new(support: Arc<Support>, per_edge: bool) -> Self {
        let (momentum, second_moment) =
            (vec![0.0; support.edges()], vec![0.0; if per_edge { support.edges() } else { support.nodes() }]);
        Self { step: 0, start: support.edges(), support, momentum, second_moment }
    }

    fn rewire(&mut self, support: Support, origins: &[Origin], per_edge: bool) {
        self.support = Arc::new(support);
        self.momentum = carry(&self.momentum, origins, |_| 0.0);
        if per_edge {
            self.second_moment = carry(&self.second_moment, origins, |_| 0.0);
        }
    }

    fn update<R: Rule>(&mut self, rule: &R, mut weights: &mut [f32], gradient: &[f32]) {
        let support = &*self.support;
        let (mut momentum, mut second_moment) = (&mut self.momentum[..], &mut self.second_moment[..]);
        let moments = |nodes: usize, edges: usize| if R::PER_EDGE { edges } else { nodes };
        let share = share(support.nodes(), 4 * support.edges() / support.nodes());
        let strip = |first: usize| {
            let nodes = first..support.nodes().min(first + share);
            let edges = (support.offsets()[nodes.end] - support.offsets()[first]) as usize;
            let second_moment = take(&mut second_moment, moments(nodes.len(), edges));
            (nodes, take(&mut weights, edges), take(&mut momentum, edges), second_moment)
        };
        let strips: Vec<_> = (0..support.nodes()).step_by(share).map(strip).collect();
        strips.into_par_iter().for_each(|(nodes, mut weights, mut momentum, mut second_moment)| {
            for index in nodes {
                let gradient = &gradient[support.edges_of(index)];
                let (weights, momentum) = (take(&mut weights, gradient.len()), take(&mut momentum, gradient.len()));
                let second_moment = take(&mut second_moment, moments(1, gradient.len()));
                rule.update(Node { index, weights, momentum, second_moment, gradient });
            }
        });
    }
}

fn take<'a>(rest: &mut &'a mut [f32], len: usize) -> &'a mut [f32] {
    rest.split_off_mut(..len).expect("the optimizer's state fits its layer")
}

/// A layer's settings and oracle.
#[derive(Clone, Debug)]
pub(super) struct EdgeTraining {
    pub layers: Layers,
    pub oracle: Oracle,
}

impl EdgeTraining {
    /// The oracle round that falls on `step`, for a layer of `size` weights that began with `start` edges.
    pub fn round(&self, step: usize, start: usize, size: usize) -> Option<Round> {
        self.oracle.schedule.round(step, start, edge_budget(size, self.layers.sparsity))
    }

    /// A step on a dense weight tensor, or on the values of a sparse one.
    pub fn step<R: Rule, const D: usize>(
        &self,
        rule: &R,
        tensor: Tensor<D>,
        gradient: Tensor<D>,
        state: Option<Edges>,
    ) -> (Tensor<D>, Edges) {
        Loan::with(|loan| match loan {
            Some(loan) => self.step_sparse(rule, loan, tensor, Floats::of(gradient), state),
            None => self.step_dense(rule, tensor, gradient, state),
        })
    }

    fn step_sparse<R: Rule, const D: usize>(
        &self,
        rule: &R,
        loan: &mut Loan,
        tensor: Tensor<D>,
        gradient: Floats,
        state: Option<Edges>,
    ) -> (Tensor<D>, Edges) {
        let fresh = || Edges::new(loan.support.clone(), R::PER_EDGE);
        let mut edges = match state {
            Some(edges) if edges.support == loan.support => Edges { support: loan.support.clone(), ..edges },
            // Someone else rewired the layer: the moments are void, the schedule goes on.
            Some(Edges { step, start, .. }) => Edges { step, start, ..fresh() },
            None => fresh(),
        };
        let (device, mut values) = (tensor.device(), Floats::of(tensor));
        let (slots, live) = (values.len(), edges.support.edges());
        edges.step += 1;
        match self.round(edges.step, edges.start, edges.support.size()) {
            None => edges.update(rule, &mut values.make_mut()[..live], &gradient),
            Some(round) => {
                let round = Round { budget: round.budget.min(slots), ..round };
                let weights = self.rewire_and_update(
                    rule,
                    &mut edges,
                    round,
                    values[..live].to_vec(),
                    &gradient,
                    DenseGradient::Factored(&loan.tape),
                );
                values = Floats::vector(padded(weights, slots));
                loan.support = edges.support.clone();
            }
        }
        (values.into_tensor(&device), edges)
    }

    fn step_dense<R: Rule, const D: usize>(
        &self,
        rule: &R,
        tensor: Tensor<D>,
        gradient: Tensor<D>,
        state: Option<Edges>,
    ) -> (Tensor<D>, Edges) {
        let rows = NodeRows::of(&tensor, self.layers.axis_for(D));
        let (dense, dense_gradient, fan_in) = (rows.to_host(tensor), rows.to_host(gradient), rows.fan_in());
        let mut edges = state.unwrap_or_else(|| Edges::new(Csr::from_dense(&dense, fan_in).support, R::PER_EDGE));
        let (mut weights, gradient) = (edges.support.gather(&dense), edges.support.gather(&dense_gradient));
        edges.step += 1;
        match self.round(edges.step, edges.start, dense.len()) {
            None => edges.update(rule, &mut weights, &gradient),
            Some(round) => {
                weights = self.rewire_and_update(
                    rule,
                    &mut edges,
                    round,
                    weights,
                    &gradient,
                    DenseGradient::Whole(&dense_gradient),
                )
            }
        }
        (rows.tensor_from_rows(edges.support.scatter(&weights)), edges)
    }

    /// The round comes before the update, so a new edge's first move follows the gradient that chose it.
    fn rewire_and_update<R: Rule>(
        &self,
        rule: &R,
        edges: &mut Edges,
        round: Round,
        values: Vec<f32>,
        gradient: &[f32],
        dense_gradient: DenseGradient,
    ) -> Vec<f32> {
        let old = Csr { support: edges.support.clone(), values };
        let (support, origins) = self.oracle.rewire(&old, edges.step, round, dense_gradient);
        edges.rewire(support, &origins, R::PER_EDGE);
        let mut weights = carry(&old.values, &origins, |_| 0.0);
        edges.update(rule, &mut weights, &carry(gradient, &origins, |offered| offered));
        weights
    }
}

impl RecordState for Edges {
    fn state_flatten(&self, prefix: &str, out: &mut StateSink) {
        for (name, count) in [("step", self.step), ("start", self.start), ("fan_in", self.support.fan_in())] {
            out.push_scalar(prefix, name, count.into());
        }
        for (name, indices) in [("offsets", self.support.offsets()), ("inputs", self.support.inputs())] {
            out.push_tensor(prefix, name, TensorData::new(indices.to_vec(), [indices.len()]));
        }
        for (name, moment) in [("momentum", &self.momentum), ("second_moment", &self.second_moment)] {
            out.push_tensor(prefix, name, TensorData::new(moment.clone(), [moment.len()]));
        }
    }

    fn state_unflatten(prefix: &str, source: &mut StateSource, _: &Device) -> Option<Self> {
        let [step, start, fan_in] =
            ["step", "start", "fan_in"].map(|name| usize::try_from(source.take_scalar(prefix, name)?).ok());
        let [offsets, inputs] =
            ["offsets", "inputs"].map(|name| source.take_tensor(prefix, name)?.try_to_vec::<u32>().ok());
        let [momentum, second_moment] =
            ["momentum", "second_moment"].map(|name| source.take_tensor(prefix, name)?.try_to_vec::<f32>().ok());
        let support = Arc::new(Support::new(fan_in?, offsets?, inputs?).ok()?);
        Some(Self { step: step?, start: start?, support, momentum: momentum?, second_moment: second_moment? })
    }
}
