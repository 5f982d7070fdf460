//! The baselines, gradual magnitude pruning and RigL: AdamW on the support, and no ball.

use burn::module::Module;
use burn::optim::{LearningRate, ModuleOptimizer, Optimizer, RecordState, StateSink, StateSource};
use burn::tensor::{Device, Tensor};

use super::Layers;
use super::adam::{AdamStep, FusedAdam};
use super::edges::{EdgeTraining, Edges, Node, Rule};
use super::oracle::Oracle;
use super::walk::Weights;
use crate::Result;
use crate::cluster::Cluster;
use crate::fw::BlockOrder;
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
    let oracle = Oracle { schedule, offers, order: BlockOrder::All, seed: 0, cluster: cluster.clone() };
    let weight_decay = adam.weight_decay;
    Weights::find(model, layers)?.optimizer(adam, |selected| {
        Ok(Pruning { training: EdgeTraining { layers: selected.layers.clone(), oracle: oracle.clone() }, weight_decay })
    })
}

#[derive(Clone)]
struct Pruning {
    training: EdgeTraining,
    weight_decay: f32,
}

#[derive(Clone)]
struct PruningState(Edges);

impl Rule for AdamStep {
    const PER_EDGE: bool = true;

    fn update(&self, node: Node) {
        self.apply(node.weights, node.momentum, node.second_moment, node.gradient);
    }
}

impl Optimizer for Pruning {
    type State<const D: usize> = PruningState;

    fn step<const D: usize>(
        &self,
        lr: LearningRate,
        tensor: Tensor<D>,
        grad: Tensor<D>,
        state: Option<PruningState>,
    ) -> (Tensor<D>, Option<PruningState>) {
        let rule = AdamStep::new(lr, state.as_ref().map_or(0, |state| state.0.step) + 1, self.weight_decay);
        let (tensor, edges) = self.training.step(&rule, tensor, grad, state.map(|state| state.0));
        (tensor, Some(PruningState(edges)))
    }

    fn to_device<const D: usize>(state: PruningState, _: &Device) -> PruningState {
        state
    }
}

impl RecordState for PruningState {
    fn state_flatten(&self, prefix: &str, out: &mut StateSink) {
        self.0.state_flatten(prefix, out);
    }

    fn state_unflatten(prefix: &str, source: &mut StateSource, device: &Device) -> Option<Self> {
        Edges::state_unflatten(prefix, source, device).map(Self)
    }
}
