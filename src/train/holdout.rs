//! Scores from models of their own, for a run whose saved model is trained on all rows.

use super::request::TrainConfig;
use super::resolve::resolve;
use super::start;
use crate::data::{Data, Dataset, SplitKind};
use crate::model::{Evaluation, Model};
use crate::observer::WithoutNotes;
use crate::trainer::{Init, Outcome, Trainer};
use crate::{Cluster, Observer, Result};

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

    /// Trains the next holdout's model, with searches of its own.
    pub fn train_next(
        &mut self,
        config: &TrainConfig,
        init: Option<&Init>,
        cluster: &Cluster,
        observer: &dyn Observer,
    ) -> Result<()> {
        let data = self.data[self.models.len()].clone();
        observer.say(&match config.folds {
            Some(count) => format!("fold {} of {count}: training on {} rows", self.models.len() + 1, data.train.rows()),
            None => format!("training on the {} earlier rows first, for the test score", data.train.rows()),
        });
        let resolved = cluster.agree(resolve(config, data, init, &WithoutNotes(observer)))?;
        cluster.check_same("settings", &TrainConfig { init: None, ..resolved.config.clone() })?;
        self.start = resolved.start.clone().filter(|_| config.folds.is_none());
        self.start.iter().for_each(|start| start::announce(start, observer));
        let mut trainer = cluster.agree(Trainer::new(&resolved.run, &resolved.data, init, cluster))?;
        trainer.run(&WithoutNotes(observer), |_| Ok(()))?;
        self.models.push(trainer.final_model()?);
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
