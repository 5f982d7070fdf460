//! Dense gradient descent, the Frank-Wolfe paper's baseline.

use burn::optim::decay::WeightDecayConfig;
use burn::optim::{LearningRate, SgdConfig};

use super::sfw::LIPSCHITZ_GRID;
use super::{Keys, NetworkOptimizer, SearchSpace, Setup, Strategy, learning_rates};
use crate::Result;
use crate::nn::Network;
use crate::optim::SfwConfig;
use crate::spec::RateSchedule;

pub(super) struct SgdMethod {
    learning_rate: f64,
    schedule: RateSchedule,
    weight_decay: Option<f64>,
}

impl SgdMethod {
    pub fn read(keys: &mut Keys) -> Self {
        Self {
            learning_rate: keys.or(|recipe| &mut recipe.learning_rate, 0.1),
            schedule: keys.or(|recipe| &mut recipe.schedule, RateSchedule::Constant),
            weight_decay: keys.optional(|recipe| &mut recipe.weight_decay),
        }
    }
}

impl Strategy for SgdMethod {
    fn rate(&self) -> (LearningRate, RateSchedule) {
        (self.learning_rate, self.schedule)
    }

    fn optimizer(&self, _: &Setup, _: &Network) -> Result<Box<dyn NetworkOptimizer>> {
        let decay = self.weight_decay.filter(|&decay| decay > 0.0).map(|decay| WeightDecayConfig::new(decay as f32));
        Ok(Box::new(SgdConfig::new().with_weight_decay(decay).init()))
    }

    /// The paper's SGD has no regulariser, and uses the same rates as `sfw`'s free parameters.
    fn search(&self, _: &[f64]) -> SearchSpace {
        let rates = learning_rates(&LIPSCHITZ_GRID.map(SfwConfig::learning_rate));
        SearchSpace { rates, regularisers: Vec::new(), halving: true }
    }
}
