//! Training that touches only a layer's support, and rewires it now and then.
//!
//! The blended method and the pruning baselines differ only in their [`Rule`] and their oracle.

mod edges;
mod oracle;

use burn::tensor::Tensor;

pub use self::edges::{Edges, Node, Rule, Scaling};
pub use self::oracle::Oracle;
use self::oracle::{DenseGradient, carry_over};
use super::Layers;
use super::node_rows::NodeRows;
use crate::fw::rewire::{Round, edge_budget};
use crate::kernel::Csr;
use crate::nn::{Floats, Pattern};

/// A layer's settings and oracle.
#[derive(Clone, Debug)]
pub struct Rewiring {
    pub layers: Layers,
    pub oracle: Oracle,
}

impl Rewiring {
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
        match Pattern::of(&tensor) {
            Some(pattern) => self.step_sparse(rule, pattern, tensor, Floats::of(gradient), state),
            None => self.step_dense(rule, tensor, gradient, state),
        }
    }

    fn step_sparse<R: Rule, const D: usize>(
        &self,
        rule: &R,
        Pattern { support, tape }: Pattern,
        tensor: Tensor<D>,
        gradient: Floats,
        state: Option<Edges>,
    ) -> (Tensor<D>, Edges) {
        let mut edges = match state {
            Some(edges) if edges.support == support => Edges { support, ..edges },
            // Someone else rewired the layer: the moments are void, the schedule goes on.
            Some(Edges { step, start, .. }) => Edges { step, start, ..Edges::new(support, rule.scaling()) },
            None => Edges::new(support, rule.scaling()),
        };
        edges.step += 1;
        let device = tensor.device();
        let mut values = Floats::of(tensor);
        let slots = values.len();
        let used = edges.support.edges();

        let Some(round) = self.round(edges.step, edges.start, edges.support.size()) else {
            edges.update(rule, &mut values.make_mut()[..used], &gradient);
            return (values.into_tensor(&device), edges);
        };
        let round = Round { budget: round.budget.min(slots), ..round };
        // In a cluster `gradient` is a sum over all ranks, to which this one gave its last pass.
        let factors = if self.oracle.cluster.size() > 1 { tape.last() } else { tape.behind(&gradient) };
        let dense_gradient = DenseGradient::Factored(&factors);
        let weights = self.rewire_and_update(rule, &mut edges, round, &values[..used], &gradient, dense_gradient);
        Pattern::rewire(edges.support.clone());
        (Floats::padded(weights, [slots]).into_tensor(&device), edges)
    }

    fn step_dense<R: Rule, const D: usize>(
        &self,
        rule: &R,
        tensor: Tensor<D>,
        gradient: Tensor<D>,
        state: Option<Edges>,
    ) -> (Tensor<D>, Edges) {
        let rows = NodeRows::of(&tensor, self.layers.axis_for(D));
        let all_weights = rows.to_host(tensor);
        let all_gradients = rows.to_host(gradient);
        let mut edges =
            state.unwrap_or_else(|| Edges::new(Csr::from_dense(&all_weights, rows.fan_in()).support, rule.scaling()));
        edges.step += 1;

        let mut weights = edges.support.gather(&all_weights);
        let gradient = edges.support.gather(&all_gradients);
        match self.round(edges.step, edges.start, all_weights.len()) {
            Some(round) => {
                let dense_gradient = DenseGradient::Whole(&all_gradients);
                weights = self.rewire_and_update(rule, &mut edges, round, &weights, &gradient, dense_gradient);
            }
            None => edges.update(rule, &mut weights, &gradient),
        }
        (rows.tensor_from_rows(edges.support.scatter_in_parallel(&weights)), edges)
    }

    /// The round comes before the update, so a new edge's first move follows the gradient that chose it.
    fn rewire_and_update<R: Rule>(
        &self,
        rule: &R,
        edges: &mut Edges,
        round: Round,
        values: &[f32],
        gradient: &[f32],
        dense_gradient: DenseGradient,
    ) -> Vec<f32> {
        let (support, sources) = self.oracle.rewire(&edges.strengths(values), edges.step, round, dense_gradient);
        edges.rewire(support, &sources, rule.scaling());
        let mut weights = carry_over(values, &sources, |_| 0.0);
        let gradient = carry_over(gradient, &sources, |offered| offered);
        edges.update(rule, &mut weights, &gradient);
        weights
    }
}
