//! The blended step in tensor ops, so that a dense layer on a GPU need not be copied to the host.

use std::sync::Arc;

use burn::tensor::{Device, Tensor};

use crate::fw::blended::{BETA1, BETA2, EPSILON, FASTEST_PACE, INSIDE, OWN_FRACTION, Rate, USUAL_EDGES};
use crate::kernel::Support;
use crate::nn::{Array, Floats};
use crate::optim::rewiring::Edges;

/// The count is fixed, because testing for convergence would wait for the device.
const NEWTON_STEPS: usize = 8;

/// [`Edges`] as tensors with one row per node.
#[derive(Clone, Debug)]
pub(super) struct OnDevice {
    pub step: usize,
    pub start: usize,
    support: Arc<Support>,
    /// One on the support, zero off it.
    mask: Tensor<2>,
    radius: Tensor<2>,
    momentum: Tensor<2>,
    second_moment: Tensor<2>,
}

impl OnDevice {
    pub fn new(edges: &Edges, radius: Tensor<2>) -> Self {
        let support = edges.support.clone();
        let device = radius.device();
        let dense = |values: &[f32]| {
            Floats::new(support.scatter(values), [support.nodes(), support.fan_in()]).into_tensor(&device)
        };
        Self {
            step: edges.step,
            start: edges.start,
            mask: dense(&vec![1.0; support.edges()]),
            // Shaders need not support infinities.
            radius: radius.clamp_max(1e30) * INSIDE,
            momentum: dense(&edges.momentum.to_host()),
            second_moment: dense(&edges.second_moment.to_host()),
            support,
        }
    }

    pub fn device(&self) -> Device {
        self.mask.device()
    }

    pub fn into_edges(self) -> Edges {
        let [momentum, second_moment] =
            [self.momentum, self.second_moment].map(|dense| Array::vector(self.support.gather(&Floats::of(dense))));
        Edges { step: self.step, start: self.start, support: self.support, momentum, second_moment, is_pooled: true }
    }

    pub fn step(&mut self, weights: Tensor<2>, gradient: Tensor<2>, rate: Rate) -> Tensor<2> {
        self.step += 1;
        let weights = weights * self.mask.clone();
        let gradient = gradient * self.mask.clone();
        let edges = self.mask.clone().sum_dim(1).clamp_min(1.0);
        let node_scale = rate_scale(gradient.clone(), edges.clone());
        self.second_moment = self.second_moment.clone() * BETA2 + gradient.clone().square() * (1.0 - BETA2);
        self.momentum = self.momentum.clone() * BETA1 + gradient * (1.0 - BETA1);

        let shared = self.second_moment.clone().sum_dim(1) / edges * (1.0 - OWN_FRACTION);
        let scale = ((self.second_moment.clone() * OWN_FRACTION + shared) * rate.second_moment).sqrt() + EPSILON;
        let moved = weights.clone() - self.momentum.clone() * (node_scale * rate.momentum) / scale;
        let changed_sign = (moved.clone() * weights).lower_scalar(0.0);
        self.project(moved.mask_fill(changed_sign, 0.0))
    }

    /// Each row's nearest point in its ball, by Newton's method on the soft threshold.
    fn project(&self, weights: Tensor<2>) -> Tensor<2> {
        let mut magnitude = weights.clone().abs();
        for _ in 0..NEWTON_STEPS {
            let excess = (magnitude.clone().sum_dim(1) - self.radius.clone()).clamp_min(0.0);
            let active = magnitude.clone().sign().sum_dim(1).clamp_min(1.0);
            magnitude = (magnitude - excess / active).clamp_min(0.0);
        }
        let overshoot = (magnitude.clone().sum_dim(1) / self.radius.clone()).clamp_min(1.0);
        weights.sign() * magnitude / overshoot
    }
}

/// [`rate_scale`](crate::fw::blended::rate_scale) for each row.
fn rate_scale(gradient: Tensor<2>, edges: Tensor<2>) -> Tensor<2> {
    let with_gradient = gradient.sign().abs().sum_dim(1);
    let has_none = with_gradient.clone().equal_scalar(0.0);
    let moving_edges = with_gradient.mask_where(has_none, edges);
    (moving_edges.recip() * USUAL_EDGES).powf_scalar(0.75).clamp_max(FASTEST_PACE)
}
