//! A solver's current point, with the problem's state and the counts that go into its result.

use rayon::prelude::*;

use super::{Limits, Problem, Solution, Stop};
use crate::Result;
use crate::error::require;
use crate::fw::vector::dot;

pub(super) struct Point<'a, P: Problem> {
    pub problem: &'a P,
    pub x: Vec<Vec<f64>>,
    state: P::State,
}

/// The vertex that the oracle returned for one block.
#[derive(Clone, Debug)]
pub(super) struct Answer {
    pub block: usize,
    pub vertex: Vec<f64>,
}

impl<'a, P: Problem> Point<'a, P> {
    pub fn new(problem: &'a P, x: Vec<Vec<f64>>) -> Self {
        Self { problem, state: problem.state(&x), x }
    }

    pub fn value(&self) -> f64 {
        self.problem.value(&self.x, &self.state)
    }

    pub fn gradient(&self, block: usize) -> Vec<f64> {
        let gradient = self.problem.gradient(block, &self.x, &self.state);
        assert_eq!(gradient.len(), self.x[block].len(), "the gradient of block {block} must be as long as the block");
        gradient
    }

    pub fn set(&mut self, block: usize, new: Vec<f64>) {
        let mut change = std::mem::replace(&mut self.x[block], new);
        change.iter_mut().zip(&self.x[block]).for_each(|(old, new)| *old = new - *old);
        self.problem.update(&mut self.state, block, &change);
    }

    fn gap(&self) -> f64 {
        let block_gap = |block: usize| {
            let gradient = self.gradient(block);
            dot(&gradient, &self.x[block]) - self.problem.set(block).vertex(&gradient).dot(&gradient)
        };
        (0..self.x.len()).into_par_iter().map(block_gap).collect::<Vec<f64>>().iter().sum()
    }
}

pub(super) fn oracle(problem: &impl Problem, block: usize, gradient: &[f64]) -> Answer {
    Answer { block, vertex: problem.set(block).vertex(gradient).to_vec(gradient.len()) }
}

pub(super) struct Iterate<'a, P: Problem> {
    pub point: Point<'a, P>,
    pub iteration: usize,
    pub oracle_calls: Vec<usize>,
    pub gradient_calls: usize,
    /// With averaging: each block's weighted sum over the iterations, and the iteration that the sum is updated to.
    sums: Option<Vec<(Vec<f64>, usize)>>,
}

/// The total weight of the iterates before `iteration`, where iterate `k` has weight `k + 1`.
fn weight_before(iteration: usize) -> f64 {
    iteration as f64 * (iteration + 1) as f64 / 2.0
}

impl<'a, P: Problem> Iterate<'a, P> {
    pub fn new(problem: &'a P, mut start: Vec<Vec<f64>>, averaging: bool) -> Result<Self> {
        require!(
            !start.is_empty() && start.iter().all(|block| !block.is_empty()),
            "the start needs at least one block, and no empty one"
        );
        require!(start.iter().flatten().all(|value| value.is_finite()), "the start must be finite");
        start.iter_mut().enumerate().for_each(|(block, x)| problem.set(block).pull_inside(x));
        let sums = averaging.then(|| start.iter().map(|block| (vec![0.0; block.len()], 0)).collect());
        Ok(Self {
            oracle_calls: vec![0; start.len()],
            point: Point::new(problem, start),
            iteration: 0,
            gradient_calls: 0,
            sums,
        })
    }

    pub fn blocks(&self) -> usize {
        self.point.x.len()
    }

    pub fn count_call(&mut self, block: usize) {
        self.oracle_calls[block] += 1;
        self.gradient_calls += 1;
    }

    /// Updates a block's weighted sum, which must precede each move. Blocks that do not move cost nothing.
    pub fn update_average(&mut self, block: usize) {
        if let Some((sum, reached)) = self.sums.as_mut().map(|sums| &mut sums[block]) {
            let weight =
                weight_before(self.iteration + 1) - weight_before(std::mem::replace(reached, self.iteration + 1));
            sum.iter_mut().zip(&self.point.x[block]).for_each(|(sum, x)| *sum += weight * x);
        }
    }

    /// The point to report, with its state recomputed from scratch.
    fn result(&self) -> Point<'a, P> {
        let Some(sums) = &self.sums else { return Point::new(self.point.problem, self.point.x.clone()) };
        let total = weight_before(self.iteration + 1);
        let average = |((sum, reached), x): (&(Vec<f64>, usize), &Vec<f64>)| {
            sum.iter().zip(x).map(|(sum, x)| (sum + (total - weight_before(*reached)) * x) / total).collect()
        };
        Point::new(self.point.problem, sums.iter().zip(&self.point.x).map(average).collect())
    }

    pub fn should_stop(&self, limits: Limits, pass: usize) -> Option<Stop> {
        let average = std::cell::LazyCell::new(|| self.sums.is_some().then(|| self.result()));
        let point = || (*average).as_ref().unwrap_or(&self.point);
        limits.reached(self.iteration, pass, || point().value(), || point().gap())
    }

    pub fn finish(self, stop: Stop) -> Solution {
        let point = self.result();
        let Self { iteration: iterations, oracle_calls, gradient_calls, .. } = self;
        Solution {
            objective: point.value(),
            gap: point.gap(),
            x: point.x,
            stop,
            iterations,
            oracle_calls,
            gradient_calls,
            discarded: 0,
            failed_workers: 0,
        }
    }
}
