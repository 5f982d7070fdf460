//! Five-fold cross-validation on the training rows, of which only the first few folds are run.

use crate::data::split::FOLDS;
use crate::data::{Data, Dataset, Layout};
use crate::kernel::parallel;
use crate::methods::Method;
use crate::model::{Losses, Model};
use crate::observer::Quiet;
use crate::presets::{Design, Summary};
use crate::trainer::{ResolvedRun, Trainer};
use crate::{Cluster, DeviceKind, Observer, Result};

pub struct CrossValidation<'a> {
    folds: Vec<(Data, Dataset)>,
    method: Method,
    seed: u64,
    observer: &'a dyn Observer,
}

pub struct FoldResult {
    pub model: Model,
    /// The losses on the held-out rows.
    pub losses: Losses,
}

pub fn mean(results: &[FoldResult], loss: fn(Losses) -> f64) -> f64 {
    results.iter().map(|result| loss(result.losses)).sum::<f64>() / results.len() as f64
}

impl<'a> CrossValidation<'a> {
    pub fn new(data: &Data, method: Method, seed: u64, observer: &'a dyn Observer) -> Self {
        // With few rows the loss is noisy, and a fold is cheap.
        let count = if data.train.rows() < 2000 { 4 } else { 2 };
        Self { folds: data.search_folds(seed).take(count).collect(), method, seed, observer }
    }

    /// One fold that no search has scored. Dated rows get the latest all the same, since only that is like the next.
    pub fn spare(data: &Data, method: Method, seed: u64, observer: &'a dyn Observer) -> Self {
        let fold = if data.train.ties.is_dated() { 0 } else { FOLDS - 1 };
        Self { folds: data.search_folds(seed).skip(fold).take(1).collect(), method, seed, observer }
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

    /// Trains `preset` on each fold. A member runs on one thread, so the results do not depend on the thread count.
    pub fn run(&self, preset: impl Fn(&Summary) -> Result<Design> + Sync) -> Result<Vec<FoldResult>> {
        let train = |fold: &(Data, Dataset)| self.train(&preset(&Summary::of(&fold.0))?, fold);
        parallel::map(&self.folds, train).into_iter().collect()
    }

    fn train(&self, design: &Design, (data, held_out): &(Data, Dataset)) -> Result<FoldResult> {
        let run = ResolvedRun::new(design, data, self.seed, DeviceKind::Cpu)?;
        let mut trainer = Trainer::new(&run, data, None, &Cluster::alone())?;
        let threads = run.settings.members;
        parallel::on_at_most(threads, || trainer.run(&Quiet(self.observer), |_| Ok(())))?;
        let model = trainer.final_model()?;
        let losses = trainer.losses(&model.evaluate_briefly(held_out, DeviceKind::Cpu)?);
        Ok(FoldResult { model, losses })
    }
}
