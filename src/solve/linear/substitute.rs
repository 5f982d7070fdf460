//! Stochastic Frank-Wolfe with a substitute gradient (Lu and Freund, Algorithm 1 with Remark 3.4).
//!
//! Each row keeps its own predicted value `s`, which moves toward the prediction of the oracle's vertex whenever
//! the row is sampled. The gradient at these values replaces the true gradient.

use super::{LinearProblem, Method, Regulariser, Work, mix};

pub(super) struct Substitute {
    predicted: Vec<f64>,
    /// The loss's derivative at each predicted value: the dual point.
    w: Vec<f64>,
    gradient: Vec<f64>,
    /// For each row, the weighted sum of its `w`, and `total_weight` when that sum was last updated.
    sums: Vec<(f64, f64)>,
    total_weight: f64,
    /// The number of minibatches in a pass, which replaces the paper's `n`.
    n: f64,
    /// `σ` of Theorem 3.2, if the regulariser is strongly convex.
    sigma: Option<f64>,
}

impl Substitute {
    pub fn new(problem: &LinearProblem, work: &mut Work) -> Self {
        let (rows, predicted) = (problem.rows.len(), problem.margins(&work.beta));
        let (w, n) = (problem.derivatives(&predicted), rows as f64 / problem.minibatch as f64);
        work.sample_gradients += rows as u64;
        // A free intercept is not strongly convex, so it rules the linear rate out.
        let sigma = match problem.regulariser {
            Regulariser::Penalty { l2, .. } if l2 > 0.0 && !problem.has_intercept() => {
                Some(problem.loss.smoothness() * problem.extents()[1].powi(2) / (n * l2) + 1.0)
            }
            _ => None,
        };
        Self { gradient: problem.combine(&w), predicted, w, sums: vec![(0.0, 0.0); rows], total_weight: 0.0, n, sigma }
    }

    /// `α` for the weights and `η` for the predicted values, from Theorem 3.2 or else Theorem 3.1.
    fn steps(&self, i: f64) -> (f64, f64) {
        let n = self.n;
        match self.sigma {
            Some(sigma) => (1.0 / (n * sigma * (1.0 - (1.0 - 1.0 / (n * sigma)).powf(i + 1.0))), 1.0 / sigma),
            None => (2.0 * (2.0 * n + i) / ((i + 1.0) * (4.0 * n + i)), 2.0 * n / (2.0 * n + i + 1.0)),
        }
    }
}

impl Method for Substitute {
    fn step(&mut self, problem: &LinearProblem, work: &mut Work, k: usize) -> bool {
        let (vertex, (alpha, eta)) = (problem.oracle(&self.gradient), self.steps(k as f64));
        work.oracle_calls += 1;
        self.total_weight += 2.0 * self.n + k as f64;
        for row in work.minibatch(problem.minibatch) {
            let (sum, reached) = &mut self.sums[row];
            *sum += self.w[row] * (self.total_weight - std::mem::replace(reached, self.total_weight));
            self.predicted[row] += eta * (problem.margin(row, &vertex) - self.predicted[row]);
            let w = problem.loss.derivative(self.predicted[row], problem.targets[row]);
            problem.add_row(
                row,
                (w - std::mem::replace(&mut self.w[row], w)) / self.w.len() as f64,
                &mut self.gradient,
            );
        }
        mix(&mut work.beta, &vertex, alpha.min(1.0));
        true
    }

    fn pass(&self, _: usize) -> usize {
        self.n.ceil() as usize
    }

    /// Theorem 3.2 uses the last dual point, and Theorem 3.1 a weighted average.
    fn dual(&self, problem: &LinearProblem) -> f64 {
        if self.sigma.is_some() || self.total_weight == 0.0 {
            return problem.dual(&self.w);
        }
        let average =
            |(&(sum, reached), w): (&(f64, f64), &f64)| (sum + w * (self.total_weight - reached)) / self.total_weight;
        problem.dual(&self.sums.iter().zip(&self.w).map(average).collect::<Vec<_>>())
    }
}
