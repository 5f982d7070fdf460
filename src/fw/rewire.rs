//! Oracle rounds: when they fall, which edges leave a layer, and which enter.

use std::f64::consts::PI;

use super::vector::largest;
use crate::kernel::{Isa, for_each_position};

/// When and how much a layer is rewired.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Schedule {
    /// Steps between rounds.
    pub interval: usize,
    /// The step of the last round, which brings the layer down to its target.
    pub last_step: usize,
    /// The share of the edges that the first round replaces. It falls to zero along a cosine.
    pub turnover: f64,
}

/// The edge counts of one round.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Round {
    /// The most edges that stay.
    pub keep: usize,
    /// The most edges afterwards.
    pub budget: usize,
}

impl Schedule {
    /// Rounds through the first `share` of a run of `steps` steps.
    pub fn new(steps: usize, share: f64, interval: usize, turnover: f64) -> Self {
        Self { interval, last_step: ((steps as f64 * share) as usize).max(1), turnover }
    }

    /// The round at `step` (from 1), if any, for a layer that goes from `start` edges to `target`.
    pub fn round(self, step: usize, start: usize, target: usize) -> Option<Round> {
        let due = step == self.last_step || (step < self.last_step && step.is_multiple_of(self.interval));
        due.then(|| {
            let progress = step as f64 / self.last_step as f64;
            let budget = (target as f64 + (start as f64 - target as f64) * (1.0 - progress).powi(3)).round();
            let replaced = budget * self.turnover * (1.0 + (PI * progress).cos()) / 2.0;
            Round { keep: (budget - replaced.round()) as usize, budget: budget as usize }
        })
    }
}

/// How many of `weights` weights are left at this sparsity.
pub(crate) fn edge_budget(weights: usize, sparsity: f64) -> usize {
    // The nudge keeps 1 - 0.9 = 0.0999... from costing an edge.
    (weights as f64 * (1.0 - sparsity) + 1e-6) as usize
}

/// The positions of the `keep` largest non-zeros, ascending.
pub(crate) fn survivors(weights: &[f32], keep: usize) -> Vec<usize> {
    let mut kept = largest(weights, keep);
    kept.retain(|&edge| weights[edge] != 0.0);
    kept
}

/// A vertex of a node's l1 ball that lies off its support.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Offer {
    pub node: u32,
    pub input: u32,
    pub gradient: f32,
}

/// A node's `count` best vertices, leaving out the inputs it has `taken` and those of no use.
/// Overwrites `gradient`.
pub(crate) fn offers(node: usize, gradient: &mut [f32], taken: &[u32], count: usize) -> Vec<Offer> {
    for &input in taken {
        gradient[input as usize] = 0.0;
    }
    let best = if count <= COLUMNS { few_largest(gradient, count) } else { survivors(gradient, count) };
    best.into_iter().map(|input| Offer { node: node as u32, input: input as u32, gradient: gradient[input] }).collect()
}

/// [`bar`] reads its values as rows of this many.
const COLUMNS: usize = 32;

/// As [`survivors`], but it sorts only the few values that reach a bar.
fn few_largest(x: &[f32], count: usize) -> Vec<usize> {
    let mut candidates = Vec::with_capacity(COLUMNS);
    Isa::current().vectorise(
        #[inline(always)]
        || {
            let bar = bar(x, count);
            for_each_position(x, |value| value.abs() >= bar, |position| candidates.push(position));
        },
    );
    let values: Vec<f32> = candidates.iter().map(|&index| x[index]).collect();
    largest(&values, count).into_iter().map(|place| candidates[place]).collect()
}

/// A positive magnitude that the `count` largest non-zeros all reach: the maxima of that many columns do.
#[inline(always)]
fn bar(x: &[f32], count: usize) -> f32 {
    const LEAST_POSITIVE: f32 = f32::from_bits(1);
    let mut maxima = [LEAST_POSITIVE; COLUMNS];
    for row in x.as_chunks::<COLUMNS>().0 {
        for (maximum, value) in maxima.iter_mut().zip(row) {
            *maximum = if value.abs() > *maximum { value.abs() } else { *maximum };
        }
    }
    let mut bar = LEAST_POSITIVE;
    for maximum in maxima {
        let as_high: u32 = maxima.iter().map(|&other| u32::from(other >= maximum)).sum();
        bar = bar.max(if as_high as usize >= count { maximum } else { 0.0 });
    }
    bar
}

/// The `count` best of a layer's offers, in their order.
pub(crate) fn best_offers(offers: &[Offer], count: usize) -> Vec<Offer> {
    let gradients: Vec<f32> = offers.iter().map(|offer| offer.gradient).collect();
    largest(&gradients, count).into_iter().map(|index| offers[index]).collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn the_last_round_meets_the_target_even_off_the_interval() {
        let schedule = Schedule { interval: 25, last_step: 60, turnover: 0.1 };
        let steps: Vec<usize> = (1..200).filter(|&step| schedule.round(step, 900, 100).is_some()).collect();
        assert_eq!(steps, [25, 50, 60]);
        assert_eq!(schedule.round(60, 900, 100), Some(Round { keep: 100, budget: 100 }));
    }

    #[test]
    fn halfway_an_eighth_of_the_surplus_and_half_the_turnover_are_left() {
        let schedule = Schedule { interval: 25, last_step: 100, turnover: 0.1 };
        assert_eq!(schedule.round(50, 900, 100), Some(Round { keep: 190, budget: 200 }));
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]
        #[test]
        fn a_node_offers_its_largest_gradients_off_the_support(
            gradient in prop::collection::vec(-9i8..=9, 3..200),
            count in 0..40usize,
        ) {
            let mut expected: Vec<usize> = (0..gradient.len()).filter(|&j| j != 0 && j != 2 && gradient[j] != 0).collect();
            expected.sort_by_key(|&j| -gradient[j].abs());
            expected.truncate(count);
            expected.sort();
            let mut gradient: Vec<f32> = gradient.into_iter().map(f32::from).collect();
            let offered: Vec<usize> = offers(0, &mut gradient, &[0, 2], count).iter().map(|o| o.input as usize).collect();
            prop_assert_eq!(offered, expected);
        }
    }
}
