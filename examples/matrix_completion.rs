//! Filling in a matrix of low rank from two fifths of its entries, by the substitute-gradient
//! method (Lu and Freund). Each known entry is a row with one feature.

use std::sync::Arc;

use nalgebra::DMatrix;
use rand::{RngExt, SeedableRng};
use sparsewolf::fw::NuclearBall;
use sparsewolf::solve::Limits;
use sparsewolf::solve::linear::{LinearProblem, Loss, Regulariser, Rows, Solver};

const SIDE: usize = 40;

fn main() -> sparsewolf::Result<()> {
    let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(0);
    let [left, right] = [(); 2].map(|()| DMatrix::from_fn(SIDE, 2, |_, _| random.random_range(-1.0..1.0f64)));
    let truth = left * right.transpose();
    let (known, hidden): (Vec<usize>, Vec<usize>) = (0..SIDE * SIDE).partition(|_| random.random_bool(0.4));

    let mut rows = Rows::new(SIDE * SIDE);
    known.iter().try_for_each(|&entry| rows.push([(entry, 1.0)]))?;
    let targets: Vec<f64> = known.iter().map(|&entry| truth[entry]).collect();
    let ball = Regulariser::Set(Arc::new(NuclearBall::new(SIDE, truth.singular_values().sum())));
    let problem = LinearProblem::new(&rows, &targets, Loss::Squared, ball)?.with_minibatch(known.len() / 5);
    let fit = problem.solve(Solver::Substitute, Limits::iterations(5000).with_gap(1e-4), 0)?;

    let norm = |value: &dyn Fn(usize) -> f64| hidden.iter().map(|&entry| value(entry).powi(2)).sum::<f64>().sqrt();
    let error = norm(&|entry| fit.weights[entry] - truth[entry]) / norm(&|entry| truth[entry]);
    println!(
        "relative error {error:.3} on the hidden entries, after {} iterations, at a gap of {:.1e}",
        fit.iterations, fit.gap
    );
    assert!(error < 0.1);
    Ok(())
}
