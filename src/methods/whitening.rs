//! Fixed filters that whiten the patches of the training pictures.
//!
//! A few directions hold nearly all of a patch's variance, so an unwhitened first layer is slow to learn the others.

use nalgebra::{DMatrix, DVector, SymmetricEigen};

use crate::data::Data;
use crate::graph::ops::AffineOp;
use crate::graph::{Parameters, Weights};
use crate::kernel::layout::untile;
use crate::kernel::{Shape, Window};

/// The approximate number of patches to sample.
const PATCHES: usize = 200_000;
/// The fraction of the mean variance that is added to each variance, so that pure noise is not amplified.
const NOISE_FLOOR: f64 = 5e-4;

/// The principal components by decreasing variance, each followed by its negative, so that a ReLU loses nothing.
pub(super) fn filters(op: &AffineOp, data: &Data) -> Parameters {
    let fan_in = op.window.fan_in();
    let mut count = 0;
    let mut sum = DVector::<f64>::zeros(fan_in);
    let mut products = DMatrix::<f64>::zeros(fan_in, fan_in);
    for patches in sample_patches(op.window, data) {
        count += patches.ncols();
        sum += patches.column_sum();
        products += &patches * patches.transpose();
    }
    let mean = sum / count.max(1) as f64;
    let covariance = products / count.max(1) as f64 - &mean * mean.transpose();
    let floor = (NOISE_FLOOR * covariance.trace() / fan_in as f64).max(1e-12);
    let SymmetricEigen { eigenvalues: variances, eigenvectors: components } = SymmetricEigen::new(covariance);
    let mut ranked: Vec<usize> = (0..fan_in).collect();
    ranked.sort_by(|&a, &b| variances[b].total_cmp(&variances[a]));

    let mut weights = Vec::new();
    let mut bias = Vec::new();
    for node in 0..op.window.nodes {
        let component = ranked[node / 2];
        let sign = if node % 2 == 0 { 1.0 } else { -1.0 };
        let filter = components.column(component) * sign / (variances[component].max(0.0) + floor).sqrt();
        weights.extend(filter.iter().map(|&weight| weight as f32));
        bias.push(-filter.dot(&mean) as f32);
    }
    Parameters {
        weights: Some(Weights::dense(weights, fan_in)),
        bias: op.has_bias.then_some(bias),
        ..Default::default()
    }
}

/// Samples pictures evenly from the training rows. Each gives a matrix with one column for each patch.
fn sample_patches(window: Window, data: &Data) -> impl Iterator<Item = DMatrix<f64>> {
    const PICTURES: usize = 500;
    let input = &data.schema.input;
    let shape @ Shape { channels, height, width } = input.shape;
    let rows: Vec<u32> = data.train.rows.iter().copied().step_by(data.train.rows().div_ceil(PICTURES)).collect();
    let side = window.extent[0];
    let step = (rows.len() * shape.positions() / PATCHES).isqrt().max(1);
    let starts = move |length: usize| (0..(length + 1).saturating_sub(side)).step_by(step);

    rows.into_iter().map(move |row| {
        let mut values = Vec::new();
        let picture = untile(&input.tiles(data.train.features.view(), &[row], None), shape, 1);
        for (top, left) in starts(height).flat_map(|top| starts(width).map(move |left| (top, left))) {
            for line in (0..channels).flat_map(|channel| (0..side).map(move |row| channel * height + top + row)) {
                values.extend(picture[line * width + left..][..side].iter().map(|&value| f64::from(value)));
            }
        }
        DMatrix::from_vec(window.fan_in(), values.len() / window.fan_in(), values)
    })
}
