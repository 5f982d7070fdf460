//! Stochastic Frank-Wolfe, as in the paper.

mod adaptive;
mod free_steps;
mod joint;
mod on_device;
#[cfg(feature = "wgpu")]
mod on_gpu;
mod parts;
mod point;
mod sampling;
mod steepest;
mod step;

use burn::config::Config;
use burn::grad_clipping::{GradientClipping, GradientClippingConfig};
use burn::module::Module;
use burn::optim::{GradientsParams, LearningRate, ModuleOptimizer, Optimizer};
use serde::{Deserialize, Serialize};

pub use self::adaptive::{AdaptiveSfw, AdaptiveState};
use self::free_steps::FreeSteps;
pub use self::joint::JointSfw;
use self::point::Point;
pub use self::sampling::{BatchGrowth, uniform_iterate};
pub use self::steepest::SteepestDescent;
pub use self::step::{Sfw, SfwState};
use super::walk::{Selected, WeightParam, WeightParams};
use super::weights::random_start;
use super::{InFace, Layers, Norm};
use crate::bounds::{ABOVE_ZERO, COUNT, POSITIVE};
use crate::error::require;
use crate::fw::start::covering_fan_in;
use crate::fw::vector::{l2_norm, scale};
use crate::fw::{BlockOrder, Move, StepRule};
use crate::kernel::Csr;
use crate::nn::{Floats, Scalar};
use crate::{Error, Result};

/// Settings of stochastic Frank-Wolfe, `sfw`, and its in-face variant, `sfw-if`
/// (Grigas, Lobos and Vermeersch, 2019; Algorithm 1 with Subroutines 2 and 3).
///
/// With `x` a node's weights and `g` their gradient, `y` the free parameters and `h` theirs:
///
/// ```text
/// v ← argmin g·v over the node's set
/// x ← x + min(1, g·(x - v) / C) (v - x)       C = 2 L diameter²
/// y ← y - h / (2L)
/// ```
///
/// **The learning rate is `1/(2L)`**, so burn's schedulers apply. With
/// [`with_in_face`](Self::with_in_face), every second call of the optimizer takes an in-face step
/// on that call's minibatch and leaves the free parameters alone. The training loop needs no change.
/// [`init_adaptive`](Self::init_adaptive) finds `L` for you.
///
/// ```
/// use burn::{nn::LinearConfig, optim::GradientsParams, prelude::*};
/// use sparsewolf::optim::{InFace, Layers, SfwConfig, summary};
///
/// let device = Device::flex().autodiff();
/// let config = SfwConfig::new().with_in_face(InFace::Away).with_layers(Layers::at("weight").with_radius(2.0));
/// let mut model = config.sparse_start(LinearConfig::new(20, 10).init(&device))?;
/// let mut optimizer = config.init(&model)?;
/// for _ in 0..100 {
///     let loss = (model.forward(Tensor::<2>::ones([1, 20], &device)) - 3.0).square().mean();
///     let gradients = GradientsParams::from_grads(loss.backward(), &model);
///     model = optimizer.step(SfwConfig::learning_rate(1.0), model, gradients);
/// }
/// assert!(summary(&model, config.layers())?[0].max_l1 <= 2.0);
/// # Ok::<(), sparsewolf::Error>(())
/// ```
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SfwConfig {
    layers: Vec<Layers>,
    in_face: Option<InFace>,
    step_rule: StepRule,
    block_order: BlockOrder,
    norm: Norm,
    rate_ratio: f64,
    start_edges: Option<usize>,
    start_norm: f32,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    start_limit: Option<f32>,
    seed: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    grad_clipping: Option<GradientClippingConfig>,
}

impl Config for SfwConfig {}

impl Default for SfwConfig {
    fn default() -> Self {
        Self::new()
    }
}

impl SfwConfig {
    /// The paper's `sfw`, with no layers selected yet.
    pub fn new() -> Self {
        Self {
            layers: Vec::new(),
            in_face: None,
            step_rule: StepRule::Curvature,
            block_order: BlockOrder::All,
            norm: Norm::L2,
            rate_ratio: 1.0,
            start_edges: None,
            start_norm: 1.0,
            start_limit: None,
            seed: 0,
            grad_clipping: None,
        }
    }

    /// The learning rate `1/(2L)` for the smoothness constant `L`.
    pub fn learning_rate(lipschitz: f64) -> LearningRate {
        0.5 / lipschitz
    }

