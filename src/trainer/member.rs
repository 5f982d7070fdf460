//! One network with its optimizer. A run trains one, or an ensemble that is saved as one model.

use burn::module::Module;
use burn::optim::{GradientsParams, LearningRate};
use rand::Rng;

use super::exchange;
use super::init::Init;
use super::minibatch::Minibatch;
use crate::methods::{NetworkOptimizer, Setup, Update};
use crate::nn::{Network, Scalar};
use crate::random::{Purpose, generator};
use crate::{Cluster, Result};

pub(super) struct Member {
    /// `None` only while the optimizer owns the network.
    network: Option<Network>,
    pub optimizer: Box<dyn NetworkOptimizer>,
    /// The running average of the network's parameters, once averaging has begun.
    pub average: Option<Network>,
    seed: u64,
}

/// The inputs to a step, which are the same for all members.
pub(super) struct Step<'a> {
    /// Counted from 0.
    pub index: usize,
    pub rate: LearningRate,
    pub minibatch: Minibatch,
    pub samples_gap: bool,
    /// The number of steps averaged so far, including this one.
    pub averaged: usize,
    pub wants_to_stop: bool,
    pub cluster: &'a Cluster,
}

impl Step<'_> {
    /// The loss over all ranks. The running statistics of `network` do not change.
    fn loss_of(&self, network: &Network, seed: u64) -> Result<f64> {
        let mut loss = [Scalar::sum_of(self.minibatch.loss(&mut network.clone(), seed)).read()? as f32];
        self.cluster.sum(&mut loss);
        Ok(loss[0].into())
    }
}

pub(super) struct StepOutput {
    pub loss: Scalar,
    pub gap: Option<Scalar>,
    /// Whether any rank wants to stop.
    pub stop: bool,
}

fn has_overflowed(number: &Scalar) -> bool {
    number.known().is_some_and(|number| !number.is_finite())
}

impl Member {
    /// The first member has the run's own seed.
    pub fn new(index: usize, setup: &Setup, init: Option<&Init>) -> Result<Self> {
        let seed = if index == 0 { setup.seed } else { generator(setup.seed, Purpose::Members, index).next_u64() };
        let setup = Setup { seed, ..*setup };
        let network = match init {
            Some(init) => setup.trained_start(init.parameters(setup.plan, &setup.data.schema)?)?,
            None => setup.strategy.start(&setup)?,
        };
        Ok(Self { optimizer: setup.strategy.optimizer(&setup, &network)?, network: Some(network), average: None, seed })
    }

    pub fn network(&self) -> &Network {
        self.network.as_ref().expect("the network is back after each step")
    }

    /// The network to keep if the run ended now.
    pub fn result(&self) -> &Network {
        self.average.as_ref().unwrap_or(self.network())
    }

    /// Waits for the device to finish all queued work.
    pub fn wait(&self) -> Result<()> {
        self.network.iter().chain(&self.average).try_for_each(|network| network.wait(&GradientsParams::new()))
    }

    pub fn set_network(&mut self, network: Network) {
        self.network = Some(network);
    }

    /// Takes one step. Returns `None` on divergence, which on a GPU is detected only when the loss is read.
    pub fn train_step(&mut self, step: &Step) -> Result<Option<StepOutput>> {
        let mut network = self.network.take().expect("the network is back after each step");
        let loss = step.minibatch.loss(&mut network, self.seed);
        let mut gradients = GradientsParams::from_grads(loss.backward(), &network);
        let mut loss = Scalar::sum_of(loss);
        // Waiting first turns a GPU's failure into an error, where burn's read would panic.
        if step.cluster.size() > 1 || network.steps_on_host() {
            network.wait(&gradients)?;
        }

        let mut stop = step.wants_to_stop;
        if step.cluster.size() > 1 {
            let mut sums = [loss.read()? as f32, f32::from(stop)];
            exchange::sum(step.cluster, &mut network, &mut gradients, &mut sums);
            let [total_loss, ranks_that_want_to_stop] = sums;
            loss = Scalar::Known(total_loss.into());
            stop = ranks_that_want_to_stop > 0.0;
        }
        if has_overflowed(&loss) {
            return Ok(None);
        }
        let gap = if step.samples_gap { self.optimizer.gap(&network, &gradients)? } else { None };
        if gap.as_ref().is_some_and(has_overflowed) {
            return Ok(None);
        }
        let loss_of = |network: &Network| step.loss_of(network, self.seed);
        let update = Update { step: step.index, rate: step.rate, gradients, loss_of: &loss_of };
        self.network = Some(self.optimizer.update(network, update)?);
        if step.averaged > 0 {
            self.average = Some(match self.average.take() {
                Some(earlier) => earlier.averaged_with(self.network(), step.averaged),
                None => self.network().valid(),
            });
        }
        Ok(Some(StepOutput { loss, gap, stop }))
    }
}
