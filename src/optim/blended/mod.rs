//! The default method: steps on the support inside l1 balls, with Frank-Wolfe oracle rounds.

mod on_device;
mod step;
mod structured;

use burn::config::Config;
use burn::grad_clipping::{GradientClipping, GradientClippingConfig};
use burn::module::Module;
use burn::optim::ModuleOptimizer;
use serde::{Deserialize, Serialize};

pub use self::step::{Blended, BlendedState};
use self::structured::Target;
use super::Layers;
use super::adam::FusedAdam;
use super::rewiring::{Oracle, Rewiring};
use super::walk::{Selected, WeightParams};
use super::weights::random_start;
use crate::bounds::{ABOVE_ZERO, FRACTION, NON_NEGATIVE, POSITIVE};
use crate::cluster::Cluster;
use crate::error::require;
use crate::fw::BlockOrder;
use crate::fw::blended::INSIDE;
use crate::fw::rewire::{Schedule, edge_budget};
use crate::fw::vector::{l1_norm, shrink_to};
use crate::kernel::Csr;
use crate::{Error, Result};

/// Settings of the blended method, which trains layers to a chosen sparsity inside l1 balls.
///
/// Most steps use only a node's existing edges. With `g` their gradient, and hats for the usual bias correction:
///
/// ```text
/// m ← 0.9 m + 0.1 g                  for each edge
/// v ← 0.99 v + 0.01 g²               for each edge
/// q ← 0.8 v + 0.2 mean(v)            with the mean over its node
/// w ← w - η m̂ / (√q̂ + 1e-8)          stopping at zero rather than changing sign
/// w ← the nearest point with |w|₁ ≤ radius
/// ```
///
/// `η` is the optimizer's learning rate times [`rate_ratio`](Self::with_rate_ratio), times `min(1.5, (16/n)^¾)` where
/// `n` of a node's edges have a gradient. Every [`interval`](Self::with_oracle_interval) steps, an oracle round drops
/// the zeros and the edges with the smallest `|w| ∛mean(v)`, and fills the layer's budget with the best Frank-Wolfe
/// vertices. The budget falls along a cubic, from the initial non-zeros to the target sparsity. The budget is a
/// ceiling: the ball may leave fewer edges. In a [`SparseLinear`](crate::nn::SparseLinear) of over 2²⁴ weights,
/// each round scores only a band of a node's inputs, and the bands rotate.
///
/// The budget may also count [nodes](Layers::with_nodes), or be a [rank](Layers::with_rank).
///
/// The convergence theorem of [`SfwConfig`](super::SfwConfig) does not cover this method.
///
/// ```
/// use burn::{nn::LinearConfig, optim::GradientsParams, prelude::*};
/// use sparsewolf::optim::{BlendedConfig, Layers, summary};
///
/// let device = Device::flex().autodiff();
/// let mut model = LinearConfig::new(20, 10).init(&device);
/// let config = BlendedConfig::new(100).with_layers(Layers::at("weight").with_sparsity(0.9));
/// let mut optimizer = config.init(&model)?;
/// for _ in 0..100 {
///     let loss = (model.forward(Tensor::<2>::ones([1, 20], &device)) - 3.0).square().mean();
///     let gradients = GradientsParams::from_grads(loss.backward(), &model);
///     model = optimizer.step(0.01, model, gradients);
/// }
/// assert!(summary(&model, config.layers())?[0].nonzeros <= 20);
/// # Ok::<(), sparsewolf::Error>(())
/// ```
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct BlendedConfig {
    steps: usize,
    layers: Vec<Layers>,
    rate_ratio: f64,
    oracle_interval: usize,
    oracle_share: f64,
    turnover: f64,
    offers: usize,
    block_order: BlockOrder,
    seed: u64,
    #[serde(default)]
    weight_decay: f64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    grad_clipping: Option<GradientClippingConfig>,
    #[serde(skip)]
    cluster: Cluster,
}

