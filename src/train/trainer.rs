//! The one training loop.

use std::time::Instant;

use burn::optim::GradientsParams;
use burn::tensor::Device;

use super::batches::Batches;
use super::checkpoint::Checkpoint;
use super::init::Init;
use super::methods::{NetworkOptimizer, Settings, Setup};
use super::minibatch::Minibatch;
use super::progress::Progress;
use super::{EpochMetrics, Outcome, TrainConfig, exchange};
use crate::data::{Data, Dataset};
use crate::error::require;
use crate::fw::rewire::edge_budget;
use crate::graph::{LayerSummary, Parameters, Plan};
use crate::model::Model;
use crate::nn::{Floats, Network};
use crate::spec::{Description, Kind};
use crate::{Cluster, Error, Observer, Result};

/// The gap costs a pass over all gradients, so it is sampled. Even, to fall on Frank-Wolfe steps.
const GAP_INTERVAL: usize = 24;

pub(super) struct Trainer<'a> {
    config: &'a TrainConfig,
    description: &'a Description,
    settings: Settings,
    data: &'a Data,
    cluster: Cluster,
    device: Device,
    batches: Batches,
    /// The step at which to stop. The schedules span all of `batches`.
    steps: usize,
    /// Absent only while the optimizer has it.
    network: Option<Network>,
    optimizer: Box<dyn NetworkOptimizer>,
    pub progress: Progress,
    /// The model of `progress.best_epoch`.
    best: Option<Model>,
    /// The step at which this process began.
    first_step: usize,
    /// The bytes that it had summed with other ranks by then.
    bytes_before: u64,
}

impl<'a> Trainer<'a> {
    /// `config` must be resolved.
    pub fn new(config: &'a TrainConfig, data: &'a Data, init: Option<&Init>, cluster: &Cluster) -> Result<Self> {
        let description = config.model.as_ref().expect("a resolved config has a model");
        let settings = description.settings(config.method)?;
        let strategy = &*settings.strategy;
        let plan = plan_for(description, data)?;
        let needs_constrained = strategy.has_sets() || strategy.has_sparsity();
        require!(
            !needs_constrained || description.layers.iter().any(|layer| layer.is_constrained()),
            "{} needs a layer with `constrained = true`; mark one, or use --method adam",
            config.method
        );

        let per_iteration = strategy.steps_per_iteration();
        let batches = Batches::new(&data.train.rows, &settings.common, per_iteration, config.seed);
        require!(
            batches.smallest() >= cluster.size(),
            "{} ranks cannot share a minibatch of {} rows; raise --batch-size",
            cluster.size(),
            batches.smallest()
        );
        let last_iteration = strategy.last_iteration(batches.steps() / per_iteration, config.seed);
        let steps = last_iteration.map_or(batches.steps(), |iteration| iteration * per_iteration);

        let device = config.device.open()?.autodiff();
        let setup =
            Setup { strategy, plan: &plan, steps: batches.steps(), seed: config.seed, device: &device, cluster };
        let network = match init {
            Some(init) => setup.trained_start(init.parameters(&plan, &data.schema)?)?,
            None => strategy.start(&setup)?,
        };
        let optimizer = strategy.optimizer(&setup, &network)?;
        Ok(Self {
            config,
            description,
            settings,
            data,
            cluster: cluster.clone(),
            device,
            batches,
            steps,
            network: Some(network),
            optimizer,
            progress: Progress::default(),
            best: None,
            first_step: 0,
            bytes_before: cluster.bytes_summed(),
        })
    }

    pub fn steps(&self) -> usize {
        self.steps
    }

    fn is_done(&self) -> bool {
        let is_out_of_patience = match (self.progress.best_epoch, self.settings.common.patience) {
            (Some(best), Some(patience)) => self.progress.history.len() - best >= patience,
            _ => false,
        };
        self.progress.step >= self.steps || is_out_of_patience
    }

