//! Sparse linear models against closed forms and proximal gradient descent.

use std::sync::Arc;

use rand::RngExt;
use sparsewolf::fw::L2Ball;
use sparsewolf::solve::linear::{LinearProblem, Loss, Regulariser, Rows, Solver};
use sparsewolf::solve::{Limits, Stop};

use crate::common::{Scratch, number, random};

const FEATURES: usize = 6;

/// Dense rows with a last 1 for the intercept, the same rows sparse, and targets of -1 and 1.
fn data() -> (Vec<Vec<f64>>, Rows, Vec<f64>) {
    let (mut random, mut rows) = (random(5), Rows::new(FEATURES));
    let mut value = || if random.random() { random.random_range(-1.0..1.0) } else { 0.0 };
    let dense: Vec<Vec<f64>> = (0..200).map(|_| (0..FEATURES).map(|_| value()).chain([1.0]).collect()).collect();
    dense
        .iter()
        .for_each(|row| rows.push(row[..FEATURES].iter().copied().enumerate().filter(|entry| entry.1 != 0.0)).unwrap());
    let targets = dense.iter().map(|x| (2.0 * x[0] - x[1] + 0.3 + value()).signum()).collect();
    (dense, rows, targets)
}

/// The optimal value, by proximal gradient descent on the dense rows.
fn optimum(dense: &[Vec<f64>], targets: &[f64], loss: Loss, regulariser: &Regulariser, intercept: bool) -> f64 {
    let mut beta = [0.0; FEATURES + 1];
    let margin = |x: &[f64], beta: &[f64]| x.iter().zip(beta).map(|(x, beta)| x * beta).sum::<f64>();
    let soft = |x: f64, by: f64| x.signum() * (x.abs() - by).max(0.0);
    for _ in 0..4000 {
        let slope = |x: &[f64], y: f64| {
            if loss == Loss::Logistic { -y / (1.0 + (y * margin(x, &beta)).exp()) } else { margin(x, &beta) - y }
        };
        let slopes: Vec<f64> = dense.iter().zip(targets).map(|(x, &y)| slope(x, y) / 200.0).collect();
        (0..FEATURES + usize::from(intercept))
            .for_each(|j| beta[j] -= dense.iter().zip(&slopes).map(|(x, slope)| x[j] * slope).sum::<f64>());
        let weights = &mut beta[..FEATURES];
        let mut sorted: Vec<f64> = weights.iter().map(|weight| weight.abs()).collect();
        sorted.sort_by(|a, b| b.total_cmp(a));
        let (threshold, divisor) = match *regulariser {
            Regulariser::L1Ball(radius) => {
                ((1..=FEATURES).map(|k| (sorted[..k].iter().sum::<f64>() - radius) / k as f64).fold(0.0, f64::max), 1.0)
            }
            Regulariser::Penalty { l1, l2 } => (l1, 1.0 + l2),
            _ => (0.0, margin(weights, weights).sqrt().max(1.0)),
        };
        weights.iter_mut().for_each(|weight| *weight = soft(*weight, threshold) / divisor);
    }
    let value = |(x, y): (&Vec<f64>, &f64)| {
        if loss == Loss::Logistic {
            (-y * margin(x, &beta)).exp().ln_1p()
        } else {
            (margin(x, &beta) - y).powi(2) / 2.0
        }
    };
    let Regulariser::Penalty { l1, l2 } = regulariser else {
        return dense.iter().zip(targets).map(value).sum::<f64>() / 200.0;
    };
    dense.iter().zip(targets).map(value).sum::<f64>() / 200.0
        + beta[..FEATURES].iter().map(|beta| l1 * beta.abs() + l2 * beta * beta / 2.0).sum::<f64>()
}

