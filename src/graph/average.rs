//! The running mean of a network's parameters.

use super::{Graph, Parameters, Weights};
use crate::kernel::Csr;
use crate::kernel::norm::Moments;

impl Graph {
    /// The mean of `count` graphs, of which this is the last and `earlier` the mean of the others.
    ///
    /// A weight that is zero now is zero in the mean. So the mean is as sparse as this graph, and in
    /// every l1 ball that held them all.
    pub fn averaged_with(mut self, earlier: &Self, count: usize) -> Self {
        let mean = Mean { share: 1.0 / count as f32 };
        for (now, earlier) in self.parameters.iter_mut().zip(&earlier.parameters) {
            *now = mean.of_parameters(now, earlier);
        }
        self
    }
}

#[derive(Clone, Copy)]
struct Mean {
    /// That of the latest value.
    share: f32,
}

impl Mean {
    fn of(self, now: f32, earlier: f32) -> f32 {
        earlier + self.share * (now - earlier)
    }

    fn of_weight(self, now: f32, earlier: f32) -> f32 {
        if now == 0.0 { 0.0 } else { self.of(now, earlier) }
    }

    fn of_vectors(self, now: &[f32], earlier: &[f32]) -> Vec<f32> {
        now.iter().zip(earlier).map(|(&now, &earlier)| self.of(now, earlier)).collect()
    }

    fn of_weights(self, now: &Weights, earlier: &Weights) -> Weights {
        let pairs = |now: &[f32], earlier: &[f32]| -> Vec<f32> {
            now.iter().zip(earlier).map(|(&now, &earlier)| self.of_weight(now, earlier)).collect()
        };
        match now {
            Weights::Dense { values, fan_in } => Weights::dense(pairs(values, &earlier.to_dense()), *fan_in),
            Weights::Sparse(Csr { support, values }) => {
                let values = pairs(values, &earlier.to_csr().values_on(support));
                Weights::Sparse(Csr { support: support.clone(), values })
            }
        }
    }

    fn of_parameters(self, now: &Parameters, earlier: &Parameters) -> Parameters {
        let vector = |now: &Option<Vec<f32>>, earlier: &Option<Vec<f32>>| {
            Some(self.of_vectors(now.as_ref()?, earlier.as_ref()?))
        };
        let moments = |(now, earlier): (&Moments, &Moments)| Moments {
            mean: self.of_vectors(&now.mean, &earlier.mean),
            variance: self.of_vectors(&now.variance, &earlier.variance),
        };
        Parameters {
            weights: now
                .weights
                .as_ref()
                .zip(earlier.weights.as_ref())
                .map(|(now, earlier)| self.of_weights(now, earlier)),
            scale: vector(&now.scale, &earlier.scale),
            bias: vector(&now.bias, &earlier.bias),
            moments: now.moments.as_ref().zip(earlier.moments.as_ref()).map(moments),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn edges_that_stay_get_their_mean_and_edges_that_left_are_gone() {
        let steps = [[3.0, 6.0, 0.0, 0.0], [6.0, 3.0, 0.0, 3.0], [9.0, 0.0, 6.0, -9.0]];
        let forms: [fn(&[f32; 4]) -> Weights; 2] =
            [|values| Weights::dense(&values[..], 2), |values| Weights::Sparse(Csr::from_dense(values, 2))];
        for form in forms {
            let mut mean = form(&steps[0]);
            for (step, count) in steps[1..].iter().zip([2.0, 3.0]) {
                mean = Mean { share: 1.0 / count }.of_weights(&form(step), &mean);
            }
            crate::testing::assert_close(&mean.to_dense(), &[6.0, 0.0, 2.0, -2.0], 1e-6);
        }
    }
}
