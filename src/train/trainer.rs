//! The one training loop.

use std::time::Instant;

use burn::optim::GradientsParams;
use burn::tensor::{Device, Tensor};

use super::batches::Batches;
use super::checkpoint::Checkpoint;
use super::init::Init;
use super::progress::Progress;
use super::stepper::{Setup, Stepper};
use super::{EpochMetrics, Outcome, TrainConfig, exchange};
use crate::data::{Data, Target, Targets};
use crate::error::require;
use crate::fw::rewire::edge_budget;
use crate::graph::{Parameters, Plan};
use crate::kernel::layout::untile;
use crate::model::Model;
use crate::nn::{Activations, Answers, Batch, Floats, Network, Tiles, is_flex, loss};
use crate::optim::uniform_iterate;
use crate::random::{Purpose, generator};
use crate::spec::{Description, Recipe};
use crate::{Cluster, Error, Observer, Result};

/// The gap costs a pass over all gradients, so it is sampled. Even, to fall on Frank-Wolfe steps.
const GAP_INTERVAL: usize = 24;

pub(super) struct Trainer<'a> {
    config: &'a TrainConfig,
    description: &'a Description,
    recipe: &'a Recipe,
    data: &'a Data,
    cluster: Cluster,
    device: Device,
    plan: Plan,
    batches: Batches,
    steps: usize,
    /// Absent only while the optimizer has it.
    network: Option<Network>,
    stepper: Stepper,
    pub progress: Progress,
    /// The model of `progress.best_epoch`.
    best: Option<Model>,
    /// The step at which this process began, and the bytes that it had summed by then.
    began: (usize, u64),
}

impl<'a> Trainer<'a> {
    /// `config` must be resolved.
    pub fn new(config: &'a TrainConfig, data: &'a Data, init: Option<&Init>, cluster: &Cluster) -> Result<Self> {
        let description = config.model.as_ref().expect("a resolved config has a model");
        let (recipe, shape) = (&description.recipes[&config.method], data.schema.shape());
        let plan = Plan::new(description, shape, data.schema.target.outputs())
            .map_err(|problem| Error::Mismatch(format!("{}: {problem}", description.name())))?;
        require!(
            description.augment.is_none() || shape.positions() > 1,
            "`augment` needs images, and the data has rows of {shape} values; remove it"
        );
        let batches = Batches::new(&data.train.rows, config.method, recipe, config.seed);
        require!(
            batches.smallest() >= cluster.size(),
            "{} ranks cannot share a minibatch of {} rows; raise --batch-size",
            cluster.size(),
            batches.smallest()
        );

        let device = config.device.open()?.autodiff();
        let setup =
            Setup { method: config.method, recipe, plan: &plan, steps: batches.steps(), seed: config.seed, cluster };
        let network = setup.start(init.map(|init| init.parameters(&plan, &data.schema)).transpose()?, &device)?;
        let (stepper, per_iteration) = (setup.stepper(&network)?, batches.steps_per_iteration());
        let steps = match recipe.random_iterate {
            Some(true) => per_iteration * uniform_iterate(batches.steps() / per_iteration, config.seed),
            _ => batches.steps(),
        };
        let (network, progress, began) = (Some(network), Progress::default(), (0, cluster.bytes_summed()));
        Ok(Self {
            config,
            description,
            recipe,
            data,
            cluster: cluster.clone(),
            device,
            plan,
            batches,
            steps,
            network,
            stepper,
            progress,
            best: None,
            began,
        })
    }

    pub fn steps(&self) -> usize {
        self.steps
    }

    fn is_done(&self) -> bool {
        let stale = self.progress.best_epoch.map(|best| self.progress.history.len() - best);
        self.progress.step >= self.steps
            || stale.zip(self.recipe.patience).is_some_and(|(stale, patience)| stale >= patience)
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
        let (step, seed) = (self.progress.step, self.config.seed);
        let all = self.batches.rows(step).to_vec();
        let [first, end] = [0, 1].map(|next| all.len() * (self.cluster.rank() + next) / self.cluster.size());
        // Noise belongs to a row's place in the whole minibatch, whichever rank has it.
        let noise = |purpose, stream: usize, row: usize| {
            generator(seed ^ (step as u64) << 20, purpose, stream << 32 | (first + row))
        };

        let mut network = self.network.take().expect("the network is back after each step");
        let batch = self.batch(&all[first..end], &|row| noise(Purpose::Augment, 0, row));
        let outputs = network.forward(batch, |layer, row| noise(Purpose::Dropout, layer, row));
        let loss = loss(outputs, self.answers(&all[first..end]), 1.0 / all.len() as f32);
        let mut gradients = GradientsParams::from_grads(loss.backward(), &network);
        let mut shared = [Floats::of(loss)[0], f32::from(wants_to_stop)];
        exchange::sum(&self.cluster, &mut network, &mut gradients, &mut shared);

        let [loss, stoppers] = shared;
        if !loss.is_finite() {
            return Err(self.diverged());
        }
        self.progress.loss.add(loss.into());
        if (step.is_multiple_of(GAP_INTERVAL) || self.progress.gap.is_empty())
            && let Some(gap) = self.stepper.gap(&network, &gradients)?
        {
            if !gap.is_finite() {
                return Err(self.diverged());
            }
            self.progress.gap.add(gap);
        }
        self.network = Some(self.stepper.step(step, network, gradients)?);
        self.progress.step += 1;
        Ok(stoppers > 0.0)
    }

    fn diverged(&self) -> Error {
        Error::Diverged { step: self.progress.step + 1, remedy: self.stepper.remedy() }
    }

