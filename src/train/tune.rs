//! Tuning a method's recipe on validation rows.

use std::path::Path;

use super::request::{RunConfig, TrainConfig};
use super::resolve::{Resolved, resolve};
use crate::bounds::ABOVE_ZERO;
use crate::data::{Data, Split};
use crate::error::require;
use crate::files::write_atomically;
use crate::message::key::{BUDGET, FOLDS, VALIDATION};
use crate::model::Measure;
use crate::presets::{DEFAULT_VALIDATION, Design};
use crate::search::{GridSearch, Winner};
use crate::spec::{Description, Recipe};
use crate::store::{Journal, json_line};
use crate::{Cluster, Error, Observer, Result};

/// A search for the best recipe of one method.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Tuning {
    /// The data, the network and the method. Keys that the recipe sets are not searched.
    pub run: RunConfig,
    /// Scores each trial with only this percentage of its weights kept.
    pub keep_percent: f64,
    /// The length of the longest trials, as a fraction of a full run.
    pub budget: f64,
}

/// The result of a search.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Tuned {
    /// The network, with the winner as its recipe for the method.
    pub description: Description,
    /// The winner's values of the settings that were searched.
    pub best: Recipe,
    /// The winner's validation score, negated if it is an error such as the RMSE.
    pub score: f64,
    /// What `score` measures.
    pub measure: Measure,
    /// Whether `score` is the balanced accuracy, as it is with `class_weight`.
    pub is_balanced: bool,
    /// How the validation rows were chosen.
    pub split: Split,
    /// The number of grid points.
    pub candidates: usize,
    /// The number of settings tried, which may include a few beyond the ends of the grid.
    pub tried: usize,
}

impl Tuning {
    /// A search whose last round trains in full.
    pub fn new(run: RunConfig) -> Self {
        Self { run, keep_percent: 100.0, budget: 1.0 }
    }

    /// Searches, and writes the tuned network to `out`.
    ///
    /// Finished trials are saved in `<out>.trials`, so that the same call resumes after an interruption.
    /// Each trial runs on one thread, so the result does not depend on the thread count.
    pub fn search(&self, out: &Path, cluster: &Cluster, observer: &dyn Observer) -> Result<Tuned> {
        crate::with_threads(self.run.threads, || self.search_here(out, cluster, observer))
    }

    fn search_here(&self, out: &Path, cluster: &Cluster, observer: &dyn Observer) -> Result<Tuned> {
        self.run.train.device.announce(observer)?;
        let RunConfig { data, train, .. } = &self.run;
        let Self { keep_percent, budget, .. } = *self;
        train.check()?;
        ABOVE_ZERO.check(BUDGET, &budget).map_err(Error::setting)?;
        require!(train.init.is_none(), "a search starts from random weights");
        require!(train.folds.is_none(), "a search scores its trials on validation rows; leave out {FOLDS}");
        let data = cluster.agree(Data::load(data, train.seed, observer))?;
        let train = TrainConfig { validation: train.validation.or(Some(DEFAULT_VALIDATION)), ..train.clone() };
        let Resolved { run, mut data, design, config, .. } = cluster.agree(resolve(&train, data, None, observer))?;
        data.test = data.test.with_rows(Vec::new());
        let Some(validation) = &data.validation else {
            return Err(Error::setting(format!(
                "a search needs validation rows; give {VALIDATION} a fraction above 0"
            )));
        };
        let [fingerprint, _] = data.fingerprints();
        cluster.check_same("settings", &(&config, keep_percent, budget))?;
        cluster.check_same("data", &fingerprint)?;

        // Another release may train differently, so its scores are not reused.
        let identity = json_line(&(&config, fingerprint, keep_percent, env!("CARGO_PKG_VERSION")));
        let journal = Journal::open(out, crc32fast::hash(identity.as_bytes()), cluster)?.into();
        let search = GridSearch { base: &run, data: &data, validation, keep_percent, cluster, observer, journal };
        let Design { method, network: mut description, overrides, .. } = design;
        let Winner { score, best, candidates, tried } = search.run(&overrides, budget)?;

        let tuned = description.recipe(method).overlaid(&overrides).overlaid(&best);
        let is_balanced = tuned.class_weight.is_some();
        description.recipes.insert(method.to_string(), tuned);
        if cluster.rank() == 0 {
            write_atomically(out, description.to_toml().as_bytes())?;
        }
        Ok(Tuned {
            description,
            best,
            score,
            measure: data.schema.target.tally().finish().measure,
            is_balanced,
            split: data.rule.clone(),
            candidates,
            tried,
        })
    }
}
