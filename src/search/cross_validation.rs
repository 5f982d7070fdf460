//! Five-fold cross-validation on the training rows, of which only the first few folds are run.

use super::features::Ranking;
use crate::data::split::FOLDS;
use crate::data::{Data, Dataset, Layout};
use crate::kernel::parallel;
use crate::methods::Method;
use crate::model::{Losses, Model};
use crate::observer::Quiet;
use crate::presets::{Design, Summary};
use crate::spec::Recipe;
use crate::trainer::{ResolvedRun, Trainer};
use crate::{Cluster, DeviceKind, Observer, Result};

pub struct CrossValidation<'a> {
    folds: Vec<(Data, Dataset)>,
    /// For each fold, once its features are ranked.
    rankings: Vec<Ranking>,
    method: Method,
    seed: u64,
    observer: &'a dyn Observer,
}

pub struct FoldResult {
    pub model: Model,
    /// The losses on the held-out rows.
    pub losses: Losses,
    run: ResolvedRun,
}

impl FoldResult {
    fn loss_on(&self, rows: &Dataset) -> Result<f64> {
        Ok(self.run.losses(&self.model.evaluate_briefly(rows, DeviceKind::Cpu)?).loss)
    }
}

pub fn mean(results: &[FoldResult], loss: fn(Losses) -> f64) -> f64 {
    results.iter().map(|result| loss(result.losses)).sum::<f64>() / results.len() as f64
}

impl<'a> CrossValidation<'a> {
    pub fn new(data: &Data, method: Method, seed: u64, observer: &'a dyn Observer) -> Self {
        // With few rows the loss is noisy, and a fold is cheap.
        let count = if data.train.rows() < 2000 { 4 } else { 2 };
        Self { folds: data.search_folds(seed).take(count).collect(), rankings: Vec::new(), method, seed, observer }
    }

    /// One fold that no search has scored. Dated rows get the latest all the same, since only that is like the next.
    pub fn spare(data: &Data, method: Method, seed: u64, observer: &'a dyn Observer) -> Self {
        let fold = if data.train.ties.is_dated() { 0 } else { FOLDS - 1 };
        Self {
            folds: data.search_folds(seed).skip(fold).take(1).collect(),
            rankings: Vec::new(),
            method,
            seed,
            observer,
        }
    }

    pub fn held_out(&self, fold: usize) -> &Dataset {
        &self.folds[fold].1
    }

    pub fn fold_count(&self) -> usize {
        self.folds.len()
    }

    /// Restricts every fold to the columns that `data` has inputs for.
    pub fn with_columns_of(mut self, data: &Data) -> Self {
        let columns = data.schema.input.columns_with_terms();
        self.use_columns(|_| &columns);
        self
    }

    /// Restricts each fold to `columns(fold)`, with encodings learned from that fold's training rows.
    pub fn use_columns<'c>(&mut self, columns: impl Fn(usize) -> &'c [usize] + Sync) {
        let may_take_log = self.method.may_take_log();
        parallel::side_by_side(
            self.folds.iter_mut().enumerate(),
            |(fold, (Data { schema, train, .. }, _))| match schema.input.layout {
                Layout::Sparse { .. } => schema.input = schema.input.restricted_to(columns(fold)),
                _ => *schema = schema.expanded(columns(fold), may_take_log, train),
            },
        );
    }

    /// Ranks each fold's features on its own training rows, for designs with `max_features`.
    pub fn rank_features(&mut self, recipe: &Recipe) -> Result<()> {
        let rank = |(data, _): &(Data, Dataset)| Ranking::of(data, recipe, self.seed, self.observer);
        self.rankings = parallel::map(&self.folds, rank).into_iter().collect::<Result<_>>()?;
        Ok(())
    }

    /// Whether the `better` models have a lower loss than the `worse` by more than the difference's standard error.
    pub fn can_tell(&self, better: &[FoldResult], worse: &[FoldResult]) -> Result<bool> {
        const BLOCKS: usize = 16;
        let mut differences = Vec::new();
        for ((_, held_out), results) in self.folds.iter().zip(better.iter().zip(worse)) {
            for block in 0..BLOCKS.min(held_out.rows()) {
                let rows = held_out.with_rows(held_out.rows[block..].iter().copied().step_by(BLOCKS).collect());
                differences.push(results.1.loss_on(&rows)? - results.0.loss_on(&rows)?);
            }
        }
        let count = differences.len() as f64;
        let mean = differences.iter().sum::<f64>() / count;
        let variance = differences.iter().map(|difference| (difference - mean).powi(2)).sum::<f64>() / (count - 1.0);
        Ok(mean > (variance / count).sqrt())
    }

    /// Trains `preset` on each fold.
    pub fn run(&self, preset: impl Fn(&Summary) -> Result<Design> + Sync) -> Result<Vec<FoldResult>> {
        let train = |(fold, (data, held_out)): (usize, &(Data, Dataset))| {
            let design = preset(&Summary::of(data))?;
            let narrowed = self.rankings.get(fold).map(|ranking| ranking.best(design.recipe().max_features, data));
            let (model, run) = train_quietly(&design, narrowed.as_ref().unwrap_or(data), self.seed, self.observer)?;
            let losses = run.losses(&model.evaluate_briefly(held_out, DeviceKind::Cpu)?);
            Ok(FoldResult { model, losses, run })
        };
        parallel::map(self.folds.iter().enumerate(), train).into_iter().collect()
    }
}

/// Trains a design on the CPU. A member runs on one thread, so the result does not depend on the thread count.
pub fn train_quietly(design: &Design, data: &Data, seed: u64, observer: &dyn Observer) -> Result<(Model, ResolvedRun)> {
    let run = ResolvedRun::new(design, data, seed, DeviceKind::Cpu)?;
    let mut trainer = Trainer::new(&run, data, None, &Cluster::alone())?;
    parallel::on_at_most(run.settings.members, || trainer.run(&Quiet(observer), |_| Ok(())))?;
    Ok((trainer.final_model()?, run))
}
