//! Short trial runs, cross-validated on the training rows. The run itself then has all those rows.

use rayon::prelude::*;

use super::design::Design;
use crate::data::{Data, Dataset, Layout};
use crate::kernel::on_this_thread;
use crate::model::{Evaluation, Losses};
use crate::observer::Quiet;
use crate::spec::Description;
use crate::train::trainer::Trainer;
use crate::train::{Method, TrainConfig};
use crate::{Cluster, Observer, Result};

pub(super) const MOST_ROWS: usize = 20_000;

pub(super) struct Pilot<'a> {
    folds: Vec<Data>,
    seed: u64,
    observer: &'a dyn Observer,
}

/// What a trial found on one fold.
pub(super) struct Finding {
    losses: Losses,
    /// How much each column was used. They add up to 1.
    pub column_shares: Vec<f32>,
}

pub(super) fn mean(findings: &[Finding], figure: fn(Losses) -> f64) -> f64 {
    findings.iter().map(|finding| figure(finding.losses)).sum::<f64>() / findings.len() as f64
}

impl<'a> Pilot<'a> {
    pub fn new(data: &Data, seed: u64, observer: &'a dyn Observer) -> Self {
        // Few rows give a noisy loss, and cheap trials.
        let count = if data.train.rows() < 2000 { 4 } else { 2 };
        Self { folds: data.folds(count, MOST_ROWS, seed), seed, observer }
    }

    /// With the columns that `data` has inputs for.
    pub fn with_same_columns(mut self, data: &Data) -> Self {
        let terms = data.schema.input.sum_by_column(|_, _| 1.0);
        let columns: Vec<usize> = (0..terms.len()).filter(|&column| terms[column] > 0.0).collect();
        self.use_columns(|_| &columns);
        self
    }

    pub fn folds(&self) -> usize {
        self.folds.len()
    }

    /// Gives each fold inputs for its `columns` only, learned from its own training rows.
    pub fn use_columns<'c>(&mut self, columns: impl Fn(usize) -> &'c [usize] + Sync) {
        self.folds.par_iter_mut().enumerate().for_each(|(fold, Data { schema, train, .. })| {
            match schema.input.layout {
                Layout::Sparse { .. } => schema.input = schema.input.restricted_to(columns(fold)),
                _ => *schema = schema.expanded(columns(fold), true, train),
            }
        });
    }

    /// One finding for each fold. They do not depend on the number of threads.
    pub fn fly(&self, design: &Design) -> Result<Vec<Finding>> {
        let on_fold = |data: &Data| on_this_thread(|| self.on_fold(design.on_trial(), data));
        let findings: Vec<Result<Finding>> = self.folds.par_iter().map(on_fold).collect();
        findings.into_iter().collect()
    }

    /// All the results of a resolved network, on the rows that a single fold holds out.
    pub fn evaluate(network: Description, data: &Data, seed: u64, observer: &'a dyn Observer) -> Result<Evaluation> {
        let pilot = Self { folds: data.folds(1, MOST_ROWS, seed), seed, observer }.with_same_columns(data);
        let fold = &pilot.folds[0];
        let model = pilot.train(&pilot.config(network), fold)?.final_model()?;
        model.evaluate(held_out(fold))
    }

    fn on_fold(&self, design: Design, fold: &Data) -> Result<Finding> {
        let config = self.config(design.description(fold)?.resolved(Method::Blended, &Default::default())?);
        let trainer = self.train(&config, fold)?;
        let model = trainer.final_model()?;
        let evaluation = model.evaluate_briefly(held_out(fold))?;
        Ok(Finding { losses: trainer.losses(&evaluation), column_shares: model.column_shares() })
    }

    fn config(&self, network: Description) -> TrainConfig {
        TrainConfig { model: Some(network), seed: self.seed, ..TrainConfig::default() }
    }

    fn train<'t>(&self, config: &'t TrainConfig, fold: &'t Data) -> Result<Trainer<'t>> {
        let mut trainer = Trainer::new(config, fold, None, &Cluster::alone())?;
        trainer.run(&Quiet(self.observer), |_| Ok(()))?;
        Ok(trainer)
    }
}

fn held_out(fold: &Data) -> &Dataset {
    fold.validation.as_ref().expect("a fold has validation rows")
}
