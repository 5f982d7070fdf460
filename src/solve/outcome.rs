use serde::Serialize;

/// A solver's stopping criteria. The solver stops at the first that is met.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub(super) iterations: usize,
    pub(super) gap: f64,
    objective: f64,
    check_every: Option<usize>,
}

impl Limits {
    /// Stops after this many iterations.
    pub fn iterations(iterations: usize) -> Self {
        Self { iterations, gap: f64::NEG_INFINITY, objective: f64::NEG_INFINITY, check_every: None }
    }

    /// Stops once the gap is at most this. For a convex problem, the gap bounds the distance to the optimal value.
    pub fn with_gap(self, gap: f64) -> Self {
        Self { gap, ..self }
    }

    /// Stops once the objective is at most this.
    pub fn with_objective(self, objective: f64) -> Self {
        Self { objective, ..self }
    }

    /// Sets the number of iterations between checks of the gap and the objective. Checking the gap calls every
    /// block's oracle, so the default is about one check for each pass over the blocks or rows.
    pub fn with_check_every(self, iterations: usize) -> Self {
        Self { check_every: Some(iterations.max(1)), ..self }
    }

    /// The reason to stop before `iteration`, if any. `pass` is the default number of iterations between checks.
    pub(super) fn reached(
        self,
        iteration: usize,
        pass: usize,
        objective: impl FnOnce() -> f64,
        gap: impl FnOnce() -> f64,
    ) -> Option<Stop> {
        let is_last = iteration >= self.iterations;
        if is_last || iteration.is_multiple_of(self.check_every.unwrap_or(pass).max(1)) {
            match objective() {
                objective if !objective.is_finite() => return Some(Stop::NotFinite),
                objective if objective <= self.objective => return Some(Stop::Objective),
                _ if self.gap.is_finite() && gap() <= self.gap => return Some(Stop::Gap),
                _ => {}
            }
        }
        is_last.then_some(Stop::Iterations)
    }
}

/// Why a solver stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Stop {
    /// The gap is within its limit.
    Gap,
    /// The objective is within its limit.
    Objective,
    /// The iteration limit was reached.
    Iterations,
    /// Rounding allows no further progress.
    Stalled,
    /// The objective is not a finite number.
    NotFinite,
    /// Every worker has panicked.
    WorkersFailed,
}

/// A solver's result. The counts exclude calls that only measured the gap.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solution {
    /// The blocks. With averaging, their weighted average over the iterations.
    pub x: Vec<Vec<f64>>,
    /// The objective at `x`.
    pub objective: f64,
    /// The Frank-Wolfe gap, recomputed at `x`.
    pub gap: f64,
    /// Why the solver stopped.
    pub stop: Stop,
    /// The number of updates.
    pub iterations: usize,
    /// The number of oracle calls for each block.
    pub oracle_calls: Vec<usize>,
    /// The number of block gradients computed.
    pub gradient_calls: usize,
    /// The number of asynchronous oracle results that were dropped as stale, or overwritten by a newer result.
    pub discarded: usize,
    /// The number of asynchronous workers that panicked.
    pub failed_workers: usize,
}
