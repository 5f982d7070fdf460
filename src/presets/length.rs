//! The batch size and the length of a run, from a preset's defaults and the user's overrides.

use crate::spec::Recipe;

pub struct Length {
    batch_size: usize,
    pub epochs: usize,
    /// The steps in the user's `epochs`, or else the default, but at most `max_steps`.
    pub steps: usize,
    pub default_steps: usize,
}

impl Length {
    /// The argument of `default_steps` is the number of steps in an epoch.
    pub fn new(rows: usize, overrides: &Recipe, batch_size: usize, default_steps: impl Fn(usize) -> usize) -> Self {
        let batch_size = overrides.batch_size.unwrap_or(batch_size);
        let per_epoch = rows.div_ceil(batch_size);
        let default_steps = default_steps(per_epoch);
        let steps = overrides.epochs.map_or(default_steps, |epochs| epochs * per_epoch);
        let max_steps = overrides.max_steps.unwrap_or(usize::MAX);
        Self { batch_size, epochs: steps.div_ceil(per_epoch), steps: steps.min(max_steps), default_steps }
    }

    /// A recipe of this length. The oracle interval is shortened so that the run has about 40 rounds.
    pub fn recipe(&self, max_oracle_interval: Option<usize>) -> Recipe {
        Recipe {
            epochs: Some(self.epochs),
            batch_size: Some(self.batch_size),
            oracle_interval: max_oracle_interval.map(|max| (self.steps / 40).clamp(1, max)),
            ..Recipe::default()
        }
    }
}

/// A batch size that gives about 20 steps an epoch.
pub fn small_batch(rows: usize, max: usize) -> usize {
    (rows / 20).next_multiple_of(16).clamp(16, max)
}
