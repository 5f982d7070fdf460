use rand::RngExt;
use rand::seq::{SliceRandom, index};
use serde::{Deserialize, Serialize};

use crate::Result;
use crate::error::require;
use crate::random::{Purpose, generator};

/// Which blocks an oracle call covers. A variant's number is the fraction of the blocks, in `(0, 1]`.
///
/// ```
/// use sparsewolf::fw::BlockOrder;
///
/// let calls: Vec<_> = (0..3).map(|call| BlockOrder::Cyclic(0.5).select(4, call, 0)).collect();
/// assert_eq!(calls, [[0, 1], [2, 3], [0, 1]]);
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum BlockOrder {
    /// Every block, every time.
    #[default]
    All,
    /// A new random subset for each call.
    Random(f64),
    /// The blocks in turn.
    Cyclic(f64),
    /// The blocks in turn, reshuffled after each sweep.
    Permuted(f64),
}

impl BlockOrder {
    /// The fraction of the blocks that one call covers.
    pub fn share(self) -> f64 {
        match self {
            Self::All => 1.0,
            Self::Random(fraction) | Self::Cyclic(fraction) | Self::Permuted(fraction) => fraction,
        }
    }

    /// The blocks of call number `call`, ascending. There is at least one, unless `blocks` is zero.
    pub fn select(self, blocks: usize, call: usize, seed: u64) -> Vec<usize> {
        if blocks == 0 {
            return Vec::new();
        }
        let count = self.count(blocks);
        let calls_per_sweep = self.calls_per_sweep(blocks);
        let first = call % calls_per_sweep * count;
        let turn = first..blocks.min(first + count);
        let mut selected = match self {
            Self::All | Self::Cyclic(_) => turn.collect(),
            Self::Random(_) => index::sample(&mut generator(seed, Purpose::Blocks, call), blocks, count).into_vec(),
            Self::Permuted(_) => {
                let keys = generator(seed, Purpose::Blocks, call / calls_per_sweep).random();
                turn.map(|position| permuted(position, blocks, keys)).collect()
            }
        };
        selected.sort_unstable();
        selected
    }

    fn count(self, blocks: usize) -> usize {
        ((self.share() * blocks as f64).round() as usize).clamp(1, blocks)
    }

    /// The number of calls in one sweep over the blocks.
    pub(crate) fn calls_per_sweep(self, blocks: usize) -> usize {
        blocks.div_ceil(self.count(blocks))
    }

    pub(crate) fn check(self) -> Result<()> {
        let share = self.share();
        require!(share > 0.0 && share <= 1.0, "the fraction of blocks must be above 0 and at most 1, not {share}");
        Ok(())
    }
}

/// One entry of a random permutation of `0..len`, from a Feistel network that is repeated until it lands in range.
/// The other entries are not computed, so a call's cost depends only on the blocks that it selects.
fn permuted(mut position: usize, len: usize, keys: [u64; 8]) -> usize {
    let half = (usize::BITS - (len - 1).leading_zeros()).div_ceil(2).max(2);
    loop {
        let (mut left, mut right) = (position >> half, position & ((1 << half) - 1));
        for key in keys {
            let mixed = (right as u64 ^ key).wrapping_mul(0x9e37_79b9_7f4a_7c15);
            (left, right) = (right, left ^ ((mixed ^ mixed >> 29).wrapping_mul(key | 1) >> (64 - half)) as usize);
        }
        position = left << half | right;
        if position < len {
            return position;
        }
    }
}

/// A rule that chooses the blocks of each iteration. Closures from an iteration to its blocks implement this trait.
///
/// A solver converges if every block is chosen at least once in any `K` iterations, for some `K`.
pub trait Selection {
    /// The blocks of iteration `call`, out of `blocks`.
    fn blocks(&self, blocks: usize, call: usize, seed: u64) -> Vec<usize>;
}

impl Selection for BlockOrder {
    fn blocks(&self, blocks: usize, call: usize, seed: u64) -> Vec<usize> {
        self.select(blocks, call, seed)
    }
}

impl<F: Fn(usize) -> Vec<usize>> Selection for F {
    fn blocks(&self, _: usize, call: usize, _: u64) -> Vec<usize> {
        self(call)
    }
}

/// Block orders that call costly oracles less often (Braun, Halbey, Pokutta and Woodstock).
#[derive(Clone, Debug)]
pub struct LazyOrder {
    costly: Vec<usize>,
    period: usize,
    between: Between,
}

#[derive(Clone, Copy, Debug)]
enum Between {
    AllCheap,
    Sample(usize),
    OneByOne,
}

impl LazyOrder {
    /// Every block in each `q`-th iteration, and all but the `costly` ones in between.
    pub fn every(q: usize, costly: Vec<usize>) -> Self {
        Self { costly, period: q.max(1), between: Between::AllCheap }
    }

    /// The `(p, q)` rule: every block in each `q`-th iteration, and `p` random cheap ones in between.
    pub fn sampled(p: usize, q: usize, costly: Vec<usize>) -> Self {
        Self { between: Between::Sample(p), ..Self::every(q, costly) }
    }

    /// One block at a time: the cheap ones in shuffled sweeps, and the costly ones last in each
    /// `period`. A period too short for all blocks is lengthened.
    pub fn essentially_cyclic(period: usize, costly: Vec<usize>) -> Self {
        Self { between: Between::OneByOne, ..Self::every(period, costly) }
    }
}

impl Selection for LazyOrder {
    fn blocks(&self, blocks: usize, call: usize, seed: u64) -> Vec<usize> {
        let (costly, mut cheap): (Vec<usize>, Vec<usize>) = (0..blocks).partition(|block| self.costly.contains(block));
        let count = match self.between {
            Between::OneByOne => {
                let period = if cheap.is_empty() { blocks } else { self.period.max(blocks) };
                let position = call % period;
                return vec![match position.checked_sub(period - costly.len()) {
                    Some(turn) => costly[turn],
                    None => {
                        let sweep = call - position % cheap.len();
                        cheap.shuffle(&mut generator(seed, Purpose::Blocks, sweep));
                        cheap[position % cheap.len()]
                    }
                }];
            }
            _ if call.is_multiple_of(self.period) => return (0..blocks).collect(),
            Between::AllCheap => return cheap,
            Between::Sample(count) => count.min(cheap.len()),
        };
        index::sample(&mut generator(seed, Purpose::Blocks, call), cheap.len(), count)
            .into_iter()
            .map(|at| cheap[at])
            .collect()
    }
}
