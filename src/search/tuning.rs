//! The grid search of `tune`, in rounds of growing length.

use std::collections::HashSet;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, OnceLock};

use super::grid::Grid;
use crate::data::{Data, Dataset};
use crate::kernel::parallel;
use crate::observer::Quiet;
use crate::presets::Request;
use crate::spec::Recipe;
use crate::store::{Journal, Score, json_line};
use crate::trainer::{Batches, ResolvedRun, Trainer};
use crate::{Cluster, Error, Observer, Result};

/// The maximum number of rounds that extend the grid when the winner is at its edge.
const MAX_EXTRA_ROUNDS: usize = 3;

pub struct Winner {
    pub score: f64,
    pub best: Recipe,
    /// The number of grid points.
    pub candidates: usize,
    pub tried: usize,
}

pub struct GridSearch<'a> {
    /// The run that each trial varies.
    pub base: &'a ResolvedRun,
    pub data: &'a Data,
    pub validation: &'a Dataset,
    pub keep_percent: f64,
    pub cluster: &'a Cluster,
    pub observer: &'a dyn Observer,
    pub journal: Mutex<Journal>,
}

impl GridSearch<'_> {
    fn journal(&self) -> std::sync::MutexGuard<'_, Journal> {
        self.journal.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
    }

    /// Searches the keys that `fixed` does not set. The longest trials take the fraction `budget` of a full run.
    pub fn run(&self, fixed: &Recipe, budget: f64) -> Result<Winner> {
        let ResolvedRun { network, settings, .. } = self.base;
        let radii: Vec<f64> = network.layers.iter().filter_map(|layer| layer.radius).collect();
        let mut grid = Grid::new(settings.strategy.search(&radii), fixed);
        let grid_size = grid.size();
        let lengths = grid.lengths(Batches::new(&self.data.train.rows, settings, 0).steps(), budget);
        let mut ranked = Vec::new();
        let mut tried = HashSet::new();
        let mut best_score = f64::NEG_INFINITY;
        for round in 0..lengths.len() + MAX_EXTRA_ROUNDS {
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
        Ok(Winner { score: best_score, best: ranked.swap_remove(0), candidates: grid_size, tried: tried.len() })
    }

    /// Returns the best score, and the candidates that did not diverge, best first.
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
            // Assume that every rank is as fast as this one.
            let done = done.fetch_add(ranks, Ordering::Relaxed) + ranks;
            self.observer.progress(&format!("round {round}"), done.min(trials.len()) as u64, trials.len() as u64);
        };
        // Rank 0 writes the journal, so the other ranks send their results after each wave of trials.
        for wave in open.chunks(if ranks == 1 { usize::MAX } else { 8 * ranks }) {
            let mine: Vec<&Recipe> = wave.iter().copied().skip(self.cluster.rank()).step_by(ranks).collect();
            let result = self.in_parallel(&mine, &report);
            self.journal().broadcast(self.cluster)?;
            self.cluster.agree(result)?;
        }
        Ok(trials.iter().map(|trial| self.journal().score(trial).flatten()).collect())
    }

    fn in_parallel(&self, trials: &[&Recipe], report: &(dyn Fn() + Sync)) -> Result<()> {
        let failure = OnceLock::new();
        let run = |trial: &&Recipe| match self.trial(trial).and_then(|score| self.journal().record(trial, score)) {
            Ok(()) => report(),
            Err(error) => drop(failure.set(error)),
        };
        let queue = trials.iter().take_while(|_| failure.get().is_none());
        parallel::from_queue(parallel::threads().min(trials.len()), queue, run);
        failure.into_inner().map_or(Ok(()), Err)
    }

    fn trial(&self, recipe: &Recipe) -> Result<Option<Score>> {
        let ResolvedRun { method, seed, device, ref network, .. } = *self.base;
        let design = Request { method, overrides: recipe.clone(), ..Request::default() }.design(network.clone());
        let run = ResolvedRun::new(&design, self.data, seed, device)?;
        let mut trainer = Trainer::new(&run, self.data, None, &Cluster::alone())?;
        let model = match trainer.run(&Quiet(self.observer), |_| Ok(())).and_then(|()| trainer.final_model()) {
            Err(Error::Diverged { .. }) => return Ok(None),
            model => model?.thresholded_on(self.keep_percent, &self.data.train)?,
        };
        let evaluation = model.evaluate(self.validation)?;
        let is_balanced = run.settings.recipe.class_weight.is_some();
        let value = evaluation.balanced_accuracy.filter(|_| is_balanced).unwrap_or(evaluation.merit());
        Ok(evaluation.loss.is_finite().then(|| Score { value, loss: run.losses(&evaluation).loss }))
    }
}
