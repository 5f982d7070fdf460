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
    method: Method,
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
        Self { folds: data.folds(count, MOST_ROWS, seed), method: Method::Blended, seed, observer }
    }

    pub fn with_method(self, method: Method) -> Self {
        Self { method, ..self }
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
        let may_take_log = self.method.may_take_log();
        self.folds.par_iter_mut().enumerate().for_each(|(fold, Data { schema, train, .. })| {
            match schema.input.layout {
                Layout::Sparse { .. } => schema.input = schema.input.restricted_to(columns(fold)),
                _ => *schema = schema.expanded(columns(fold), may_take_log, train),
            }
        });
    }

    /// One finding for each fold. They do not depend on the number of threads.
    pub fn fly(&self, design: &Design) -> Result<Vec<Finding>> {
        self.on_each_fold(|fold| design.on_trial().description(fold)?.resolved(self.method, &Default::default()))
    }

    /// As [`fly`](Self::fly), with a resolved network.
    pub fn fly_network(&self, network: &Description) -> Result<Vec<Finding>> {
        self.on_each_fold(|_| Ok(network.clone()))
    }

    /// All the results of a resolved network, on the rows that a single fold holds out.
    pub fn evaluate(network: Description, data: &Data, seed: u64, observer: &'a dyn Observer) -> Result<Evaluation> {
        let pilot = Self { folds: data.folds(1, MOST_ROWS, seed), method: Method::Blended, seed, observer };
        let pilot = pilot.with_same_columns(data);
        let fold = &pilot.folds[0];
        let model = pilot.train(&pilot.config(network), fold)?.final_model()?;
        model.evaluate(held_out(fold))
    }

    fn on_each_fold(&self, network_for: impl Fn(&Data) -> Result<Description> + Sync) -> Result<Vec<Finding>> {
        let on_fold = |fold: &Data| on_this_thread(|| self.on_fold(&self.config(network_for(fold)?), fold));
        let findings: Vec<Result<Finding>> = self.folds.par_iter().map(on_fold).collect();
        findings.into_iter().collect()
    }

    fn on_fold(&self, config: &TrainConfig, fold: &Data) -> Result<Finding> {
        let trainer = self.train(config, fold)?;
        let model = trainer.final_model()?;
        let evaluation = model.evaluate_briefly(held_out(fold), crate::DeviceKind::Cpu)?;
        Ok(Finding { losses: trainer.losses(&evaluation), column_shares: model.column_shares() })
    }

    fn config(&self, network: Description) -> TrainConfig {
        TrainConfig { model: Some(network), method: self.method, seed: self.seed, ..TrainConfig::default() }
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
