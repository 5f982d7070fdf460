use rayon::prelude::*;

use super::iterate::{Iterate, oracle};
use super::step::Stepper;
use super::{Limits, Problem, Solution, Step};
use crate::Result;
use crate::error::require;
use crate::fw::Selection;

/// Block-coordinate Frank-Wolfe. Each iteration selects some blocks, calls their oracles in
/// parallel on the current rayon pool, and moves the blocks toward the resulting vertices:
///
/// ```text
/// vᵢ ← argmin ∇ᵢf(x)·v over set i
/// xᵢ ← xᵢ + γᵢ (vᵢ - xᵢ)
/// ```
#[derive(Clone, Debug)]
pub struct BlockSolver {
    step: Step,
    limits: Limits,
    averaging: bool,
    seed: u64,
}

impl BlockSolver {
    /// A solver with this rule for `γ`.
    pub fn new(step: Step, limits: Limits) -> Self {
        Self { step, limits, averaging: false, seed: 0 }
    }

    /// Makes the solver return the average of the iterates, weighted by iteration number, instead of the last iterate.
    pub fn with_averaging(self) -> Self {
        Self { averaging: true, ..self }
    }

    /// Seeds the random block orders.
    pub fn with_seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Solves from `start`, which sets the blocks' sizes and is first made feasible.
    pub fn solve<P: Problem>(&self, problem: &P, start: Vec<Vec<f64>>, order: &impl Selection) -> Result<Solution> {
        let mut iterate = Iterate::new(problem, start, self.averaging)?;
        let blocks = iterate.blocks();
        let select = |call: usize| {
            let mut selected = order.blocks(blocks, call, self.seed);
            selected.sort_unstable();
            selected.dedup();
            require!(
                selected.last().is_none_or(|&last| last < blocks),
                "the order selects a block past the last of {blocks}"
            );
            Ok(selected)
        };
        // The number of selected blocks varies if a sweep is uneven or the order is lazy.
        let mean =
            (0..120).map(|call| select(call).map(|selected| selected.len())).sum::<Result<usize>>()? as f64 / 120.0;
        require!(mean > 0.0, "the order selects no blocks");
        let mut stepper = Stepper::new(&self.step, blocks, mean / blocks as f64)?;

        loop {
            if let Some(stop) = iterate.should_stop(self.limits, (blocks as f64 / mean).round() as usize) {
                return Ok(iterate.finish(stop));
            }
            let selected = select(iterate.iteration)?;
            let answer = |&block: &usize| {
                let gradient = iterate.point.gradient(block);
                (oracle(problem, block, &gradient), Some(gradient))
            };
            let answers = selected.par_iter().map(answer).collect();
            selected.iter().for_each(|&block| iterate.count_call(block));
            stepper.advance(&mut iterate, answers)?;
        }
    }
}
