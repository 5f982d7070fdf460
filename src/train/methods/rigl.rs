//! RigL (Evci and others): AdamW at a fixed sparsity, dropping edges by weight and growing them by gradient.

use burn::optim::LearningRate;
use serde::{Deserialize, Serialize};

use super::adam::AdamMethod;
use super::{NetworkOptimizer, SearchSpace, Setup, Strategy};
use crate::Result;
use crate::fw::rewire::Schedule;
use crate::graph::Layer;
use crate::nn::Network;
use crate::spec::RateSchedule;

#[derive(Serialize, Deserialize)]
#[serde(default)]
pub(super) struct RiglMethod {
    #[serde(flatten)]
    adam: AdamMethod,
    oracle_interval: usize,
    oracle_share: f64,
    turnover: f64,
    start_sparsity: Option<f64>,
}

impl Default for RiglMethod {
    fn default() -> Self {
        Self {
            adam: AdamMethod::default(),
            oracle_interval: 100,
            oracle_share: 0.75,
            turnover: 0.3,
            start_sparsity: None,
        }
    }
}

impl Strategy for RiglMethod {
    fn rate(&self) -> (LearningRate, RateSchedule) {
        self.adam.rate()
    }

    fn optimizer(&self, setup: &Setup, _: &Network) -> Result<Box<dyn NetworkOptimizer>> {
        let schedule = Schedule::new(setup.steps, self.oracle_share, self.oracle_interval, self.turnover);
        self.adam.on_support(setup, schedule)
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

    fn start_sparsity(&self, _: &Layer, target: f64) -> f64 {
        self.start_sparsity.unwrap_or(target).min(target)
    }

    fn start(&self, setup: &Setup) -> Result<Network> {
        setup.sparse_start()
    }
}
