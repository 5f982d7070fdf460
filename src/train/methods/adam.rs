//! Dense AdamW.

use burn::optim::{LearningRate, ModuleOptimizer};
use serde::{Deserialize, Serialize};

use super::by_layer::ByLayer;
use super::{NetworkOptimizer, SearchSpace, Setup, Strategy, learning_rates};
use crate::Result;
use crate::fw::rewire::Schedule;
use crate::nn::Network;
use crate::optim::{FusedAdam, Pruning};
use crate::spec::{RateSchedule, Recipe};

#[derive(Serialize, Deserialize)]
#[serde(default)]
pub(super) struct AdamMethod {
    learning_rate: f64,
    schedule: RateSchedule,
    weight_decay: Option<f64>,
}

impl Default for AdamMethod {
    fn default() -> Self {
        Self { learning_rate: 0.003, schedule: RateSchedule::Cosine, weight_decay: None }
    }
}

impl AdamMethod {
    fn adam(&self) -> FusedAdam {
        FusedAdam { weight_decay: self.weight_decay.unwrap_or(0.0) as f32 }
    }

    /// On the edges of the constrained layers, which are rewired by this schedule.
    pub fn on_support(&self, setup: &Setup, schedule: Schedule) -> Result<Box<dyn NetworkOptimizer>> {
        let pruning = |_, layers| Ok(Pruning::new(layers, schedule, self.adam().weight_decay, setup.cluster));
        Ok(Box::new(ByLayer::new(setup, self.adam(), pruning)?))
    }
}

impl Strategy for AdamMethod {
    fn rate(&self) -> (LearningRate, RateSchedule) {
        (self.learning_rate, self.schedule)
    }

    fn optimizer(&self, _: &Setup, _: &Network) -> Result<Box<dyn NetworkOptimizer>> {
        Ok(Box::new(ModuleOptimizer::from(self.adam())))
    }

    fn has_scaled_steps(&self) -> bool {
        true
    }

    /// As many trials as `blended` gets.
    fn search(&self, _: &[f64]) -> SearchSpace {
        let decay = |decay| Recipe { weight_decay: Some(decay), ..Recipe::default() };
        SearchSpace {
            rates: learning_rates(&[0.001, 0.003, 0.01, 0.03]),
            regularisers: [0.0, 0.01, 0.03, 0.1, 0.3].map(decay).into(),
            halving: false,
        }
    }
}
