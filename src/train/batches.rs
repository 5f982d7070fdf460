//! Which rows each step sees. It follows from the seed alone, so a run can resume at any step.

use std::ops::Range;

use rand::seq::SliceRandom;

use crate::optim::BatchGrowth;
use crate::random::{Purpose, generator};
use crate::spec::{Method, Recipe};

pub(super) struct Batches {
    rows: Vec<u32>,
    seed: u64,
    growth: BatchGrowth,
    /// An iteration of `sfw-if` takes two minibatches.
    steps_per_iteration: usize,
    /// The steps before each epoch, and then those of all.
    starts: Vec<usize>,
    /// The current epoch, its rows in their order, and the part of them that each step takes.
    current: Option<(usize, Vec<u32>, Vec<Range<usize>>)>,
}

impl Batches {
    pub fn new(rows: &[u32], method: Method, recipe: &Recipe, seed: u64) -> Self {
        let growth = BatchGrowth::new(recipe.batch_size.unwrap_or(1), recipe.batch_growth.unwrap_or(0.0));
        let steps_per_iteration = if method == Method::SfwIf { 2 } else { 1 };
        let mut batches =
            Self { rows: rows.to_vec(), seed, growth, steps_per_iteration, starts: vec![0], current: None };
        let (mut steps, most) = (0, recipe.max_steps.unwrap_or(usize::MAX));
        while batches.starts.len() <= recipe.epochs.unwrap_or(1) && steps < most {
            steps = most.min(steps + batches.cuts(steps).len());
            batches.starts.push(steps);
        }
        batches
    }

    /// Cuts an epoch that begins at step `first`. Each minibatch is the next of equal parts of
    /// what is left, so that none is a small remainder.
    fn cuts(&self, first: usize) -> Vec<Range<usize>> {
        let (mut cuts, mut done) = (Vec::new(), 0);
        while let left @ 1.. = self.rows.len() - done {
            let size = left.div_ceil(left.div_ceil(self.growth.size((first + cuts.len()) / self.steps_per_iteration)));
            cuts.push(done..done + size);
            done += size;
        }
        cuts
    }

    pub fn steps(&self) -> usize {
        self.starts[self.starts.len() - 1]
    }

    pub fn steps_per_iteration(&self) -> usize {
        self.steps_per_iteration
    }

    /// The rows in the smallest minibatch, at least.
    pub fn smallest(&self) -> usize {
        self.cuts(0).iter().map(Range::len).min().unwrap_or(0)
    }

    /// Whether an epoch is over after `steps` steps.
    pub fn ends_epoch(&self, steps: usize) -> bool {
        self.starts.binary_search(&steps).is_ok()
    }

    /// The rows of a step, counted from 0.
    pub fn rows(&mut self, step: usize) -> &[u32] {
        let epoch = self.starts.partition_point(|&start| start <= step) - 1;
        let current = self.current.take().filter(|current| current.0 == epoch).unwrap_or_else(|| {
            let mut order = self.rows.clone();
            order.shuffle(&mut generator(self.seed, Purpose::Shuffle, epoch));
            (epoch, order, self.cuts(self.starts[epoch]))
        });
        let (_, order, cuts) = self.current.insert(current);
        &order[cuts[step - self.starts[epoch]].clone()]
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded())]
        #[test]
        fn an_epoch_shows_each_row_once_in_batches_no_larger_than_asked(rows in 1..300u32, size in 1..70usize, growth in 0..3u8) {
            let recipe = Recipe { epochs: Some(2), batch_size: Some(size), batch_growth: Some(growth.into()), ..Recipe::default() };
            let all: Vec<u32> = (0..rows).collect();
            let (mut batches, mut seen, mut epochs) = (Batches::new(&all, Method::Sfw, &recipe, 1), Vec::<u32>::new(), 0);
            for step in 0..batches.steps() {
                prop_assert!(batches.rows(step).len() <= size + step * usize::from(growth));
                seen.extend(batches.rows(step));
                if batches.ends_epoch(step + 1) {
                    seen.sort();
                    prop_assert_eq!(&std::mem::take(&mut seen), &all);
                    epochs += 1;
                }
            }
            prop_assert_eq!(epochs, 2);
        }
    }
}
