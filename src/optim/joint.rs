use burn::module::Module;
use burn::optim::{GradientsParams, LearningRate, ModuleOptimizer};

use super::sfw_step::Phase;
use super::walk::Constrained;
use super::{SfwConfig, SteepestDescent};
use crate::Result;
use crate::fw::Move;
use crate::kernel::Csr;

/// The paper's Algorithm 1 as written: all nodes of all layers share one step size, `ΣG / ΣC`.
///
/// That takes a look at every layer before any moves, which a `ModuleOptimizer` cannot do.
/// It keeps no state, and computes on the host. Get one from [`SfwConfig::init_joint`].
#[derive(Clone, Debug)]
pub struct JointSfw {
    config: SfwConfig,
}

impl JointSfw {
    pub(super) fn new(config: SfwConfig) -> Self {
        Self { config }
    }

    /// The Frank-Wolfe step, and steepest descent on the free parameters.
    pub fn step<M: Module>(&self, lr: LearningRate, model: M, gradients: GradientsParams) -> Result<M> {
        self.advance(Phase::FrankWolfe, lr, model, gradients)
    }

    /// The in-face step. Give it the gradients of a fresh minibatch.
    pub fn in_face_step<M: Module>(&self, lr: LearningRate, model: M, gradients: GradientsParams) -> Result<M> {
        self.advance(Phase::InFace(self.config.in_face.unwrap_or_default()), lr, model, gradients)
    }

    fn advance<M: Module>(
        &self,
        phase: Phase,
        lr: LearningRate,
        mut model: M,
        gradients: GradientsParams,
    ) -> Result<M> {
        let weights = self.config.find(&model)?;
        let mut layers = weights.with_gradients(&model, &gradients).constrained;
        let rate = (lr * self.config.rate_ratio) as f32;
        let mut totals = Totals { descent: 0.0, curvature: 0.0, limit: f32::INFINITY };
        let plans: Vec<_> = layers.iter_mut().map(|layer| self.plan(phase, layer, &mut totals)).collect();
        let step = (2.0 * rate * (totals.descent / totals.curvature) as f32).min(totals.limit);

        for (Constrained { blocks, weights, gradient, .. }, plan) in layers.iter_mut().zip(plans) {
            let pairs = weights.make_mut().chunks_mut(blocks.len).zip(gradient.chunks(blocks.len));
            for (block, ((x, gradient), direction)) in pairs.zip(plan).enumerate() {
                match (blocks.set(block), direction) {
                    (Some(set), Some(direction)) => {
                        direction.apply(x, step);
                        set.undo_rounding(x);
                    }
                    (None, _) if phase == Phase::FrankWolfe => {
                        x.iter_mut().zip(gradient).for_each(|(x, g)| *x -= rate * g)
                    }
                    _ => {}
                }
            }
        }
        if phase == Phase::FrankWolfe {
            // This moves the constrained layers too, but they are overwritten below.
            model = ModuleOptimizer::from(SteepestDescent::new(self.config.norm)).step(lr, model, gradients);
        }
        Ok(weights.rewrite(model, |selected, frozen| {
            match layers.iter().find(|layer| layer.path == selected.weight.path) {
                Some(layer) => Csr::from_dense(&layer.weights, selected.weight.fan_in),
                None => frozen,
            }
        }))
    }

    fn plan(&self, phase: Phase, layer: &mut Constrained, totals: &mut Totals) -> Vec<Option<Move>> {
        let Constrained { blocks, weights, gradient, .. } = layer;
        let pairs = weights.make_mut().chunks_mut(blocks.len).zip(gradient.chunks(blocks.len));
        let plan = |(block, (x, gradient)): (usize, (&mut [f32], &[f32]))| {
            let set = blocks.set(block)?;
            set.undo_rounding(x);
            let (direction, diameter) = (phase.direction(set, x, gradient), set.diameter(x.len()));
            totals.curvature += f64::from(self.config.step_rule.curvature(direction.as_ref(), x, diameter));
            direction.inspect(|direction| {
                totals.descent += f64::from(direction.descent());
                totals.limit = totals.limit.min(direction.limit());
            })
        };
        pairs.enumerate().map(plan).collect()
    }
}

struct Totals {
    descent: f64,
    curvature: f64,
    limit: f32,
}