    /// Trains to the end, and calls `after_step` between steps. On [`Error::Interrupted`], a
    /// checkpoint of the trainer is as good as any.
    pub fn run(&mut self, observer: &dyn Observer, mut after_step: impl FnMut(&Self) -> Result<()>) -> Result<()> {
        while !self.is_done() {
            let start = Instant::now();
            let stop = self.step(observer.should_stop())?;
            self.progress.seconds += start.elapsed().as_secs_f64();
            observer.progress("training", self.progress.step as u64, self.steps as u64);
            if self.batches.ends_epoch(self.progress.step) || self.progress.step == self.steps {
                self.end_epoch(observer)?;
            }
            if stop {
                return Err(Error::Interrupted);
            }
            after_step(self)?;
        }
        Ok(())
    }

    /// Returns whether any rank wants to stop.
    fn step(&mut self, wants_to_stop: bool) -> Result<bool> {
        let step = self.progress.step;
        let mut network = self.network.take().expect("the network is back after each step");
        let minibatch = Minibatch::new(self.data, self.batches.rows(step), &self.cluster, self.config.seed, step);
        let loss = minibatch.loss(&mut network, self.description.augment, &self.device);
        let mut gradients = GradientsParams::from_grads(loss.backward(), &network);

        let mut sums = [Floats::of(loss)[0], f32::from(wants_to_stop)];
        exchange::sum(&self.cluster, &mut network, &mut gradients, &mut sums);
        let [loss, ranks_that_want_to_stop] = sums;
        let samples_gap = step.is_multiple_of(GAP_INTERVAL) || self.progress.gap.is_empty();
        let gap = if samples_gap && loss.is_finite() { self.optimizer.gap(&network, &gradients)? } else { None };
        if !loss.is_finite() || gap.is_some_and(|gap| !gap.is_finite()) {
            return Err(self.diverged(step + 1));
        }
        self.progress.loss.add(loss.into());
        if let Some(gap) = gap {
            self.progress.gap.add(gap);
        }

        let (first_rate, schedule) = self.settings.strategy.rate();
        let rate = first_rate * schedule.factor(step, self.batches.steps());
        self.network = Some(self.optimizer.update(step, rate, network, gradients)?);
        self.progress.step += 1;
        Ok(ranks_that_want_to_stop > 0.0)
    }

    fn diverged(&self, step: usize) -> Error {
        Error::Diverged { step, remedy: self.settings.strategy.remedy() }
    }

    fn network(&self) -> &Network {
        self.network.as_ref().expect("the network is back after each step")
    }

    /// The model as it is now, with the edges that are zero for the moment.
    fn model(&self) -> Result<Model> {
        let graph = self.network().to_graph();
        if !graph.parameters.iter().all(Parameters::is_finite) {
            return Err(self.diverged(self.progress.step + 1));
        }
        Ok(Model {
            description: self.description.clone(),
            schema: self.data.schema.clone(),
            method: self.config.method.to_string(),
            graph,
        })
    }

    fn end_epoch(&mut self, observer: &dyn Observer) -> Result<()> {
        let model = self.model()?;
        let evaluate = |rows: Option<&Dataset>| rows.map(|rows| model.evaluate(rows)).transpose();
        let stops_early = self.settings.common.patience.is_some();
        // A search has no test rows, and scores its trials at their end only.
        let has_test_rows = self.data.test.rows() > 0;
        let validation = evaluate(self.data.validation.as_ref().filter(|_| stops_early || has_test_rows))?;
        let test = evaluate(Some(&self.data.test).filter(|_| has_test_rows && self.cluster.rank() == 0))?;
        let metrics = EpochMetrics {
            epoch: self.progress.history.len() + 1,
            step: self.progress.step,
            loss: self.progress.loss.take().unwrap_or_default(),
            gap: self.progress.gap.take(),
            validation_loss: validation.map(|validation| validation.loss),
            test_loss: test.as_ref().map(|test| test.loss),
            test_accuracy: test.and_then(|test| test.accuracy),
            layers: model.layers(),
        };
        observer.status(&format!("epoch {}, loss {:.4}", metrics.epoch, metrics.loss));

        let is_better = metrics.validation_loss.is_some_and(|loss| loss < self.progress.best_validation_loss());
        if stops_early && is_better && has_reached_sparsity(&model.graph.plan, &metrics.layers) {
            self.progress.best_epoch = Some(metrics.epoch);
            self.best = Some(model);
        }
        self.progress.history.push(metrics);
        Ok(())
    }

