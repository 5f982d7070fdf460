use std::sync::Arc;

use crate::fw::ConvexSet;

/// A layer's weights, one row per node, cut into blocks that each have a set or are free.
pub(super) struct Blocks {
    /// The number of weights in a block.
    pub len: usize,
    /// One for each block, or one for all.
    pub sets: Vec<Option<Arc<dyn ConvexSet>>>,
}

impl Blocks {
    pub fn set(&self, block: usize) -> Option<&dyn ConvexSet> {
        self.sets[block % self.sets.len()].as_deref()
    }

    pub fn pull_inside(&self, rows: &mut [f32]) {
        for (block, x) in rows.chunks_mut(self.len).enumerate() {
            if let Some(set) = self.set(block) {
                set.pull_inside(x);
            }
        }
    }
}
