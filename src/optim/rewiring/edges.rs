//! The optimizer state of a layer: the support, and the moments on the support.

use std::sync::Arc;

use burn::optim::{RecordState, StateSink, StateSource};
use burn::tensor::{Device, TensorData};

use super::oracle::{EdgeSource, carry_over};
use crate::Result;
use crate::fw::blended::{mean, saliency};
use crate::fw::vector::scale;
#[cfg(feature = "wgpu")]
use crate::gpu::{self, Buffer};
use crate::kernel::{Csr, Support};
use crate::nn::Array;

/// One node's edges, for a [`Rule`] to update.
pub struct Node<'a> {
    pub index: usize,
    pub weights: &'a mut [f32],
    pub momentum: &'a mut [f32],
    pub second_moment: &'a mut [f32],
    pub gradient: &'a [f32],
}

pub trait Rule: Sync {
    fn scaling(&self) -> Scaling;

    fn update(&self, node: Node);

    /// Updates all nodes at once. Each edge has a momentum and a second moment.
    #[cfg(feature = "wgpu")]
    fn update_on_gpu(&self, edges: &gpu::Edges, weights: &mut Buffer, moments: [&mut Buffer; 2], gradient: &Buffer);
}

/// How the second moments are kept.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scaling {
    /// One per edge, as in Adam.
    Edge,
    /// One per edge, but a new edge starts at its node's mean. That mean also scales an edge's score for pruning.
    Pooled,
    /// One per node. `blended` uses this when resuming from state of version 1.
    Node,
}

impl Scaling {
    pub(super) fn moments(self, nodes: usize, edges: usize) -> usize {
        if self == Self::Node { nodes } else { edges }
    }
}

#[derive(Clone, Debug)]
pub struct Edges {
    pub step: usize,
    /// The number of edges before the first step.
    pub start: usize,
    pub support: Arc<Support>,
    pub momentum: Array,
    pub second_moment: Array,
    /// Whether the scaling is [`Scaling::Pooled`]. Records store this flag.
    pub is_pooled: bool,
}

impl Edges {
    pub(super) fn new(support: Arc<Support>, scaling: Scaling) -> Self {
        let momentum = Array::vector(vec![0.0; support.edges()]);
        let second_moment = Array::vector(vec![0.0; scaling.moments(support.nodes(), support.edges())]);
        let is_pooled = scaling == Scaling::Pooled;
        Self { step: 0, start: support.edges(), support, momentum, second_moment, is_pooled }
    }

    /// Moves the moments to the host, where `strengths` and `rewire` read them.
    pub(super) fn bring_to_host(&mut self) -> Result<()> {
        self.momentum = self.momentum.read()?.into();
        self.second_moment = self.second_moment.read()?.into();
        Ok(())
    }

    /// The scores whose magnitudes rank the edges for pruning. A zero weight has a zero score.
    pub(super) fn strengths(&self, weights: &[f32]) -> Csr {
        let mut values = weights[..self.support.edges()].to_vec();
        if self.is_pooled {
            let second_moment = self.second_moment.to_host();
            for edges in (0..self.support.nodes()).map(|node| self.support.edges_of(node)) {
                scale(&mut values[edges.clone()], saliency(mean(&second_moment[edges])));
            }
        }
        Csr { support: self.support.clone(), values }
    }

    pub(super) fn rewire(&mut self, support: Arc<Support>, sources: &[EdgeSource], scaling: Scaling) {
        if scaling != Scaling::Node {
            let old = self.second_moment.to_host();
            let mut second_moment = Vec::with_capacity(support.edges());
            for node in 0..support.nodes() {
                let first = if self.is_pooled { mean(&old[self.support.edges_of(node)]) } else { 0.0 };
                second_moment.extend(carry_over(&old, &sources[support.edges_of(node)], |_| first));
            }
            self.second_moment = Array::vector(second_moment);
        }
        self.momentum = Array::vector(carry_over(&self.momentum.to_host(), sources, |_| 0.0));
        self.support = support;
    }
}

impl RecordState for Edges {
    fn state_flatten(&self, prefix: &str, out: &mut StateSink) {
        for (name, count) in [("step", self.step), ("start", self.start), ("fan_in", self.support.fan_in())] {
            out.push_scalar(prefix, name, count.into());
        }
        if self.is_pooled {
            out.push_scalar(prefix, "is_pooled", true.into());
        }
        for (name, indices) in [("offsets", self.support.offsets()), ("inputs", self.support.inputs())] {
            out.push_tensor(prefix, name, TensorData::new(indices.to_vec(), [indices.len()]));
        }
        for (name, moment) in [("momentum", &self.momentum), ("second_moment", &self.second_moment)] {
            out.push_tensor(prefix, name, TensorData::new(moment.to_host().to_vec(), [moment.len()]));
        }
    }

    fn state_unflatten(prefix: &str, source: &mut StateSource, _: &Device) -> Option<Self> {
        let mut count = |name| usize::try_from(source.take_scalar(prefix, name)?).ok();
        let step = count("step")?;
        let start = count("start")?;
        let fan_in = count("fan_in")?;
        let is_pooled = source.take_scalar(prefix, "is_pooled").is_some();
        let mut indices = |name| source.take_tensor(prefix, name)?.try_to_vec::<u32>().ok();
        let support = Arc::new(Support::new(fan_in, indices("offsets")?, indices("inputs")?).ok()?);
        let mut moment = |name| source.take_tensor(prefix, name)?.try_to_vec::<f32>().ok().map(Array::vector);
        let momentum = moment("momentum")?;
        let second_moment = moment("second_moment")?;
        Some(Self { step, start, support, momentum, second_moment, is_pooled })
    }
}
