//! Fully corrective Frank-Wolfe with a Newton model.
//!
//! An iteration adds the oracle's best features to the active set, and builds a quadratic model of the loss over
//! that set. The cost of a step on the model depends on the number of features and not on the number of rows, so
//! the model is solved outright. A line search on the true objective follows.

use super::regulariser::soft_threshold;
use super::{LinearProblem, Method, Regulariser, Work, mix};
use crate::fw::vector::{argmax_magnitude, dot, l1_norm, largest};

/// Bounds the model's memory. With more active features, an iteration takes those furthest from their optimum.
const MAX_FEATURES: usize = 2000;
/// The model is solved until its gap is this fraction of its initial gap.
const ACCURACY: f64 = 1e-3;

pub(super) struct Corrective;

impl Method for Corrective {
    fn step(&mut self, problem: &LinearProblem, work: &mut Work, _: usize) -> bool {
        let margins = problem.margins(&work.beta);
        let w = problem.derivatives(&margins);
        let (gradient, intercept) = (problem.combine(&w), problem.rows.features());
        work.sample_gradients += w.len() as u64;
        work.oracle_calls += 1;

        let chosen = choose(&problem.regulariser, &work.beta[..intercept], &gradient[..intercept]);
        let mut model = Model::new(problem, &chosen, &w, &gradient, &work.beta);
        match problem.regulariser {
            Regulariser::Penalty { l1, l2 } => model.minimise_with_penalty(l1, l2),
            Regulariser::L1Ball(radius) => model.minimise_in_ball(radius - l1_norm(&work.beta[..intercept])),
            Regulariser::Set(_) => return false,
        }
        let mut target = work.beta.clone();
        let changes: Vec<f64> =
            chosen.iter().zip(&model.x).map(|(&feature, &x)| x - std::mem::replace(&mut target[feature], x)).collect();
        target[intercept] += model.intercept_change - dot(&model.means, &changes);

        // Near the optimum the decrease is below the objective's rounding error, and the full step is right.
        let (before, far) = (problem.loss_at(&margins) + problem.penalty(&work.beta), problem.margins(&target));
        for step in (0..40).map(|halvings| 0.5f64.powi(halvings)) {
            let (mut beta, mut margins) = (work.beta.clone(), margins.clone());
            mix(&mut beta, &target, step);
            mix(&mut margins, &far, step);
            if problem.loss_at(&margins) + problem.penalty(&beta) <= before * (1.0 + 1e-13) {
                return std::mem::replace(&mut work.beta, beta) != work.beta;
            }
        }
        false
    }
}

/// The working set: the active features, and about as many more with the largest gradients.
fn choose(regulariser: &Regulariser, beta: &[f64], gradient: &[f64]) -> Vec<usize> {
    let used = || beta.iter().zip(gradient).filter(|(beta, _)| **beta != 0.0);
    let wanted = 2 * used().count() + 10;
    // At the optimum, the gradient of every non-zero weight has this magnitude.
    let (level, l2) = match *regulariser {
        Regulariser::Penalty { l1, l2 } => (l1, l2),
        _ => (used().map(|(_, g)| g.abs()).sum::<f64>() / used().count().max(1) as f64, 0.0),
    };
    let priority = |(&beta, &g): (&f64, &f64)| match (beta != 0.0, wanted <= MAX_FEATURES) {
        (true, true) => f64::INFINITY,
        (true, false) => g + l2 * beta + level * beta.signum(),
        (false, true) => g,
        (false, false) => soft_threshold(g, level),
    };
    largest(&beta.iter().zip(gradient).map(priority).collect::<Vec<f64>>(), wanted.min(MAX_FEATURES))
}

/// The quadratic model over the working set, with the intercept eliminated by minimising over it.
struct Model {
    x: Vec<f64>,
    gradient: Vec<f64>,
    hessian: Vec<Vec<f64>>,
    /// The features' means, weighted by the rows' curvatures. The intercept compensates for a change along them.
    means: Vec<f64>,
    intercept_change: f64,
}

