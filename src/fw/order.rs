use rand::seq::{SliceRandom, index};
use serde::{Deserialize, Serialize};

use crate::Result;
use crate::error::require;
use crate::random::{Purpose, generator};

/// Which blocks an oracle call covers. A variant's number is the share of the blocks, in `(0, 1]`.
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
    /// A share drawn afresh for each call.
    Random(f64),
    /// The blocks in turn.
    Cyclic(f64),
    /// The blocks in turn, reshuffled after each sweep.
    Permuted(f64),
}

impl BlockOrder {
    /// The share of the blocks that one call covers.
    pub fn share(self) -> f64 {
        match self {
            Self::All => 1.0,
            Self::Random(share) | Self::Cyclic(share) | Self::Permuted(share) => share,
        }
    }

    /// The blocks of call number `call`, ascending. There is at least one, unless `blocks` is zero.
    pub fn select(self, blocks: usize, call: usize, seed: u64) -> Vec<usize> {
        if blocks == 0 {
            return Vec::new();
        }
        let count = ((self.share() * blocks as f64).round() as usize).clamp(1, blocks);
        let calls_per_sweep = blocks.div_ceil(count);
        let first = call % calls_per_sweep * count;
        let turn = first..blocks.min(first + count);
        let mut selected = match self {
            Self::All | Self::Cyclic(_) => turn.collect(),
            Self::Random(_) => index::sample(&mut generator(seed, Purpose::Blocks, call), blocks, count).into_vec(),
            Self::Permuted(_) => {
                let mut sweep: Vec<usize> = (0..blocks).collect();
                sweep.shuffle(&mut generator(seed, Purpose::Blocks, call / calls_per_sweep));
                sweep[turn].to_vec()
            }
        };
        selected.sort_unstable();
        selected
    }

    pub(crate) fn check(self) -> Result<()> {
        let share = self.share();
        require!(share > 0.0 && share <= 1.0, "the share of blocks must be above 0 and at most 1, not {share}");
        Ok(())
    }
}
