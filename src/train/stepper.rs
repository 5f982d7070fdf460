//! From a method and its recipe to a starting network and its optimizer.

use std::f64::consts::PI;

use burn::optim::decay::WeightDecayConfig;
use burn::optim::{GradientsParams, ModuleOptimizer, SgdConfig};
use burn::tensor::{Bytes, Device};

use crate::error::require;
use crate::fw::rewire::{Schedule, edge_budget};
use crate::graph::{Graph, Layer, Parameters, Plan};
use crate::nn::{Network, Storage, is_flex};
use crate::optim::{BlendedConfig, FusedAdam, JointSfw, Layers, SfwConfig, pruning, start_sparsity};
use crate::random::{Purpose, generator};
use crate::spec::{Method, RateSchedule, Recipe};
use crate::{Cluster, Result};

/// The most weights that a layer may store.
const MOST_STORED: usize = 1 << 30;

/// A method, set up for one network and one length of run.
pub(super) struct Setup<'a> {
    pub method: Method,
    /// With the method's defaults filled in.
    pub recipe: &'a Recipe,
    pub plan: &'a Plan,
    pub steps: usize,
    pub seed: u64,
    pub cluster: &'a Cluster,
}

impl Setup<'_> {
    fn is_frank_wolfe(&self) -> bool {
        matches!(self.method, Method::Sfw | Method::SfwIf)
    }

    /// The sparsity that a layer starts with. `None` if it is stored dense.
    fn start_sparsity(&self, layer: &Layer) -> Option<f64> {
        layer.spec.sparsity.map(|sparsity| match self.method {
            Method::Blended => start_sparsity(sparsity, self.recipe.start_sparsity, layer.fan_in()),
            Method::Gmp => 0.0,
            _ => sparsity,
        })
    }

    fn layers(&self) -> impl Iterator<Item = Layers> {
        self.plan.layers().iter().enumerate().filter(|(_, layer)| layer.spec.is_constrained()).map(|(index, layer)| {
            let layers = Layers::at(Network::path(index))
                .with_node_axis(0)
                .with_constraint(layer.spec.set.clone().unwrap_or_default());
            // Without a ball, only the start has a use for the radius.
            let layers = layers.with_radius(layer.spec.radius.map_or(f32::MAX, |radius| radius as f32));
            layers
                .with_sparsity(layer.spec.sparsity.unwrap_or(0.0))
                .with_start_sparsity(self.start_sparsity(layer).unwrap_or(0.0))
        })
    }

    fn blended(&self) -> BlendedConfig {
        let (recipe, mut config) =
            (self.recipe, self.layers().fold(BlendedConfig::new(self.steps), BlendedConfig::with_layers));
        config.cluster = self.cluster.clone();
        config = with(config, recipe.rate_ratio, BlendedConfig::with_rate_ratio);
        config = with(config, recipe.oracle_interval, BlendedConfig::with_oracle_interval);
        config = with(config, recipe.oracle_share, BlendedConfig::with_oracle_share);
        config = with(config, recipe.turnover, BlendedConfig::with_turnover);
        config = with(config, recipe.offers, BlendedConfig::with_offers);
        with(config, recipe.blocks, BlendedConfig::with_block_order).with_seed(self.seed)
    }

    fn frank_wolfe(&self) -> SfwConfig {
        let (recipe, mut config) = (self.recipe, self.layers().fold(SfwConfig::new(), SfwConfig::with_layers));
        config = with(
            config,
            (self.method == Method::SfwIf).then(|| recipe.in_face.unwrap_or_default()),
            SfwConfig::with_in_face,
        );
        config = with(config, recipe.step, SfwConfig::with_step_rule);
        config = with(config, recipe.norm, SfwConfig::with_norm);
        config = with(config, recipe.start_edges, SfwConfig::with_start_edges);
        config = with(config, recipe.start_norm.map(|share| share as f32), SfwConfig::with_start_norm);
        with(config, recipe.blocks, SfwConfig::with_block_order).with_seed(self.seed)
    }

    fn check(&self) -> Result<()> {
        let (method, layers) = (self.method, || self.plan.layers().iter().map(|layer| &layer.spec));
        let has_constrained = layers().any(|layer| layer.is_constrained());
        require!(
            has_constrained || matches!(method, Method::Sgd | Method::Adam),
            "{method} needs a layer with `constrained = true`; mark one, or use --method adam"
        );
        for layer in layers().filter(|_| method == Method::Blended) {
            require!(
                layer.set.as_ref().is_none_or(|set| set.is_l1()),
                "layer `{}`: blended takes l1 balls only; use --method sfw-if or sfw for its set",
                layer.name
            );
        }
        Ok(())
    }

    /// The network before its first step: from `trained` parameters, or from the method's own start.
    pub fn start(&self, trained: Option<Vec<Parameters>>, device: &Device) -> Result<Network> {
        self.check()?;
        let mut storage = Vec::new();
        for layer in self.plan.layers() {
            let edges = self
                .start_sparsity(layer)
                .filter(|_| is_flex(device))
                .map(|sparsity| edge_budget(layer.weights(), sparsity));
            let (name, stored) = (&layer.spec.name, edges.unwrap_or(layer.weights()));
            require!(
                stored <= MOST_STORED,
                "layer `{name}` would store {stored} weights, and the limit is {MOST_STORED}; make it narrower or sparser"
            );
            storage.push(edges.map_or(Storage::Dense, Storage::Sparse));
        }
        if let Some(trained) = trained {
            return Ok(Network::new(Graph { plan: self.plan.clone(), parameters: trained }, &storage, device));
        }
        let starts_sparse = self.is_frank_wolfe() || matches!(self.method, Method::Blended | Method::Rigl);
        let random = |(index, layer): (usize, &Layer)| {
            layer.op.start(
                !(starts_sparse && layer.spec.is_constrained()),
                &mut generator(self.seed, Purpose::Weights, index),
            )
        };
        let network = Network::new(
            Graph { plan: self.plan.clone(), parameters: self.plan.layers().iter().enumerate().map(random).collect() },
            &storage,
            device,
        );
        match self.method {
            Method::Sfw | Method::SfwIf => self.frank_wolfe().sparse_start(network),
            Method::Blended | Method::Rigl => self.blended().sparse_start(network),
            _ => Ok(network),
        }
    }

    pub fn stepper(&self, network: &Network) -> Result<Stepper> {
        let (recipe, decay) = (self.recipe, self.recipe.weight_decay.unwrap_or(0.0) as f32);
        let adam = || ModuleOptimizer::from(FusedAdam { weight_decay: decay });
        let optimizer = match self.method {
            Method::Sfw | Method::SfwIf if recipe.joint == Some(true) => {
                Optimizer::Joint(self.frank_wolfe().init_joint(network)?)
            }
            Method::Sfw | Method::SfwIf => Optimizer::Module(self.frank_wolfe().init(network)?),
            Method::Blended => Optimizer::Module(self.blended().init(network)?),
            Method::Adam => Optimizer::Module(adam()),
            Method::Sgd => Optimizer::Module(
                SgdConfig::new().with_weight_decay((decay > 0.0).then(|| WeightDecayConfig::new(decay))).init(),
            ),
            Method::Gmp | Method::Rigl => {
                let (share, interval) = (recipe.oracle_share.unwrap_or(1.0), recipe.oracle_interval.unwrap_or(1));
                let schedule = Schedule::new(self.steps, share, interval, recipe.turnover.unwrap_or(0.0));
                Optimizer::Module(pruning::init(
                    network,
                    &self.layers().collect::<Vec<_>>(),
                    schedule,
                    decay,
                    adam(),
                    self.cluster,
                )?)
            }
        };
        Ok(Stepper {
            optimizer,
            rate: recipe.lipschitz.map(SfwConfig::learning_rate).or(recipe.learning_rate).unwrap_or_default(),
            cosine_steps: (recipe.schedule == Some(RateSchedule::Cosine)).then_some(self.steps),
            alternates: self.method == Method::SfwIf,
            frank_wolfe: self.is_frank_wolfe().then(|| self.frank_wolfe()),
        })
    }
}

