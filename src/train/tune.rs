//! A search over a method's settings in rounds of growing length, on validation rows only.

mod grid;
mod journal;

use std::collections::HashSet;
use std::path::Path;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};

use self::grid::Grid;
use self::journal::{Journal, Score};
use super::batches::Batches;
use super::config::DEFAULT_VALIDATION;
use super::methods::Settings;
use super::run::json_line;
use super::trainer::Trainer;
use super::{Method, RunConfig, TrainConfig, tables};
use crate::data::Data;
use crate::error::require;
use crate::files::write_atomically;
use crate::message::key::VALIDATION;
use crate::observer::Quiet;
use crate::spec::{Description, Recipe};
use crate::{Cluster, Error, Observer, Result};

/// Raised when the steps of `blended` change, so that a search reuses no score of the old ones.
const BLENDED_VERSION: u32 = 2;
/// How far a search follows its winner past the ends of its grid.
const MOST_EXTRA_ROUNDS: usize = 3;

/// A search for the best recipe of one method.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Tuning {
    /// The data, the network and the method. What its recipe sets is not searched.
    pub run: RunConfig,
    /// Scores each trial with only this percentage of its weights kept.
    pub keep_percent: f64,
    /// The length of the longest trials, as a share of a full run.
    pub budget: f64,
}

/// The result of a search.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Tuned {
    /// The network, with the winner as its recipe for the method.
    pub description: Description,
    /// The settings that were searched, as the winner has them.
    pub best: Recipe,
    /// The winner's validation accuracy, or its negated RMSE.
    pub score: f64,
    /// Whether that accuracy is the balanced one, as it is under `class_weight`.
    pub is_balanced: bool,
    /// The settings on the grid.
    pub candidates: usize,
    /// The settings that were tried. They may include a few past the ends of the grid.
    pub tried: usize,
}

impl Tuning {
    /// A search whose last round trains in full.
    pub fn new(run: RunConfig) -> Self {
        Self { run, keep_percent: 100.0, budget: 1.0 }
    }

    /// Searches, and writes the tuned network to `out`.
    ///
    /// Finished trials are kept beside it in `<out>.trials`, so that the same call goes on after
    /// an interruption. Each trial has one thread, so the result does not depend on their number.
    pub fn search(&self, out: &Path, cluster: &Cluster, observer: &dyn Observer) -> Result<Tuned> {
        self.run.train.device.announce(observer)?;
        let RunConfig { data, train, threads, .. } = &self.run;
        require!(
            self.budget > 0.0 && self.budget <= 1.0,
            "the budget is a share of a full run, above 0 and at most 1, not {}",
            self.budget
        );
        require!(train.init.is_none() && *threads > 0, "a search starts from random weights, on at least one thread");
        let data = cluster.agree(Data::load(data, train.seed, observer))?;
        let train = &TrainConfig { validation: train.validation.or(Some(DEFAULT_VALIDATION)), ..train.clone() };
        let data = cluster.agree(tables::prepared(train, data, None, observer))?;
        let (mut description, overrides) = cluster.agree(train.description(&data, None, observer))?;
        let base =
            TrainConfig { model: Some(description.clone()), hidden: None, recipe: overrides.clone(), ..train.clone() };
        let (base, mut data) = base.resolved(data, None, observer)?;
        require!(data.validation.is_some(), "a search needs validation rows; give {VALIDATION} a share above 0");
        data.test = data.test.with_rows(Vec::new());
        cluster.check_same("settings", &(&base, self.keep_percent, self.budget))?;
        let [fingerprint, _] = data.fingerprints();
        cluster.check_same("data", &fingerprint)?;

        let resolved = base.model.as_ref().expect("a resolved config has a model");
        let Settings { common, strategy, .. } = resolved.settings(train.method)?;
        let radii: Vec<f64> = resolved.layers.iter().filter_map(|layer| layer.radius).collect();
        let grid = Grid::new(strategy.search(&radii), &overrides);
        let full_steps = Batches::new(&data.train.rows, &common, strategy.steps_per_iteration(), 0).steps();
        let identity = match train.method {
            Method::Blended => json_line(&(&base, fingerprint, self.keep_percent, BLENDED_VERSION)),
            _ => json_line(&(&base, fingerprint, self.keep_percent)),
        };
        let journal = Mutex::new(Journal::open(out, crc32fast::hash(identity.as_bytes()), cluster)?);
        let search = Search { tuning: self, base: &base, data: &data, cluster, observer, journal };
        let candidates = grid.size();
        let Winner { score, best, tried } = search.run(grid, full_steps)?;

        let tuned = description.recipe(train.method).overlaid(&overrides).overlaid(&best);
        let is_balanced = tuned.class_weight.is_some();
        description.recipes.insert(train.method.to_string(), tuned);
        if cluster.rank() == 0 {
            write_atomically(out, description.to_toml().as_bytes())?;
        }
        Ok(Tuned { description, best, score, is_balanced, candidates, tried })
    }
}

struct Winner {
    score: f64,
    best: Recipe,
    /// The settings that it was chosen from.
    tried: usize,
}

struct Search<'a> {
    tuning: &'a Tuning,
    base: &'a TrainConfig,
    data: &'a Data,
    cluster: &'a Cluster,
    observer: &'a dyn Observer,
    journal: Mutex<Journal>,
}

