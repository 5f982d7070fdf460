//! One network with its optimizer. A run has one, or several that end side by side in one model.

use burn::optim::{GradientsParams, LearningRate};
use rand::Rng;

use super::exchange;
use super::init::Init;
use super::methods::{NetworkOptimizer, Setup, Update};
use super::minibatch::Minibatch;
use crate::error::require;
use crate::graph::Graph;
use crate::nn::{Floats, Network};
use crate::random::{Purpose, generator};
use crate::spec::{Description, Kind, LayerSpec};
use crate::{Cluster, Result};

pub(super) struct Member {
    /// Absent only while the optimizer has it.
    network: Option<Network>,
    pub optimizer: Box<dyn NetworkOptimizer>,
    /// The mean of the network over the steps that are averaged, once those have begun.
    pub average: Option<Graph>,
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
    fn loss_of(&self, network: &Network, seed: u64) -> f64 {
        let mut loss = [Floats::of(self.minibatch.loss(&mut network.clone(), seed))[0]];
        self.cluster.sum(&mut loss);
        loss[0].into()
    }
}

/// What a member reports of it.
pub(super) struct Taken {
    pub loss: f64,
    pub gap: Option<f64>,
    /// Whether any rank wants to stop.
    pub stop: bool,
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
    pub fn result(&self) -> Graph {
        self.average.clone().unwrap_or_else(|| self.network().to_graph())
    }

    pub fn set_network(&mut self, network: Network) {
        self.network = Some(network);
    }

    /// `None` if it has diverged.
    pub fn take(&mut self, step: &Step) -> Result<Option<Taken>> {
        let mut network = self.network.take().expect("the network is back after each step");
        let loss = step.minibatch.loss(&mut network, self.seed);
        let mut gradients = GradientsParams::from_grads(loss.backward(), &network);

        let mut sums = [Floats::of(loss)[0], f32::from(step.wants_to_stop)];
        exchange::sum(step.cluster, &mut network, &mut gradients, &mut sums);
        let [loss, ranks_that_want_to_stop] = sums;
        let gap = if step.samples_gap && loss.is_finite() { self.optimizer.gap(&network, &gradients)? } else { None };
        if !loss.is_finite() || gap.is_some_and(|gap| !gap.is_finite()) {
            return Ok(None);
        }
        let loss_of = |network: &Network| step.loss_of(network, self.seed);
        let update = Update { step: step.index, rate: step.rate, gradients, loss_of: &loss_of };
        self.network = Some(self.optimizer.update(network, update)?);
        if step.averaged > 0 {
            let now = self.network().to_graph();
            self.average = Some(match &self.average {
                Some(earlier) => now.averaged_with(earlier, step.averaged),
                None => now,
            });
        }
        Ok(Some(Taken { loss: loss.into(), gap, stop: ranks_that_want_to_stop > 0.0 }))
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
