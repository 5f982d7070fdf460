//! Gradual magnitude pruning (Zhu and Gupta): AdamW from a dense start, dropping the smallest weights along a cubic.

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
pub(super) struct GmpMethod {
    #[serde(flatten)]
    adam: AdamMethod,
    oracle_interval: usize,
    oracle_share: f64,
    start_sparsity: Option<f64>,
}

impl Default for GmpMethod {
    fn default() -> Self {
        Self { adam: AdamMethod::default(), oracle_interval: 25, oracle_share: 0.75, start_sparsity: None }
    }
}

impl Strategy for GmpMethod {
    fn rate(&self) -> (LearningRate, RateSchedule) {
        self.adam.rate()
    }

    fn optimizer(&self, setup: &Setup, _: &Network) -> Result<Box<dyn NetworkOptimizer>> {
        let no_turnover = 0.0;
        let schedule = Schedule::new(setup.steps, self.oracle_share, self.oracle_interval, no_turnover);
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
        self.start_sparsity.unwrap_or(0.0).min(target)
    }

    fn start(&self, setup: &Setup) -> Result<Network> {
        if self.start_sparsity.is_some() { setup.sparse_start() } else { setup.dense_start() }
    }
}
