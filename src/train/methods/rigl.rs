//! RigL (Evci and others): AdamW at a fixed sparsity, dropping edges by weight and growing them by gradient.

use burn::optim::LearningRate;
use serde::{Deserialize, Serialize};

use super::adam::AdamMethod;
use super::{NetworkOptimizer, SearchSpace, Setup, Strategy};
use crate::Result;
use crate::fw::rewire::Schedule;
use crate::nn::Network;
use crate::optim::{BlendedConfig, pruning};
use crate::spec::RateSchedule;

#[derive(Serialize, Deserialize)]
#[serde(default)]
pub(super) struct RiglMethod {
    #[serde(flatten)]
    adam: AdamMethod,
    oracle_interval: usize,
    oracle_share: f64,
    turnover: f64,
}

impl Default for RiglMethod {
    fn default() -> Self {
        Self { adam: AdamMethod::default(), oracle_interval: 100, oracle_share: 0.75, turnover: 0.3 }
    }
}

impl Strategy for RiglMethod {
    fn rate(&self) -> (LearningRate, RateSchedule) {
        self.adam.rate()
    }

    fn optimizer(&self, setup: &Setup, network: &Network) -> Result<Box<dyn NetworkOptimizer>> {
        let schedule = Schedule::new(setup.steps, self.oracle_share, self.oracle_interval, self.turnover);
        Ok(Box::new(pruning::init(network, &setup.constrained(), schedule, self.adam.adam(), setup.cluster)?))
    }

    fn has_scaled_steps(&self) -> bool {
        true
    }

    fn search(&self, radii: &[f64]) -> SearchSpace {
        self.adam.search(radii)
    }

    fn has_sparsity(&self) -> bool {
        true
    }

    /// The random edges of `blended`'s start, so that the two can be compared.
    fn start(&self, setup: &Setup) -> Result<Network> {
        let config = BlendedConfig::new(setup.steps).with_seed(setup.seed);
        setup.constrained().into_iter().fold(config, BlendedConfig::with_layers).sparse_start(setup.empty_start()?)
    }
}