/// Applies a builder method if there is a value for it.
fn with<C, T>(config: C, value: Option<T>, set: fn(C, T) -> C) -> C {
    match value {
        Some(value) => set(config, value),
        None => config,
    }
}

enum Optimizer {
    Module(ModuleOptimizer),
    Joint(JointSfw),
}

/// An optimizer with its learning rates.
pub(super) struct Stepper {
    optimizer: Optimizer,
    rate: f64,
    cosine_steps: Option<usize>,
    alternates: bool,
    frank_wolfe: Option<SfwConfig>,
}

impl Stepper {
    /// `step` counts from 0.
    pub fn step(&mut self, step: usize, network: Network, gradients: GradientsParams) -> Result<Network> {
        let rate =
            self.rate * self.cosine_steps.map_or(1.0, |steps| (1.0 + (PI * step as f64 / steps as f64).cos()) / 2.0);
        match &mut self.optimizer {
            Optimizer::Module(optimizer) => Ok(optimizer.step(rate, network, gradients)),
            Optimizer::Joint(joint) if self.alternates && step % 2 == 1 => joint.in_face_step(rate, network, gradients),
            Optimizer::Joint(joint) => joint.step(rate, network, gradients),
        }
    }

    /// The modified Frank-Wolfe gap, for the methods whose gradients show it.
    pub fn gap(&self, network: &Network, gradients: &GradientsParams) -> Result<Option<f64>> {
        self.frank_wolfe.as_ref().map(|config| config.gap(network, gradients)).transpose()
    }

    pub fn remedy(&self) -> &'static str {
        if self.frank_wolfe.is_some() { "raise --lipschitz, or lower --radius" } else { "lower --learning-rate" }
    }

    pub fn state(&self) -> Vec<u8> {
        let Optimizer::Module(optimizer) = &self.optimizer else { return Vec::new() };
        optimizer.into_bytes().expect("optimizer state serialises to memory").to_vec()
    }

    pub fn restore(&mut self, state: &[u8]) -> Result<(), String> {
        if let Optimizer::Module(optimizer) = &mut self.optimizer {
            *optimizer = optimizer
                .clone()
                .from_bytes(Bytes::from_bytes_vec(state.to_vec()))
                .map_err(|error| error.to_string())?;
        }
        Ok(())
    }
}
