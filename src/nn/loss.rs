//! Cross-entropy, squared error and the Poisson deviance.

use burn::tensor::activation::log_softmax;
use burn::tensor::{Tensor, TensorData};

use super::floats::{Floats, is_flex};
use super::{Batch, autodiff};
use crate::kernel::softmax;

/// The targets of a batch's rows.
#[derive(Clone)]
pub(crate) enum Targets {
    Classes(Labels),
    Numbers(Vec<f32>),
    /// Non-negative targets. The network's output is the logarithm of the prediction.
    Poisson(Vec<f32>),
}

#[derive(Clone)]
pub(crate) struct Labels {
    pub classes: Vec<u32>,
    pub weights: Vec<f32>,
    /// Label smoothing: the probability that each class gets. The true class also gets the remainder.
    pub smoothing: Vec<f32>,
}

/// Terms that sum to the total loss of the rows, times `weight`. Only a GPU gives more than one term.
pub(crate) fn loss(outputs: Batch, targets: Targets, weight: f32) -> Tensor<1> {
    match outputs {
        #[cfg(feature = "wgpu")]
        Batch::Gpu(outputs) => on_gpu(outputs, targets, weight),
        outputs => of_rows(outputs.into_rows(), targets, weight),
    }
}

#[cfg(feature = "wgpu")]
fn on_gpu(outputs: super::Columns, targets: Targets, weight: f32) -> Tensor<1> {
    use crate::gpu::loss::{self, Kind};
    let gpu = super::gpu_of(&outputs.tensor.device()).expect("columns are on a GPU");
    let row_weights = vec![weight; outputs.rows];
    outputs.losses(match targets {
        Targets::Numbers(numbers) => loss::Targets::new(&gpu, Kind::SquaredError, &numbers, &row_weights, &[]),
        Targets::Poisson(counts) => loss::Targets::new(&gpu, Kind::PoissonDeviance, &counts, &row_weights, &[]),
        Targets::Classes(Labels { classes, weights, smoothing }) => {
            let classes: Vec<f32> = classes.into_iter().map(|class| class as f32).collect();
            let weights: Vec<f32> = weights.into_iter().map(|own| own * weight).collect();
            loss::Targets::new(&gpu, Kind::CrossEntropy, &classes, &weights, &smoothing)
        }
    })
}

fn of_rows(outputs: Tensor<2>, targets: Targets, weight: f32) -> Tensor<1> {
    let [rows, _] = outputs.dims();
    let device = outputs.device();
    let column = |values: Vec<f32>| Tensor::<2>::from_data(TensorData::new(values, [rows, 1]), &device);
    match targets {
        Targets::Numbers(numbers) => (outputs - column(numbers)).square().sum() * weight,
        // The deviance is minimised by the mean, unlike the squared error of logarithms.
        Targets::Poisson(counts) => {
            let minimum: f32 = counts.iter().map(|&y| y - y * y.max(f32::MIN_POSITIVE).ln()).sum();
            ((outputs.clone().exp() - outputs * column(counts)).sum() - minimum) * (2.0 * weight)
        }
        Targets::Classes(labels) if is_flex(&device) => fused_cross_entropy(outputs, labels, weight),
        Targets::Classes(labels) => cross_entropy(outputs, labels, weight),
    }
}

fn cross_entropy(logits: Tensor<2>, Labels { classes, weights, smoothing }: Labels, weight: f32) -> Tensor<1> {
    let shape = [classes.len(), 1];
    let classes = Tensor::from_data(TensorData::new(classes, shape), &logits.device());
    let weights = Tensor::from_data(TensorData::new(weights, shape), &logits.device());
    let rest = 1.0 - smoothing.iter().sum::<f32>();
    let smoothing = Tensor::<1>::from_data(&smoothing[..], &logits.device()).unsqueeze();
    let all = log_softmax(logits, 1);
    let smoothed = all.clone().gather(1, classes) * rest + (all * smoothing).sum_dim(1);
    (smoothed * weights).sum() * -weight
}

/// Cross-entropy as one op, whose gradient is the softmax minus the smoothed label.
fn fused_cross_entropy(logits: Tensor<2>, labels: Labels, weight: f32) -> Tensor<1> {
    let [rows, width] = logits.dims();
    let Labels { classes, weights, smoothing } = labels;
    let rest = 1.0 - smoothing.iter().sum::<f32>();
    autodiff::unary(logits, move |logits: Floats| {
        let mut gradient = logits.to_vec();
        let mut total = 0.0;
        for ((row, &class), &row_weight) in gradient.chunks_mut(width).zip(&classes).zip(&weights) {
            let smoothed_logits: f32 = row.iter().zip(&smoothing).map(|(logit, mass)| logit * mass).sum();
            let expected_logit = rest * row[class as usize] + smoothed_logits;
            total += row_weight * (softmax(row) - expected_logit);
            row[class as usize] -= rest;
            row.iter_mut().zip(&smoothing).for_each(|(gradient, mass)| *gradient = row_weight * (*gradient - mass));
        }
        let pullback = move |outer: Floats| {
            let factor = outer[0] * weight;
            gradient.iter_mut().for_each(|gradient| *gradient *= factor);
            Floats::new(gradient, [rows, width])
        };
        (Floats::vector(vec![total * weight]), pullback)
    })
}

#[cfg(test)]
mod tests {
    use burn::tensor::Device;

    use super::*;
    use crate::testing::assert_close;

    /// The loss, and then its gradient.
    fn at<const N: usize>(outputs: [[f32; N]; 2], loss: impl FnOnce(Tensor<2>) -> Tensor<1>) -> Vec<f32> {
        let outputs = Tensor::<2>::from_data(outputs, &Device::flex().autodiff()).require_grad();
        let loss = loss(outputs.clone());
        let gradient = outputs.grad(&loss.backward()).unwrap();
        [Floats::of(loss).to_vec(), Floats::of(gradient).to_vec()].concat()
    }

    #[test]
    fn weighted_and_smoothed_labels_agree_with_burns_ops() {
        let logits = [[0.5, -1.0, 2.0], [3.0, 0.0, -0.25]];
        let labels = Labels { classes: vec![1, 0], weights: vec![0.5, 4.0], smoothing: vec![0.05, 0.1, 0.15] };
        let fused = at(logits, |logits| fused_cross_entropy(logits, labels.clone(), 0.5));
        assert_close(&fused, &at(logits, |logits| cross_entropy(logits, labels, 0.5)), 1e-5);
    }

    #[test]
    fn the_deviance_is_zero_at_the_target_and_its_gradient_is_the_error() {
        let deviance = |outputs| of_rows(outputs, Targets::Poisson(vec![3.0, 0.0]), 0.5);
        assert_close(&at([[3f32.ln()], [2f32.ln()]], deviance), &[2.0, 0.0, 2.0], 1e-5);
    }
}