impl Model {
    fn new(problem: &LinearProblem, chosen: &[usize], w: &[f64], gradient: &[f64], beta: &[f64]) -> Self {
        let (size, mut position) = (chosen.len(), vec![None; problem.rows.features()]);
        chosen.iter().enumerate().for_each(|(at, &feature)| position[feature] = Some(at));
        let (mut hessian, mut sums, mut total, mut entries) =
            (vec![vec![0.0; size]; size], vec![0.0; size], 0.0, Vec::new());
        for (row, &w) in w.iter().enumerate() {
            let curvature = problem.loss.curvature(w) / problem.rows.len() as f64;
            entries.clear();
            entries.extend(problem.rows.row(row).filter_map(|(feature, x)| Some((position[feature]?, x))));
            for (count, &(i, x)) in entries.iter().enumerate() {
                let line = &mut hessian[i];
                entries[..=count].iter().for_each(|&(j, y)| line[j] += curvature * x * y);
                sums[i] += curvature * x;
            }
            total += curvature;
        }
        let inverse = if problem.has_intercept() { total.recip() } else { 0.0 };
        let (means, slope): (Vec<f64>, _) =
            (sums.iter().map(|sum| sum * inverse).collect(), gradient[problem.rows.features()]);
        for i in 0..size {
            for j in 0..=i {
                hessian[i][j] -= sums[i] * means[j];
                hessian[j][i] = hessian[i][j];
            }
        }
        let gradient = chosen.iter().zip(&means).map(|(&feature, mean)| gradient[feature] - mean * slope).collect();
        Self {
            x: chosen.iter().map(|&feature| beta[feature]).collect(),
            gradient,
            hessian,
            means,
            intercept_change: -slope * inverse,
        }
    }

    fn shift(&mut self, feature: usize, by: f64) {
        self.x[feature] += by;
        self.gradient
            .iter_mut()
            .zip(&self.hessian[feature])
            .for_each(|(gradient, curvature)| *gradient += by * curvature);
    }

    fn max_steps(&self) -> usize {
        20_000_000 / self.x.len()
    }

    /// Takes pairwise steps. The ball's vertices are signed features, and the unused radius, `slack`, is one more.
    fn minimise_in_ball(&mut self, slack: f64) {
        let (mut first_gap, radius) = (None, l1_norm(&self.x) + slack);
        for _ in 0..self.max_steps() {
            let to = argmax_magnitude(&self.gradient);
            let (slack, sign) = (radius - l1_norm(&self.x), -self.gradient[to].signum());
            let used = (0..self.x.len())
                .filter(|&j| self.x[j] != 0.0)
                .map(|j| (Some(j), self.x[j].signum() * self.gradient[j]));
            let Some((from, score)) =
                used.chain((slack > 1e-14 * radius).then_some((None, 0.0))).max_by(|a, b| a.1.total_cmp(&b.1))
            else {
                return;
            };
            let gap = score + self.gradient[to].abs();
            if gap <= ACCURACY * *first_gap.get_or_insert(gap) {
                return;
            }
            let extra =
                from.map_or(0.0, |j| self.hessian[j][j] - 2.0 * sign * self.x[j].signum() * self.hessian[to][j]);
            let step = (gap / (self.hessian[to][to] + extra).max(f64::MIN_POSITIVE))
                .min(from.map_or(slack, |j| self.x[j].abs()));
            if let Some(j) = from {
                self.shift(j, -step * self.x[j].signum());
            }
            self.shift(to, step * sign);
        }
    }

    /// Coordinate descent.
    fn minimise_with_penalty(&mut self, l1: f64, l2: f64) {
        let mut first_change = None;
        for _ in 0..self.max_steps().div_ceil(self.x.len()) {
            let mut change: f64 = 0.0;
            for j in 0..self.x.len() {
                let curvature = self.hessian[j][j].max(1e-12);
                let by = soft_threshold(curvature * self.x[j] - self.gradient[j], l1) / (curvature + l2) - self.x[j];
                if by != 0.0 {
                    self.shift(j, by);
                    change = change.max(by.abs() * (curvature + l2));
                }
            }
            if change <= ACCURACY * *first_change.get_or_insert(change) {
                return;
            }
        }
    }
}
