//! The user's training settings, before defaults are filled in.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::bounds::{BELOW_ONE, COUNT};
use crate::data::DataConfig;
use crate::error::require;
use crate::message::key::{FOLDS, HIDDEN, MODEL, VALIDATION};
use crate::methods::Method;
use crate::spec::{Description, Recipe, parse_toml};
use crate::{DeviceKind, Error, FORMAT_VERSION, Result};

/// What to train, and how. Unset fields are chosen to suit the data.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct TrainConfig {
    /// The method.
    pub method: Method,
    /// Seeds the initialisation, the order of the rows, dropout and the splits.
    pub seed: u64,
    /// Where to compute.
    pub device: DeviceKind,
    /// The fraction of the training rows to set aside for validation.
    pub validation: Option<f64>,
    /// Scores by cross-validation with this many folds, and then trains on all rows.
    pub folds: Option<usize>,
    /// A saved model, or PyTorch's safetensors, to start from.
    pub init: Option<PathBuf>,
    /// The widths of a multilayer perceptron, in place of `model`.
    pub hidden: Option<Vec<usize>>,
    /// Settings that override the model's recipe for the method.
    pub recipe: Recipe,
    /// The network.
    pub model: Option<Description>,
}

impl TrainConfig {
    /// Checks everything that does not depend on the data.
    pub(super) fn check(&self) -> Result<()> {
        require!(self.model.is_none() || self.hidden.is_none(), "give {MODEL} or {HIDDEN}, not both");
        COUNT.check(HIDDEN, &self.hidden).map_err(Error::setting)?;
        BELOW_ONE.check(VALIDATION, &self.validation).map_err(Error::setting)?;
        require!(self.folds.is_none_or(|folds| (2..=100).contains(&folds)), "{FOLDS} must be from 2 to 100");
        self.recipe.check().map_err(Error::setting)
    }

    /// Checks `model`, since deserialising a description does not check it.
    pub(super) fn checked_model(&self) -> Result<Option<Description>, String> {
        self.model.clone().map(|model| model.checked()?.with_usable_recipes()).transpose()
    }
}

/// Everything that decides a run's result. It is the run's `config.toml`.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct RunConfig {
    version: u32,
    /// The number of threads. Rounding depends on it, so a resumed run uses the same number.
    pub threads: usize,
    /// The minimum time between checkpoints. Unless it is zero, checkpoints take at most 5% of the run's time.
    pub checkpoint_seconds: f64,
    /// The data.
    pub data: DataConfig,
    /// The network and the method.
    pub train: TrainConfig,
}

impl RunConfig {
    /// A config that uses all the cores available to this process.
    pub fn new(data: DataConfig, train: TrainConfig) -> Self {
        let threads = std::thread::available_parallelism().map_or(1, usize::from);
        Self { version: FORMAT_VERSION, threads, checkpoint_seconds: 2.0, data, train }
    }

    pub(super) fn parse(text: &str, path: &Path) -> Result<Self> {
        let in_file = |problem| Error::file(path, problem);
        let mut config = Self { version: FORMAT_VERSION, ..parse_toml(text).map_err(in_file)? };
        config.train.model = config.train.checked_model().map_err(in_file)?;
        Ok(config)
    }
}
