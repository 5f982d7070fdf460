//! A [`Loss`] as an op of burn's autodiff.

use std::sync::Arc;

use burn::tensor::Tensor;

use super::floats::{Floats, is_flex};
use super::{Batch, autodiff};
use crate::kernel::parallel;
use crate::objective::Loss;

/// The rows of a batch, with their weights.
#[derive(Clone)]
pub(crate) struct Targets {
    pub loss: Arc<dyn Loss>,
    pub rows: Vec<u32>,
    pub weights: Vec<f32>,
}

impl Targets {
    /// The weighted sum of the rows' losses, and its gradient.
    fn loss_and_gradient(&self, outputs: &[f32]) -> (f32, Vec<f32>) {
        let mut gradient = outputs.to_vec();
        let of_row = |((outputs, &row), &weight): ((&mut [f32], &u32), &f32)| {
            let loss = self.loss.of_row(row as usize, outputs);
            outputs.iter_mut().for_each(|gradient| *gradient *= weight);
            weight * loss
        };
        let width = outputs.len() / self.rows.len();
        let rows: Vec<_> = gradient.chunks_mut(width).zip(&self.rows).zip(&self.weights).collect();
        // Only very wide outputs are worth a second thread.
        let losses = if width < 1 << 10 { rows.into_iter().map(of_row).collect() } else { parallel::map(rows, of_row) };
        (losses.into_iter().sum(), gradient)
    }
}

/// Terms that sum to the total loss of the rows, times `factor`. Only a GPU gives more than one term.
pub(crate) fn loss(outputs: Batch, targets: Targets, factor: f32) -> Tensor<1> {
    #[cfg(feature = "wgpu")]
    if let Batch::Gpu(outputs) = &outputs
        && let Some((kind, values, smoothing)) = targets.loss.on_gpu(&targets.rows)
    {
        let gpu = super::gpu_of(&outputs.tensor.device()).expect("columns are on a GPU");
        let weights: Vec<f32> = targets.weights.iter().map(|weight| weight * factor).collect();
        return outputs.clone().losses(crate::gpu::loss::Targets::new(&gpu, kind, &values, &weights, smoothing));
    }
    let outputs = outputs.into_rows();
    let (shape, device) = (outputs.dims(), outputs.device());
    if is_flex(&device) {
        return autodiff::unary(outputs, move |outputs: Floats| {
            let (total, mut gradient) = targets.loss_and_gradient(&outputs);
            let pullback = move |outer: Floats| {
                let factor = outer[0] * factor;
                gradient.iter_mut().for_each(|gradient| *gradient *= factor);
                Floats::new(gradient, shape)
            };
            (Floats::vector(vec![total * factor]), pullback)
        });
    }
    // The host computes both, and the loss's tangent plane carries them to the device.
    let (total, gradient) = targets.loss_and_gradient(&Floats::of(outputs.clone()));
    let gradient: Tensor<2> = Tensor::from_inner(Floats::new(gradient, shape).into_tensor(&device));
    (((outputs.clone() - outputs.detach()) * gradient).sum() + total) * factor
}
