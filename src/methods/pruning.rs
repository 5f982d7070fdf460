//! The pruning baselines, which both train with AdamW.
//!
//! Gradual magnitude pruning (Zhu and Gupta) starts dense, and drops the smallest weights on a cubic schedule.
//! RigL (Evci and others) keeps a fixed sparsity, drops edges by weight and grows them by gradient.

use burn::optim::LearningRate;

use super::adam::AdamMethod;
use super::{Keys, NetworkOptimizer, SearchSpace, Setup, Strategy};
use crate::Result;
use crate::fw::rewire::Schedule;
use crate::graph::Layer;
use crate::nn::Network;
use crate::spec::RateSchedule;

pub(super) struct PruningMethod {
    adam: AdamMethod,
    oracle_interval: usize,
    oracle_share: f64,
    /// Only RigL grows edges.
    turnover: Option<f64>,
    start_sparsity: Option<f64>,
}

impl PruningMethod {
    pub fn read_gmp(keys: &mut Keys) -> Self {
        Self::read(keys, Schedule::DEFAULT_INTERVAL)
    }

    pub fn read_rigl(keys: &mut Keys) -> Self {
        Self { turnover: Some(keys.or(|recipe| &mut recipe.turnover, 0.3)), ..Self::read(keys, 100) }
    }

    fn read(keys: &mut Keys, default_interval: usize) -> Self {
        Self {
            adam: AdamMethod::read(keys),
            oracle_interval: keys.or(|recipe| &mut recipe.oracle_interval, default_interval),
            oracle_share: keys.or(|recipe| &mut recipe.oracle_share, Schedule::DEFAULT_FRACTION),
            turnover: None,
            start_sparsity: keys.optional(|recipe| &mut recipe.start_sparsity),
        }
    }
}

impl Strategy for PruningMethod {
    fn rate(&self) -> (LearningRate, RateSchedule) {
        self.adam.rate()
    }

    fn optimizer(&self, setup: &Setup, _: &Network) -> Result<Box<dyn NetworkOptimizer>> {
        let turnover = self.turnover.unwrap_or(0.0);
        let schedule = Schedule::new(setup.steps, self.oracle_share, self.oracle_interval, turnover);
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
        self.start_sparsity.unwrap_or(if self.turnover.is_some() { target } else { 0.0 }).min(target)
    }

    fn start(&self, setup: &Setup) -> Result<Network> {
        if self.start_sparsity.or(self.turnover).is_some() { setup.sparse_start() } else { setup.dense_start() }
    }
}
