//! Random numbers as a pure function of the seed, their purpose and a counter.
//!
//! No generator outlives a step, so checkpoints hold no random state, and one use never affects another.

use rand::SeedableRng;

/// A generator whose output is the same on every platform.
pub(crate) type Generator = rand_pcg::Pcg64Mcg;

/// What the numbers are for. Changing a discriminant changes seeded results.
#[derive(Clone, Copy)]
pub(crate) enum Purpose {
    Weights = 1,
    Shuffle = 2,
    Dropout = 3,
    Blocks = 4,
    Augment = 5,
    Split = 6,
    Iterate = 7,
    PowerMethod = 8,
    Start = 9,
    Samples = 10,
    Members = 11,
}

pub(crate) fn generator(seed: u64, purpose: Purpose, counter: usize) -> Generator {
    let mix = |state: u64, word: u64| rand::Rng::next_u64(&mut Generator::seed_from_u64(state)) ^ word;
    Generator::seed_from_u64(mix(mix(seed, purpose as u64), counter as u64))
}