#[test]
fn every_solver_reaches_the_optimum_and_its_gap_bounds_what_is_left() {
    use Solver::*;
    let (dense, rows, targets) = data();
    let regularisers = [
        Regulariser::L1Ball(1.0),
        Regulariser::Set(Arc::new(L2Ball::new(1.0))),
        Regulariser::Penalty { l1: 0.05, l2: 0.0 },
        Regulariser::Penalty { l1: 0.02, l2: 0.1 },
    ];
    for (loss, intercept) in
        [(Loss::Logistic, false), (Loss::Logistic, true), (Loss::Squared, false), (Loss::Squared, true)]
    {
        for regulariser in &regularisers {
            let (best, problem) = (
                optimum(&dense, &targets, loss, regulariser, intercept),
                LinearProblem::new(&rows, &targets, loss, regulariser.clone()).unwrap(),
            );
            let problem = if intercept { problem.with_intercept() } else { problem }.with_minibatch(20);
            for (solver, accuracy) in [
                (Corrective, 1e-9),
                (Pairwise, 1e-7),
                (FrankWolfe, 1e-3),
                (Substitute, 5e-3),
                (Sfw, 0.02),
                (Scgm, 0.02),
                (Svrf, 0.02),
                (Scgs, 0.02),
            ] {
                let applies = !matches!(
                    (solver, regulariser),
                    (Corrective, Regulariser::Set(_)) | (Pairwise | Scgs, Regulariser::Penalty { .. })
                );
                let result = problem.solve(
                    solver,
                    Limits::iterations(if solver == Scgs { 300 } else { 4000 }).with_gap(accuracy),
                    0,
                );
                assert_eq!(result.is_ok(), applies);
                let Ok(fit) = result else { continue };
                let left = fit.objective - best;
                assert!(
                    (-1e-10..=accuracy).contains(&left) && left <= fit.gap + 1e-10,
                    "{solver}, {loss:?}, {regulariser:?}, {intercept}: {left} left, {fit:?}"
                );
            }
        }
    }
}

#[test]
fn with_a_strongly_convex_penalty_the_substitute_gradient_converges_linearly() {
    let (_, rows, targets) = data();
    let problem = LinearProblem::new(&rows, &targets, Loss::Logistic, Regulariser::Penalty { l1: 0.01, l2: 0.1 })
        .unwrap()
        .with_minibatch(10);
    let [coarse, fine] = [1e-5, 1e-10]
        .map(|gap| problem.solve(Solver::Substitute, Limits::iterations(100_000).with_gap(gap), 0).unwrap());
    assert!(fine.stop == Stop::Gap && fine.iterations < 3 * coarse.iterations, "{coarse:?} {fine:?}");
    assert_eq!((fine.oracle_calls, fine.sample_gradients), (fine.iterations, 200 + 10 * fine.iterations as u64));
}

#[test]
fn fit_names_its_features_and_its_model_works_with_the_other_commands() {
    let scratch = Scratch::with_customers();
    let result = scratch.json("fit --data customers.csv --loss logistic --radius 3 --out run");
    let names: Vec<&str> =
        result["features"].as_array().unwrap().iter().map(|feature| feature["name"].as_str().unwrap()).collect();
    assert!(
        names[..2] == ["monthly spend", "age"] && result["nonzeros"] == names.len() && number(&result["gap"]) <= 1e-6,
        "{result}"
    );
    let scored = &scratch.json("eval run")["thresholds"][0];
    assert!(
        (number(&scored["loss"]) - number(&result["objective"])).abs() < 1e-6 && number(&scored["accuracy"]) > 0.9,
        "{scored}"
    );
    assert_eq!(scratch.run("predict run --data customers.csv").lines().count(), 401);
    assert_eq!(scratch.json("inspect run")["layers"][0]["nonzeros"], result["nonzeros"]);
    assert!(number(&scratch.json("export run --format onnx --out linear.onnx")["bytes"]) > 0.0);

    assert!(number(&scratch.json("fit --data customers.csv")["radius"]) > 3.0);
    scratch.says("fit --data customers.csv --target city --loss logistic", 1, &["there are 3"]);
}