impl Search<'_> {
    fn journal(&self) -> std::sync::MutexGuard<'_, Journal> {
        self.journal.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
    }

    fn run(&self, mut grid: Grid, full_steps: usize) -> Result<Winner> {
        let lengths = grid.lengths(full_steps, self.tuning.budget);
        let mut ranked = Vec::new();
        let mut tried = HashSet::new();
        let mut best_score = f64::NEG_INFINITY;
        for round in 0..lengths.len() + MOST_EXTRA_ROUNDS {
            let candidates = if round < lengths.len() {
                grid.round(round, &ranked)
            } else {
                let further = grid.grow_around(&ranked[0]);
                if further.is_empty() {
                    break;
                }
                [&ranked[..1], &further].concat()
            };
            tried.extend(candidates.iter().map(json_line));
            let steps = lengths[round.min(lengths.len() - 1)];
            (best_score, ranked) = self.ranked(&candidates, steps, round + 1)?;
        }
        Ok(Winner { score: best_score, best: ranked.swap_remove(0), tried: tried.len() })
    }

    /// The best score, and the candidates that did not diverge, from the best down.
    fn ranked(&self, candidates: &[Recipe], steps: usize, round: usize) -> Result<(f64, Vec<Recipe>)> {
        let scores = self.round(candidates, steps, round)?;
        let mut finished: Vec<(Score, &Recipe)> =
            scores.into_iter().zip(candidates).filter_map(|(score, recipe)| Some((score?, recipe))).collect();
        finished.sort_by(|(a, _), (b, _)| b.value.total_cmp(&a.value).then(a.loss.total_cmp(&b.loss)));
        let Some(&(Score { value: best, .. }, _)) = finished.first() else {
            return Err(Error::mismatch("every trial diverged; try smaller rates or radii"));
        };
        let mut note =
            format!("round {round}: best of {} after {steps} steps scores {:.4}", candidates.len(), best.abs());
        if finished.len() < candidates.len() {
            note += &format!("; {} diverged", candidates.len() - finished.len());
        }
        self.observer.say(&note);
        Ok((best, finished.into_iter().map(|(_, recipe)| recipe.clone()).collect()))
    }

    /// Each candidate's score after `steps` steps. `None` if it diverged.
    fn round(&self, candidates: &[Recipe], steps: usize, round: usize) -> Result<Vec<Option<Score>>> {
        let trials: Vec<Recipe> =
            candidates.iter().map(|candidate| Recipe { max_steps: Some(steps), ..candidate.clone() }).collect();
        let open: Vec<&Recipe> = trials.iter().filter(|trial| self.journal().score(trial).is_none()).collect();
        let ranks = self.cluster.size();
        let done = AtomicUsize::new(trials.len() - open.len());
        let report = || {
            // Each rank is taken to keep this one's pace.
            let done = done.fetch_add(ranks, Ordering::Relaxed) + ranks;
            self.observer.progress(&format!("round {round}"), done.min(trials.len()) as u64, trials.len() as u64);
        };
        // Rank 0 keeps the journal, so the others hand their results in after each wave.
        for wave in open.chunks(if ranks == 1 { usize::MAX } else { 8 * ranks }) {
            let mine: Vec<&Recipe> = wave.iter().copied().skip(self.cluster.rank()).step_by(ranks).collect();
            let result = self.in_parallel(&mine, &report);
            self.journal().share(self.cluster)?;
            self.cluster.agree(result)?;
        }
        Ok(trials.iter().map(|trial| self.journal().score(trial).flatten()).collect())
    }

    fn in_parallel(&self, trials: &[&Recipe], report: &(dyn Fn() + Sync)) -> Result<()> {
        let next = AtomicUsize::new(0);
        let work = || {
            while let Some(trial) = trials.get(next.fetch_add(1, Ordering::Relaxed)) {
                let score = crate::with_threads(1, || self.trial(trial))?;
                self.journal().record(trial, score)?;
                report();
            }
            Ok(())
        };
        std::thread::scope(|scope| {
            let workers: Vec<_> = (0..self.tuning.run.threads.min(trials.len())).map(|_| scope.spawn(work)).collect();
            workers
                .into_iter()
                .try_for_each(|worker| worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
        })
    }

    fn trial(&self, recipe: &Recipe) -> Result<Option<Score>> {
        let model = self.base.model.as_ref().map(|model| model.resolved(self.base.method, recipe)).transpose()?;
        let config = TrainConfig { model, ..self.base.clone() };
        let mut trainer = Trainer::new(&config, self.data, None, &Cluster::alone())?;
        let model = match trainer.run(&Quiet(self.observer), |_| Ok(())).and_then(|()| trainer.final_model()) {
            Err(Error::Diverged { .. }) => return Ok(None),
            model => model?.thresholded(self.tuning.keep_percent)?,
        };
        let evaluation = model.evaluate(self.data.validation.as_ref().expect("a search has validation rows"))?;
        let is_balanced = config.model.as_ref().is_some_and(|model| model.recipe(config.method).class_weight.is_some());
        let value = evaluation.balanced_accuracy.filter(|_| is_balanced).unwrap_or(evaluation.score());
        Ok(evaluation.loss.is_finite().then(|| Score { value, loss: trainer.losses(&evaluation).loss }))
    }
}
