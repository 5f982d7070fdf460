//! The baselines, gradual magnitude pruning and RigL: AdamW on the support, and no ball.

use burn::module::Module;
use burn::optim::{LearningRate, ModuleOptimizer, Optimizer};
use burn::tensor::{Device, Tensor};

use super::Layers;
use super::adam::FusedAdam;
use super::rewiring::{Edges, Node, Oracle, Rewiring, Rule, Scaling};
use super::walk::WeightParams;
use crate::Result;
use crate::cluster::Cluster;
use crate::fw::BlockOrder;
use crate::fw::adam::AdamStep;
use crate::fw::rewire::Schedule;

/// Pruning is a schedule without turnover from a dense start. RigL is one with turnover from a sparse start.
pub(crate) fn init(
    model: &impl Module,
    layers: &[Layers],
    schedule: Schedule,
    adam: FusedAdam,
    cluster: &Cluster,
) -> Result<ModuleOptimizer> {
    let offers = if schedule.turnover > 0.0 { usize::MAX } else { 0 };
    let oracle = Oracle { schedule, offers, order: BlockOrder::All, screens: false, seed: 0, cluster: cluster.clone() };
    let weight_decay = adam.weight_decay;
    WeightParams::find(model, layers)?.optimizer(adam, None, |selected| {
        Ok(Pruning { rewiring: Rewiring { layers: selected.layers.clone(), oracle: oracle.clone() }, weight_decay })
    })
}

#[derive(Clone)]
struct Pruning {
    rewiring: Rewiring,
    weight_decay: f32,
}

impl Rule for AdamStep {
    fn scaling(&self) -> Scaling {
        Scaling::Edge
    }

    fn update(&self, node: Node) {
        self.apply(node.weights, node.momentum, node.second_moment, node.gradient);
    }
}

impl Optimizer for Pruning {
    type State<const D: usize> = Edges;

    fn step<const D: usize>(
        &self,
        lr: LearningRate,
        tensor: Tensor<D>,
        grad: Tensor<D>,
        state: Option<Edges>,
    ) -> (Tensor<D>, Option<Edges>) {
        let taken = state.as_ref().map_or(0, |edges| edges.step);
        let rule = AdamStep::new(lr, taken + 1, self.weight_decay);
        let (tensor, edges) = self.rewiring.step(&rule, tensor, grad, state);
        (tensor, Some(edges))
    }

    fn to_device<const D: usize>(state: Edges, _: &Device) -> Edges {
        state
    }
}
