//! One network with its optimizer. A run has one, or several that end side by side in one model.

use burn::module::Module;
use burn::optim::{GradientsParams, LearningRate};
use rand::Rng;

use super::exchange;
use super::init::Init;
use super::methods::{NetworkOptimizer, Setup, Update};
use super::minibatch::Minibatch;
use crate::error::require;
use crate::nn::{Network, Scalar};
use crate::random::{Purpose, generator};
use crate::spec::{Description, Kind, LayerSpec};
use crate::{Cluster, Result};

pub(super) struct Member {
    /// Absent only while the optimizer has it.
    network: Option<Network>,
    pub optimizer: Box<dyn NetworkOptimizer>,
    /// The mean of the network over the steps that are averaged, once those have begun.
    pub average: Option<Network>,
    seed: u64,
}

/// What all members are told of a step.
pub(super) struct Step<'a> {
    /// Counted from 0.
    pub index: usize,
    pub rate: LearningRate,
    pub minibatch: Minibatch,
    pub samples_gap: bool,
    /// How many steps are averaged, up to and with this one.
    pub averaged: usize,
    pub wants_to_stop: bool,
    pub cluster: &'a Cluster,
}

impl Step<'_> {
    /// Over all ranks. It leaves the running statistics of `network` alone.
    fn loss_of(&self, network: &Network, seed: u64) -> Result<f64> {
        let mut loss = [Scalar::sum_of(self.minibatch.loss(&mut network.clone(), seed)).read()? as f32];
        self.cluster.sum(&mut loss);
        Ok(loss[0].into())
    }
}

/// What a member reports of it.
pub(super) struct Taken {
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

    /// What it would give if the run ended now.
    pub fn result(&self) -> &Network {
        self.average.as_ref().unwrap_or(self.network())
    }

    /// Until its device has done all that it was sent.
    pub fn wait(&self) -> Result<()> {
        self.network.iter().chain(&self.average).try_for_each(|network| network.wait(&GradientsParams::new()))
    }

    pub fn set_network(&mut self, network: Network) {
        self.network = Some(network);
    }

    /// `None` if it is known to have diverged. On a GPU, that shows only when the loss is read.
    pub fn take(&mut self, step: &Step) -> Result<Option<Taken>> {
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
        Ok(Some(Taken { loss, gap, stop }))
    }
}

impl Description {
    /// One of this many members. It has its share of each hidden layer's nodes, and of each layer's edges.
    pub(super) fn member(&self, members: usize) -> Result<Self> {
        let mut member = self.clone();
        if members == 1 {
            return Ok(member);
        }
        let is_plain = |layer: &LayerSpec| {
            layer.kind == Kind::Linear && layer.input.is_none() && layer.set.as_ref().is_none_or(|set| set.is_l1())
        };
        require!(
            self.layers.len() > 1 && self.layers.iter().all(is_plain),
            "`members` needs a chain of two or more linear layers, with no sets but l1 balls; remove it"
        );
        let hidden = member.layers.len() - 1;
        for (index, layer) in member.layers[..hidden].iter_mut().enumerate() {
            let outputs = layer.outputs.unwrap_or_default();
            require!(
                outputs.is_multiple_of(members),
                "layer `{}`: {members} members cannot share {outputs} outputs equally; change either number",
                layer.name
            );
            layer.outputs = Some(outputs / members);
            // Between two hidden layers, all edges lie in the blocks on the diagonal.
            if index > 0 {
                layer.sparsity = layer.sparsity.map(|sparsity| (1.0 - (1.0 - sparsity) * members as f64).max(0.0));
            }
        }
        Ok(member)
    }
}
