//! The training methods, one to a file: their recipe keys, initialisation, optimizer and tuning grid.

mod adam;
mod blended;
mod by_layer;
mod descriptions;
mod pruning;
mod settings;
mod setup;
mod sfw;
mod sgd;
mod whitening;

use std::sync::Arc;

use burn::optim::{GradientsParams, LearningRate, ModuleOptimizer};
use burn::tensor::Bytes;
use serde::{Deserialize, Serialize};

use self::settings::Keys;
pub(crate) use self::settings::Settings;
pub(crate) use self::setup::{Setup, storage_on};
use crate::Result;
use crate::graph::{Layer, Plan};
use crate::message::key::LEARNING_RATE;
use crate::nn::{Network, Scalar};
use crate::spec::{RateSchedule, Recipe};

/// A way to train a network.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[non_exhaustive]
pub enum Method {
    /// Steps on the support inside l1 balls, with Frank-Wolfe oracle rounds
    #[default]
    Blended,
    /// Stochastic Frank-Wolfe, as in the paper
    Sfw,
    /// Stochastic Frank-Wolfe with in-face steps, as in the paper
    SfwIf,
    /// Dense gradient descent
    Sgd,
    /// Dense Adam
    Adam,
    /// Gradual magnitude pruning
    Gmp,
    /// RigL: drops edges by weight and grows them by gradient
    Rigl,
}

impl Method {
    const ALL: [Self; 7] = [Self::Blended, Self::Sfw, Self::SfwIf, Self::Sgd, Self::Adam, Self::Gmp, Self::Rigl];

    fn read(self, keys: &mut Keys) -> Arc<dyn Strategy> {
        match self {
            Self::Blended => Arc::new(blended::BlendedMethod::read(keys)),
            Self::Sfw => Arc::new(sfw::SfwMethod::read(keys)),
            Self::SfwIf => Arc::new(sfw::SfwMethod::read_with_in_face(keys)),
            Self::Sgd => Arc::new(sgd::SgdMethod::read(keys)),
            Self::Adam => Arc::new(adam::AdamMethod::read(keys)),
            Self::Gmp => Arc::new(pruning::PruningMethod::read_gmp(keys)),
            Self::Rigl => Arc::new(pruning::PruningMethod::read_rigl(keys)),
        }
    }

    /// Whether the method can learn the logarithm of a table's heavy-tailed target.
    pub(crate) fn may_take_log(self) -> bool {
        self.settings(&Recipe::default()).strategy.has_scaled_steps()
    }
}

impl std::fmt::Display for Method {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.serialize(f)
    }
}

/// The behaviour of a method, built from a recipe by its `read` function. The defaults suit a dense method.
pub(crate) trait Strategy: Send + Sync {
    /// The initial learning rate and its schedule.
    fn rate(&self) -> (LearningRate, RateSchedule);

    fn optimizer(&self, setup: &Setup, network: &Network) -> Result<Box<dyn NetworkOptimizer>>;

    /// The settings that `tune` tries, given the current radii of the constrained layers.
    fn search(&self, radii: &[f64]) -> SearchSpace;

    /// Whether the method keeps the constrained layers in their sets, and so takes `radius`.
    fn has_sets(&self) -> bool {
        false
    }

    /// Whether the method trains the constrained layers to a chosen `sparsity`.
    fn has_sparsity(&self) -> bool {
        false
    }

    /// Whether a `sparsity` that the recipe gives is reached by hard thresholding, once training has ended.
    fn thresholds_at_end(&self) -> bool {
        false
    }

    /// Whether the method normalises gradients, as Adam does, and so copes with a loss that grows exponentially.
    fn has_scaled_steps(&self) -> bool {
        false
    }

    /// The initial sparsity of a layer whose final sparsity is `target`.
    fn start_sparsity(&self, _layer: &Layer, target: f64) -> f64 {
        target
    }

    fn start(&self, setup: &Setup) -> Result<Network> {
        setup.dense_start()
    }

    fn steps_per_iteration(&self) -> usize {
        1
    }

    /// The iteration at which to stop, if that is before the schedules end.
    fn last_iteration(&self, _iterations: usize, _seed: u64) -> Option<usize> {
        None
    }

    /// The learning rate for a table of this many rows, if the default does not suit tables.
    fn table_rate(&self, _rows: usize) -> Option<LearningRate> {
        None
    }

    /// The minimum radius that a preset may choose.
    fn min_radius(&self) -> f64 {
        0.0
    }

    /// Advice for a user whose run diverged.
    fn remedy(&self) -> String {
        format!("lower {LEARNING_RATE}")
    }

    /// Advice for a user whose model is barely better than chance, if a setting is a likely cause.
    fn remedy_for_chance(&self) -> Option<String> {
        None
    }
}

pub(crate) struct Update<'a> {
    /// Counted from 0.
    pub step: usize,
    pub rate: LearningRate,
    pub gradients: GradientsParams,
    /// Computes another network's loss on the same minibatch.
    pub loss_of: &'a dyn Fn(&Network) -> Result<f64>,
}

/// A method's optimizer, as the training loop drives it.
pub(crate) trait NetworkOptimizer: Send {
    fn update(&mut self, network: Network, update: Update) -> Result<Network>;

    /// The modified Frank-Wolfe gap, for the methods that can compute it from their gradients.
    fn gap(&self, _network: &Network, _gradients: &GradientsParams) -> Result<Option<Scalar>> {
        Ok(None)
    }

    /// A note for the user on what the optimizer has estimated for the layers of `plan`.
    fn final_note(&self, _plan: &Plan) -> Option<String> {
        None
    }

    /// The serialised state, for a checkpoint.
    fn state(&self) -> Vec<u8>;

    fn restore(&mut self, state: &[u8]) -> Result<(), String>;
}

impl NetworkOptimizer for ModuleOptimizer {
    fn update(&mut self, network: Network, update: Update) -> Result<Network> {
        Ok(self.step(update.rate, network, update.gradients))
    }

    fn state(&self) -> Vec<u8> {
        self.into_bytes().expect("optimizer state serialises to memory").to_vec()
    }

    fn restore(&mut self, state: &[u8]) -> Result<(), String> {
        *self = self.clone().from_bytes(Bytes::from_bytes_vec(state.to_vec())).map_err(|error| error.to_string())?;
        Ok(())
    }
}

/// The two axes of a search. Each point is a recipe that sets only what is searched.
pub(crate) struct SearchSpace {
    pub rates: Vec<Recipe>,
    pub regularisers: Vec<Recipe>,
    /// Whether to use successive halving. That needs a constant rate, so that a short trial is a prefix of a long one.
    pub halving: bool,
}

fn learning_rates(rates: &[f64]) -> Vec<Recipe> {
    rates.iter().map(|&rate| Recipe { learning_rate: Some(rate), ..Recipe::default() }).collect()
}

/// Applies a builder method if there is a value for it.
fn with<C, T>(config: C, value: Option<T>, set: fn(C, T) -> C) -> C {
    match value {
        Some(value) => set(config, value),
        None => config,
    }
}
