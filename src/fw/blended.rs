//! The blended method's step on a node's existing edges.

use super::vector::sum_of;

pub(crate) const BETA1: f32 = 0.9;
pub(crate) const BETA2: f32 = 0.99;
pub(crate) const EPSILON: f32 = 1e-8;
/// Projections use the radius times this factor, so that rounding cannot leave a point outside the ball.
pub(crate) const INSIDE: f32 = 1.0 - 4e-6;

/// A learning rate with the bias corrections of one step folded in.
#[derive(Clone, Copy)]
pub(crate) struct Rate {
    /// Multiplies the momentum.
    pub momentum: f32,
    /// Multiplies the second moment.
    pub second_moment: f32,
}

impl Rate {
    /// `step` counts from 1.
    pub fn new(rate: f64, step: usize) -> Self {
        let correction = |decay: f32| 1.0 / (1.0 - f64::from(decay).powf(step as f64));
        Self { momentum: (rate * correction(BETA1)) as f32, second_moment: correction(BETA2) as f32 }
    }

    pub fn times(self, factor: f32) -> Self {
        Self { momentum: self.momentum * factor, ..self }
    }

    /// The change in a weight per unit of momentum.
    #[inline]
    pub fn step_size(self, second_moment: f32) -> f32 {
        self.momentum / ((second_moment * self.second_moment).sqrt() + EPSILON)
    }
}

/// An exponential moving average. Tiny values are flushed to zero, since subnormal numbers are slow.
#[inline(always)]
pub(crate) fn running_mean(mean: f32, sample: f32, decay: f32) -> f32 {
    let mean = decay * mean + (1.0 - decay) * sample;
    if mean.abs() < 1e-30 { 0.0 } else { mean }
}

/// The weight of an edge's own second moment, when mixed with its node's mean second moment.
/// The mean bounds the steps of an input that is rarely non-zero.
pub(crate) const OWN_FRACTION: f32 = 0.8;

pub(crate) const USUAL_EDGES: f32 = 16.0;
pub(crate) const FASTEST_PACE: f32 = 1.5;

/// The factor on a node's learning rate. The edges' steps add up in the output, so more edges need shorter steps.
pub(crate) fn rate_scale(moving_edges: usize) -> f32 {
    let root = (USUAL_EDGES / moving_edges as f32).sqrt();
    (root * root.sqrt()).min(FASTEST_PACE)
}

/// Counts the edges with a non-zero gradient (few, for sparse inputs). If none has one, momentum moves all edges.
#[inline(always)]
pub(crate) fn moving_edges(gradient: &[f32]) -> usize {
    let with_gradient: u32 = gradient.iter().map(|&value| u32::from(value != 0.0)).sum();
    if with_gradient == 0 { gradient.len() } else { with_gradient as usize }
}

/// A node's importance to the loss, which scales its weights for pruning. An unused node loses its edges first.
pub(crate) fn saliency(second_moment: f32) -> f32 {
    (second_moment + 1e-20).cbrt()
}

#[inline(always)]
pub(crate) fn mean(values: &[f32]) -> f32 {
    sum_of(values, |value| value) / values.len().max(1) as f32
}

/// A momentum step that keeps every sign, then a projection onto the l1 ball. Each edge has a second moment.
#[inline(always)]
pub(crate) fn step_on_face(
    weights: &mut [f32],
    momentum: &mut [f32],
    second_moment: &mut [f32],
    gradient: &[f32],
    radius: f32,
    rate: Rate,
) {
    for (second_moment, gradient) in second_moment.iter_mut().zip(gradient) {
        *second_moment = running_mean(*second_moment, gradient * gradient, BETA2);
    }
    let shared = (1.0 - OWN_FRACTION) * mean(second_moment);
    let rate = rate.times(rate_scale(moving_edges(gradient)));
    for ((weight, momentum), (&gradient, &own)) in
        weights.iter_mut().zip(momentum).zip(gradient.iter().zip(&*second_moment))
    {
        *momentum = running_mean(*momentum, gradient, BETA1);
        move_within_sign(weight, rate.step_size(shared + OWN_FRACTION * own) * *momentum);
    }
    project(weights, radius * INSIDE);
}

/// The step for optimizer state of version 1, in which a node's edges share one second moment.
pub(crate) fn step_with_node_moment(
    weights: &mut [f32],
    momentum: &mut [f32],
    second_moment: &mut f32,
    gradient: &[f32],
    radius: f32,
    rate: Rate,
) {
    *second_moment = running_mean(*second_moment, mean_square(gradient), BETA2);
    let rate = rate.step_size(*second_moment);
    for ((weight, momentum), &gradient) in weights.iter_mut().zip(momentum).zip(gradient) {
        *momentum = running_mean(*momentum, gradient, BETA1);
        move_within_sign(weight, rate * *momentum);
    }
    project(weights, radius * INSIDE);
}

