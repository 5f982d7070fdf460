use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use burn::module::Module;
use burn::optim::{GradientsParams, LearningRate, ModuleOptimizer};

use super::point::{self, Point};
use super::step::{Phase, descend};
use super::{SfwConfig, SteepestDescent};
use crate::Result;
use crate::fw::Move;
use crate::fw::vector::l2_norm;
use crate::graph::Weights;
use crate::nn::Floats;

type Constrained<'a> = point::Constrained<'a, Floats>;

/// The paper's Algorithm 1 as written: all nodes of all layers share one step size, `ΣG / ΣC`.
///
/// The step size depends on every layer, which a `ModuleOptimizer` cannot express.
/// Weights outside their set are pulled inside. There is no state to save. Create one with [`SfwConfig::init_joint`].
#[derive(Clone, Debug)]
pub struct JointSfw {
    config: SfwConfig,
    /// A checksum of each weight after the last step, by path. Unchanged weights skip a check that may need an SVD.
    known_inside: Arc<Mutex<HashMap<String, u32>>>,
}

impl JointSfw {
    pub(super) fn new(config: SfwConfig) -> Self {
        Self { config, known_inside: Arc::default() }
    }

    /// The Frank-Wolfe step, and steepest descent on the free parameters.
    pub fn step<M: Module>(&self, lr: LearningRate, model: M, gradients: GradientsParams) -> Result<M> {
        self.advance(Phase::FrankWolfe, lr, model, gradients)
    }

    /// The in-face step. Give it the gradients of a fresh minibatch.
    pub fn in_face_step<M: Module>(&self, lr: LearningRate, model: M, gradients: GradientsParams) -> Result<M> {
        self.advance(Phase::InFace(self.config.in_face.unwrap_or_default()), lr, model, gradients)
    }

    fn advance<M: Module>(&self, phase: Phase, lr: LearningRate, model: M, gradients: GradientsParams) -> Result<M> {
        let params = self.config.find(&model)?;
        let rate = (lr * self.config.rate_ratio) as f32;
        // This moves the constrained layers too, but they are overwritten.
        let descended = |model, gradients| match phase {
            Phase::FrankWolfe => {
                ModuleOptimizer::from(SteepestDescent::new(self.config.norm)).step(lr, model, gradients)
            }
            Phase::InFace(_) => model,
        };
        #[cfg(feature = "wgpu")]
        if let Some(Point { constrained: mut layers, .. }) = super::on_gpu::point(&model, &params, &gradients) {
            super::on_gpu::joint_step(&mut layers, phase, self.config.step_rule, rate);
            return Ok(descended(model, gradients).map(&mut super::on_gpu::Replacer(layers)));
        }

        let mut layers = Point::of(&model, &params, &gradients).constrained;
        self.step_on_host(&mut layers, phase, rate);
        Ok(params.rewrite(descended(model, gradients), |selected, frozen| {
            match layers.iter().find(|layer| layer.selected.weight.id == selected.weight.id) {
                Some(layer) => Weights::dense(&*layer.weights, selected.weight.fan_in),
                None => frozen,
            }
        }))
    }

    fn step_on_host(&self, layers: &mut [Constrained], phase: Phase, rate: f32) {
        layers.iter_mut().for_each(|layer| self.pull_inside(layer));
        let mut totals = Totals { descent: 0.0, curvature: 0.0, limit: f32::INFINITY };
        let directions: Vec<_> = layers.iter_mut().map(|layer| self.directions(phase, layer, &mut totals)).collect();
        let size = (2.0 * rate * (totals.descent / totals.curvature) as f32).min(totals.limit);
        for (layer, directions) in layers.iter_mut().zip(directions) {
            let blocks = layer.blocks();
            let pairs = layer.weights.make_mut().chunks_mut(blocks.len).zip(layer.gradient.chunks(blocks.len));
            for (block, (x, gradient)) in pairs.enumerate() {
                match (blocks.set(block), &directions[block]) {
                    (Some(set), Some(direction)) => {
                        direction.apply(x, size);
                        set.undo_rounding(x);
                    }
                    (None, _) if phase == Phase::FrankWolfe => descend(x, gradient, rate),
                    _ => {}
                }
            }
        }
        let known = |layer: &Constrained| (layer.selected.weight.path.clone(), checksum(&layer.weights));
        self.known_inside().extend(layers.iter().map(known));
    }

    fn known_inside(&self) -> MutexGuard<'_, HashMap<String, u32>> {
        self.known_inside.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn pull_inside(&self, layer: &mut Constrained) {
        /// A smaller relative violation is rounding error. Ignoring it keeps a resumed run exact.
        const TOLERANCE: f64 = 1e-4;
        if self.known_inside().get(&layer.selected.weight.path) == Some(&checksum(&layer.weights)) {
            return;
        }
        let mut pulled = layer.weights.to_vec();
        layer.blocks().pull_inside(&mut pulled);
        let change: Vec<f32> = pulled.iter().zip(&*layer.weights).map(|(new, old)| new - old).collect();
        if l2_norm(&change) > TOLERANCE * l2_norm(&layer.weights) {
            layer.weights.make_mut().copy_from_slice(&pulled);
        }
    }

    /// Each block's direction, if any. Adds the terms of the step size to `totals`.
    fn directions(&self, phase: Phase, layer: &mut Constrained, totals: &mut Totals) -> Vec<Option<Move>> {
        let blocks = layer.blocks();
        let pairs = layer.weights.make_mut().chunks_mut(blocks.len).zip(layer.gradient.chunks(blocks.len));
        let direction = |(block, (x, gradient)): (usize, (&mut [f32], &[f32]))| {
            let set = blocks.set(block)?;
            set.undo_rounding(x);
            let direction = phase.direction(set, x, gradient);
            let curvature = self.config.step_rule.curvature(direction.as_ref(), x, set.diameter(x.len()));
            totals.curvature += f64::from(curvature);
            if let Some(direction) = &direction {
                totals.descent += f64::from(direction.descent());
                totals.limit = totals.limit.min(direction.limit());
            }
            direction
        };
        pairs.enumerate().map(direction).collect()
    }
}

fn checksum(weights: &[f32]) -> u32 {
    crc32fast::hash(bytemuck::cast_slice(weights))
}

struct Totals {
    descent: f64,
    curvature: f64,
    limit: f32,
}
