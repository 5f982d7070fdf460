//! Cross-entropy and squared error.

use burn::tensor::activation::log_softmax;
use burn::tensor::{Tensor, TensorData};

use super::floats::{Floats, is_flex};
use super::op;

/// What the rows of a batch should come out as.
pub(crate) enum Answers {
    Classes(Vec<u32>),
    Numbers(Vec<f32>),
}

/// The sum of the rows' losses, times `weight`.
pub(crate) fn loss(outputs: Tensor<2>, answers: Answers, weight: f32) -> Tensor<1> {
    let ([rows, width], device) = (outputs.dims(), outputs.device());
    match answers {
        Answers::Numbers(numbers) => {
            (outputs - Tensor::from_data(TensorData::new(numbers, [rows, 1]), &device)).square().sum() * weight
        }
        Answers::Classes(classes) if is_flex(&device) => op::unary(outputs, move |logits| {
            let (mut gradient, mut total) = (logits.to_vec(), 0.0);
            for (row, &class) in gradient.chunks_mut(width).zip(&classes) {
                let logit = row[class as usize];
                total += softmax(row) - logit;
                row[class as usize] -= 1.0;
            }
            (Floats::vector(vec![total * weight]), move |outer: Floats| {
                let factor = outer[0] * weight;
                gradient.iter_mut().for_each(|gradient| *gradient *= factor);
                Floats::new(gradient, [rows, width])
            })
        }),
        Answers::Classes(classes) => {
            let classes = Tensor::from_data(TensorData::new(classes, [rows, 1]), &device);
            log_softmax(outputs, 1).gather(1, classes).sum() * -weight
        }
    }
}

/// Turns logits into probabilities, and returns the log of their normaliser.
pub(crate) fn softmax(row: &mut [f32]) -> f32 {
    // Smaller probabilities change no sum, but would send subnormal gradients down the network.
    const NEGLIGIBLE: f32 = -40.0;
    let largest = row.iter().copied().fold(f32::NEG_INFINITY, f32::max);
    row.iter_mut().for_each(|x| *x = if *x - largest < NEGLIGIBLE { 0.0 } else { (*x - largest).exp() });
    let sum: f32 = row.iter().sum();
    row.iter_mut().for_each(|x| *x /= sum);
    largest + sum.ln()
}