pub(crate) fn mean_square(values: &[f32]) -> f32 {
    sum_of(values, |value| value * value) / values.len().max(1) as f32
}

#[inline(always)]
fn move_within_sign(weight: &mut f32, decrease: f32) {
    let moved = *weight - decrease;
    *weight = if moved * *weight < 0.0 { 0.0 } else { moved };
}

/// The Euclidean projection onto the l1 ball: Newton's method on the soft threshold, which
/// needs no sort and ends in two or three rounds after a small step (Michelot, 1986).
#[inline(always)]
pub(crate) fn project(x: &mut [f32], radius: f32) {
    let mut excess = sum_of(x, f32::abs) - radius;
    let mut active = x.len() as f32;
    // The first iteration counts the zeros too, which underestimates the threshold and is therefore safe.
    while excess > radius * (1.0 - INSIDE) / 2.0 {
        let threshold = excess / active;
        x.iter_mut().for_each(|x| *x -= x.min(threshold).max(-threshold));
        let left = sum_of(x, f32::abs) - radius;
        if left >= excess {
            // The threshold is below the weights' precision.
            return super::vector::shrink_to(x, f64::from(left + radius), radius);
        }
        (excess, active) = (left, x.iter().map(|&x| u32::from(x != 0.0)).sum::<u32>() as f32);
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::fw::vector::l1_norm;

    fn project_by_sorting(x: &[f32], radius: f32) -> Vec<f32> {
        let mut sorted: Vec<f32> = x.iter().map(|x| x.abs()).collect();
        sorted.sort_by(|a, b| b.total_cmp(a));
        let candidates = (1..=x.len()).map(|k| (sorted[..k].iter().sum::<f32>() - radius) / k as f32);
        let threshold = candidates.fold(0.0, f32::max);
        x.iter().map(|x| (x.abs() - threshold).max(0.0).copysign(*x)).collect()
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]
        #[test]
        fn projection_agrees_with_sorting(mut x in prop::collection::vec(-2.0..2.0f32, 0..60), radius in 0.1..30.0f32) {
            let expected = project_by_sorting(&x, radius);
            project(&mut x, radius);
            crate::testing::assert_close(&x, &expected, 1e-4);
        }

        #[test]
        fn a_step_stays_in_the_ball_and_flips_no_sign(
            edges in prop::collection::vec((-1.0..1.0f32, -5.0..5.0f32), 0..300),
            radius in 0.1..10.0f32,
            rate in 0.001..3.0,
        ) {
            let (before, gradient): (Vec<f32>, Vec<f32>) = edges.into_iter().unzip();
            let mut after = before.clone();
            let zeros = || vec![0.0; before.len()];
            step_on_face(&mut after, &mut zeros(), &mut zeros(), &gradient, radius, Rate::new(rate, 1));
            prop_assert!(l1_norm(&after) <= f64::from(radius));
            prop_assert!(before.iter().zip(&after).all(|(before, after)| before * after >= 0.0));
        }
    }

    #[test]
    fn the_first_step_by_hand() {
        let mut weights = [1.0, 0.0];
        step_on_face(&mut weights, &mut [0.0; 2], &mut [0.0; 2], &[1.0, -7.0], 10.0, Rate::new(0.5, 1));
        // The mean square is 25, and two edges get the maximum rate scale.
        let change = |gradient: f32| 1.5 * 0.5 * gradient / (0.8 * gradient * gradient + 0.2 * 25.0).sqrt();
        crate::testing::assert_close(&weights, &[1.0 - change(1.0), change(7.0)], 1e-6);
        assert_eq!([16, 256].map(rate_scale), [1.0, 0.125]);
        assert_eq!([[0.0, 2.0, 0.0], [0.0; 3]].map(|gradient| moving_edges(&gradient)), [1, 3]);
    }

    #[test]
    fn a_dead_node_keeps_its_weights_and_its_moments_reach_zero() {
        let (mut weights, mut momentum, mut second_moment) = ([0.5, -0.25], [1e-29, 0.0], [1e-29; 2]);
        for step in 1..400 {
            step_on_face(&mut weights, &mut momentum, &mut second_moment, &[0.0; 2], 1.0, Rate::new(0.1, step));
        }
        assert_eq!((weights, momentum, second_moment), ([0.5, -0.25], [0.0; 2], [0.0; 2]));
    }
}
