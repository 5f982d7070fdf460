//! What is remembered of a layer from step to step: its support, and the moments on it.

use std::sync::Arc;

use burn::optim::{RecordState, StateSink, StateSource};
use burn::tensor::{Device, TensorData};
use rayon::prelude::*;

use super::oracle::{EdgeSource, carry_over};
use crate::fw::blended::{mean, saliency};
use crate::fw::vector::scale;
use crate::kernel::{Csr, Support, share};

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
}

/// What the second moments belong to.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scaling {
    /// Each edge by itself, as in Adam.
    Edge,
    /// Each edge, but a new one starts at its node's mean. That mean also weighs an edge when the weakest are dropped.
    Pooled,
    /// Each node. `blended` goes on this way from state of version 1.
    Node,
}

impl Scaling {
    fn moments(self, nodes: usize, edges: usize) -> usize {
        if self == Self::Node { nodes } else { edges }
    }
}

#[derive(Clone, Debug)]
pub struct Edges {
    /// The steps taken.
    pub step: usize,
    /// The number of edges before the first step.
    pub start: usize,
    pub support: Arc<Support>,
    pub momentum: Vec<f32>,
    pub second_moment: Vec<f32>,
    /// Whether the scaling is [`Scaling::Pooled`], which a record must say.
    pub is_pooled: bool,
}

impl Edges {
    pub(super) fn new(support: Arc<Support>, scaling: Scaling) -> Self {
        let momentum = vec![0.0; support.edges()];
        let second_moment = vec![0.0; scaling.moments(support.nodes(), support.edges())];
        let is_pooled = scaling == Scaling::Pooled;
        Self { step: 0, start: support.edges(), support, momentum, second_moment, is_pooled }
    }

    fn mean_moment(&self, node: usize) -> f32 {
        mean(&self.second_moment[self.support.edges_of(node)])
    }

    /// What ranks the edges, by magnitude. It is zero where their weight is.
    pub(super) fn strengths(&self, weights: &[f32]) -> Csr {
        let mut values = weights.to_vec();
        if self.is_pooled {
            for node in 0..self.support.nodes() {
                scale(&mut values[self.support.edges_of(node)], saliency(self.mean_moment(node)));
            }
        }
        Csr { support: self.support.clone(), values }
    }

    pub(super) fn rewire(&mut self, support: Support, sources: &[EdgeSource], scaling: Scaling) {
        if scaling != Scaling::Node {
            let mut second_moment = Vec::with_capacity(support.edges());
            for node in 0..support.nodes() {
                let first = if self.is_pooled { self.mean_moment(node) } else { 0.0 };
                second_moment.extend(carry_over(&self.second_moment, &sources[support.edges_of(node)], |_| first));
            }
            self.second_moment = second_moment;
        }
        self.momentum = carry_over(&self.momentum, sources, |_| 0.0);
        self.support = Arc::new(support);
    }

    pub(super) fn update(&mut self, rule: &impl Rule, weights: &mut [f32], gradient: &[f32]) {
        let scaling = rule.scaling();
        let support = &*self.support;
        let nodes_a_thread = share(support.nodes(), 4 * support.edges() / support.nodes());
        let mut rest = Strip { weights, momentum: &mut self.momentum, second_moment: &mut self.second_moment };
        let mut strips = Vec::new();
        for first in (0..support.nodes()).step_by(nodes_a_thread) {
            let nodes = first..support.nodes().min(first + nodes_a_thread);
            let edges = (support.offsets()[nodes.end] - support.offsets()[first]) as usize;
            strips.push((rest.split_off(edges, scaling.moments(nodes.len(), edges)), nodes));
        }
        strips.into_par_iter().for_each(|(mut strip, nodes)| {
            for index in nodes {
                let gradient = &gradient[support.edges_of(index)];
                let Strip { weights, momentum, second_moment } =
                    strip.split_off(gradient.len(), scaling.moments(1, gradient.len()));
                rule.update(Node { index, weights, momentum, second_moment, gradient });
            }
        });
    }
}

/// The weights and moments of some consecutive nodes.
struct Strip<'a> {
    weights: &'a mut [f32],
    momentum: &'a mut [f32],
    second_moment: &'a mut [f32],
}

impl<'a> Strip<'a> {
    /// Takes the first nodes, which have this many edges and second moments between them.
    #[inline]
    fn split_off(&mut self, edges: usize, second_moments: usize) -> Self {
        let take = |rest: &mut &'a mut [f32], len| rest.split_off_mut(..len).expect("the state fits its layer");
        Self {
            weights: take(&mut self.weights, edges),
            momentum: take(&mut self.momentum, edges),
            second_moment: take(&mut self.second_moment, second_moments),
        }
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
            out.push_tensor(prefix, name, TensorData::new(moment.clone(), [moment.len()]));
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
        let mut moment = |name| source.take_tensor(prefix, name)?.try_to_vec::<f32>().ok();
        let momentum = moment("momentum")?;
        let second_moment = moment("second_moment")?;
        Some(Self { step, start, support, momentum, second_moment, is_pooled })
    }
}
