//! Oracle rounds: when they happen, which edges leave a layer, and which enter.

use std::f64::consts::PI;
use std::ops::Range;

use super::vector::largest;
use crate::kernel::{Isa, Support, for_each_position};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Schedule {
    /// Steps between rounds.
    pub interval: usize,
    /// The step of the last round, which brings the layer down to its target.
    pub last_step: usize,
    /// The fraction of the edges that the first round replaces. Later rounds follow a cosine decay to zero.
    pub turnover: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Round {
    /// The maximum number of existing edges that stay.
    pub keep: usize,
    /// The maximum number of edges after the round.
    pub budget: usize,
}

impl Schedule {
    pub const DEFAULT_INTERVAL: usize = 25;
    pub const DEFAULT_FRACTION: f64 = 0.75;

    /// Schedules rounds over the first `fraction` of a run of `steps` steps.
    pub fn new(steps: usize, fraction: f64, interval: usize, turnover: f64) -> Self {
        Self { interval, last_step: ((steps as f64 * fraction) as usize).max(1), turnover }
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
    // The 1e-6 keeps 1 - 0.9 = 0.0999... from costing an edge.
    (weights as f64 * (1.0 - sparsity) + 1e-6) as usize
}

/// The positions of the `keep` largest non-zeros, ascending.
pub(crate) fn survivors(weights: &[f32], keep: usize) -> Vec<usize> {
    let mut kept = largest(weights, keep);
    kept.retain(|&edge| weights[edge] != 0.0);
    kept
}

/// A candidate edge: a vertex of a node's l1 ball that lies off the node's support.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Offer {
    pub node: u32,
    pub input: u32,
    pub gradient: f32,
}

/// The slice of a node's inputs that one round scores.
/// Scoring all inputs costs as much as a dense layer: in a very wide layer, more than all steps between two rounds.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Band {
    pub width: usize,
    fan_in: usize,
}

impl Band {
    pub fn whole(fan_in: usize) -> Self {
        Self { width: fan_in, fan_in }
    }

    pub fn for_layer(support: &Support) -> Self {
        const MAX_WEIGHTS_UNSCREENED: usize = 1 << 24;
        const MIN_WIDTH: usize = 1024;
        /// The ratio in a layer that is 95% sparse.
        const INPUTS_PER_EDGE: usize = 20;
        let fan_in = support.fan_in();
        if support.size() <= MAX_WEIGHTS_UNSCREENED {
            return Self::whole(fan_in);
        }
        let wanted = (INPUTS_PER_EDGE * support.edges() / support.nodes()).max(MIN_WIDTH);
        Self { width: fan_in.div_ceil(fan_in.div_ceil(wanted)), fan_in }
    }

    /// Successive turns cycle through all inputs.
    pub fn inputs(self, turn: usize) -> Range<usize> {
        let start = (turn % self.fan_in.div_ceil(self.width) * self.width).min(self.fan_in - self.width);
        start..start + self.width
    }
}

/// A node's `count` best candidate edges, excluding the `taken` inputs and inputs with a zero gradient.
/// `gradient` starts at `first_input`, and is overwritten.
pub(crate) fn offers(node: usize, first_input: u32, gradient: &mut [f32], taken: &[u32], count: usize) -> Vec<Offer> {
    for input in taken {
        if let Some(slot) = gradient.get_mut(input.wrapping_sub(first_input) as usize) {
            *slot = 0.0;
        }
    }
    let best = if count <= COLUMNS { few_largest(gradient, count) } else { survivors(gradient, count) };
    let offer =
        |index: usize| Offer { node: node as u32, input: first_input + index as u32, gradient: gradient[index] };
    best.into_iter().map(offer).collect()
}

/// [`lower_threshold`] reads its values as rows of this length.
const COLUMNS: usize = 32;

/// As [`survivors`], but ranks only the few values that reach a threshold.
fn few_largest(x: &[f32], count: usize) -> Vec<usize> {
    let mut candidates = Vec::with_capacity(COLUMNS);
    Isa::current().vectorise(
        #[inline(always)]
        || {
            let threshold = lower_threshold(x, count);
            for_each_position(x, |value| value.abs() >= threshold, |position| candidates.push(position));
        },
    );
    let values: Vec<f32> = candidates.iter().map(|&index| x[index]).collect();
    largest(&values, count).into_iter().map(|position| candidates[position]).collect()
}

/// A positive lower bound on the `count` largest non-zero magnitudes: the `count`-th largest column maximum.
#[inline(always)]
fn lower_threshold(x: &[f32], count: usize) -> f32 {
    const MIN_POSITIVE: f32 = f32::from_bits(1);
    let mut maxima = [MIN_POSITIVE; COLUMNS];
    for row in x.as_chunks::<COLUMNS>().0 {
        for (maximum, value) in maxima.iter_mut().zip(row) {
            *maximum = if value.abs() > *maximum { value.abs() } else { *maximum };
        }
    }
    let mut threshold = MIN_POSITIVE;
    for maximum in maxima {
        let as_high: u32 = maxima.iter().map(|&other| u32::from(other >= maximum)).sum();
        threshold = threshold.max(if as_high as usize >= count { maximum } else { 0.0 });
    }
    threshold
}

/// The `count` offers with the largest gradients, in their original order.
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

    #[test]
    fn the_bands_of_a_large_layer_cover_its_inputs_and_a_small_one_has_one() {
        let band = |nodes: u32| {
            let edges = (0..nodes).flat_map(|node| (0..80).map(move |input| (node, input)));
            Band::for_layer(&Support::from_pairs(nodes as usize, 16_385, edges).unwrap())
        };
        assert_eq!(band(1000).inputs(7), 0..16_385);
        let large = band(2000);
        assert!((1400..=1600).contains(&large.width));
        let seen: std::collections::BTreeSet<usize> = (3..14).flat_map(|turn| large.inputs(turn)).collect();
        assert!(seen.into_iter().eq(0..16_385));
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
            let offered: Vec<usize> = offers(0, 5, &mut gradient, &[1, 5, 7, 999], count).iter().map(|o| o.input as usize - 5).collect();
            prop_assert_eq!(offered, expected);
        }
    }
}
