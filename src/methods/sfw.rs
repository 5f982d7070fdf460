//! `sfw` and `sfw-if`: stochastic Frank-Wolfe, as in the paper. [`SfwConfig`] describes it.

use burn::optim::{GradientsParams, LearningRate, ModuleOptimizer};

use super::{Keys, NetworkOptimizer, SearchSpace, Setup, Strategy, Update, with};
use crate::Result;
use crate::fw::{BlockOrder, StepRule};
use crate::graph::{Layer, Plan};
use crate::message::key::{LIPSCHITZ, RADIUS};
use crate::nn::{Network, Scalar};
use crate::optim::{AdaptiveSfw, JointSfw, SfwConfig, uniform_iterate};
use crate::spec::{InFace, Norm, RateSchedule, Recipe};

/// The grid of Grigas, Lobos and Vermeersch.
pub(super) const LIPSCHITZ_GRID: [f64; 8] = [0.25, 1.0, 4.0, 16.0, 64.0, 256.0, 1024.0, 4096.0];
const RADIUS_GRID: [f64; 5] = [1.0, 5.0, 10.0, 50.0, 100.0];

/// The default `L` where it cannot be estimated: for joint steps, and for scheduled steps.
const FALLBACK_LIPSCHITZ: f64 = 1.0;
/// The maximum initial norm when `L` is estimated. Nodes that start on the boundary of a large ball learn little.
const START_LIMIT: f32 = 1.5;

pub(super) struct SfwMethod {
    lipschitz: Option<f64>,
    schedule: RateSchedule,
    step: Option<StepRule>,
    blocks: Option<BlockOrder>,
    is_joint: bool,
    norm: Option<Norm>,
    start_edges: Option<usize>,
    start_norm: Option<f64>,
    random_iterate: Option<bool>,
    /// If set, every second step stays in the current face.
    in_face: Option<InFace>,
}

impl SfwMethod {
    pub fn read(keys: &mut Keys) -> Self {
        let step = keys.optional(|recipe| &mut recipe.step);
        let is_joint = keys.optional(|recipe| &mut recipe.joint) == Some(true);
        let lipschitz = match !is_joint && step.is_none_or(StepRule::uses_lipschitz) {
            true => keys.optional(|recipe| &mut recipe.lipschitz),
            false => Some(keys.or(|recipe| &mut recipe.lipschitz, FALLBACK_LIPSCHITZ)),
        };
        let schedule = match lipschitz {
            Some(_) => keys.or(|recipe| &mut recipe.schedule, RateSchedule::Constant),
            // This default is not saved, since a flag or `tune` may still set `L`.
            None => keys.optional(|recipe| &mut recipe.schedule).unwrap_or(RateSchedule::Cosine),
        };
        Self {
            lipschitz,
            schedule,
            step,
            is_joint,
            blocks: keys.optional(|recipe| &mut recipe.blocks),
            norm: keys.optional(|recipe| &mut recipe.norm),
            start_edges: keys.optional(|recipe| &mut recipe.start_edges),
            start_norm: keys.optional(|recipe| &mut recipe.start_norm),
            random_iterate: keys.optional(|recipe| &mut recipe.random_iterate),
            in_face: None,
        }
    }

    pub fn read_with_in_face(keys: &mut Keys) -> Self {
        Self { in_face: Some(keys.optional(|recipe| &mut recipe.in_face).unwrap_or_default()), ..Self::read(keys) }
    }

    fn estimates_lipschitz(&self) -> bool {
        self.lipschitz.is_none()
    }

    fn config(&self, setup: &Setup) -> SfwConfig {
        let mut config = SfwConfig::new().with_seed(setup.seed);
        config = with(config, self.step, SfwConfig::with_step_rule);
        config = with(config, self.blocks, SfwConfig::with_block_order);
        config = with(config, self.norm, SfwConfig::with_norm);
        config = with(config, self.start_edges, SfwConfig::with_start_edges);
        config = with(config, self.start_norm.map(|fraction| fraction as f32), SfwConfig::with_start_norm);
        if self.estimates_lipschitz() && self.start_norm.is_none() {
            config = config.with_start_limit(START_LIMIT);
        }
        setup.constrained().fold(config, |config, (_, layers)| config.with_layers(layers))
    }
}

impl Strategy for SfwMethod {
    /// When `L` is estimated, the rate only damps the steps.
    fn rate(&self) -> (LearningRate, RateSchedule) {
        (self.lipschitz.map_or(1.0, SfwConfig::learning_rate), self.schedule)
    }

    fn optimizer(&self, setup: &Setup, network: &Network) -> Result<Box<dyn NetworkOptimizer>> {
        let config = with(self.config(setup), self.in_face, SfwConfig::with_in_face);
        let steps = if self.is_joint {
            Steps::Joint { optimizer: config.init_joint(network)?, alternates: self.in_face.is_some() }
        } else if self.estimates_lipschitz() {
            Steps::Adaptive(config.init_adaptive(network)?.into())
        } else {
            Steps::PerNode(config.init(network)?)
        };
        Ok(Box::new(SfwOptimizer { config, steps }))
    }

