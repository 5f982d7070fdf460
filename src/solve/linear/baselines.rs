//! Plain Frank-Wolfe, and the stochastic methods that Lu and Freund compare theirs with.

use super::{LinearProblem, Method, Work, mix};
use crate::fw::vector::dot;

fn toward_vertex(problem: &LinearProblem, work: &mut Work, gradient: &[f64], step: f64) -> bool {
    work.oracle_calls += 1;
    mix(&mut work.beta, &problem.oracle(gradient), step);
    true
}

/// A minibatch of `(k + 1)^power` rows, up to half of all rows.
fn growing_minibatch(problem: &LinearProblem, work: &mut Work, k: usize, power: u32) -> Vec<usize> {
    work.minibatch((k + 1).saturating_pow(power).min(problem.rows.len().div_ceil(2)))
}

pub(super) struct Plain;

impl Method for Plain {
    fn step(&mut self, problem: &LinearProblem, work: &mut Work, k: usize) -> bool {
        let gradient = problem.gradient(&work.beta.clone(), work);
        toward_vertex(problem, work, &gradient, 2.0 / (k as f64 + 2.0))
    }
}

/// SFW: stochastic Frank-Wolfe with growing minibatches.
pub(super) struct Growing;

impl Method for Growing {
    fn step(&mut self, problem: &LinearProblem, work: &mut Work, k: usize) -> bool {
        let gradient = problem.gradient_on(&growing_minibatch(problem, work, k, 2), &work.beta);
        toward_vertex(problem, work, &gradient, 2.0 / (k as f64 + 2.0))
    }

    fn pass(&self, _: usize) -> usize {
        10
    }
}

/// SCGM: stochastic conditional gradient with a moving average of the gradient.
#[derive(Default)]
pub(super) struct Averaged {
    gradient: Vec<f64>,
}

impl Method for Averaged {
    fn step(&mut self, problem: &LinearProblem, work: &mut Work, k: usize) -> bool {
        let (sample, time) = (problem.gradient_on(&work.minibatch(problem.minibatch), &work.beta), k as f64 + 8.0);
        self.gradient.resize(sample.len(), 0.0);
        mix(&mut self.gradient, &sample, 4.0 / time.powf(2.0 / 3.0));
        toward_vertex(problem, work, &self.gradient, 2.0 / time)
    }

    fn pass(&self, rows: usize) -> usize {
        rows.min(100)
    }
}

/// SVRF: variance reduction, with snapshots at doubling intervals. A snapshot does not reset the step count.
#[derive(Default)]
pub(super) struct VarianceReduced {
    snapshot: Vec<f64>,
    gradient: Vec<f64>,
}

impl Method for VarianceReduced {
    fn step(&mut self, problem: &LinearProblem, work: &mut Work, k: usize) -> bool {
        if k == 0 || (k >= 14 && (k + 2).is_power_of_two()) {
            self.snapshot = work.beta.clone();
            self.gradient = problem.gradient(&self.snapshot, work);
        }
        let rows = growing_minibatch(problem, work, k, 1);
        work.sample_gradients += rows.len() as u64;
        let (here, there) = (problem.gradient_on(&rows, &work.beta), problem.gradient_on(&rows, &self.snapshot));
        let gradient: Vec<f64> =
            self.gradient.iter().zip(here).zip(there).map(|((full, here), there)| full + here - there).collect();
        toward_vertex(problem, work, &gradient, 2.0 / (k as f64 + 2.0))
    }

    fn pass(&self, _: usize) -> usize {
        20
    }
}

/// SCGS: an accelerated gradient method whose projections are solved roughly, by Frank-Wolfe.
pub(super) struct Sliding {
    centre: Vec<f64>,
    smoothness: f64,
    squared_diameter: f64,
}

impl Sliding {
    pub fn new(problem: &LinearProblem, work: &Work) -> Self {
        let diameter = problem.regulariser.set().map_or(0.0, |set| set.diameter(problem.rows.features()));
        let smoothness =
            problem.loss.smoothness() * (problem.extents()[1].powi(2) + f64::from(problem.has_intercept()));
        Self {
            centre: work.beta.clone(),
            smoothness: smoothness.max(f64::MIN_POSITIVE),
            squared_diameter: diameter.powi(2) + (2.0 * problem.intercept_bound).powi(2),
        }
    }
}

impl Method for Sliding {
    fn step(&mut self, problem: &LinearProblem, work: &mut Work, k: usize) -> bool {
        let time = k as f64 + 1.0;
        let (step, stiffness) = (3.0 / (time + 2.0), 4.0 * self.smoothness / (time + 2.0));
        let accuracy = self.smoothness * self.squared_diameter / (time * (time + 1.0));
        let mut ahead = work.beta.clone();
        mix(&mut ahead, &self.centre, step);
        let (gradient, anchor) =
            (problem.gradient_on(&growing_minibatch(problem, work, k, 3), &ahead), self.centre.clone());
        loop {
            let inner: Vec<f64> = gradient
                .iter()
                .zip(&self.centre)
                .zip(&anchor)
                .map(|((g, u), anchor)| g + stiffness * (u - anchor))
                .collect();
            let vertex = problem.oracle(&inner);
            work.oracle_calls += 1;
            let direction: Vec<f64> = vertex.iter().zip(&self.centre).map(|(v, u)| v - u).collect();
            let gap = -dot(&inner, &direction);
            if gap <= accuracy || gap.is_nan() {
                break;
            }
            mix(&mut self.centre, &vertex, (gap / (stiffness * dot(&direction, &direction))).min(1.0));
        }
        mix(&mut work.beta, &self.centre, step);
        true
    }

    fn pass(&self, _: usize) -> usize {
        10
    }
}
