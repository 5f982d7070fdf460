//! The baselines, gradual magnitude pruning and RigL: AdamW on the support, and no ball.

use burn::optim::LearningRate;
use burn::tensor::Tensor;

use super::Layers;
use super::rewiring::{Edges, LayerOptimizer, Node, Oracle, Rewiring, Rule, Scaling};
use crate::Result;
use crate::cluster::Cluster;
use crate::fw::BlockOrder;
use crate::fw::adam::AdamStep;
use crate::fw::rewire::Schedule;
#[cfg(feature = "wgpu")]
use crate::gpu::{self, Buffer};
use crate::nn::Pattern;

pub(crate) struct Pruning {
    rewiring: Rewiring,
    weight_decay: f32,
}

impl Pruning {
    /// Gradual pruning has a dense start and no turnover. RigL has a sparse start and turnover.
    pub fn new(layers: Layers, schedule: Schedule, weight_decay: f32, cluster: &Cluster) -> Self {
        let offers = if schedule.turnover > 0.0 { usize::MAX } else { 0 };
        let cluster = cluster.clone();
        let oracle = Oracle { schedule, offers, order: BlockOrder::All, screens: false, seed: 0, cluster };
        Self { rewiring: Rewiring { layers, oracle }, weight_decay }
    }

    fn rule(&self, lr: LearningRate, state: Option<&Edges>) -> AdamStep {
        AdamStep::new(lr, state.map_or(0, |state| state.step) + 1, self.weight_decay)
    }
}

impl Rule for AdamStep {
    fn scaling(&self) -> Scaling {
        Scaling::Edge
    }

    fn update(&self, node: Node) {
        self.apply(node.weights, node.momentum, node.second_moment, node.gradient);
    }

    #[cfg(feature = "wgpu")]
    fn update_on_gpu(&self, _: &gpu::Edges, weights: &mut Buffer, moments: [&mut Buffer; 2], gradient: &Buffer) {
        gpu::adam::step(self, weights, moments, gradient);
    }
}

impl LayerOptimizer for Pruning {
    type State = Edges;

    fn step_dense(
        &self,
        lr: LearningRate,
        weights: Tensor<2>,
        gradient: Tensor<2>,
        state: Option<Edges>,
    ) -> (Tensor<2>, Edges) {
        self.rewiring.step_dense(&self.rule(lr, state.as_ref()), weights, gradient, state)
    }

    fn step_sparse(
        &self,
        lr: LearningRate,
        pattern: &mut Pattern,
        values: Tensor<1>,
        gradient: Tensor<1>,
        state: Option<Edges>,
    ) -> Result<(Tensor<1>, Edges)> {
        self.rewiring.step_sparse(&self.rule(lr, state.as_ref()), pattern, values, gradient, state)
    }
}
