//! What the paper's theorem requires of a training loop: growing minibatches and a uniformly chosen iterate.

use rand::RngExt;
use serde::{Deserialize, Serialize};

use crate::random::{Purpose, generator};

/// Minibatches that grow with the iteration, so that the noise in the gap's bound vanishes.
///
/// A growth of 1 from a first size of 1 is the paper's `b_k = k`.
///
/// ```
/// use sparsewolf::optim::BatchGrowth;
///
/// let growth = BatchGrowth::new(32, 0.5);
/// assert_eq!([0, 1, 2, 100].map(|iteration| growth.size(iteration)), [32, 32, 33, 82]);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct BatchGrowth {
    first: usize,
    rows_per_iteration: f64,
}

impl BatchGrowth {
    /// Starts at `first` rows, and adds `rows_per_iteration` with each iteration.
    pub fn new(first: usize, rows_per_iteration: f64) -> Self {
        Self { first, rows_per_iteration }
    }

    /// The rows of the minibatch at `iteration`, counted from 0.
    pub fn size(&self, iteration: usize) -> usize {
        self.first.saturating_add((self.rows_per_iteration * iteration as f64) as usize)
    }
}

/// How many of `iterations` iterations to run, so that the last iterate is a uniform choice among all.
///
/// The theorem bounds the gap of such an iterate, and not of the last. Drawing the number first
/// gives the same distribution as choosing afterwards, with nothing to store.
pub fn uniform_iterate(iterations: usize, seed: u64) -> usize {
    generator(seed, Purpose::Iterate, 0).random_range(0..=iterations)
}
