//! The training loop.

mod batches;
mod checkpoint;
mod exchange;
mod init;
mod member;
mod minibatch;
mod progress;
mod resolved;
mod structure;
mod throttle;
mod warnings;

use std::time::Instant;

use burn::module::Module;
use burn::tensor::Device;

pub use self::batches::Batches;
pub use self::checkpoint::{Checkpoint, MemberState};
pub use self::init::Init;
use self::member::{Member, Step, StepOutput};
use self::minibatch::Feeder;
use self::progress::StepMetrics;
pub use self::progress::{EpochMetrics, Outcome, Progress};
pub use self::resolved::ResolvedRun;
use self::throttle::Throttle;
use crate::data::{Data, Dataset};
use crate::error::require;
use crate::graph::{Graph, Parameters};
use crate::kernel::parallel;
use crate::message::key::BATCH_SIZE;
use crate::methods::{Setup, storage_on};
use crate::model::{Evaluation, Model};
use crate::nn::Network;
use crate::spec::Description;
use crate::{Cluster, DeviceKind, Error, Observer, Result};

/// The gap costs a pass over all gradients, so it is sampled. The interval is even, to skip in-face steps.
const GAP_INTERVAL: usize = 24;
/// The host waits for the GPU once this many losses are unread, unless an epoch's end or a checkpoint comes first.
const MAX_UNREAD: usize = 1024;

pub struct Trainer<'a> {
    run: &'a ResolvedRun,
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
    unread: Vec<StepMetrics>,
    /// The model of `progress.best_epoch`.
    best: Option<Model>,
    /// The step at which this process began.
    first_step: usize,
    /// The value of `cluster.bytes_summed()` at that step.
    bytes_before: u64,
}

