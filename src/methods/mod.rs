//! One file a training method: the recipe keys that it reads, its initialisation, its optimizer and its tuning grid.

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

    /// Whether it can learn the logarithm of a table's heavy-tailed target.
    pub(crate) fn may_take_log(self) -> bool {
        self.settings(&Recipe::default()).strategy.has_scaled_steps()
    }
}

impl std::fmt::Display for Method {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.serialize(f)
    }
}

/// What a method does. Its `read` makes it from the keys of a recipe.
///
/// The provided functions are those of a dense method.
pub(crate) trait Strategy: Send + Sync {
    /// The first learning rate, and how it changes.
    fn rate(&self) -> (LearningRate, RateSchedule);

    fn optimizer(&self, setup: &Setup, network: &Network) -> Result<Box<dyn NetworkOptimizer>>;

    /// The settings that `tune` tries, for constrained layers that now have these radii.
    fn search(&self, radii: &[f64]) -> SearchSpace;

    /// Whether it keeps the constrained layers in their sets, and so takes `radius`.
    fn has_sets(&self) -> bool {
        false
    }

    /// Whether it trains the constrained layers to a chosen `sparsity`.
    fn has_sparsity(&self) -> bool {
        false
    }

    /// Whether it divides a gradient by its size, as Adam does, and so copes with a loss that grows exponentially.
    fn has_scaled_steps(&self) -> bool {
        false
    }

    /// The sparsity that a layer starts with, if it is to end at `target`.
    fn start_sparsity(&self, _layer: &Layer, target: f64) -> f64 {
        target
    }

    /// The network before its first step.
    fn start(&self, setup: &Setup) -> Result<Network> {
        setup.dense_start()
    }

    /// The minibatches that one iteration takes.
    fn steps_per_iteration(&self) -> usize {
        1
    }

    /// The iteration at which to stop, if it is not the last of those that the schedules span.
    fn last_iteration(&self, _iterations: usize, _seed: u64) -> Option<usize> {
        None
    }

    /// A learning rate for a table of this many rows, if the default does not suit one.
    fn table_rate(&self, _rows: usize) -> Option<LearningRate> {
        None
    }

    /// The smallest radius for a network that is chosen to suit the data.
    fn min_radius(&self) -> f64 {
        0.0
    }

    /// What to tell a user whose run diverged.
    fn remedy(&self) -> String {
        format!("lower {LEARNING_RATE}")
    }

    /// What to tell a user whose run learned next to nothing, if a setting is a likely cause.
    fn remedy_for_chance(&self) -> Option<&'static str> {
        None
    }
}

/// What an optimizer is given of one minibatch.
pub(crate) struct Update<'a> {
    /// Counted from 0.
    pub step: usize,
    pub rate: LearningRate,
    pub gradients: GradientsParams,
    /// The loss that another network would have had.
    pub loss_of: &'a dyn Fn(&Network) -> Result<f64>,
}

/// A method's optimizer, as the training loop drives it.
pub(crate) trait NetworkOptimizer: Send {
    fn update(&mut self, network: Network, update: Update) -> Result<Network>;

    /// The modified Frank-Wolfe gap, for the methods whose gradients show it.
    fn gap(&self, _network: &Network, _gradients: &GradientsParams) -> Result<Option<Scalar>> {
        Ok(None)
    }

    /// What it has found out about the layers of `plan` that a user may want to know.
    fn finding(&self, _plan: &Plan) -> Option<String> {
        None
    }

    /// What a checkpoint keeps of it.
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
    /// Whether the rate stays constant, so that a short trial is the start of a long one.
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
