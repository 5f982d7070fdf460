//! The settings that a search tries, and how many of them each round keeps.

use crate::methods::SearchSpace;
use crate::spec::Recipe;

/// Shorter trials cannot distinguish candidates. This minimum triples with each round of halving.
const MIN_STEPS: usize = 100;

pub struct Grid {
    rates: Vec<Recipe>,
    regularisers: Vec<Recipe>,
    /// As in [`SearchSpace::halving`].
    halving: bool,
}

impl Grid {
    /// The axes of `space` whose keys `fixed` does not set.
    pub fn new(space: SearchSpace, fixed: &Recipe) -> Self {
        let open = |axis: Vec<Recipe>| {
            let is_open = axis.first().is_some_and(|point| point.without(&fixed.keys()) == *point);
            if is_open { axis } else { vec![Recipe::default()] }
        };
        Self { rates: open(space.rates), regularisers: open(space.regularisers), halving: space.halving }
    }

    pub fn size(&self) -> usize {
        self.rates.len() * self.regularisers.len()
    }

    /// The number of trials in each round of successive halving. Each round keeps 20% of the previous one.
    fn survivors(&self) -> Vec<usize> {
        std::iter::successors(Some(self.size()), |&size| (size > 2).then(|| size.div_ceil(5).max(2))).collect()
    }

    /// The number of steps of each round's trials. The last round may take the fraction `budget` of `full_steps`.
    pub fn lengths(&self, full_steps: usize, budget: f64) -> Vec<usize> {
        let length =
            |fraction: f64, min: usize| ((full_steps as f64 * budget * fraction) as usize).max(min).min(full_steps);
        if !self.halving {
            return vec![length(1.0, 3 * MIN_STEPS); 3];
        }
        let survivors = self.survivors();
        let finalists = survivors[survivors.len() - 1];
        let of_round = |(round, &trials): (u32, &usize)| {
            length((finalists as f64 / trials as f64).powi(2), MIN_STEPS * 3usize.pow(round))
        };
        (0..).zip(&survivors).map(of_round).collect()
    }

    /// A round's trials, given the previous round's trials, best first.
    ///
    /// Short trials favour high decaying rates and weak regularisers. So with a decaying rate, all trials are long,
    /// and each round varies one axis of the best trial so far: the rate, the regulariser, and the rate again.
    pub fn round(&self, round: usize, ranked: &[Recipe]) -> Vec<Recipe> {
        let along = |axis: &[Recipe], from: &Recipe| axis.iter().map(|point| from.overlaid(point)).collect::<Vec<_>>();
        match (self.halving, round) {
            (false, 0) => along(&self.rates, &self.regularisers[self.regularisers.len() / 2]),
            (false, 1) => along(&self.regularisers, &ranked[0]),
            (false, _) => along(&self.rates, &ranked[0]),
            (true, 0) => self.rates.iter().flat_map(|rate| along(&self.regularisers, rate)).collect(),
            // A high constant rate often starts badly and ends well, so each rate gets past the first round.
            (true, 1) => rates_in_turn(ranked).into_iter().take(self.survivors()[1]).collect(),
            (true, _) => ranked.iter().take(self.survivors()[round]).cloned().collect(),
        }
    }

    /// Extends each axis on which `best` is at an end by one point, and returns the new trials.
    ///
    /// The grids that are searched by halving are the paper's, and stay as they are.
    pub fn grow_around(&mut self, best: &Recipe) -> Vec<Recipe> {
        let mut further = Vec::new();
        let axes = [&mut self.rates, &mut self.regularisers];
        for axis in axes.into_iter().filter(|axis| axis.len() > 1 && !self.halving) {
            let last = axis.len() - 1;
            for (end, neighbour, index) in [(last, last - 1, last + 1), (0, 1, 0)] {
                let is_at_end = best.overlaid(&axis[end]) == *best;
                if let Some(point) = beyond(&axis[end], &axis[neighbour]).filter(|_| is_at_end) {
                    further.push(best.overlaid(&point));
                    axis.insert(index, point);
                }
            }
        }
        further
    }
}

/// The next point of a geometric axis, if there is one.
fn beyond(end: &Recipe, neighbour: &Recipe) -> Option<Recipe> {
    let next = |end: f64, neighbour: f64| {
        let two_digits: f64 = format!("{:.1e}", end * end / neighbour).parse().ok()?;
        two_digits.is_normal().then_some(two_digits)
    };
    let mut point = Recipe::default();
    if let Some(rate) = end.learning_rate {
        point.learning_rate = Some(next(rate, neighbour.learning_rate?)?);
    } else if let Some(decay) = end.weight_decay {
        point.weight_decay = Some(next(decay, neighbour.weight_decay?)?);
    } else {
        let radii = end.radius.as_ref()?.iter().zip(neighbour.radius.as_ref()?);
        point.radius = Some(radii.map(|(&end, &neighbour)| next(end, neighbour)).collect::<Option<_>>()?);
    }
    Some(point)
}

/// The best of each rate, then the second best of each, and so on.
fn rates_in_turn(ranked: &[Recipe]) -> Vec<Recipe> {
    let rate = |recipe: &Recipe| recipe.learning_rate.or(recipe.lipschitz);
    let mut order: Vec<usize> = (0..ranked.len()).collect();
    order.sort_by_cached_key(|&at| ranked[..at].iter().filter(|better| rate(better) == rate(&ranked[at])).count());
    order.into_iter().map(|at| ranked[at].clone()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_axis_grows_where_the_winner_is_at_its_end_but_not_past_zero() {
        let rate = |rate| Recipe { learning_rate: Some(rate), ..Recipe::default() };
        let decay = |decay| Recipe { weight_decay: Some(decay), ..Recipe::default() };
        let rates = [0.01, 0.02, 0.04].map(rate).into();
        let regularisers = [0.0, 0.1, 0.3].map(decay).into();
        let mut grid = Grid::new(SearchSpace { rates, regularisers, halving: false }, &Recipe::default());
        let mut further = |best_rate, best_decay| -> Vec<_> {
            let further = grid.grow_around(&rate(best_rate).overlaid(&decay(best_decay)));
            further.iter().map(|recipe| (recipe.learning_rate.unwrap(), recipe.weight_decay.unwrap())).collect()
        };
        assert_eq!(further(0.02, 0.0), []);
        assert_eq!(further(0.01, 0.3), [(0.005, 0.3), (0.01, 0.9)]);
        assert_eq!(further(0.01, 0.3), []);
        assert_eq!(further(0.005, 0.3), [(0.0025, 0.3)]);
    }
}