impl<'a> Trainer<'a> {
    pub fn new(run: &'a ResolvedRun, data: &'a Data, init: Option<&Init>, cluster: &Cluster) -> Result<Self> {
        let ResolvedRun { settings, seed, member_plan, .. } = run;
        let strategy = &*settings.strategy;
        let per_iteration = strategy.steps_per_iteration();
        let batches = Batches::new(&data.train.rows, settings, *seed);
        require!(
            batches.smallest() >= cluster.size(),
            "{} ranks cannot share a minibatch of {} rows; raise {BATCH_SIZE}",
            cluster.size(),
            batches.smallest()
        );
        let last_iteration = strategy.last_iteration(batches.steps() / per_iteration, *seed);
        let steps = last_iteration.map_or(batches.steps(), |iteration| iteration * per_iteration);

        let device = run.device.open()?.autodiff();
        let rows_per_rank = batches.largest().div_ceil(cluster.size());
        #[cfg(feature = "wgpu")]
        if let Some(gpu) = crate::nn::gpu_of(&device) {
            member_plan.check_rows_fit(&gpu, rows_per_rank, &format!("lower {BATCH_SIZE} and any `batch_growth`"))?;
        }
        let setup = Setup {
            strategy,
            plan: member_plan,
            data,
            steps: batches.steps(),
            widens_start: run.settings.recipe.start_sparsity.is_some(),
            seed: *seed,
            device: &device,
            cluster,
        };
        setup.check_memory(settings.members, rows_per_rank)?;
        let member = |index| Member::new(index, &setup, init);
        let members = (0..settings.members).map(member).collect::<Result<_>>()?;
        Ok(Self {
            feeder: Feeder::new(data, run, cluster, &device),
            throttle: Throttle::new(),
            run,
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
        let fraction = self.run.settings.recipe.averaging.unwrap_or(0.0);
        self.steps - (fraction * self.steps as f64) as usize
    }

    pub fn is_done(&self) -> bool {
        let is_out_of_patience = match (self.progress.best_epoch, self.run.settings.recipe.patience) {
            (Some(best), Some(patience)) => self.progress.history.len() - best >= patience,
            _ => false,
        };
        self.progress.step >= self.steps || is_out_of_patience
    }

    /// Trains to the end, calling `after_step` between steps. A checkpoint after [`Error::Interrupted`] is valid.
    pub fn run(&mut self, observer: &dyn Observer, mut after_step: impl FnMut(&mut Self) -> Result<()>) -> Result<()> {
        warnings::of(self.run).for_each(|note| observer.say(&note));
        while !self.is_done() {
            let start = Instant::now();
            let stop = self.step(observer.should_stop())?;
            self.progress.seconds += start.elapsed().as_secs_f64();
            if self.unread.len() >= MAX_UNREAD {
                self.synchronise()?;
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
        let has_gap = !self.progress.gap.is_empty() || self.unread.iter().any(|metrics| metrics.gap.is_some());
        let step = Step {
            index,
            rate: self.run.settings.rate(index, self.batches.steps()),
            minibatch: self.feeder.minibatch(self.batches.rows(index), self.run.seed, index),
            samples_gap: index.is_multiple_of(GAP_INTERVAL) || !has_gap,
            averaged: (index + 1).saturating_sub(self.steps_before_averaging()),
            wants_to_stop,
            cluster: &self.cluster,
        };
        // All ranks must all-reduce their members in the same order, and a GPU has one queue.
        let is_parallel = self.members.len() > 1 && self.cluster.size() == 1 && self.run.device != DeviceKind::Wgpu;
        let outputs: Vec<Result<Option<StepOutput>>> = if is_parallel {
            parallel::map(&mut self.members, |member| parallel::on_this_thread(|| member.train_step(&step)))
        } else {
            self.members.iter_mut().map(|member| member.train_step(&step)).collect()
        };

        let mut stop = false;
        for output in outputs {
            let StepOutput { loss, gap, stop: wants_to_stop } = output?.ok_or_else(|| self.diverged(index + 1))?;
            self.unread.push(StepMetrics { step: index + 1, loss, gap });
            stop |= wants_to_stop;
        }
        self.progress.step += 1;
        self.throttle.after_step(|| self.members.iter().try_for_each(Member::wait))?;
        Ok(stop)
    }

    /// Waits for the device to finish every queued step, and reads the losses. The parameters can then be read.
    fn synchronise(&mut self) -> Result<()> {
        let start = Instant::now();
        if let Some(step) = self.progress.add(&std::mem::take(&mut self.unread))? {
            return Err(self.diverged(step));
        }
        self.members.iter().try_for_each(Member::wait)?;
        self.progress.seconds += start.elapsed().as_secs_f64();
        Ok(())
    }

    fn diverged(&self, step: usize) -> Error {
        Error::Diverged { step, remedy: self.run.settings.strategy.remedy().into() }
    }

    /// Each member's graph, including edges whose weight is currently zero.
    fn graphs(&self, of: impl Fn(&Member) -> &Network) -> Result<Vec<Graph>> {
        let graphs: Vec<Graph> = self.members.iter().map(of).map(Network::to_graph).collect();
        let is_finite = graphs.iter().flat_map(|graph| &graph.parameters).all(Parameters::is_finite);
        if is_finite { Ok(graphs) } else { Err(self.diverged(self.progress.step + 1)) }
    }

    fn model_of(&self, description: &Description, graph: Graph) -> Model {
        let schema = self.data.schema.without_folds();
        Model::new(description.clone(), schema, self.run.method.to_string(), graph)
    }

    fn model(&self) -> Result<Model> {
        let graph = Graph::side_by_side(&self.run.plan, self.graphs(Member::result)?);
        Ok(self.model_of(&self.run.network, graph))
    }

    /// The rows to score after an epoch. Relatively many are evenly subsampled until the last step, and so are those of
    /// a very wide output.
    fn rows_of_epoch(&self, rows: &Dataset, max_rows: usize) -> Dataset {
        const MAX_OUTPUTS: usize = 1 << 28;
        let max_rows = if self.progress.step == self.steps { usize::MAX } else { max_rows };
        let stride = rows.rows().div_ceil(max_rows.min(MAX_OUTPUTS / self.data.schema.target.outputs())).max(1);
        rows.with_rows(rows.rows.iter().copied().step_by(stride).collect())
    }

    fn end_epoch(&mut self, observer: &dyn Observer) -> Result<()> {
        self.synchronise()?;
        let model = self.model()?;
        let evaluate = |rows: Option<&Dataset>, max_rows: usize| {
            rows.map(|rows| model.evaluate_briefly(&self.rows_of_epoch(rows, max_rows), self.run.device)).transpose()
        };
        let stops_early = self.run.settings.recipe.patience.is_some();
        // A search has no test rows, and scores a trial only when it ends.
        let has_test_rows = self.data.test.rows() > 0;
        let validation = evaluate(self.data.validation.as_ref().filter(|_| stops_early || has_test_rows), usize::MAX)?;
        let test = evaluate(
            Some(&self.data.test).filter(|_| has_test_rows && self.cluster.rank() == 0),
            (self.data.train.rows() / 3).max(2000),
        )?;
        let metrics = EpochMetrics {
            epoch: self.progress.history.len() + 1,
            step: self.progress.step,
            loss: self.progress.loss.take().unwrap_or_default(),
            gap: self.progress.gap.take(),
            validation_loss: validation.map(|validation| self.run.losses(&validation).loss),
            test_loss: test.as_ref().map(|test| test.loss),
            test_accuracy: test.and_then(|test| test.accuracy),
            layers: model.layers(),
        };
        observer.status(&metrics.status_line());

        let is_better = metrics.validation_loss.is_some_and(|loss| loss < self.progress.best_validation_loss());
        if stops_early && is_better && model.graph.meets_budgets() {
            self.progress.best_epoch = Some(metrics.epoch);
            self.best = Some(model);
        }
        self.progress.history.push(metrics);
        Ok(())
    }

    pub fn checkpoint(&mut self, fingerprint: [u32; 2]) -> Result<Checkpoint> {
        self.synchronise()?;
        let state = |(member, graph): (&Member, Graph)| MemberState {
            model: self.model_of(&self.run.member, graph),
            optimizer: member.optimizer.state(),
            average: member.average.as_ref().map(|average| self.model_of(&self.run.member, average.to_graph())),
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
        checkpoint.check_network(&self.run.network)?;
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
        let train = &self.data.train;
        let mut model = match &self.best {
            Some(best) => best.clone(),
            None => self.model()?,
        };
        if let Some(sparsities) = &self.run.settings.recipe.sparsity {
            model = model.thresholded_to(sparsities, train)?;
        }
        model = model.compacted();
        model.measure_importance(train);
        model.measure_baseline(train);
        let own_slopes = model.schema.target.trend().len();
        model.extrapolate(train)?;
        if let Some(max_size) = self.run.settings.recipe.max_size {
            model = model.within(max_size, own_slopes, train)?;
        }
        self.data.validation.iter().try_for_each(|rows| model.calibrate_target(rows))?;
        Ok(model)
    }

    /// Evaluates the final model. `estimate` replaces the validation results if there are no validation rows.
    pub fn finish(self, estimate: Option<Evaluation>, observer: &dyn Observer) -> Result<Outcome> {
        let model = self.final_model()?.calibrated_on(&self.data.train);
        let evaluate = |rows| model.evaluate_on(rows, self.run.device);
        let test = evaluate(&self.data.test)?;
        if test.rows > 0 && !test.loss.is_finite() {
            if !evaluate(&self.data.train)?.loss.is_finite() {
                return Err(self.diverged(self.progress.step));
            }
            observer.say("some test values are so large that a prediction is not a number; `predict` names the row");
        } else if let Some(warning) = test.warning() {
            observer.say(&warning);
            self.run.settings.strategy.remedy_for_chance().iter().for_each(|remedy| observer.say(remedy));
        }
        structure::notes(&self.run.plan, &model.graph.plan).iter().for_each(|note| observer.say(note));
        self.members[0].optimizer.final_note(&self.run.plan).iter().for_each(|note| observer.say(note));
        let Progress { step, seconds, history, best_epoch, .. } = self.progress;
        let bytes_summed = self.cluster.bytes_summed() - self.bytes_before;
        let steps_taken = step - self.first_step;
        Ok(Outcome {
            test,
            split: self.data.split.clone(),
            folds: Vec::new(),
            start: None,
            validation: self.data.validation.as_ref().map(evaluate).transpose()?.or(estimate),
            epoch: best_epoch.unwrap_or(history.len()),
            train_seconds: seconds,
            bytes_per_step: bytes_summed as f64 / steps_taken.max(1) as f64,
            rows: self.data.rows,
            adapter: self.run.device.adapter()?,
            model,
            history,
        })
    }
}
