//! The one training loop.

use std::time::Instant;

use burn::module::Module;
use burn::tensor::Device;
use rayon::prelude::*;

use super::batches::Batches;
use super::checkpoint::{Checkpoint, MemberState};
use super::init::Init;
use super::member::{Member, Step, Taken};
use super::methods::{LoopSettings, Settings, Setup, storage_on};
use super::minibatch::Feeder;
use super::progress::{Progress, Reading};
use super::throttle::Throttle;
use super::{EpochMetrics, Outcome, TrainConfig, cautions, structure};
use crate::data::{Data, Dataset};
use crate::error::require;
use crate::graph::{Graph, Parameters, Plan};
use crate::kernel::on_this_thread;
use crate::message::key::{BATCH_SIZE, CLASS_WEIGHT, METHOD, TASK};
use crate::model::{Evaluation, Losses, Model};
use crate::nn::Network;
use crate::spec::{Description, Kind};
use crate::{Cluster, DeviceKind, Error, Observer, Result};

/// The gap costs a pass over all gradients, so it is sampled. Even, to fall on Frank-Wolfe steps.
const GAP_INTERVAL: usize = 24;
/// The host waits for a GPU when it is this many losses ahead, if no epoch or checkpoint has come first.
const MAX_UNREAD: usize = 1024;

