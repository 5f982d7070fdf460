//! Expresses a gradient as a weighted sum of recorded gradients.

use nalgebra::{DMatrix, DVector};

use super::add_scaled;

/// A relative error that rounding alone can explain.
const ROUNDING: f64 = 1e-4;

/// A weight for each of `passes`, oldest first, such that the weighted sum is closest to `target`.
pub(super) fn weights(passes: &[&[f32]], target: &[f32]) -> Vec<f32> {
    if passes == [target] {
        return vec![1.0];
    }
    let run = (1..=passes.len()).rev().find_map(|end| fit_latest_sum(&passes[..end], target));
    let mut weights = run.unwrap_or_else(|| least_squares(passes, target));
    weights.resize(passes.len(), 0.0);
    weights
}

/// The usual case: the last few of `passes` were added up, and perhaps scaled.
fn fit_latest_sum(passes: &[&[f32]], target: &[f32]) -> Option<Vec<f32>> {
    let target_squared = dot(target, target);
    let mut sum = vec![0.0; target.len()];
    let mut best = None;
    let mut min_error = ROUNDING * ROUNDING * target_squared;
    for (first, pass) in passes.iter().enumerate().rev() {
        add_scaled(&mut sum, 1.0, pass);
        let sum_squared = dot(&sum, &sum);
        let scale = if sum_squared == 0.0 { 1.0 } else { dot(&sum, target) / sum_squared };
        let error: f64 = sum.iter().zip(target).map(|(&x, &y)| (scale * f64::from(x) - f64::from(y)).powi(2)).sum();
        // On a tie, include the older pass: its gradient is zero on the support, but may be non-zero elsewhere.
        if error <= min_error {
            min_error = error;
            best = Some((first, scale));
        }
    }
    let (first, scale) = best?;
    let weight = if (scale - 1.0).abs() < ROUNDING { 1.0 } else { scale as f32 };
    Some((0..passes.len()).map(|index| if index < first { 0.0 } else { weight }).collect())
}

fn least_squares(passes: &[&[f32]], target: &[f32]) -> Vec<f32> {
    let lengths: Vec<f64> = passes.iter().map(|pass| dot(pass, pass).sqrt()).collect();
    let usable: Vec<usize> = (0..passes.len()).filter(|&pass| lengths[pass].is_normal()).collect();
    let mut weights = vec![0.0; passes.len()];
    if usable.is_empty() || !is_finite(target) {
        return weights;
    }
    // The normal equations, with passes scaled to unit length so that a large pass cannot hide a small one.
    let cosine = |a: usize, b: usize| dot(passes[a], passes[b]) / (lengths[a] * lengths[b]);
    let gram = DMatrix::from_fn(usable.len(), usable.len(), |row, column| cosine(usable[row], usable[column]));
    let along =
        DVector::from_iterator(usable.len(), usable.iter().map(|&pass| dot(passes[pass], target) / lengths[pass]));
    // A small ridge term splits the weight evenly among identical passes.
    let ridge = DMatrix::identity(usable.len(), usable.len()) * ROUNDING.powi(2);
    let Some(factor) = (gram + ridge).cholesky() else { return weights };
    let min_part = ROUNDING * dot(target, target).sqrt();
    for (&pass, part) in usable.iter().zip(factor.solve(&along).iter()).filter(|(_, part)| part.abs() > min_part) {
        weights[pass] = (part / lengths[pass]) as f32;
    }
    weights
}

pub(super) fn is_finite(values: &[f32]) -> bool {
    values.iter().all(|value| value.is_finite())
}

fn dot(a: &[f32], b: &[f32]) -> f64 {
    a.iter().zip(b).map(|(&a, &b)| f64::from(a) * f64::from(b)).sum()
}
