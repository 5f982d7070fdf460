//! Pairwise Frank-Wolfe moves weight from the worst active vertex to the oracle's. It converges linearly on a polytope.

use super::{LinearProblem, Method, Work};
use crate::fw::Vertex;
use crate::solve::search::line_search;

#[derive(Default)]
pub(super) struct Pairwise {
    /// The active vertices and their coefficients. The model's weights are this convex combination.
    atoms: Vec<(Vertex<f64>, f64)>,
}

impl Method for Pairwise {
    fn step(&mut self, problem: &LinearProblem, work: &mut Work, _: usize) -> bool {
        let (features, Some(set)) = (problem.rows.features(), problem.regulariser.set()) else { return false };
        if self.atoms.is_empty() {
            self.atoms.push((Vertex::dense(work.beta[..features].to_vec()), 1.0));
        }
        let mut margins = problem.margins(&work.beta);
        let gradient = problem.combine(&problem.derivatives(&margins));
        work.sample_gradients += margins.len() as u64;
        work.oracle_calls += 1;

        let best = set.vertex(&gradient[..features]);
        let scores: Vec<f64> = self.atoms.iter().map(|(atom, _)| atom.dot(&gradient)).collect();
        let worst = (0..scores.len()).fold(0, |worst, atom| if scores[atom] > scores[worst] { atom } else { worst });
        let direction: Vec<f64> = best
            .to_vec(features + 1)
            .iter()
            .zip(self.atoms[worst].0.to_vec(features + 1))
            .map(|(to, from)| to - from)
            .collect();
        let along = problem.margins(&direction);
        let step = line_search(best.dot(&gradient) - scores[worst], self.atoms[worst].1, |step| {
            problem.slope(&margins, &along, step, work)
        });

        self.atoms[worst].1 -= step;
        match self.atoms.iter_mut().find(|(atom, _)| *atom == best) {
            Some((_, coefficient)) => *coefficient += step,
            None => self.atoms.push((best, step)),
        }
        self.atoms.retain(|(_, coefficient)| *coefficient > 0.0);
        // Recomputed from scratch, so that a dropped vertex leaves an exact zero.
        work.beta[..features].fill(0.0);
        self.atoms.iter().for_each(|(atom, coefficient)| atom.add_to(&mut work.beta, *coefficient));

        let mut shift = 0.0;
        if problem.has_intercept() {
            margins.iter_mut().zip(&along).for_each(|(margin, along)| *margin += step * along);
            let slope = problem.slope(&margins, &vec![1.0; margins.len()], 0.0, work);
            let downhill = vec![-slope.signum(); margins.len()];
            shift = downhill[0]
                * line_search(-slope.abs(), 2.0 * problem.intercept_bound, |step| {
                    problem.slope(&margins, &downhill, step, work)
                });
            work.beta[features] += shift;
        }
        step > 0.0 || shift != 0.0
    }
}