pub(super) struct Trainer<'a> {
    config: &'a TrainConfig,
    description: &'a Description,
    plan: Plan,
    member_description: Description,
    settings: Settings,
    data: &'a Data,
    cluster: Cluster,
    device: Device,
    throttle: Throttle,
    batches: Batches,
    feeder: Feeder<'a>,
    /// The step at which to stop. The schedules span all of `batches`.
    steps: usize,
    members: Vec<Member>,
    pub progress: Progress,
    /// The steps that `progress` has counted, but not yet added to its means.
    unread: Vec<Reading>,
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
            "{} needs a layer with `constrained = true`; mark one, or use {}",
            config.method,
            METHOD.is("adam")
        );

        let LoopSettings { class_weight, label_smoothing, .. } = settings.common;
        require!(
            data.schema.labels().is_some() || (class_weight.is_none() && label_smoothing.is_none()),
            "{CLASS_WEIGHT} and `label_smoothing` need classes, and the target is a number; leave it out of the flags and the recipe, or use {}",
            TASK.is("classification")
        );

        if settings.common.averaging.is_some_and(|share| share > 0.0) {
            let has_rank = description.layers.iter().any(|layer| layer.rank.is_some());
            require!(!has_rank, "a mean of layers of low rank has a higher one; remove `averaging` or `rank`");
            require!(
                settings.common.patience.is_none(),
                "`patience` may end a run before `averaging` begins; remove one of them"
            );
        }

        let per_iteration = strategy.steps_per_iteration();
        let batches = Batches::new(&data.train.rows, &settings.common, per_iteration, config.seed);
        require!(
            batches.smallest() >= cluster.size(),
            "{} ranks cannot share a minibatch of {} rows; raise {BATCH_SIZE}",
            cluster.size(),
            batches.smallest()
        );
        let last_iteration = strategy.last_iteration(batches.steps() / per_iteration, config.seed);
        let steps = last_iteration.map_or(batches.steps(), |iteration| iteration * per_iteration);

        let device = config.device.open()?.autodiff();
        let count = settings.common.members.unwrap_or(1);
        let member_description = description.member(count)?;
        let member_plan = plan_for(&member_description, data)?;
        #[cfg(feature = "wgpu")]
        if let Some(gpu) = crate::nn::gpu_of(&device) {
            member_plan.check_rows_fit(
                &gpu,
                batches.largest().div_ceil(cluster.size()),
                &format!("lower {BATCH_SIZE} and any `batch_growth`"),
            )?;
        }
        let setup = Setup {
            strategy,
            plan: &member_plan,
            data,
            steps: batches.steps(),
            seed: config.seed,
            device: &device,
            cluster,
        };
        setup.check_memory(count, batches.largest().div_ceil(cluster.size()))?;
        let member = |index| Member::new(index, &setup, init);
        let members = (0..count).map(member).collect::<Result<_>>()?;
        Ok(Self {
            feeder: Feeder::new(data, &plan, description.augment, &settings.common, cluster, &device),
            throttle: Throttle::new(),
            config,
            description,
            plan,
            member_description,
            settings,
            data,
            cluster: cluster.clone(),
            device,
            batches,
            steps,
            members,
            progress: Progress::default(),
            unread: Vec::new(),
            best: None,
            first_step: 0,
            bytes_before: cluster.bytes_summed(),
        })
    }

    pub fn steps(&self) -> usize {
        self.steps
    }

    fn steps_before_averaging(&self) -> usize {
        let share = self.settings.common.averaging.unwrap_or(0.0);
        self.steps - (share * self.steps as f64) as usize
    }

    pub fn is_done(&self) -> bool {
        let is_out_of_patience = match (self.progress.best_epoch, self.settings.common.patience) {
            (Some(best), Some(patience)) => self.progress.history.len() - best >= patience,
            _ => false,
        };
        self.progress.step >= self.steps || is_out_of_patience
    }

    /// Trains to the end, and calls `after_step` between steps. On [`Error::Interrupted`], a
    /// checkpoint of the trainer is as good as any.
    pub fn run(&mut self, observer: &dyn Observer, mut after_step: impl FnMut(&mut Self) -> Result<()>) -> Result<()> {
        cautions::notes(&self.plan, &self.settings.common, self.description.augment)
            .for_each(|note| observer.say(&note));
        while !self.is_done() {
            let start = Instant::now();
            let stop = self.step(observer.should_stop())?;
            self.progress.seconds += start.elapsed().as_secs_f64();
            if self.unread.len() >= MAX_UNREAD {
                self.catch_up()?;
            }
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
        let index = self.progress.step;
        let has_gap = !self.progress.gap.is_empty() || self.unread.iter().any(|reading| reading.gap.is_some());
        let step = Step {
            index,
            rate: self.settings.rate(index, self.batches.steps()),
            minibatch: self.feeder.minibatch(self.batches.rows(index), self.config.seed, index),
            samples_gap: index.is_multiple_of(GAP_INTERVAL) || !has_gap,
            averaged: (index + 1).saturating_sub(self.steps_before_averaging()),
            wants_to_stop,
            cluster: &self.cluster,
        };
        // Ranks must sum for their members in one order, and a GPU has one queue.
        let is_parallel = self.members.len() > 1 && self.cluster.size() == 1 && self.config.device != DeviceKind::Wgpu;
        let taken: Vec<Result<Option<Taken>>> = if is_parallel {
            self.members.par_iter_mut().map(|member| on_this_thread(|| member.take(&step))).collect()
        } else {
            self.members.iter_mut().map(|member| member.take(&step)).collect()
        };

        let mut stop = false;
        for taken in taken {
            let Taken { loss, gap, stop: wants_to_stop } = taken?.ok_or_else(|| self.diverged(index + 1))?;
            self.unread.push(Reading { step: index + 1, loss, gap });
            stop |= wants_to_stop;
        }
        self.progress.step += 1;
        self.throttle.after_step(|| self.members.iter().try_for_each(Member::wait))?;
        Ok(stop)
    }

    /// Waits until the device has taken every step, and reads their losses. Its parameters can then be read.
    fn catch_up(&mut self) -> Result<()> {
        let start = Instant::now();
        if let Some(step) = self.progress.add(&std::mem::take(&mut self.unread))? {
            return Err(self.diverged(step));
        }
        self.members.iter().try_for_each(Member::wait)?;
        self.progress.seconds += start.elapsed().as_secs_f64();
        Ok(())
    }

    fn diverged(&self, step: usize) -> Error {
        Error::Diverged { step, remedy: self.settings.strategy.remedy().into() }
    }

    /// A graph of each member, with the edges that are zero for the moment.
    fn graphs(&self, of: impl Fn(&Member) -> &Network) -> Result<Vec<Graph>> {
        let graphs: Vec<Graph> = self.members.iter().map(of).map(Network::to_graph).collect();
        let is_finite = graphs.iter().flat_map(|graph| &graph.parameters).all(Parameters::is_finite);
        if is_finite { Ok(graphs) } else { Err(self.diverged(self.progress.step + 1)) }
    }

    fn model_of(&self, description: &Description, graph: Graph) -> Model {
        let schema = self.data.schema.without_folds();
        Model { description: description.clone(), schema, method: self.config.method.to_string(), graph }
    }

    fn model(&self) -> Result<Model> {
        let graph = Graph::side_by_side(&self.plan, self.graphs(Member::result)?);
        Ok(self.model_of(self.description, graph))
    }

    /// With the classes weighed as in training.
    pub fn losses(&self, evaluation: &Evaluation) -> Losses {
        if self.settings.common.class_weight.is_some() { evaluation.by_class } else { evaluation.by_row }
    }

    /// Where there are many beside the training rows, an even sample stands in for them until the last step.
    fn test_rows_of_epoch(&self) -> Dataset {
        let Data { train, test, .. } = self.data;
        let most = (train.rows() / 3).max(2000);
        let stride = if self.progress.step == self.steps { 1 } else { test.rows().div_ceil(most).max(1) };
        test.with_rows(test.rows.iter().copied().step_by(stride).collect())
    }

    fn end_epoch(&mut self, observer: &dyn Observer) -> Result<()> {
        self.catch_up()?;
        let model = self.model()?;
        let evaluate =
            |rows: Option<&Dataset>| rows.map(|rows| model.evaluate_briefly(rows, self.config.device)).transpose();
        let stops_early = self.settings.common.patience.is_some();
        // A search has no test rows, and scores its trials at their end only.
        let has_test_rows = self.data.test.rows() > 0;
        let validation = evaluate(self.data.validation.as_ref().filter(|_| stops_early || has_test_rows))?;
        let test = evaluate(Some(&self.test_rows_of_epoch()).filter(|_| has_test_rows && self.cluster.rank() == 0))?;
        let metrics = EpochMetrics {
            epoch: self.progress.history.len() + 1,
            step: self.progress.step,
            loss: self.progress.loss.take().unwrap_or_default(),
            gap: self.progress.gap.take(),
            validation_loss: validation.map(|validation| self.losses(&validation).loss),
            test_loss: test.as_ref().map(|test| test.loss),
            test_accuracy: test.and_then(|test| test.accuracy),
            layers: model.layers(),
        };
        observer.status(&metrics.in_words());

        let is_better = metrics.validation_loss.is_some_and(|loss| loss < self.progress.best_validation_loss());
        if stops_early && is_better && model.graph.meets_budgets() {
            self.progress.best_epoch = Some(metrics.epoch);
            self.best = Some(model);
        }
        self.progress.history.push(metrics);
        Ok(())
    }

    pub fn checkpoint(&mut self, fingerprint: [u32; 2]) -> Result<Checkpoint> {
        self.catch_up()?;
        let state = |(member, graph): (&Member, Graph)| MemberState {
            model: self.model_of(&self.member_description, graph),
            optimizer: member.optimizer.state(),
            average: member.average.as_ref().map(|average| self.model_of(&self.member_description, average.to_graph())),
        };
        Ok(Checkpoint {
            members: self.members.iter().zip(self.graphs(Member::network)?).map(state).collect(),
            best: self.best.clone(),
            progress: self.progress.clone(),
            storage: self.members[0].network().storage(),
            fingerprint,
        })
    }

    pub fn restore(&mut self, checkpoint: Checkpoint) -> Result<(), String> {
        checkpoint.check_network(self.description)?;
        let plan = &checkpoint.model().graph.plan;
        let storage = storage_on(&self.device, plan, checkpoint.storage.clone()).map_err(|error| error.to_string())?;
        let network = |model: Model| Network::new(model.graph, &storage, &self.device);
        for (member, state) in self.members.iter_mut().zip(checkpoint.members) {
            member.optimizer.restore(&state.optimizer)?;
            member.average = state.average.map(|model| network(model).valid());
            member.set_network(network(state.model));
        }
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
        let mut model = model.compacted();
        model.measure_importance(&self.data.train);
        Ok(model)
    }

    /// The results of a `trial` run stand in if there are no validation rows.
    pub fn finish(self, trial: Option<Evaluation>, observer: &dyn Observer) -> Result<Outcome> {
        let model = self.final_model()?;
        let evaluate = |rows| model.evaluate_on(rows, self.config.device);
        let test = evaluate(&self.data.test)?;
        if test.rows > 0 && !test.loss.is_finite() {
            if !evaluate(&self.data.train)?.loss.is_finite() {
                return Err(self.diverged(self.progress.step));
            }
            observer.say("some test values are so large that a prediction is not a number; `predict` names the row");
        } else if let Some(warning) = test.warning() {
            observer.say(&warning);
            self.settings.strategy.remedy_for_chance().into_iter().for_each(|remedy| observer.say(remedy));
        }
        structure::notes(&self.plan, &model.graph.plan).iter().for_each(|note| observer.say(note));
        self.members[0].optimizer.finding(&self.plan).iter().for_each(|note| observer.say(note));
        let Progress { step, seconds, history, best_epoch, .. } = self.progress;
        let bytes_summed = self.cluster.bytes_summed() - self.bytes_before;
        let steps_taken = step - self.first_step;
        Ok(Outcome {
            test,
            validation: self.data.validation.as_ref().map(evaluate).transpose()?.or(trial),
            epoch: best_epoch.unwrap_or(history.len()),
            train_seconds: seconds,
            bytes_per_step: bytes_summed as f64 / steps_taken.max(1) as f64,
            rows: self.data.rows,
            adapter: self.config.device.adapter()?,
            model,
            history,
        })
    }
}

pub(super) fn plan_for(description: &Description, data: &Data) -> Result<Plan> {
    require!(
        description
            .layers
            .iter()
            .any(|layer| (layer.has_weights() && !layer.whitens()) || layer.kind == Kind::BatchNorm),
        "no layer has weights to train; add a linear or a conv layer"
    );
    let shape = data.schema.shape();
    let plan = Plan::new(description, shape, data.schema.target.outputs())
        .map_err(|problem| Error::mismatch(format!("{}: {problem}", description.name())))?;
    require!(
        description.augment.is_none() || shape.positions() > 1,
        "`augment` needs images, and the data has rows of {shape} values; remove it"
    );
    let cutout = description.augment.and_then(|augment| augment.cutout).map_or(0, usize::from);
    // A cutout may exceed the shorter side, and then blanks a band.
    require!(
        cutout <= shape.height.max(shape.width),
        "a `cutout` of {cutout} is larger than the {shape} pictures; make it about a quarter of their side"
    );
    Ok(plan)
}