    /// Adds layers to constrain. Where several selections match a weight, the last one wins.
    pub fn with_layers(mut self, layers: Layers) -> Self {
        self.layers.push(layers);
        self
    }

    /// Adds in-face steps, which gives `sfw-if`.
    pub fn with_in_face(self, direction: InFace) -> Self {
        Self { in_face: Some(direction), ..self }
    }

    /// The rule for Frank-Wolfe steps. In-face steps use the paper's rule, unless `step_rule` is the short step.
    pub fn with_step_rule(self, step_rule: StepRule) -> Self {
        Self { step_rule, ..self }
    }

    /// The nodes that move in an iteration. The default is all.
    pub fn with_block_order(self, block_order: BlockOrder) -> Self {
        Self { block_order, ..self }
    }

    /// The norm of the free parameters' steepest descent. The default is l2.
    pub fn with_norm(self, norm: Norm) -> Self {
        Self { norm, ..self }
    }

    /// The constrained layers' `1/(2L)` divided by the free parameters' learning rate. The default is 1.
    pub fn with_rate_ratio(self, rate_ratio: f64) -> Self {
        Self { rate_ratio, ..self }
    }

    /// The initial number of edges per node. The default is the fewest that use every input.
    pub fn with_start_edges(self, edges: usize) -> Self {
        Self { start_edges: Some(edges), ..self }
    }

    /// The initial norm as a fraction of the radius. The default is 1: on the boundary.
    pub fn with_start_norm(self, start_norm: f32) -> Self {
        Self { start_norm, ..self }
    }

    /// The maximum initial norm of a node, whatever its radius. With 1.5, large balls learn as well as small ones.
    pub fn with_start_limit(self, norm: f32) -> Self {
        Self { start_limit: Some(norm), ..self }
    }

    /// Clips the gradient of every parameter, in the optimizer that [`init`](Self::init) returns.
    ///
    /// Calling burn's `with_grad_clipping` on that optimizer does the same, but misses a selected layer
    /// that has the same shape as another weight and different settings.
    pub fn with_grad_clipping(self, clipping: GradientClippingConfig) -> Self {
        Self { grad_clipping: Some(clipping), ..self }
    }

    /// The seed for the initial weights and the block order.
    pub fn with_seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// The layers selected so far.
    pub fn layers(&self) -> &[Layers] {
        &self.layers
    }

    /// The optimizer for one weight tensor, to pass to `ModuleOptimizer::with_group` yourself.
    pub fn build(&self, layers: &Layers) -> Result<Sfw> {
        layers.check()?;
        self.check()?;
        Ok(Sfw { config: Self { layers: Vec::new(), ..self.clone() }, layers: layers.clone() })
    }

    /// The optimizer for `model`, with steepest descent for the free parameters.
    ///
    /// The first step pulls any weights outside their set inside.
    pub fn init(&self, model: &impl Module) -> Result<ModuleOptimizer> {
        self.init_with(model, SteepestDescent::new(self.norm))
    }

    /// As [`init`](Self::init), with any optimizer for the free parameters, such as `AdamConfig::new().build()`.
    pub fn init_with(&self, model: &impl Module, free: impl Optimizer) -> Result<ModuleOptimizer> {
        let free = FreeSteps { inner: free, alternates: self.in_face.is_some() };
        self.find(model)?.optimizer(free, self.clipping(), |selected| self.build(selected.layers))
    }

    /// The optimizer that finds `L` by backtracking.
    pub fn init_adaptive(&self, model: &impl Module) -> Result<AdaptiveSfw> {
        require!(self.grad_clipping.is_none(), "a search for L needs the true gradients; do not clip them");
        require!(
            self.step_rule.uses_lipschitz(),
            "this step rule has no L to find; take the curvature or the short rule"
        );
        self.find(model)?.require_selection()?;
        Ok(AdaptiveSfw::new(self.clone()))
    }

    /// The optimizer that gives all blocks one step size.
    pub fn init_joint(&self, model: &impl Module) -> Result<JointSfw> {
        require!(
            self.block_order == BlockOrder::All && self.step_rule.uses_lipschitz(),
            "a joint step covers all blocks, and takes the curvature or the short rule"
        );
        require!(self.grad_clipping.is_none(), "a joint step does not clip; clip the gradients before it");
        self.find(model).map(|_| JointSfw::new(self.clone()))
    }

