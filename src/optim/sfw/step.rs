//! One step of `sfw` or `sfw-if` on one weight tensor.

use burn::optim::{LearningRate, Optimizer, RecordState, StateSink, StateSource};
use burn::tensor::{Device, Tensor};
use serde::{Deserialize, Serialize};

use super::{SfwConfig, on_device};
use crate::fw::{BlockOrder, ConvexSet, Move, StepRule};
use crate::kernel::parallel;
use crate::nn::is_flex;
use crate::optim::Layers;
use crate::optim::blocks::Blocks;
use crate::optim::node_rows::NodeRows;
use crate::spec::InFace;

/// Which of an iteration's steps a minibatch is for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Phase {
    FrankWolfe,
    InFace(InFace),
}

impl Phase {
    pub fn direction(self, set: &dyn ConvexSet, x: &[f32], gradient: &[f32]) -> Option<Move> {
        let direction = match self {
            Self::FrankWolfe => Some(Move::toward(set.vertex(gradient), x, gradient)),
            Self::InFace(InFace::Away) => set.away(x, gradient),
            Self::InFace(InFace::FrankWolfe) => set.within_face(x, gradient),
        };
        direction.filter(|direction| direction.descent() > 0.0)
    }
}

/// Stochastic Frank-Wolfe for one weight tensor. See [`SfwConfig`].
#[derive(Clone, Debug)]
pub struct Sfw {
    pub(super) config: SfwConfig,
    pub(super) layers: Layers,
}

/// The state of [`Sfw`] for one layer: the number of steps taken, and the last step size.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct SfwState {
    calls: usize,
    previous_step: f64,
}

impl SfwState {
    pub(super) fn after(self, step: &SharedStep) -> Self {
        Self { calls: self.calls + 1, previous_step: step.scheduled.unwrap_or(self.previous_step) }
    }
}

/// What all blocks share in one call of the optimizer.
pub(super) struct SharedStep {
    pub iteration: usize,
    pub phase: Phase,
    /// `1/(2L)`
    pub rate: f32,
    /// The step size, if the rule fixes it beforehand.
    pub scheduled: Option<f64>,
}

impl SfwConfig {
    pub(super) fn next_step(&self, lr: LearningRate, state: SfwState) -> SharedStep {
        let SfwConfig { in_face, step_rule, block_order, rate_ratio, .. } = *self;
        let iteration = if in_face.is_some() { state.calls / 2 } else { state.calls };
        let phase = match in_face {
            Some(direction) if state.calls % 2 == 1 => Phase::InFace(direction),
            _ => Phase::FrankWolfe,
        };
        let scheduled = match phase {
            Phase::FrankWolfe => step_rule.scheduled(iteration, state.previous_step, block_order.share()),
            Phase::InFace(_) => None,
        };
        SharedStep { iteration, phase, rate: (lr * rate_ratio) as f32, scheduled }
    }
}

impl Sfw {
    /// With `stay_on_device` and no kernels for the device, the paper's setting uses tensor ops after the first step.
    pub(in crate::optim) fn advance<const D: usize>(
        &self,
        lr: LearningRate,
        tensor: Tensor<D>,
        gradient: Tensor<D>,
        state: SfwState,
        stay_on_device: bool,
    ) -> (Tensor<D>, SfwState) {
        let step = self.config.next_step(lr, state);
        let next = state.after(&step);
        let rows = NodeRows::of(&tensor, self.layers.axis_for(D));
        let is_first = state.calls == 0;

        #[cfg(feature = "wgpu")]
        if self.layers.constraint.is_l1() && crate::nn::gpu_of(&tensor.device()).is_some() {
            let x = self.on_gpu(&step, is_first, rows.to_matrix(tensor), rows.to_matrix(gradient));
            return (rows.tensor_from_matrix(x), next);
        }
        if stay_on_device && !is_first && self.is_the_papers_setting() {
            let x = rows.to_matrix(tensor);
            let in_face = if let Phase::InFace(direction) = step.phase { Some(direction) } else { None };
            let x = on_device::step(in_face, x, rows.to_matrix(gradient), self.layers.radius(), step.rate);
            return (rows.tensor_from_matrix(x), next);
        }
        let blocks = self.layers.blocks(rows.nodes(), rows.fan_in());
        let mut weights = rows.to_host(tensor);
        if is_first {
            blocks.pull_inside(weights.make_mut());
        }
        self.on_host(&step, &blocks, weights.make_mut(), &rows.to_host(gradient));
        (rows.tensor_from_host(weights), next)
    }

