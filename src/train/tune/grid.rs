//! The settings that a search tries, and how many of them each round keeps.

use crate::spec::{Recipe, set_keys};
use crate::train::methods::SearchSpace;

pub struct Grid {
    rates: Vec<Recipe>,
    regularisers: Vec<Recipe>,
    /// Whether the rate stays constant, so that a short trial is the start of a long one.
    halving: bool,
}

impl Grid {
    /// The part of `space` that `fixed` leaves open.
    pub fn new(space: SearchSpace, fixed: &Recipe) -> Self {
        let open = |axis: Vec<Recipe>| {
            let fixed_keys = set_keys(fixed);
            let is_open =
                axis.first().is_some_and(|point| set_keys(point).keys().all(|key| !fixed_keys.contains_key(key)));
            if is_open { axis } else { vec![Recipe::default()] }
        };
        Self { rates: open(space.rates), regularisers: open(space.regularisers), halving: space.halving }
    }

    pub fn size(&self) -> usize {
        self.rates.len() * self.regularisers.len()
    }

    /// The trials in each round of successive halving: a fifth of those in the round before.
    fn survivors(&self) -> Vec<usize> {
        std::iter::successors(Some(self.size()), |&size| (size > 2).then(|| size.div_ceil(5).max(2))).collect()
    }

    /// The length of each round's trials, as a share of the last round's.
    pub fn shares(&self) -> Vec<f64> {
        let survivors = self.survivors();
        let share = |&size: &usize| (survivors[survivors.len() - 1] as f64 / size as f64).powi(2);
        if self.halving { survivors.iter().map(share).collect() } else { vec![0.5, 1.0] }
    }

    /// A round's trials, given those of the round before from the best down.
    ///
    /// Very short trials favour high falling rates and weak regularisers. So where the rate falls, there
    /// are two long rounds: the rates with the middle regulariser, and the regularisers with the best rate.
    pub fn round(&self, round: usize, ranked: &[Recipe]) -> Vec<Recipe> {
        let product = |rates: &[Recipe], regularisers: &[Recipe]| {
            rates.iter().flat_map(|rate| regularisers.iter().map(|regulariser| rate.overlaid(regulariser))).collect()
        };
        match (self.halving, round) {
            (false, 0) => product(&self.rates, &self.regularisers[self.regularisers.len() / 2..][..1]),
            (false, _) => product(&ranked[..1], &self.regularisers),
            (true, 0) => product(&self.rates, &self.regularisers),
            // A high constant rate often starts badly and ends well, so each rate gets past the first round.
            (true, 1) => rates_in_turn(ranked).into_iter().take(self.survivors()[1]).collect(),
            (true, _) => ranked.iter().take(self.survivors()[round]).cloned().collect(),
        }
    }
}

/// The best of each rate, then the second best of each, and so on.
fn rates_in_turn(ranked: &[Recipe]) -> Vec<Recipe> {
    let rate = |recipe: &Recipe| recipe.learning_rate.or(recipe.lipschitz);
    let mut order: Vec<usize> = (0..ranked.len()).collect();
    order.sort_by_cached_key(|&at| ranked[..at].iter().filter(|better| rate(better) == rate(&ranked[at])).count());
    order.into_iter().map(|at| ranked[at].clone()).collect()
}
