//! Cross-entropy and squared error.

use burn::tensor::activation::log_softmax;
use burn::tensor::{Tensor, TensorData};

use super::autodiff;
use super::floats::{Floats, is_flex};
use crate::kernel::softmax;

/// What the rows of a batch should come out as.
pub(crate) enum Answers {
    Classes(Vec<u32>),
    Numbers(Vec<f32>),
}

/// The sum of the rows' losses, times `weight`.
pub(crate) fn loss(outputs: Tensor<2>, answers: Answers, weight: f32) -> Tensor<1> {
    let [rows, _] = outputs.dims();
    let device = outputs.device();
    match answers {
        Answers::Numbers(numbers) => {
            let numbers = Tensor::from_data(TensorData::new(numbers, [rows, 1]), &device);
            (outputs - numbers).square().sum() * weight
        }
        Answers::Classes(classes) if is_flex(&device) => fused_cross_entropy(outputs, classes, weight),
        Answers::Classes(classes) => {
            let classes = Tensor::from_data(TensorData::new(classes, [rows, 1]), &device);
            log_softmax(outputs, 1).gather(1, classes).sum() * -weight
        }
    }
}

/// One op, whose gradient is the softmax less the one-hot answer.
fn fused_cross_entropy(logits: Tensor<2>, classes: Vec<u32>, weight: f32) -> Tensor<1> {
    let [rows, width] = logits.dims();
    autodiff::unary(logits, move |logits| {
        let mut gradient = logits.to_vec();
        let mut total = 0.0;
        for (row, &class) in gradient.chunks_mut(width).zip(&classes) {
            let logit = row[class as usize];
            total += softmax(row) - logit;
            row[class as usize] -= 1.0;
        }
        let pullback = move |outer: Floats| {
            let factor = outer[0] * weight;
            gradient.iter_mut().for_each(|gradient| *gradient *= factor);
            Floats::new(gradient, [rows, width])
        };
        (Floats::vector(vec![total * weight]), pullback)
    })
}