    pub fn checkpoint(&self, fingerprint: [u32; 2]) -> Result<Checkpoint> {
        Ok(Checkpoint {
            model: self.model()?,
            best: self.best.clone(),
            optimizer: self.optimizer.state(),
            progress: self.progress.clone(),
            storage: self.network().storage(),
            fingerprint,
        })
    }

    pub fn restore(&mut self, checkpoint: Checkpoint) -> Result<(), String> {
        let same_network = checkpoint.model.description.to_toml() == self.description.to_toml();
        let same_method = checkpoint.model.method == self.config.method.to_string();
        if !same_network || !same_method {
            return Err(
                "it was saved under other settings than those in config.toml; undo the edit, or start a new run".into(),
            );
        }
        self.optimizer.restore(&checkpoint.optimizer)?;
        self.network = Some(Network::new(checkpoint.model.graph, &checkpoint.storage, &self.device));
        self.first_step = checkpoint.progress.step;
        self.progress = checkpoint.progress;
        self.best = checkpoint.best;
        Ok(())
    }

    /// The model to keep: the best by validation loss if the run stops early, or else the last.
    pub fn final_model(&self) -> Result<Model> {
        let model = match &self.best {
            Some(best) => best.clone(),
            None => self.model()?,
        };
        Ok(model.compacted())
    }

    pub fn finish(self, observer: &dyn Observer) -> Result<Outcome> {
        let model = self.final_model()?;
        let test = model.evaluate(&self.data.test)?;
        if test.rows > 0 && !test.loss.is_finite() {
            return Err(self.diverged(self.progress.step));
        }
        if let Some(warning) = test.warning() {
            observer.note(&warning);
        }
        let Progress { step, seconds, history, best_epoch, .. } = self.progress;
        let bytes_summed = self.cluster.bytes_summed() - self.bytes_before;
        let steps_taken = step - self.first_step;
        Ok(Outcome {
            test,
            validation: self.data.validation.as_ref().map(|rows| model.evaluate(rows)).transpose()?,
            epoch: best_epoch.unwrap_or(history.len()),
            train_seconds: seconds,
            bytes_per_step: bytes_summed as f64 / steps_taken.max(1) as f64,
            rows: self.data.rows,
            model,
            history,
        })
    }
}

fn plan_for(description: &Description, data: &Data) -> Result<Plan> {
    require!(
        description.layers.iter().any(|layer| layer.has_weights() || layer.kind == Kind::BatchNorm),
        "no layer has weights to train; add a linear or a conv layer"
    );
    let shape = data.schema.shape();
    let plan = Plan::new(description, shape, data.schema.target.outputs())
        .map_err(|problem| Error::Mismatch(format!("{}: {problem}", description.name())))?;
    require!(
        description.augment.is_none() || shape.positions() > 1,
        "`augment` needs images, and the data has rows of {shape} values; remove it"
    );
    Ok(plan)
}

fn has_reached_sparsity(plan: &Plan, summaries: &[LayerSummary]) -> bool {
    let layers = plan.layers().iter().filter(|layer| layer.spec.has_weights());
    layers.zip(summaries).all(|(layer, summary)| {
        let allowed = edge_budget(layer.weight_count(), layer.spec.sparsity.unwrap_or(0.0));
        summary.nonzeros <= allowed
    })
}
