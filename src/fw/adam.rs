//! The AdamW step, for unconstrained parameters.

use super::blended::running_mean;
use crate::kernel::Isa;

pub(crate) const BETA1: f32 = 0.9;
pub(crate) const BETA2: f32 = 0.999;
pub(crate) const EPSILON: f32 = 1e-8;

pub(crate) struct AdamStep {
    /// The learning rate, with the first moment's bias correction.
    pub rate: f32,
    pub second_correction: f32,
    /// The factor by which weight decay multiplies a weight.
    pub kept: f32,
}

impl AdamStep {
    /// `step` counts from 1.
    pub fn new(lr: f64, step: usize, weight_decay: f32) -> Self {
        let correction = |decay: f32| 1.0 / (1.0 - decay.powf(step as f32));
        Self {
            rate: lr as f32 * correction(BETA1),
            second_correction: correction(BETA2),
            kept: 1.0 - lr as f32 * weight_decay,
        }
    }

    pub fn apply(&self, weights: &mut [f32], first: &mut [f32], second: &mut [f32], gradient: &[f32]) {
        let Self { rate, second_correction, kept } = *self;
        Isa::current().vectorise(
            #[inline(always)]
            move || {
                let moments = first.iter_mut().zip(&mut *second);
                for ((weight, &gradient), (first, second)) in weights.iter_mut().zip(gradient).zip(moments) {
                    *first = running_mean(*first, gradient, BETA1);
                    *second = running_mean(*second, gradient * gradient, BETA2);
                    let corrected_second = *second * second_correction;
                    let change = rate * *first / (corrected_second.sqrt() + EPSILON);
                    *weight = kept * *weight - change;
                }
            },
        );
    }
}