impl Config for BlendedConfig {}

impl BlendedConfig {
    pub(crate) const DEFAULT_TURNOVER: f64 = 0.05;

    /// For a run of `steps` optimizer steps. With gradient accumulation, count the updates.
    pub fn new(steps: usize) -> Self {
        Self {
            steps,
            layers: Vec::new(),
            rate_ratio: 2.0,
            oracle_interval: Schedule::DEFAULT_INTERVAL,
            oracle_share: Schedule::DEFAULT_FRACTION,
            turnover: Self::DEFAULT_TURNOVER,
            offers: 4,
            block_order: BlockOrder::All,
            seed: 0,
            weight_decay: 0.0,
            grad_clipping: None,
            cluster: Cluster::alone(),
        }
    }

    /// Adds layers to make sparse. Where several selections match a weight, the last one wins.
    pub fn with_layers(mut self, layers: Layers) -> Self {
        self.layers.push(layers);
        self
    }

    /// The ratio of the sparse layers' learning rate to the free parameters' learning rate. The default is 2.
    pub fn with_rate_ratio(self, rate_ratio: f64) -> Self {
        Self { rate_ratio, ..self }
    }

    /// The decoupled weight decay of the free parameters under [`init`](Self::init). The default is none.
    ///
    /// Without weight decay, a free layer can grow to compensate for the constraints on earlier layers.
    pub fn with_weight_decay(self, weight_decay: f64) -> Self {
        Self { weight_decay, ..self }
    }

    /// The steps between oracle rounds. The default is 25.
    pub fn with_oracle_interval(self, oracle_interval: usize) -> Self {
        Self { oracle_interval, ..self }
    }

    /// The fraction of the run after which the sparsity is reached and the support fixed. The default is 0.75.
    pub fn with_oracle_share(self, oracle_share: f64) -> Self {
        Self { oracle_share, ..self }
    }

    /// The fraction of a layer's edges that the first round replaces. The default is 0.05.
    pub fn with_turnover(self, turnover: f64) -> Self {
        Self { turnover, ..self }
    }

    /// The maximum number of edges that a node can gain in a round. The default is 4.
    pub fn with_offers(self, offers: usize) -> Self {
        Self { offers, ..self }
    }

