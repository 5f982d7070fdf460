//! Stochastic Frank-Wolfe, as in the paper. [`SfwConfig`] describes it.

use burn::optim::{GradientsParams, LearningRate, ModuleOptimizer};
use serde::{Deserialize, Serialize};

use super::{NetworkOptimizer, SearchSpace, Setup, Strategy, with};
use crate::Result;
use crate::fw::{BlockOrder, StepRule};
use crate::nn::Network;
use crate::optim::{JointSfw, SfwConfig, uniform_iterate};
use crate::spec::{InFace, Norm, RateSchedule, Recipe};

/// The grid of Grigas, Lobos and Vermeersch.
pub(super) const LIPSCHITZ_GRID: [f64; 8] = [0.25, 1.0, 4.0, 16.0, 64.0, 256.0, 1024.0, 4096.0];
const RADIUS_GRID: [f64; 5] = [1.0, 5.0, 10.0, 50.0, 100.0];

#[derive(Serialize, Deserialize)]
#[serde(default)]
pub(super) struct SfwMethod {
    lipschitz: f64,
    schedule: RateSchedule,
    step: Option<StepRule>,
    blocks: Option<BlockOrder>,
    joint: Option<bool>,
    norm: Option<Norm>,
    start_edges: Option<usize>,
    start_norm: Option<f64>,
    random_iterate: Option<bool>,
}

impl Default for SfwMethod {
    fn default() -> Self {
        Self {
            lipschitz: 1.0,
            schedule: RateSchedule::Constant,
            step: None,
            blocks: None,
            joint: None,
            norm: None,
            start_edges: None,
            start_norm: None,
            random_iterate: None,
        }
    }
}

impl SfwMethod {
    fn config(&self, setup: &Setup) -> SfwConfig {
        let mut config = SfwConfig::new().with_seed(setup.seed);
        config = with(config, self.step, SfwConfig::with_step_rule);
        config = with(config, self.blocks, SfwConfig::with_block_order);
        config = with(config, self.norm, SfwConfig::with_norm);
        config = with(config, self.start_edges, SfwConfig::with_start_edges);
        config = with(config, self.start_norm.map(|share| share as f32), SfwConfig::with_start_norm);
        setup.constrained().into_iter().fold(config, SfwConfig::with_layers)
    }

    /// With `in_face`, every second step is one in that direction.
    pub fn optimizer_with(
        &self,
        in_face: Option<InFace>,
        setup: &Setup,
        network: &Network,
    ) -> Result<Box<dyn NetworkOptimizer>> {
        let config = with(self.config(setup), in_face, SfwConfig::with_in_face);
        let steps = if self.joint == Some(true) {
            Steps::Joint { optimizer: config.init_joint(network)?, alternates: in_face.is_some() }
        } else {
            Steps::PerNode(config.init(network)?)
        };
        Ok(Box::new(SfwOptimizer { config, steps }))
    }
}

impl Strategy for SfwMethod {
    fn rate(&self) -> (LearningRate, RateSchedule) {
        (SfwConfig::learning_rate(self.lipschitz), self.schedule)
    }

    fn optimizer(&self, setup: &Setup, network: &Network) -> Result<Box<dyn NetworkOptimizer>> {
        self.optimizer_with(None, setup, network)
    }

    fn search(&self, radii: &[f64]) -> SearchSpace {
        let rate = |lipschitz| Recipe { lipschitz: Some(lipschitz), ..Recipe::default() };
        // From the second layer on they share a radius, or the grid would grow without bound.
        let later_radii = if radii.len() > 1 { &RADIUS_GRID[..] } else { &RADIUS_GRID[..1] };
        let mut regularisers = Vec::new();
        for first in RADIUS_GRID {
            for &later in later_radii {
                let radius = (0..radii.len()).map(|layer| if layer == 0 { first } else { later }).collect();
                regularisers.push(Recipe { radius: Some(radius), ..Recipe::default() });
            }
        }
        SearchSpace { rates: LIPSCHITZ_GRID.map(rate).into(), regularisers, halving: true }
    }

    fn has_sets(&self) -> bool {
        true
    }

    fn start(&self, setup: &Setup) -> Result<Network> {
        self.config(setup).sparse_start(setup.empty_start()?)
    }

    fn last_iteration(&self, iterations: usize, seed: u64) -> Option<usize> {
        (self.random_iterate == Some(true)).then(|| uniform_iterate(iterations, seed))
    }

    fn remedy(&self) -> &'static str {
        "raise --lipschitz, or lower --radius"
    }
}

struct SfwOptimizer {
    config: SfwConfig,
    steps: Steps,
}

enum Steps {
    PerNode(ModuleOptimizer),
    Joint { optimizer: JointSfw, alternates: bool },
}

impl NetworkOptimizer for SfwOptimizer {
    fn update(
        &mut self,
        step: usize,
        lr: LearningRate,
        network: Network,
        gradients: GradientsParams,
    ) -> Result<Network> {
        match &mut self.steps {
            Steps::PerNode(optimizer) => optimizer.update(step, lr, network, gradients),
            Steps::Joint { optimizer, alternates: true } if step % 2 == 1 => {
                optimizer.in_face_step(lr, network, gradients)
            }
            Steps::Joint { optimizer, .. } => optimizer.step(lr, network, gradients),
        }
    }

    fn gap(&self, network: &Network, gradients: &GradientsParams) -> Result<Option<f64>> {
        self.config.gap(network, gradients).map(Some)
    }

    fn state(&self) -> Vec<u8> {
        match &self.steps {
            Steps::PerNode(optimizer) => optimizer.state(),
            Steps::Joint { .. } => Vec::new(),
        }
    }

    fn restore(&mut self, state: &[u8]) -> Result<(), String> {
        match &mut self.steps {
            Steps::PerNode(optimizer) => optimizer.restore(state),
            Steps::Joint { .. } => Ok(()),
        }
    }
}
