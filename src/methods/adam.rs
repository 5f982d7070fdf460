//! Dense AdamW.

use burn::optim::{LearningRate, ModuleOptimizer};

use super::by_layer::ByLayer;
use super::{Keys, NetworkOptimizer, SearchSpace, Setup, Strategy, learning_rates};
use crate::Result;
use crate::fw::rewire::Schedule;
use crate::nn::Network;
use crate::optim::{FusedAdam, Pruning};
use crate::spec::{RateSchedule, Recipe};

pub(super) struct AdamMethod {
    learning_rate: f64,
    schedule: RateSchedule,
    weight_decay: Option<f64>,
}

impl AdamMethod {
    pub fn read(keys: &mut Keys) -> Self {
        Self {
            learning_rate: keys.or(|recipe| &mut recipe.learning_rate, 0.003),
            schedule: keys.or(|recipe| &mut recipe.schedule, RateSchedule::Cosine),
            weight_decay: keys.optional(|recipe| &mut recipe.weight_decay),
        }
    }

    fn adam(&self) -> FusedAdam {
        FusedAdam { weight_decay: self.weight_decay.unwrap_or(0.0) as f32 }
    }

    /// AdamW on the edges of the constrained layers, which are rewired on this schedule.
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
