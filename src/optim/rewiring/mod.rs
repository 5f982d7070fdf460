//! Training that updates only a layer's support, and rewires the support periodically.
//! The blended method and the pruning baselines differ only in their [`Rule`] and their oracle.

mod edges;
#[cfg(feature = "wgpu")]
mod on_gpu;
mod on_host;
mod oracle;
mod param;

use std::sync::Arc;

use burn::optim::{LearningRate, RecordState};
use burn::tensor::Tensor;

pub use self::edges::{Edges, Node, Rule, Scaling};
use self::on_host::{DenseGradient, OnHost};
pub use self::oracle::Oracle;
use self::oracle::carry_over;
use self::param::{Passes, SparseParam};
use super::Layers;
use super::node_rows::NodeRows;
use crate::Result;
use crate::fw::rewire::{Round, edge_budget};
use crate::kernel::Csr;
use crate::nn::{Floats, Pattern};

/// An optimizer of one layer's weights, for a loop that knows how the layer stores them.
pub(crate) trait LayerOptimizer: Send {
    type State: RecordState + Send;

    /// `weights` has one row per node.
    fn step_dense(
        &self,
        lr: LearningRate,
        weights: Tensor<2>,
        gradient: Tensor<2>,
        state: Option<Self::State>,
    ) -> (Tensor<2>, Self::State);

    /// `gradient` must come from the last backward pass. An oracle round replaces `pattern`.
    fn step_sparse(
        &self,
        lr: LearningRate,
        pattern: &mut Pattern,
        values: Tensor<1>,
        gradient: Tensor<1>,
        state: Option<Self::State>,
    ) -> Result<(Tensor<1>, Self::State)>;
}

#[derive(Clone, Debug)]
pub struct Rewiring {
    pub layers: Layers,
    pub oracle: Oracle,
}

impl Rewiring {
    /// The oracle round at `step`, if any, for a layer of `size` weights that began with `start` edges.
    pub fn round(&self, step: usize, start: usize, size: usize) -> Option<Round> {
        self.oracle.schedule.round(step, start, edge_budget(size, self.layers.sparsity))
    }

    /// A step in a user's burn project, on a dense weight or on the values of the sparse weight that burn is visiting.
    ///
    /// # Panics
    /// If an oracle round finds that the GPU has failed.
    pub fn step<const D: usize>(
        &self,
        rule: &impl Rule,
        tensor: Tensor<D>,
        gradient: Tensor<D>,
        state: Option<Edges>,
    ) -> (Tensor<D>, Edges) {
        let Some(mut pattern) = Pattern::of(&tensor) else { return self.step_dense(rule, tensor, gradient, state) };
        let stepped = self.step_values(rule, &mut pattern, Passes::Any, [tensor, gradient], state);
        pattern.rewire();
        stepped.unwrap_or_else(|error| panic!("{error}"))
    }

    /// As [`LayerOptimizer::step_sparse`].
    pub fn step_sparse(
        &self,
        rule: &impl Rule,
        pattern: &mut Pattern,
        values: Tensor<1>,
        gradient: Tensor<1>,
        state: Option<Edges>,
    ) -> Result<(Tensor<1>, Edges)> {
        self.step_values(rule, pattern, Passes::Last, [values, gradient], state)
    }

    fn step_values<const D: usize>(
        &self,
        rule: &impl Rule,
        pattern: &mut Pattern,
        passes: Passes,
        [values, gradient]: [Tensor<D>; 2],
        state: Option<Edges>,
    ) -> Result<(Tensor<D>, Edges)> {
        let device = values.device();
        let slots = values.dims()[0];
        #[cfg(feature = "wgpu")]
        if crate::nn::gpu_of(&device).is_some() && rule.scaling() != Scaling::Node {
            use crate::nn::GpuFloats;
            let [values, gradient] = [values, gradient].map(|tensor| GpuFloats::of(tensor).buffer);
            let mut param = on_gpu::OnGpu { pattern, values, gradient, passes };
            let state = self.advance(rule, &mut param, state)?;
            return Ok((GpuFloats::vector(param.values).into_tensor(), state));
        }

        let [values, gradient] = [values, gradient].map(Floats::of);
        let dense_gradient = DenseGradient::Taped(&pattern.tape, passes);
        let mut param = OnHost { support: pattern.support.clone(), slots, values, gradient, dense_gradient };
        let state = self.advance(rule, &mut param, state)?;
        let OnHost { support, mut values, .. } = param;
        if !Arc::ptr_eq(&support, &pattern.support) {
            *pattern = Pattern::new(support);
            values = Floats::padded(values.to_vec(), [slots]);
        }
        Ok((values.into_tensor(&device), state))
    }

    pub fn step_dense<const D: usize>(
        &self,
        rule: &impl Rule,
        tensor: Tensor<D>,
        gradient: Tensor<D>,
        state: Option<Edges>,
    ) -> (Tensor<D>, Edges) {
        let rows = NodeRows::of(&tensor, self.layers.axis_for(D));
        let all_weights = rows.to_host(tensor);
        let all_gradients = rows.to_host(gradient);
        let support = match &state {
            Some(state) => state.support.clone(),
            None => Csr::from_dense(&all_weights, rows.fan_in()).support,
        };
        let [values, gradient] = [&all_weights, &all_gradients].map(|all| Floats::vector(support.gather(all)));
        let dense_gradient = DenseGradient::Whole(&all_gradients);
        let mut param = OnHost { slots: support.size(), support, values, gradient, dense_gradient };
        let state = self.advance(rule, &mut param, state).expect("the host's memory can be read");
        (rows.tensor_from_rows(param.support.scatter_in_parallel(&param.values)), state)
    }

    /// A round comes before the update, so a new edge's first move follows the gradient that chose it.
    fn advance(&self, rule: &impl Rule, param: &mut impl SparseParam, state: Option<Edges>) -> Result<Edges> {
        let support = param.support().clone();
        let mut state = match state {
            Some(state) if state.support == support => Edges { support, ..state },
            // Other code has rewired the layer: reset the moments, but continue the schedule.
            Some(Edges { step, start, .. }) => Edges { step, start, ..Edges::new(support, rule.scaling()) },
            None => Edges::new(support, rule.scaling()),
        };
        state.step += 1;
        if let Some(round) = self.round(state.step, state.start, state.support.size()) {
            self.rewire(round, rule.scaling(), param, &mut state)?;
        }
        param.update(rule, &mut state);
        Ok(state)
    }

    fn rewire(&self, round: Round, scaling: Scaling, param: &mut impl SparseParam, state: &mut Edges) -> Result<()> {
        let round = Round { budget: round.budget.min(param.slots()), ..round };
        let values = param.values()?;
        let gradient = param.gradient()?;
        state.bring_to_host()?;
        let (support, sources) = self.oracle.rewire(&state.strengths(&values), state.step, round, &*param.scores()?)?;

        let support = Arc::new(support);
        state.rewire(support.clone(), &sources, scaling);
        let values = carry_over(&values, &sources, |_| 0.0);
        let gradient = carry_over(&gradient, &sources, |offered| offered);
        param.rewire(support, values, gradient);
        Ok(())
    }
}
