//! `sfw` and `sfw-if` with an `L` for each layer, estimated during training.

use std::collections::BTreeMap;

use burn::config::Config;
use burn::module::Module;
use burn::optim::{GradientsParams, LearningRate, ModuleOptimizer, Optimizer};
use burn::tensor::{Device, Tensor};
use serde::{Deserialize, Serialize};

use super::parts::Part;
use super::step::Phase;
use super::{Sfw, SfwConfig, SfwState, SteepestDescent};
use crate::Result;
use crate::fw::smoothness::{Trial, backtrack};
use crate::nn::Scalar;
use crate::optim::walk::WeightParams;

/// `L` is searched for in each of the first iterations, and then periodically.
const FIRST_ITERATIONS: usize = 10;
const SEARCH_INTERVAL: usize = 5;
/// In-face steps this much longer remove the edges that noise adds. Much longer steps also remove useful edges.
const IN_FACE_STRETCH: f64 = 1.4;
/// On a parabola, this gives the longest step that does not raise the loss. Shorter steps settle in sharp minima.
const FREE_STRETCH: f64 = 2.0;
/// If a part's gradient norm exceeds this multiple of its running mean, the step is shortened in proportion.
const MAX_NORM_RATIO: f64 = 2.0;
const MEAN_DECAY: f64 = 0.95;

/// `sfw` or `sfw-if` that finds `L` by backtracking. Create one with [`SfwConfig::init_adaptive`].
///
/// Each constrained layer has an `L`, and the free parameters share one. In each of the first 10 iterations, and then
/// in every fifth, each `L` is multiplied by 0.8, and then doubled until its part's step alone achieves half of the
/// decrease that the gradient predicts. In-face steps are then lengthened by a factor of 1.4, and the free parameters'
/// steps by a factor of 2. **The paper's convergence theorem does not cover this.**
///
/// The search evaluates the loss at trial weights on the same minibatch, which a `ModuleOptimizer` cannot do.
///
/// ```
/// use burn::{nn::Linear, nn::LinearConfig, optim::GradientsParams, prelude::*};
/// use sparsewolf::optim::{InFace, Layers, SfwConfig};
///
/// let device = Device::flex().autodiff();
/// let layers = Layers::at("weight").with_radius(2.0);
/// let config = SfwConfig::new().with_in_face(InFace::Away).with_start_limit(1.5).with_layers(layers);
/// let mut model = config.sparse_start(LinearConfig::new(20, 10).init(&device))?;
/// let mut optimizer = config.init_adaptive(&model)?;
///
/// let loss = |model: &Linear| (model.forward(Tensor::<2>::full([1, 20], 50.0, &device)) - 3.0).square().mean();
/// for step in 0..200 {
///     let damping = 1.0 - f64::from(step) / 200.0;
///     let gradients = GradientsParams::from_grads(loss(&model).backward(), &model);
///     model = optimizer.step(damping, model, gradients, |model| loss(model).into_scalar())?;
/// }
/// assert!(loss(&model).into_scalar::<f32>() < 0.01);
/// # Ok::<(), sparsewolf::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct AdaptiveSfw {
    config: SfwConfig,
    state: AdaptiveState,
}

/// The state of an [`AdaptiveSfw`]. Save and load it as a burn [`Config`].
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct AdaptiveState {
    /// The same for all layers.
    progress: SfwState,
    /// By the part's name.
    lipschitz: BTreeMap<String, f64>,
    /// The running mean of each part's gradient norm, or zero before the first gradient.
    usual_norms: BTreeMap<String, Scalar>,
}

impl Config for AdaptiveState {}

impl AdaptiveSfw {
    pub(super) fn new(config: SfwConfig) -> Self {
        Self { config, state: AdaptiveState::default() }
    }

    /// The state to save in a checkpoint.
    pub fn state(&self) -> &AdaptiveState {
        &self.state
    }

    /// Resumes from a saved [`state`](Self::state).
    pub fn restore(&mut self, state: AdaptiveState) {
        self.state = state;
    }

    /// The latest `L` of each constrained weight, by path, and the `L` of `"free parameters"`.
    pub fn lipschitz(&self) -> impl Iterator<Item = (&str, f64)> {
        self.state.lipschitz.iter().map(|(name, &lipschitz)| (name.as_str(), lipschitz))
    }

    /// Takes one step, scaled by `damping`. Decay `damping` from 1 to 0 over the run, for example along a cosine.
    ///
    /// `loss` must be the loss that gave the `gradients`: the same minibatch, and the same dropout if there is any.
    /// For burn's `Dropout`, give the device the same seed before each pass. Running statistics are left unchanged.
    pub fn step<M: Module>(
        &mut self,
        damping: f64,
        model: M,
        gradients: GradientsParams,
        mut loss: impl FnMut(&M) -> f64,
    ) -> Result<M> {
        self.try_step(damping, model, gradients, |model| Ok(loss(model)))
    }

