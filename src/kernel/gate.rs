//! GELU and SiLU. Both are `x` times a gate between 0 and 1, in arithmetic that vectorises.

use std::f32::consts::{FRAC_1_SQRT_2, FRAC_2_SQRT_PI, LOG2_E};

use super::Isa;

#[derive(Clone, Copy, Debug)]
pub enum Gate {
    /// The normal distribution function, for GELU.
    Normal,
    /// The logistic function, for SiLU.
    Logistic,
}

impl Gate {
    /// Turns each `x` into `x gate(x)`.
    pub fn forward(self, values: &mut [f32]) {
        Isa::current().vectorise(
            #[inline(always)]
            || match self {
                Self::Normal => values.iter_mut().for_each(|x| *x *= normal(*x).value),
                Self::Logistic => values.iter_mut().for_each(|x| *x *= logistic(*x).value),
            },
        );
    }

    /// For training: writes the outputs of `inputs`, and their derivatives.
    pub fn with_slopes(self, inputs: &[f32], outputs: &mut [f32], slopes: &mut [f32]) {
        Isa::current().vectorise(
            #[inline(always)]
            || {
                for ((output, slope), &x) in outputs.iter_mut().zip(&mut *slopes).zip(inputs) {
                    let gate = match self {
                        Self::Normal => normal(x),
                        Self::Logistic => logistic(x),
                    };
                    *output = x * gate.value;
                    *slope = gate.value + x * gate.slope;
                }
            },
        );
    }

    /// Turns `delta` from the gradient of the outputs into that of the inputs.
    pub fn backward(slopes: &[f32], delta: &mut [f32]) {
        Isa::current().vectorise(
            #[inline(always)]
            || delta.iter_mut().zip(slopes).for_each(|(delta, slope)| *delta *= slope),
        );
    }
}

struct Tangent {
    value: f32,
    slope: f32,
}

#[inline(always)]
fn logistic(x: f32) -> Tangent {
    let value = 1.0 / (1.0 + exp(-x));
    Tangent { value, slope: value * (1.0 - value) }
}

/// By formula 7.1.26 of Abramowitz and Stegun, whose error is below 1e-7.
#[inline(always)]
fn normal(x: f32) -> Tangent {
    const COEFFICIENTS: [f32; 6] = [1.061_405_4, -1.453_152_1, 1.421_413_8, -0.284_496_72, 0.254_829_6, 0.0];
    let z = x.abs() * FRAC_1_SQRT_2;
    let bell = exp(-z * z);
    let tail = 0.5 * bell * polynomial(COEFFICIENTS, 1.0 / (1.0 + 0.327_591_1 * z));
    let value = if x < 0.0 { tail } else { 1.0 - tail };
    Tangent { value, slope: bell * (0.5 * FRAC_1_SQRT_2 * FRAC_2_SQRT_PI) }
}

/// `2^n e^r`, with `n` whole and `r` small. The range is cut so that no product of it turns subnormal.
#[inline(always)]
fn exp(x: f32) -> f32 {
    /// Adding this leaves a whole number in the low bits.
    const ROUNDER: f32 = 1.5 * (1 << 23) as f32;
    /// ln 2 in two parts, of which the first times `n` is exact.
    const LN_2: [f32; 2] = [355.0 / 512.0, -2.121_944_4e-4];
    const TAYLOR: [f32; 7] = [1.0 / 720.0, 1.0 / 120.0, 1.0 / 24.0, 1.0 / 6.0, 0.5, 1.0, 1.0];
    let x = x.clamp(-60.0, 60.0);
    let shifted = x * LOG2_E + ROUNDER;
    let n = shifted - ROUNDER;
    let r = x - n * LN_2[0] - n * LN_2[1];
    let power_of_two = f32::from_bits(shifted.to_bits().wrapping_add(127) << 23);
    power_of_two * polynomial(TAYLOR, r)
}

/// The highest power comes first.
#[inline(always)]
fn polynomial<const N: usize>(coefficients: [f32; N], x: f32) -> f32 {
    coefficients[1..].iter().fold(coefficients[0], |sum, coefficient| sum * x + coefficient)
}