    /// Which nodes can gain edges in a round. The default is all.
    pub fn with_block_order(self, block_order: BlockOrder) -> Self {
        Self { block_order, ..self }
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

    /// The processes that each hold a shard of every minibatch.
    pub(crate) fn with_cluster(self, cluster: &Cluster) -> Self {
        Self { cluster: cluster.clone(), ..self }
    }

    /// The layers selected so far.
    pub fn layers(&self) -> &[Layers] {
        &self.layers
    }

    /// The optimizer for one weight tensor, to pass to `ModuleOptimizer::with_group` yourself.
    pub fn build(&self, layers: &Layers) -> Result<Blended> {
        let Self { steps, rate_ratio, oracle_interval: interval, oracle_share, turnover, offers, .. } = *self;
        layers.check()?;
        self.block_order.check()?;
        require!(
            layers.constraint.is_l1() || layers.budget.is_some(),
            "`{}`: the blended method takes l1 balls, `with_nodes` or `with_rank`; use sfw or sfw-if for other sets",
            layers.pattern()
        );
        require!(steps > 0 && interval > 0, "the number of steps and the oracle interval must be at least 1");
        POSITIVE.check("the rate ratio", &rate_ratio).map_err(Error::setting)?;
        ABOVE_ZERO.check("the oracle share", &oracle_share).map_err(Error::setting)?;
        FRACTION.check("the turnover", &turnover).map_err(Error::setting)?;
        let schedule = Schedule::new(steps, oracle_share, interval, turnover);
        let oracle = Oracle {
            schedule,
            offers,
            order: self.block_order,
            screens: true,
            seed: self.seed,
            cluster: self.cluster.clone(),
        };
        Ok(Blended { rewiring: Rewiring { layers: layers.clone(), oracle }, rate_ratio })
    }

    /// The optimizer for `model`, with Adam for the free parameters.
    ///
    /// Training starts from the current weights, so a dense or pretrained layer is pruned gradually.
    pub fn init(&self, model: &impl Module) -> Result<ModuleOptimizer> {
        NON_NEGATIVE.check("the weight decay", &self.weight_decay).map_err(Error::setting)?;
        let free = FusedAdam { weight_decay: self.weight_decay as f32 };
        WeightParams::find(model, &self.layers)?.optimizer(free, self.clipping(), |selected| self.build_for(selected))
    }

    /// As [`init`](Self::init), with any optimizer for the free parameters.
    ///
    /// If `free` clips gradients, the selected layers' gradients are clipped too. Calling burn's
    /// `with_grad_clipping` on the result affects only the free parameters.
    pub fn init_with(&self, model: &impl Module, free: impl Into<ModuleOptimizer>) -> Result<ModuleOptimizer> {
        let params = WeightParams::find(model, &self.layers)?;
        params.optimizer_beside(free.into(), self.clipping(), |selected| self.build_for(selected))
    }

    fn build_for(&self, Selected { weight, layers }: Selected) -> Result<Blended> {
        require_dense_for_budget(Selected { weight, layers })?;
        let target = edge_budget(weight.size(), layers.sparsity);
        let slots = weight.slots.unwrap_or(usize::MAX);
        require!(
            target <= slots,
            "`{}` has room for {slots} edges, but sparsity {} asks for {target}; create the layer less sparse",
            weight.path,
            layers.sparsity
        );
        self.build(layers)
    }

    fn clipping(&self) -> Option<GradientClipping> {
        self.grad_clipping.as_ref().map(GradientClippingConfig::init)
    }

    /// Replaces the selected layers' weights by random edges at their start sparsity, inside the balls.
    pub fn sparse_start<M: Module>(&self, model: M) -> Result<M> {
        let params = WeightParams::find(&model, &self.layers)?;
        params.selected().try_for_each(require_dense_for_budget)?;
        let start = |Selected { weight, layers }: Selected, index| {
            self.start_of(layers, [weight.nodes, weight.fan_in], weight.slots, index)
        };
        Ok(params.restart(model, start))
    }

    /// The initial weights of a layer. `index` is the layer's position among the selected layers.
    pub(crate) fn start_of(
        &self,
        layers: &Layers,
        [nodes, fan_in]: [usize; 2],
        slots: Option<usize>,
        index: usize,
    ) -> Csr {
        let edges = match layers.budget {
            Some(_) => nodes * fan_in,
            None => edge_budget(nodes * fan_in, start_sparsity(layers.sparsity, layers.start_sparsity, fan_in)),
        };
        let mut csr = random_start([nodes, fan_in], edges.min(slots.unwrap_or(usize::MAX)), self.seed, index);
        if let Some(budget) = layers.budget {
            Target { budget, radius: layers.radius(), fan_in }.start(&mut csr.values);
            return csr;
        }
        for node in 0..nodes {
            let row = &mut csr.values[csr.support.edges_of(node)];
            shrink_to(row, l1_norm(row), layers.radius_of(node) * INSIDE);
        }
        csr
    }
}

fn require_dense_for_budget(Selected { weight, layers }: Selected) -> Result<()> {
    require!(
        layers.budget.is_none() || weight.slots.is_none(),
        "`{}` stores single edges; for few nodes or a low rank, train it as a Linear or a Conv2d",
        weight.path
    );
    Ok(())
}

/// A very sparse layer learns better from extra initial edges. They set the peak memory, so wide layers are capped.
pub(crate) fn start_sparsity(target: f64, chosen: Option<f64>, fan_in: usize) -> f64 {
    const MAX_EDGES: f64 = 128.0;
    chosen.unwrap_or((1.0 - MAX_EDGES / fan_in as f64).max(0.95)).min(target)
}