    /// As [`step`](Self::step), with a `loss` that may fail.
    pub(crate) fn try_step<M: Module>(
        &mut self,
        damping: f64,
        mut model: M,
        gradients: GradientsParams,
        mut loss: impl FnMut(&M) -> Result<f64>,
    ) -> Result<M> {
        let params = self.config.find(&model)?;
        let step = self.config.next_step(1.0, self.state.progress);
        let mut moving = Vec::new();
        for part in Part::all(&model, &params, &gradients) {
            moving.extend(self.optimizer_for(&part, &params, step.phase)?.map(|optimizer| Mover { part, optimizer }));
        }

        let is_due = step.iteration < FIRST_ITERATIONS || step.iteration.is_multiple_of(SEARCH_INTERVAL);
        if is_due && step.phase == Phase::FrankWolfe {
            let loss_before = loss(&for_trial(&model))?;
            for mover in &moving {
                let try_step = |lipschitz| mover.trial(lipschitz, &model, &gradients, &mut loss);
                let found = backtrack(self.lipschitz_of(&mover.part), loss_before, try_step)?;
                self.state.lipschitz.insert(mover.part.name.clone(), found);
            }
        }
        for mover in &moving {
            let stretch = match (mover.part.weight, step.phase) {
                (None, _) => FREE_STRETCH,
                (_, Phase::InFace(_)) => IN_FACE_STRETCH,
                (_, Phase::FrankWolfe) => 1.0,
            };
            let (clip_factor, clip_factor_on_gpu) =
                self.clip_factor(&mover.part, mover.part.squared_gradient_norm(&model, &gradients))?;
            let rate = damping * stretch * clip_factor * SfwConfig::learning_rate(self.lipschitz_of(&mover.part));
            let own = mover.part.gradients(&model, &gradients, clip_factor_on_gpu);
            model = mover.optimizer.clone().step(rate, model, own);
        }
        self.state.progress = self.state.progress.after(&step);
        Ok(model)
    }

    fn lipschitz_of(&self, part: &Part) -> f64 {
        self.state.lipschitz.get(&part.name).copied().unwrap_or(1.0)
    }

    /// Shortens the step of an unusually large gradient, since `L` fits typical minibatches and one step can ruin a run.
    /// Returns a factor for the step or, on a GPU, a factor for the gradient, so that the host need not wait.
    fn clip_factor(&mut self, part: &Part, squared_norm: Scalar) -> Result<(f64, Option<Tensor<1>>)> {
        let usual = self.state.usual_norms.entry(part.name.clone()).or_insert(Scalar::Known(0.0));
        #[cfg(feature = "wgpu")]
        if let Scalar::OnGpu(squared_norm) = &squared_norm {
            let usual = usual.on_gpu(squared_norm.gpu())?;
            let factor = crate::gpu::vector::clip_factor(squared_norm, usual, MAX_NORM_RATIO as f32, MEAN_DECAY as f32);
            return Ok((1.0, Some(crate::nn::GpuFloats::vector(factor).into_tensor())));
        }
        let norm = squared_norm.read()?.sqrt();
        if !norm.is_normal() {
            return Ok((1.0, None));
        }
        let so_far = Some(usual.read()?).filter(|&usual| usual != 0.0).unwrap_or(norm);
        let allowed = norm.min(MAX_NORM_RATIO * so_far);
        *usual = Scalar::Known(MEAN_DECAY * so_far + (1.0 - MEAN_DECAY) * allowed);
        Ok((allowed / norm, None))
    }

    /// `None` if the part does not move in this phase.
    fn optimizer_for(&self, part: &Part, params: &WeightParams, phase: Phase) -> Result<Option<ModuleOptimizer>> {
        Ok(match part.weight.and_then(|id| params.by_id(id)?.selected()) {
            Some(selected) => {
                Some(OneStep { sfw: self.config.build(selected.layers)?, state: self.state.progress }.into())
            }
            None => (phase == Phase::FrankWolfe).then(|| SteepestDescent::new(self.config.norm).into()),
        })
    }
}

/// A copy in training mode with no gradients. A plain clone would share the batch norms' running statistics.
fn for_trial<M: Module>(model: &M) -> M {
    model.valid().train().no_grad()
}

struct Mover {
    part: Part,
    optimizer: ModuleOptimizer,
}

impl Mover {
    fn trial<M: Module>(
        &self,
        lipschitz: f64,
        model: &M,
        gradients: &GradientsParams,
        loss: &mut impl FnMut(&M) -> Result<f64>,
    ) -> Result<Trial> {
        let own = self.part.gradients(model, gradients, None);
        let moved = for_trial(&self.optimizer.clone().step(SfwConfig::learning_rate(lipschitz), model.clone(), own));
        Ok(Trial { predicted: self.part.predicted_decrease(model, &moved, gradients)?, loss: loss(&moved)? })
    }
}

/// A step from a fixed state, so that trials can repeat it.
#[derive(Clone)]
struct OneStep {
    sfw: Sfw,
    state: SfwState,
}

impl Optimizer for OneStep {
    type State<const D: usize> = ();

    fn step<const D: usize>(
        &self,
        lr: LearningRate,
        tensor: Tensor<D>,
        grad: Tensor<D>,
        _: Option<()>,
    ) -> (Tensor<D>, Option<()>) {
        (self.sfw.step(lr, tensor, grad, Some(self.state)).0, None)
    }

    fn to_device<const D: usize>(_: (), _: &Device) {}
}