    fn search(&self, radii: &[f64]) -> SearchSpace {
        let rate = |lipschitz| Recipe { lipschitz: Some(lipschitz), ..Recipe::default() };
        // All layers after the first have the same radius, or the grid would grow exponentially.
        let later_radii = if radii.len() > 1 { &RADIUS_GRID[..] } else { &RADIUS_GRID[..1] };
        let mut regularisers = Vec::new();
        for first in RADIUS_GRID {
            for &later in later_radii {
                let radius = (0..radii.len()).map(|layer| if layer == 0 { first } else { later }).collect();
                regularisers.push(Recipe { radius: Some(radius), ..Recipe::default() });
            }
        }
        // An estimated L is not a candidate, since scripts read the winner's `lipschitz`.
        SearchSpace { rates: LIPSCHITZ_GRID.map(rate).into(), regularisers, halving: true }
    }

    fn has_sets(&self) -> bool {
        true
    }

    fn thresholds_at_end(&self) -> bool {
        true
    }

    fn start(&self, setup: &Setup) -> Result<Network> {
        self.config(setup).sparse_start(setup.empty_start()?)
    }

    fn steps_per_iteration(&self) -> usize {
        if self.in_face.is_some() { 2 } else { 1 }
    }

    fn last_iteration(&self, iterations: usize, seed: u64) -> Option<usize> {
        (self.random_iterate == Some(true)).then(|| uniform_iterate(iterations, seed))
    }

    /// Balls fill slowly. On the boundary a step shrinks all other edges, and only in-face steps make up for that.
    fn min_radius(&self) -> f64 {
        match (self.estimates_lipschitz(), self.in_face) {
            (false, _) => 0.0,
            (true, Some(_)) => 8.0,
            (true, None) => 20.0,
        }
    }

    fn remedy(&self) -> String {
        if self.estimates_lipschitz() {
            format!("lower {RADIUS}, or scale the inputs")
        } else {
            format!("raise {LIPSCHITZ}, or lower {RADIUS}")
        }
    }

    fn remedy_for_chance(&self) -> Option<String> {
        let advice = format!("its L may not suit this data; leave out {LIPSCHITZ}, or let `tune` search for one");
        (!self.estimates_lipschitz()).then_some(advice)
    }
}

struct SfwOptimizer {
    config: SfwConfig,
    steps: Steps,
}

enum Steps {
    PerNode(ModuleOptimizer),
    Adaptive(Box<AdaptiveSfw>),
    Joint { optimizer: JointSfw, alternates: bool },
}

impl NetworkOptimizer for SfwOptimizer {
    fn update(&mut self, network: Network, update: Update) -> Result<Network> {
        let Update { step, rate, gradients, loss_of } = update;
        match &mut self.steps {
            Steps::PerNode(optimizer) => Ok(optimizer.step(rate, network, gradients)),
            Steps::Adaptive(optimizer) => optimizer.try_step(rate, network, gradients, loss_of),
            Steps::Joint { optimizer, alternates: true } if step % 2 == 1 => {
                optimizer.in_face_step(rate, network, gradients)
            }
            Steps::Joint { optimizer, .. } => optimizer.step(rate, network, gradients),
        }
    }

    fn gap(&self, network: &Network, gradients: &GradientsParams) -> Result<Option<Scalar>> {
        self.config.unread_gap(network, gradients).map(Some)
    }

    fn final_note(&self, plan: &Plan) -> Option<String> {
        let Steps::Adaptive(optimizer) = &self.steps else { return None };
        let described = |(part, lipschitz): (&str, f64)| {
            let is_part = |&(index, _): &(usize, &Layer)| part.starts_with(&format!("{}.", Network::path(index)));
            let name = plan.layers().iter().enumerate().find(is_part).map_or(part, |(_, layer)| &layer.spec.name);
            format!("{name} {lipschitz:.1e}")
        };
        Some(format!("the last L found: {}", optimizer.lipschitz().map(described).collect::<Vec<_>>().join(", ")))
    }

    fn state(&self) -> Vec<u8> {
        match &self.steps {
            Steps::PerNode(optimizer) => optimizer.state(),
            Steps::Adaptive(optimizer) => serde_json::to_vec(optimizer.state()).expect("the state is plain data"),
            Steps::Joint { .. } => Vec::new(),
        }
    }

    fn restore(&mut self, state: &[u8]) -> Result<(), String> {
        match &mut self.steps {
            Steps::PerNode(optimizer) => optimizer.restore(state),
            Steps::Adaptive(optimizer) => {
                optimizer.restore(serde_json::from_slice(state).map_err(|error| error.to_string())?);
                Ok(())
            }
            Steps::Joint { .. } => Ok(()),
        }
    }
}