    fn batch(&self, rows: &[u32], noise: &(dyn Fn(usize) -> crate::random::Generator + Sync)) -> Batch {
        let (input, view, on_host) = (&self.data.schema.input, self.data.train.features.view(), is_flex(&self.device));
        if let Some(sparse) =
            (on_host && self.plan.reads_flat_input()).then(|| input.sparse_batch(view, rows)).flatten()
        {
            return Batch::Host(Activations::SparseRows(sparse));
        }
        let (tiles, shape) =
            (input.tiles(view, rows, self.description.augment.map(|augment| (augment, noise))), input.shape);
        if on_host {
            return Batch::Host(Activations::Tiles(Tiles::new(tiles, shape, rows.len())));
        }
        let rows =
            Floats::new(untile(&tiles, shape, rows.len()), [rows.len(), shape.channels, shape.height, shape.width]);
        Batch::Device(Tensor::from_inner(rows.into_tensor(&self.device)))
    }

    fn answers(&self, rows: &[u32]) -> Answers {
        match (&*self.data.train.targets, &self.data.schema.target) {
            (Targets::Numbers(numbers), Target::Number { offset, scale, .. }) => {
                Answers::Numbers(rows.iter().map(|&row| (numbers[row as usize] - offset) / scale).collect())
            }
            (Targets::Classes(classes), _) => Answers::Classes(rows.iter().map(|&row| classes[row as usize]).collect()),
            _ => unreachable!("the schema was learned from these targets"),
        }
    }

    fn network(&self) -> &Network {
        self.network.as_ref().expect("the network is back after each step")
    }

    /// The model as it is now, with the edges that are zero for the moment.
    fn model(&self) -> Result<Model> {
        let graph = self.network().to_graph();
        if !graph.parameters.iter().all(Parameters::is_finite) {
            return Err(self.diverged());
        }
        let (description, schema) = (self.description.clone(), self.data.schema.clone());
        Ok(Model { description, schema, method: self.config.method.to_string(), graph })
    }

    fn end_epoch(&mut self, observer: &dyn Observer) -> Result<()> {
        let model = self.model()?;
        let validation =
            self.data.validation.as_ref().filter(|_| self.recipe.patience.is_some() || self.data.test.rows() > 0);
        let validation_loss =
            validation.map(|rows| model.evaluate(rows)).transpose()?.map(|evaluation| evaluation.loss);
        let test = (self.data.test.rows() > 0 && self.cluster.rank() == 0)
            .then(|| model.evaluate(&self.data.test))
            .transpose()?;
        let metrics = EpochMetrics {
            epoch: self.progress.history.len() + 1,
            step: self.progress.step,
            loss: self.progress.loss.take().unwrap_or_default(),
            gap: self.progress.gap.take(),
            validation_loss,
            test_loss: test.as_ref().map(|test| test.loss),
            test_accuracy: test.and_then(|test| test.accuracy),
            layers: model.layers(),
        };
        observer.status(&format!("epoch {}, loss {:.4}", metrics.epoch, metrics.loss));

        let allowed = self
            .plan
            .layers()
            .iter()
            .filter(|layer| layer.spec.has_weights())
            .map(|layer| edge_budget(layer.weights(), layer.spec.sparsity.unwrap_or(0.0)));
        let sparse_enough = metrics.layers.iter().zip(allowed).all(|(layer, allowed)| layer.nonzeros <= allowed);
        let to_beat = self
            .progress
            .best_epoch
            .and_then(|best| self.progress.history[best - 1].validation_loss)
            .unwrap_or(f64::INFINITY);
        if self.recipe.patience.is_some() && sparse_enough && validation_loss.is_some_and(|loss| loss < to_beat) {
            (self.progress.best_epoch, self.best) = (Some(metrics.epoch), Some(model));
        }
        self.progress.history.push(metrics);
        Ok(())
    }

    pub fn checkpoint(&self, fingerprint: [u32; 2]) -> Result<Checkpoint> {
        let (progress, best, optimizer) = (self.progress.clone(), self.best.clone(), self.stepper.state());
        Ok(Checkpoint {
            model: self.model()?,
            best,
            optimizer,
            progress,
            storage: self.network().storage(),
            fingerprint,
        })
    }

    pub fn restore(&mut self, checkpoint: Checkpoint) -> Result<(), String> {
        if checkpoint.model.description.to_toml() != self.description.to_toml()
            || checkpoint.model.method != self.config.method.to_string()
        {
            return Err(
                "it was saved under other settings than those in config.toml; undo the edit, or start a new run".into(),
            );
        }
        self.stepper.restore(&checkpoint.optimizer)?;
        self.network = Some(Network::new(checkpoint.model.graph, &checkpoint.storage, &self.device));
        (self.began.0, self.progress, self.best) = (checkpoint.progress.step, checkpoint.progress, checkpoint.best);
        Ok(())
    }

    /// The model to keep: the best by validation loss if the run stops early, or else the last.
    pub fn final_model(&self) -> Result<Model> {
        self.best.clone().map_or_else(|| self.model(), Ok).map(Model::compacted)
    }

    pub fn finish(self) -> Result<Outcome> {
        let model = self.final_model()?;
        let Progress { step, seconds, history, best_epoch, .. } = self.progress;
        let test = model.evaluate(&self.data.test)?;
        if test.rows > 0 && !test.loss.is_finite() {
            return Err(Error::Diverged { step, remedy: self.stepper.remedy() });
        }
        Ok(Outcome {
            test,
            validation: self.data.validation.as_ref().map(|rows| model.evaluate(rows)).transpose()?,
            epoch: best_epoch.unwrap_or(history.len()),
            train_seconds: seconds,
            bytes_per_step: (self.cluster.bytes_summed() - self.began.1) as f64 / (step - self.began.0).max(1) as f64,
            model,
            history,
        })
    }
}
