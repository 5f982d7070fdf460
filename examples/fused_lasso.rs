//! Group fused lasso through its dual: finding the jumps in a noisy signal (Wang et al., Example 2).
//!
//! It also shows what minibatches gain, and what delays cost, in the asynchronous solver.

use rand::{RngExt, SeedableRng};
use rand_distr::{Pareto, Poisson, StandardNormal};
use sparsewolf::fw::{ConvexSet, L2Ball};
use sparsewolf::solve::{AsyncSolver, Limits, Problem, Step};

const TIMES: usize = 100;
const CHANNELS: usize = 10;

/// `min |Y - U Dᵀ|² / 2`, with each column of `U` in a ball of radius `λ`.
struct FusedLasso {
    observed: Vec<Vec<f64>>,
    ball: L2Ball<f64>,
}

impl Problem for FusedLasso {
    /// The denoised signal, `Y - U Dᵀ`.
    type State = Vec<Vec<f64>>;

    fn state(&self, u: &[Vec<f64>]) -> Self::State {
        let mut signal = self.observed.clone();
        u.iter().enumerate().for_each(|(time, u)| self.update(&mut signal, time, u));
        signal
    }

    fn update(&self, signal: &mut Self::State, time: usize, change: &[f64]) {
        for (channel, change) in change.iter().enumerate() {
            signal[time][channel] += change;
            signal[time + 1][channel] -= change;
        }
    }

    fn set(&self, _: usize) -> &dyn ConvexSet<f64> {
        &self.ball
    }

    fn value(&self, _: &[Vec<f64>], signal: &Self::State) -> f64 {
        signal.iter().flatten().map(|x| x * x / 2.0).sum()
    }

    fn gradient(&self, time: usize, _: &[Vec<f64>], signal: &Self::State) -> Vec<f64> {
        signal[time].iter().zip(&signal[time + 1]).map(|(now, next)| now - next).collect()
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(0);
    let mut normal = || random.sample::<f64, _>(StandardNormal);
    let levels: Vec<Vec<f64>> = (0..5).map(|_| (0..CHANNELS).map(|_| normal()).collect()).collect();
    let observed =
        (0..TIMES).map(|time| levels[time / 20].iter().map(|level| level + 0.3 * normal()).collect()).collect();
    let (problem, start) = (FusedLasso { observed, ball: L2Ball::new(1.0) }, vec![vec![0.0; CHANNELS]; TIMES - 1]);
    let solver = AsyncSolver::new(Step::Minibatch, Limits::iterations(5_000_000).with_gap(1.0).with_check_every(20));

    let plain = solver.simulate(&problem, start.clone(), || 0)?;
    let signal = problem.state(&plain.x);
    let jump =
        |time: &usize| problem.gradient(time - 1, &[], &signal).iter().map(|step| step * step).sum::<f64>() > 1.0;
    let jumps: Vec<usize> = (1..TIMES).filter(jump).collect();
    println!("jumps at {jumps:?}, after {} iterations", plain.iterations);
    assert_eq!(jumps, [20, 40, 60, 80]);

    for tau in [2, 4, 8, 16, 32] {
        let gains = [Step::Minibatch, Step::LineSearch].map(|step| {
            let solver = AsyncSolver::new(step, Limits::iterations(5_000_000).with_gap(1.0).with_check_every(20));
            let iterations = |tau| {
                solver
                    .clone()
                    .with_minibatch(tau)
                    .simulate(&problem, start.clone(), || 0)
                    .map(|solution| solution.iterations as f64)
            };
            Ok::<_, sparsewolf::Error>(iterations(1)? / iterations(tau)?)
        });
        let [fixed, searched] = gains;
        println!("τ = {tau:>2}: {:.1} times fewer iterations, and {:.1} with a line search", fixed?, searched?);
    }
    let (poisson, pareto) = (Poisson::new(20.0f64)?, Pareto::new(10.0f64, 2.0)?);
    let late = [
        ("Poisson", solver.simulate(&problem, start.clone(), || random.sample(poisson) as usize)?),
        ("Pareto", solver.simulate(&problem, start, || random.sample(pareto).round() as usize)?),
    ];
    for (name, solution) in late {
        let ratio = solution.iterations as f64 / plain.iterations as f64;
        println!("{name} delays of mean 20: {ratio:.2} times the iterations, {} answers dropped", solution.discarded);
        assert!(ratio <= 2.0);
    }
    Ok(())
}
