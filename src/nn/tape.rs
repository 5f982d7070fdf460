//! What lets an oracle round work out the gradient off the support after the fact.

use std::sync::{Arc, Mutex, PoisonError};

use super::floats::Floats;
use crate::kernel::SparseRows;
use crate::kernel::affine::Affine;

/// A layer's dense gradient from one backward pass, as the two operands whose product it is.
#[derive(Clone, Debug)]
pub(super) struct Factors {
    pub layer: Affine,
    pub input: Operand,
    pub delta: Floats,
}

#[derive(Clone, Debug)]
pub(super) enum Operand {
    Tiles(Floats),
    Rows(Arc<SparseRows>),
}

/// The factors since the last optimizer step. Keeping them costs no copy and no arithmetic.
#[derive(Clone, Debug, Default)]
pub(crate) struct Tape(Arc<Mutex<Vec<Factors>>>);

impl Tape {
    /// Bounds the memory of a loop that differentiates and never steps.
    const MOST_PASSES: usize = 64;

    pub(super) fn record(&self, factors: Factors) {
        let mut passes = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if passes.len() == Self::MOST_PASSES {
            passes.remove(0);
        }
        passes.push(factors);
    }

    /// The dense gradient of `nodes`, one row each, summed over the recorded passes.
    pub fn gradient(&self, nodes: &[usize], fan_in: usize) -> Vec<f32> {
        let passes = self.0.lock().unwrap_or_else(PoisonError::into_inner).clone();
        let mut rows = vec![0.0; nodes.len() * fan_in];
        for Factors { layer, input, delta } in &passes {
            match input {
                Operand::Tiles(input) => layer.add_weight_gradient(input, delta, nodes, &mut rows),
                Operand::Rows(input) => input.add_weight_gradient(*layer, delta, nodes, &mut rows),
            }
        }
        rows
    }
}