    /// The paper's start: few random edges, with at least one into each node and one out of each input.
    pub fn sparse_start<M: Module>(&self, model: M) -> Result<M> {
        let params = self.find(&model)?;
        let start = |selected: Selected, index| {
            let WeightParam { nodes, fan_in, .. } = *selected.weight;
            let edges = nodes.saturating_mul(self.start_edges.unwrap_or(covering_fan_in(nodes, fan_in)));
            self.scaled_start(&selected, &random_start([nodes, fan_in], edges, self.seed, index))
        };
        Ok(params.restart(model, start))
    }

    fn scaled_start(&self, Selected { weight, layers }: &Selected, csr: &Csr) -> Csr {
        let blocks = layers.blocks(weight.nodes, weight.fan_in);
        let mut rows = csr.to_dense();
        for (block, x) in rows.chunks_mut(blocks.len).enumerate() {
            let Some(set) = blocks.set(block) else { continue };
            let limit = self.start_limit.filter(|_| layers.constraint.is_per_node()).unwrap_or(f32::INFINITY);
            let fraction = self.start_norm.min(limit / layers.radius_of(block));
            // Stretch the block until it is surely outside the set. Pulling it back then lands on the boundary.
            let length = (l2_norm(x) as f32).max(f32::EPSILON);
            scale(x, set.diameter(x.len()) / length);
            set.pull_inside(x);
            scale(x, fraction);
            set.undo_rounding(x);
        }
        Csr::from_dense(&rows, weight.fan_in)
    }

    /// The modified Frank-Wolfe gap (the paper's Definition 2.1), which is zero at a stationary point:
    ///
    /// ```text
    /// Σ g·(x - v) / √(Σ diameter²)  +  the dual norm of h
    /// ```
    ///
    /// From a minibatch's gradients it is an estimate, and too high on average.
    pub fn gap(&self, model: &impl Module, gradients: &GradientsParams) -> Result<f64> {
        self.unread_gap(model, gradients)?.read()
    }

    /// As [`gap`](Self::gap), without waiting for a GPU.
    pub(crate) fn unread_gap(&self, model: &impl Module, gradients: &GradientsParams) -> Result<Scalar> {
        let params = self.find(model)?;
        #[cfg(feature = "wgpu")]
        if let Some(point) = on_gpu::point(model, &params, gradients) {
            return Ok(on_gpu::gap(point, self.norm));
        }
        Ok(Scalar::Known(self.gap_on_host(Point::of(model, &params, gradients))))
    }

    fn gap_on_host(&self, Point { constrained, free_gradients }: Point<Floats>) -> f64 {
        let mut squared_free: f64 = free_gradients.iter().map(|gradient| self.norm.dual(gradient).powi(2)).sum();
        let mut squared_diameter = 0.0;
        let mut gap = 0.0;
        for layer in &constrained {
            let blocks = layer.blocks();
            let len = blocks.len;
            for (block, (x, gradient)) in layer.weights.chunks(len).zip(layer.gradient.chunks(len)).enumerate() {
                match blocks.set(block) {
                    Some(set) => {
                        gap += f64::from(Move::toward(set.vertex(gradient), x, gradient).descent());
                        squared_diameter += f64::from(set.diameter(len)).powi(2);
                    }
                    None => squared_free += l2_norm(gradient).powi(2),
                }
            }
        }
        let diameter = squared_diameter.max(f64::MIN_POSITIVE).sqrt();
        gap / diameter + squared_free.sqrt()
    }

    fn clipping(&self) -> Option<GradientClipping> {
        self.grad_clipping.as_ref().map(GradientClippingConfig::init)
    }

    fn check(&self) -> Result<()> {
        POSITIVE.check("the rate ratio", &self.rate_ratio).map_err(Error::setting)?;
        ABOVE_ZERO.check("the start's norm", &self.start_norm).map_err(Error::setting)?;
        require!(self.start_limit.is_none_or(|norm| norm > 0.0), "the limit on the start's norm must be positive");
        COUNT.check("the start's edges", &self.start_edges).map_err(Error::setting)?;
        self.block_order.check()?;
        self.step_rule.check(self.block_order.share())
    }

    fn find(&self, model: &impl Module) -> Result<WeightParams> {
        self.check()?;
        let params = WeightParams::find(model, &self.layers)?;
        for Selected { weight, .. } in params.selected() {
            let path = &weight.path;
            require!(
                weight.slots.is_none(),
                "`{path}` is sparse, but sfw needs every gradient at every step; train it as a Linear or a Conv2d"
            );
        }
        Ok(params)
    }
}
