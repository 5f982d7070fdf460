//! One step of `sfw` or `sfw-if` on one weight tensor.

use burn::optim::{LearningRate, Optimizer, RecordState, StateSink, StateSource};
use burn::tensor::{Device, Tensor};
use rayon::prelude::*;

use super::node_rows::NodeRows;
use super::{Layers, SfwConfig, sfw_on_device};
use crate::fw::{BlockOrder, ConvexSet, Move, StepRule};
use crate::nn::is_flex;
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

/// What [`Sfw`] remembers of a layer: how many steps it took, and how long the last one was.
#[derive(Clone, Copy, Debug, Default)]
pub struct SfwState {
    calls: usize,
    previous_step: f64,
}

impl Sfw {
    /// With `stay_on_device`, the paper's own setting runs in tensor ops after its first step.
    pub(super) fn advance<const D: usize>(
        &self,
        lr: LearningRate,
        (tensor, gradient): (Tensor<D>, Tensor<D>),
        state: SfwState,
        stay_on_device: bool,
    ) -> (Tensor<D>, SfwState) {
        let SfwConfig { in_face, step_rule, block_order, rate_ratio, seed, .. } = self.config;
        let (iteration, phase) = match in_face {
            Some(direction) if state.calls % 2 == 1 => (state.calls / 2, Phase::InFace(direction)),
            Some(_) => (state.calls / 2, Phase::FrankWolfe),
            None => (state.calls, Phase::FrankWolfe),
        };
        let scheduled = step_rule
            .scheduled(iteration, state.previous_step, block_order.share())
            .filter(|_| phase == Phase::FrankWolfe);
        let next = SfwState { calls: state.calls + 1, previous_step: scheduled.unwrap_or(state.previous_step) };
        let (rate, rows) = ((lr * rate_ratio) as f32, NodeRows::of(&tensor, self.layers.axis_for(D)));

        let plain = self.layers.constraint.is_l1() && !self.layers.has_node_radii();
        if stay_on_device
            && state.calls > 0
            && plain
            && (step_rule, block_order) == (StepRule::Curvature, BlockOrder::All)
        {
            let x =
                sfw_on_device::step(phase, rows.to_matrix(tensor), rows.to_matrix(gradient), self.layers.radius, rate);
            return (rows.tensor_from_matrix(x), next);
        }

        let blocks = self.layers.blocks(rows.nodes(), rows.fan_in());
        let (mut weights, gradient) = (rows.to_host(tensor), rows.to_host(gradient));
        if state.calls == 0 {
            blocks.pull_inside(weights.make_mut());
        }
        let selected = block_order.select(weights.len() / blocks.len, iteration, seed);
        let pairs = weights.make_mut().par_chunks_mut(blocks.len).zip(gradient.par_chunks(blocks.len));
        pairs.enumerate().with_min_len(4096 / blocks.len + 1).for_each(|(block, (x, gradient))| {
            match blocks.set(block) {
                None if phase == Phase::FrankWolfe => x.iter_mut().zip(gradient).for_each(|(x, g)| *x -= rate * g),
                Some(set) if selected.binary_search(&block).is_ok() => {
                    let Some(direction) = phase.direction(set, x, gradient) else { return };
                    let adaptive = || {
                        2.0 * rate * direction.descent()
                            / step_rule.curvature(Some(&direction), x, set.diameter(x.len()))
                    };
                    let step = scheduled.map_or_else(adaptive, |step| step as f32);
                    direction.apply(x, step);
                    set.undo_rounding(x);
                }
                _ => {}
            }
        });
        (rows.tensor_from_host(weights), next)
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
        let (tensor, state) = self.advance(lr, (tensor, grad), state.unwrap_or_default(), stay_on_device);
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
