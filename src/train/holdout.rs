//! Scores from models of their own, for a run whose saved model is trained on all rows.

use super::request::TrainConfig;
use super::resolve::resolve;
use super::start;
use crate::data::{Data, Dataset, SplitKind};
use crate::kernel::parallel;
use crate::model::{Evaluation, Model};
use crate::observer::{Quiet, WithoutNotes};
use crate::trainer::{Init, Outcome, Trainer};
use crate::{Cluster, DeviceKind, Observer, Result};

/// The folds of a cross-validation, or the one split by time. A run may have none.
pub struct Holdouts {
    data: Vec<Data>,
    /// The models of those that are done.
    pub models: Vec<Model>,
    start: Option<Evaluation>,
}

impl Holdouts {
    pub fn new(data: Vec<Data>, models: Vec<Model>) -> Self {
        Self { data, models, start: None }
    }

    pub fn are_done(&self) -> bool {
        self.models.len() >= self.data.len()
    }

    /// Trains the next holdouts' models, each with searches of its own: one, or as many as there are threads for.
    pub fn train_next(
        &mut self,
        config: &TrainConfig,
        init: Option<&Init>,
        cluster: &Cluster,
        observer: &dyn Observer,
    ) -> Result<()> {
        /// The threads that a table's small networks keep busy. Pictures keep all busy, and need much more memory.
        const THREADS_PER_TABLE: usize = 2;
        let is_alone_on_cpu = cluster.size() == 1 && config.device == DeviceKind::Cpu;
        let is_flat = self.data[0].schema.input.shape.positions() == 1;
        let count = if is_alone_on_cpu && is_flat { parallel::threads().div_ceil(THREADS_PER_TABLE) } else { 1 };
        let next = self.models.len()..self.data.len().min(self.models.len() + count);
        for index in next.clone() {
            let rows = self.data[index].train.rows();
            observer.say(&match config.folds {
                Some(count) => format!("fold {} of {count}: training on {rows} rows", index + 1),
                None => format!("training on the {rows} earlier rows first, for the test score"),
            });
        }
        let train = |index: usize| {
            let (with_progress, quiet) = (WithoutNotes(observer), Quiet(observer));
            let inner: &dyn Observer = if index == next.start { &with_progress } else { &quiet };
            let resolved = cluster.agree(resolve(config, self.data[index].clone(), init, inner))?;
            cluster.check_same("settings", &TrainConfig { init: None, ..resolved.config.clone() })?;
            let start = resolved.start.clone().filter(|_| config.folds.is_none());
            start.iter().for_each(|start| start::announce(start, observer));
            let mut trainer = cluster.agree(Trainer::new(&resolved.run, &resolved.data, init, cluster))?;
            trainer.run(inner, |_| Ok(()))?;
            Result::Ok((trainer.final_model()?, start))
        };
        for result in parallel::side_by_side(next.clone(), train) {
            let (model, start) = result?;
            self.models.push(model);
            self.start = start;
        }
        Ok(())
    }

    /// Adds the scores to the `outcome` of the saved model. `start` is that of its own test rows.
    pub fn complete(
        self,
        mut outcome: Outcome,
        start: Option<Evaluation>,
        config: &TrainConfig,
        observer: &dyn Observer,
    ) -> Result<Outcome> {
        outcome.start = start.or(self.start);
        let folds: Vec<(&Model, &Dataset)> = self.models.iter().zip(self.data.iter().map(|data| &data.test)).collect();
        if config.folds.is_some() {
            outcome.folds =
                folds.iter().map(|(model, test)| model.evaluate_on(test, config.device)).collect::<Result<_>>()?;
        }
        if !folds.is_empty() && outcome.split.kind != SplitKind::Given {
            outcome.test = Model::evaluate_pooled(&folds, config.device)?;
            outcome.test.warning().iter().for_each(|warning| observer.say(warning));
        }
        if let (None, Some(fraction), [data, ..]) =
            (&outcome.validation, config.validation.filter(|&fraction| fraction > 0.0), &self.data[..])
        {
            let rows = data.clone().with_validation(fraction, config.seed)?.validation;
            outcome.validation = rows.map(|rows| self.models[0].evaluate_on(&rows, config.device)).transpose()?;
        }
        Ok(outcome)
    }
}
