use super::{Loss, Regulariser, Rows, Work};
use crate::Result;
use crate::error::require;
use crate::fw::vector::dot;

/// Rows, their targets, a loss and a regulariser.
#[derive(Clone, Debug)]
pub struct LinearProblem<'a> {
    pub(super) rows: &'a Rows,
    pub(super) targets: &'a [f64],
    pub(super) loss: Loss,
    pub(super) regulariser: Regulariser,
    /// The intercept stays in `[-bound, bound]`, which contains its optimum. Zero if there is no intercept.
    pub(super) intercept_bound: f64,
    at_zero: f64,
    pub(super) minibatch: usize,
}

impl<'a> LinearProblem<'a> {
    /// A problem without an intercept. Logistic targets are -1 and 1.
    pub fn new(rows: &'a Rows, targets: &'a [f64], loss: Loss, regulariser: Regulariser) -> Result<Self> {
        require!(
            rows.len() == targets.len() && !targets.is_empty() && rows.features() > 0,
            "there are {} rows of {} features, and {} targets",
            rows.len(),
            rows.features(),
            targets.len()
        );
        require!(
            targets.iter().all(|y| if loss == Loss::Logistic { y.abs() == 1.0 } else { y.is_finite() }),
            "targets must be finite, and for the logistic loss -1 or 1"
        );
        regulariser.check()?;
        let at_zero = targets.iter().map(|&y| loss.value(0.0, y)).sum::<f64>() / targets.len() as f64;
        Ok(Self {
            rows,
            targets,
            loss,
            regulariser,
            intercept_bound: 0.0,
            at_zero,
            minibatch: (rows.len() / 100).max(1),
        })
    }

    /// Adds an intercept, which is not regularised.
    pub fn with_intercept(self) -> Self {
        let mean = self.targets.iter().sum::<f64>() / self.targets.len() as f64;
        let alone = if self.loss == Loss::Logistic { (2.0 * mean.atanh()).abs().min(40.0) } else { mean.abs() };
        let margin_bound = self.regulariser.margin_bound(self.rows.features(), self.extents(), self.at_zero);
        Self { intercept_bound: alone + margin_bound + 1e-9, ..self }
    }

    /// Sets the minibatch size of the substitute-gradient method and of SCGM. The default is 1% of the rows.
    pub fn with_minibatch(self, rows: usize) -> Self {
        Self { minibatch: rows.clamp(1, self.rows.len()), ..self }
    }

    /// The mean loss of a fitted model on these rows, without its penalty.
    pub fn mean_loss(&self, weights: &[f64], intercept: f64) -> f64 {
        self.loss_at(&self.margins(&[weights, &[intercept]].concat()))
    }

    /// The largest absolute entry and the largest l2 norm of any row.
    pub(super) fn extents(&self) -> [f64; 2] {
        let extent = |row: usize| {
            self.rows.row(row).fold([0.0f64; 2], |[largest, squares], (_, x)| [largest.max(x.abs()), squares + x * x])
        };
        (0..self.rows.len())
            .map(extent)
            .fold([0.0; 2], |[a, b], [largest, squares]| [a.max(largest), b.max(squares.sqrt())])
    }

    pub(super) fn has_intercept(&self) -> bool {
        self.intercept_bound > 0.0
    }

    #[inline]
    pub(super) fn margin(&self, row: usize, beta: &[f64]) -> f64 {
        self.rows.row(row).map(|(feature, x)| beta[feature] * x).sum::<f64>() + beta[self.rows.features()]
    }

    pub(super) fn margins(&self, beta: &[f64]) -> Vec<f64> {
        (0..self.rows.len()).map(|row| self.margin(row, beta)).collect()
    }

    pub(super) fn derivatives(&self, margins: &[f64]) -> Vec<f64> {
        margins.iter().zip(self.targets).map(|(&s, &y)| self.loss.derivative(s, y)).collect()
    }

    /// Adds `weight` times a row to `sum`. The intercept's feature is 1.
    #[inline]
    pub(super) fn add_row(&self, row: usize, weight: f64, sum: &mut [f64]) {
        self.rows.row(row).for_each(|(feature, x)| sum[feature] += weight * x);
        sum[self.rows.features()] += weight;
    }

    /// The mean of the rows, each weighted by its `w`.
    pub(super) fn combine(&self, w: &[f64]) -> Vec<f64> {
        let mut sum = vec![0.0; self.rows.features() + 1];
        w.iter().enumerate().for_each(|(row, w)| self.add_row(row, w / self.rows.len() as f64, &mut sum));
        sum
    }

    pub(super) fn gradient(&self, beta: &[f64], work: &mut Work) -> Vec<f64> {
        work.sample_gradients += self.rows.len() as u64;
        self.combine(&self.derivatives(&self.margins(beta)))
    }

    pub(super) fn gradient_on(&self, rows: &[usize], beta: &[f64]) -> Vec<f64> {
        let mut sum = vec![0.0; beta.len()];
        for &row in rows {
            self.add_row(
                row,
                self.loss.derivative(self.margin(row, beta), self.targets[row]) / rows.len() as f64,
                &mut sum,
            );
        }
        sum
    }

    /// The derivative of the mean loss at `margins + step direction`, along `direction`.
    pub(super) fn slope(&self, margins: &[f64], direction: &[f64], step: f64, work: &mut Work) -> f64 {
        let moving = margins.iter().zip(direction).zip(self.targets).filter(|((_, d), _)| **d != 0.0);
        moving
            .inspect(|_| work.sample_gradients += 1)
            .map(|((s, d), &y)| d * self.loss.derivative(s + step * d, y))
            .sum::<f64>()
            / margins.len() as f64
    }

    pub(super) fn loss_at(&self, margins: &[f64]) -> f64 {
        margins.iter().zip(self.targets).map(|(&s, &y)| self.loss.value(s, y)).sum::<f64>() / margins.len() as f64
    }

    pub(super) fn penalty(&self, beta: &[f64]) -> f64 {
        self.regulariser.value(&beta[..self.rows.features()])
    }

    pub(super) fn objective(&self, beta: &[f64]) -> f64 {
        self.loss_at(&self.margins(beta)) + self.penalty(beta)
    }

    /// `argmin d·β + R(β)`, with the intercept.
    pub(super) fn oracle(&self, d: &[f64]) -> Vec<f64> {
        let (weights, slope) = (&d[..self.rows.features()], d[self.rows.features()]);
        let mut vertex = self.regulariser.oracle(weights, self.at_zero);
        vertex.push(self.intercept_bound.copysign(-slope));
        vertex
    }

    fn min_linear(&self, d: &[f64]) -> f64 {
        let vertex = self.oracle(d);
        dot(d, &vertex) + self.penalty(&vertex)
    }

    /// Lu and Freund's dual function, a lower bound on the optimum for any `w`.
    pub(super) fn dual(&self, w: &[f64]) -> f64 {
        self.min_linear(&self.combine(w))
            - w.iter().zip(self.targets).map(|(&w, &y)| self.loss.conjugate(w, y)).sum::<f64>() / w.len() as f64
    }

    /// The Frank-Wolfe gap: the duality gap with `w` the loss's derivatives at `beta`.
    pub(super) fn gap(&self, beta: &[f64]) -> f64 {
        let gradient = self.combine(&self.derivatives(&self.margins(beta)));
        dot(&gradient, beta) + self.penalty(beta) - self.min_linear(&gradient)
    }
}
