//! The rows of each minibatch. They depend only on the seed, so a run can resume at any step.

use std::ops::Range;

use rand::seq::SliceRandom;

use crate::methods::Settings;
use crate::optim::BatchGrowth;
use crate::random::{Purpose, generator};

pub struct Batches {
    rows: Vec<u32>,
    seed: u64,
    growth: BatchGrowth,
    /// An iteration of `sfw-if` takes two minibatches.
    steps_per_iteration: usize,
    /// The first step of each epoch, followed by the total number of steps.
    starts: Vec<usize>,
    current: Option<Epoch>,
}

struct Epoch {
    index: usize,
    rows: Vec<u32>,
    ranges: Vec<Range<usize>>,
}

impl Batches {
    pub fn new(rows: &[u32], settings: &Settings, seed: u64) -> Self {
        let growth = BatchGrowth::new(settings.batch_size, settings.recipe.batch_growth.unwrap_or(0.0));
        let steps_per_iteration = settings.strategy.steps_per_iteration();
        let mut batches =
            Self { rows: rows.to_vec(), seed, growth, steps_per_iteration, starts: vec![0], current: None };
        let max_steps = settings.recipe.max_steps.unwrap_or(usize::MAX);
        let mut steps = 0;
        while batches.starts.len() <= settings.epochs && steps < max_steps {
            steps = max_steps.min(steps + batches.ranges(steps).len());
            batches.starts.push(steps);
        }
        batches
    }

    /// Splits the epoch from `first_step` into minibatches, dividing the remaining rows evenly so that none is tiny.
    fn ranges(&self, first_step: usize) -> Vec<Range<usize>> {
        let mut ranges = Vec::new();
        let mut done = 0;
        while done < self.rows.len() {
            let iteration = (first_step + ranges.len()) / self.steps_per_iteration;
            let left = self.rows.len() - done;
            let parts = left.div_ceil(self.growth.size(iteration));
            let size = left.div_ceil(parts);
            ranges.push(done..done + size);
            done += size;
        }
        ranges
    }

    pub fn steps(&self) -> usize {
        self.starts[self.starts.len() - 1]
    }

    /// A lower bound on the minibatch size.
    pub fn smallest(&self) -> usize {
        self.ranges(0).iter().map(Range::len).min().unwrap_or(0)
    }

    /// An upper bound on the minibatch size.
    pub fn largest(&self) -> usize {
        self.growth.size(self.steps().saturating_sub(1) / self.steps_per_iteration).min(self.rows.len())
    }

    /// Whether an epoch is over after `steps` steps.
    pub fn ends_epoch(&self, steps: usize) -> bool {
        self.starts.binary_search(&steps).is_ok()
    }

    /// The rows of a step, counted from 0.
    pub fn rows(&mut self, step: usize) -> &[u32] {
        let index = self.starts.partition_point(|&start| start <= step) - 1;
        let epoch = self.current.take().filter(|epoch| epoch.index == index).unwrap_or_else(|| self.epoch(index));
        let range = epoch.ranges[step - self.starts[index]].clone();
        &self.current.insert(epoch).rows[range]
    }

    fn epoch(&self, index: usize) -> Epoch {
        let mut rows = self.rows.clone();
        rows.shuffle(&mut generator(self.seed, Purpose::Shuffle, index));
        Epoch { index, rows, ranges: self.ranges(self.starts[index]) }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded())]
        #[test]
        fn an_epoch_has_each_row_once_in_batches_no_larger_than_asked(rows in 1..300u32, size in 1..70usize, growth in 0..3u8) {
            let recipe = toml::from_str(&format!("epochs = 2\nbatch_size = {size}\nbatch_growth = {growth}")).unwrap();
            let settings = crate::methods::Method::Adam.settings(&recipe);
            let all: Vec<u32> = (0..rows).collect();
            let mut batches = Batches::new(&all, &settings, 1);
            let mut seen = Vec::<u32>::new();
            let mut epochs = 0;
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