    fn is_the_papers_setting(&self) -> bool {
        self.layers.constraint.is_l1()
            && !self.layers.has_node_radii()
            && self.config.step_rule == StepRule::Curvature
            && self.config.block_order == BlockOrder::All
    }

    fn on_host(&self, step: &SharedStep, blocks: &Blocks, weights: &mut [f32], gradient: &[f32]) {
        let count = weights.len() / blocks.len;
        let moving = self.config.block_order.select(count, step.iteration, self.config.seed);
        let chunk = parallel::chunk_len(count, 4 * blocks.len);
        let strips = weights.chunks_mut(chunk * blocks.len).zip(gradient.chunks(chunk * blocks.len));
        parallel::for_each(strips.zip((0..).step_by(chunk)), |((weights, gradient), first)| {
            for (block, (x, gradient)) in (first..).zip(weights.chunks_mut(blocks.len).zip(gradient.chunks(blocks.len)))
            {
                match blocks.set(block) {
                    Some(set) if moving.binary_search(&block).is_ok() => self.move_block(step, set, x, gradient),
                    None if step.phase == Phase::FrankWolfe => descend(x, gradient, step.rate),
                    _ => {}
                }
            }
        });
    }

    fn move_block(&self, step: &SharedStep, set: &dyn ConvexSet, x: &mut [f32], gradient: &[f32]) {
        let Some(direction) = step.phase.direction(set, x, gradient) else { return };
        let size = match step.scheduled {
            Some(size) => size as f32,
            None => {
                let curvature = self.config.step_rule.curvature(Some(&direction), x, set.diameter(x.len()));
                2.0 * step.rate * direction.descent() / curvature
            }
        };
        direction.apply(x, size);
        set.undo_rounding(x);
    }
}

/// A gradient descent step, for an unconstrained node.
pub(super) fn descend(x: &mut [f32], gradient: &[f32], rate: f32) {
    for (x, gradient) in x.iter_mut().zip(gradient) {
        *x -= rate * gradient;
    }
}

impl Optimizer for Sfw {
    type State<const D: usize> = SfwState;

    fn step<const D: usize>(
        &self,
        lr: LearningRate,
        tensor: Tensor<D>,
        grad: Tensor<D>,
        state: Option<SfwState>,
    ) -> (Tensor<D>, Option<SfwState>) {
        let stay_on_device = !is_flex(&tensor.device());
        let (tensor, state) = self.advance(lr, tensor, grad, state.unwrap_or_default(), stay_on_device);
        (tensor, Some(state))
    }

    fn to_device<const D: usize>(state: SfwState, _: &Device) -> SfwState {
        state
    }
}

impl RecordState for SfwState {
    fn state_flatten(&self, prefix: &str, out: &mut StateSink) {
        out.push_scalar(prefix, "calls", self.calls.into());
        out.push_scalar(prefix, "previous_step", self.previous_step.into());
    }

    fn state_unflatten(prefix: &str, source: &mut StateSource, _: &Device) -> Option<Self> {
        let calls = source.take_scalar(prefix, "calls")?.try_into().ok()?;
        Some(Self { calls, previous_step: source.take_scalar(prefix, "previous_step")?.try_into().ok()? })
    }
}
