//! Sparse linear models: `min mean loss(xⱼ·β + b, yⱼ) + R(β)`, on sparse rows.
//!
//! ```
//! use sparsewolf::solve::Limits;
//! use sparsewolf::solve::linear::{LinearProblem, Loss, Regulariser, Rows, Solver};
//!
//! let mut rows = Rows::new(3);
//! for feature in 0..3 {
//!     rows.push([(feature, 1.0)])?;
//! }
//! let problem = LinearProblem::new(&rows, &[3.0, 2.0, 0.5], Loss::Squared, Regulariser::L1Ball(2.0))?;
//! let fit = problem.solve(Solver::Corrective, Limits::iterations(50).with_gap(1e-12), 0)?;
//! assert!((fit.weights[0] - 1.5).abs() < 1e-9 && (fit.weights[1] - 0.5).abs() < 1e-9 && fit.weights[2] == 0.0);
//! # Ok::<(), sparsewolf::Error>(())
//! ```

mod baselines;
mod corrective;
mod loss;
mod pairwise;
mod problem;
mod regulariser;
mod rows;
mod substitute;

pub use loss::Loss;
pub use problem::LinearProblem;
pub use regulariser::Regulariser;
pub use rows::Rows;
use serde::{Deserialize, Serialize};

use super::{Limits, Stop};
use crate::Result;
use crate::error::require;
use crate::random::{Generator, Purpose, generator};

/// A method for a [`LinearProblem`]. The stochastic methods use the minibatch sizes of Lu and Freund's Table 2.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[non_exhaustive]
pub enum Solver {
    /// Pairwise steps on a Newton model of the features in use; the fastest
    #[default]
    Corrective,
    /// Pairwise Frank-Wolfe with a line search
    Pairwise,
    /// Plain Frank-Wolfe, with the step 2/(k + 2)
    #[cfg_attr(feature = "cli", value(alias = "fw"))]
    FrankWolfe,
    /// Lu and Freund's stochastic substitute gradient
    #[cfg_attr(feature = "cli", value(alias = "gsfw"))]
    Substitute,
    /// Stochastic Frank-Wolfe with growing minibatches (Hazan and Luo)
    Sfw,
    /// Stochastic conditional gradient with an averaged gradient (Mokhtari, Hassani and Karbasi)
    Scgm,
    /// Stochastic variance-reduced Frank-Wolfe (Hazan and Luo)
    Svrf,
    /// Stochastic conditional gradient sliding (Lan and Zhou)
    Scgs,
}

impl std::fmt::Display for Solver {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.serialize(f)
    }
}

/// A fitted model. The counts exclude work that only measured progress.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Fit {
    /// The weights `β`.
    pub weights: Vec<f64>,
    /// The intercept `b`, or zero if the problem has none.
    pub intercept: f64,
    /// The mean loss, plus the penalty if there is one.
    pub objective: f64,
    /// A duality gap at this solution: the objective is at most this far above the optimum.
    pub gap: f64,
    /// Why the solver stopped.
    pub stop: Stop,
    /// The number of iterations, as this solver counts them.
    pub iterations: usize,
    /// The number of calls to the regulariser's oracle.
    pub oracle_calls: usize,
    /// The number of per-row loss derivatives computed.
    pub sample_gradients: u64,
}

/// The state that all methods have in common. The intercept is the last entry of `beta`.
struct Work {
    beta: Vec<f64>,
    oracle_calls: usize,
    sample_gradients: u64,
    random: Generator,
    /// A permutation of the rows, with the latest minibatch at the end.
    order: Vec<usize>,
}

impl Work {
    /// Rows drawn without replacement.
    fn minibatch(&mut self, size: usize) -> Vec<usize> {
        self.sample_gradients += size as u64;
        rand::seq::SliceRandom::partial_shuffle(&mut self.order[..], &mut self.random, size).0.to_vec()
    }
}

trait Method {
    /// Runs iteration `k`, counted from 0. Returns whether it made progress.
    fn step(&mut self, problem: &LinearProblem, work: &mut Work, k: usize) -> bool;

    /// The number of iterations in about one pass over the rows.
    fn pass(&self, _rows: usize) -> usize {
        1
    }

    /// A lower bound on the optimum, if the method has one of its own.
    fn dual(&self, _problem: &LinearProblem) -> f64 {
        f64::NEG_INFINITY
    }
}

impl LinearProblem<'_> {
    /// Solves from zero. `seed` picks the minibatches.
    pub fn solve(&self, solver: Solver, limits: Limits, seed: u64) -> Result<Fit> {
        let in_a_set = self.regulariser.set().is_some();
        require!(
            in_a_set || !matches!(solver, Solver::Pairwise | Solver::Scgs),
            "{solver} needs a radius or a set, and takes no penalty"
        );
        require!(
            solver != Solver::Corrective || !matches!(self.regulariser, Regulariser::Set(_)),
            "corrective takes an l1 ball or a penalty; use pairwise for other sets"
        );
        let mut beta = vec![0.0; self.rows.features() + 1];
        self.regulariser.set().inspect(|set| set.pull_inside(&mut beta[..self.rows.features()]));
        let mut work = Work {
            beta,
            oracle_calls: 0,
            sample_gradients: 0,
            random: generator(seed, Purpose::Samples, 0),
            order: (0..self.rows.len()).collect(),
        };
        let mut method: Box<dyn Method> = match solver {
            Solver::Corrective => Box::new(corrective::Corrective),
            Solver::Pairwise => Box::new(pairwise::Pairwise::default()),
            Solver::FrankWolfe => Box::new(baselines::Plain),
            Solver::Substitute => Box::new(substitute::Substitute::new(self, &mut work)),
            Solver::Sfw => Box::new(baselines::Growing),
            Solver::Scgm => Box::new(baselines::Averaged::default()),
            Solver::Svrf => Box::new(baselines::VarianceReduced::default()),
            Solver::Scgs => Box::new(baselines::Sliding::new(self, &work)),
        };
        let gap =
            |method: &dyn Method, beta: &[f64]| self.gap(beta).min(self.objective(beta) - method.dual(self)).max(0.0);

        let mut iterations = 0;
        let stop = loop {
            if let Some(stop) = limits.reached(
                iterations,
                method.pass(self.rows.len()),
                || self.objective(&work.beta),
                || gap(&*method, &work.beta),
            ) {
                break stop;
            }
            if !method.step(self, &mut work, iterations) {
                break Stop::Stalled;
            }
            iterations += 1;
        };
        let Work { beta: mut weights, oracle_calls, sample_gradients, .. } = work;
        let (objective, gap) = (self.objective(&weights), gap(&*method, &weights));
        Ok(Fit {
            intercept: weights.pop().unwrap_or_default(),
            weights,
            objective,
            gap,
            stop,
            iterations,
            oracle_calls,
            sample_gradients,
        })
    }
}

/// `x ← x + step (target - x)`.
fn mix(x: &mut [f64], target: &[f64], step: f64) {
    x.iter_mut().zip(target).for_each(|(x, target)| *x = (1.0 - step) * *x + step * target);
}
