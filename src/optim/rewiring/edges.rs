//! What is remembered of a layer from step to step: its support, and the moments on it.

use std::sync::Arc;

use burn::optim::{RecordState, StateSink, StateSource};
use burn::tensor::{Device, TensorData};
use rayon::prelude::*;

use super::oracle::{EdgeSource, carry_over};
use crate::kernel::{Support, share};

/// One node's edges, for a [`Rule`] to update.
pub struct Node<'a> {
    pub index: usize,
    pub weights: &'a mut [f32],
    pub momentum: &'a mut [f32],
    pub second_moment: &'a mut [f32],
    pub gradient: &'a [f32],
}

pub trait Rule: Sync {
    /// Whether each edge has a second moment, or the node has one.
    const PER_EDGE: bool;

    fn update(&self, node: Node);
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
}

impl Edges {
    pub(super) fn new<R: Rule>(support: Arc<Support>) -> Self {
        let momentum = vec![0.0; support.edges()];
        let second_moment = vec![0.0; second_moments::<R>(support.nodes(), support.edges())];
        Self { step: 0, start: support.edges(), support, momentum, second_moment }
    }

    pub(super) fn rewire<R: Rule>(&mut self, support: Support, sources: &[EdgeSource]) {
        self.support = Arc::new(support);
        self.momentum = carry_over(&self.momentum, sources, |_| 0.0);
        if R::PER_EDGE {
            self.second_moment = carry_over(&self.second_moment, sources, |_| 0.0);
        }
    }

    pub(super) fn update<R: Rule>(&mut self, rule: &R, weights: &mut [f32], gradient: &[f32]) {
        let support = &*self.support;
        let nodes_a_thread = share(support.nodes(), 4 * support.edges() / support.nodes());
        let mut rest = Strip { weights, momentum: &mut self.momentum, second_moment: &mut self.second_moment };
        let mut strips = Vec::new();
        for first in (0..support.nodes()).step_by(nodes_a_thread) {
            let nodes = first..support.nodes().min(first + nodes_a_thread);
            let edges = (support.offsets()[nodes.end] - support.offsets()[first]) as usize;
            strips.push((rest.split_off::<R>(nodes.len(), edges), nodes));
        }
        strips.into_par_iter().for_each(|(mut strip, nodes)| {
            for index in nodes {
                let gradient = &gradient[support.edges_of(index)];
                let Strip { weights, momentum, second_moment } = strip.split_off::<R>(1, gradient.len());
                rule.update(Node { index, weights, momentum, second_moment, gradient });
            }
        });
    }
}

fn second_moments<R: Rule>(nodes: usize, edges: usize) -> usize {
    if R::PER_EDGE { edges } else { nodes }
}

/// The weights and moments of some consecutive nodes.
struct Strip<'a> {
    weights: &'a mut [f32],
    momentum: &'a mut [f32],
    second_moment: &'a mut [f32],
}

impl<'a> Strip<'a> {
    /// Takes the first `nodes` nodes, which have `edges` edges between them.
    #[inline]
    fn split_off<R: Rule>(&mut self, nodes: usize, edges: usize) -> Self {
        let take = |rest: &mut &'a mut [f32], len| rest.split_off_mut(..len).expect("the state fits its layer");
        Self {
            weights: take(&mut self.weights, edges),
            momentum: take(&mut self.momentum, edges),
            second_moment: take(&mut self.second_moment, second_moments::<R>(nodes, edges)),
        }
    }
}

impl RecordState for Edges {
    fn state_flatten(&self, prefix: &str, out: &mut StateSink) {
        for (name, count) in [("step", self.step), ("start", self.start), ("fan_in", self.support.fan_in())] {
            out.push_scalar(prefix, name, count.into());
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
        let mut indices = |name| source.take_tensor(prefix, name)?.try_to_vec::<u32>().ok();
        let support = Arc::new(Support::new(fan_in, indices("offsets")?, indices("inputs")?).ok()?);
        let mut moment = |name| source.take_tensor(prefix, name)?.try_to_vec::<f32>().ok();
        Some(Self { step, start, support, momentum: moment("momentum")?, second_moment: moment("second_moment")? })
    }
}
