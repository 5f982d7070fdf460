//! GELU and SiLU. Both are `x` times a gate between 0 and 1, in arithmetic that vectorises.

use std::f32::consts::{LN_2, LOG2_E};

use pulp::{Simd, WithSimd};

use super::Isa;

#[derive(Clone, Copy, Debug)]
pub enum Gate {
    /// The standard normal CDF, for GELU.
    Normal,
    /// The logistic function, for SiLU.
    Logistic,
}

impl Gate {
    /// Turns each `x` into `x gate(x)`.
    pub fn forward(self, values: &mut [f32]) {
        Isa::current().run(Forward { gate: self, values, is_gate_alone: false });
    }

    /// Turns each `x` into `gate(x)`.
    pub fn values(self, values: &mut [f32]) {
        Isa::current().run(Forward { gate: self, values, is_gate_alone: true });
    }

    /// For training: writes the outputs of `inputs`, and their derivatives.
    pub fn with_slopes(self, inputs: &[f32], outputs: &mut [f32], slopes: &mut [f32]) {
        Isa::current().run(WithSlopes { gate: self, inputs, outputs, slopes });
    }

    /// Overwrites `delta`, the outputs' gradient, with the inputs' gradient.
    pub fn backward(slopes: &[f32], delta: &mut [f32]) {
        Isa::current().vectorise(
            #[inline(always)]
            || delta.iter_mut().zip(slopes).for_each(|(delta, slope)| *delta *= slope),
        );
    }

    /// Like [`backward`](Self::backward), but recomputes the derivatives at `scale * inputs + shift`, elementwise.
    pub(super) fn backward_after_line(self, inputs: &[f32], scale: &[f32], shift: &[f32], delta: &mut [f32]) {
        Isa::current().run(AfterLine { gate: self, inputs, scale, shift, delta });
    }

    #[inline(always)]
    fn at<S: Simd>(self, x: f32) -> Tangent {
        match self {
            Self::Normal => normal::<S>(x),
            Self::Logistic => logistic::<S>(x),
        }
    }

    /// `x gate(x)` and its derivative.
    #[inline(always)]
    fn output<S: Simd>(self, x: f32) -> Tangent {
        let gate = self.at::<S>(x);
        Tangent { value: x * gate.value, slope: mul_add::<S>(x, gate.slope, gate.value) }
    }
}

struct Forward<'a> {
    gate: Gate,
    values: &'a mut [f32],
    is_gate_alone: bool,
}

impl WithSimd for Forward<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) {
        let Self { gate, values, is_gate_alone } = self;
        for x in values {
            *x = if is_gate_alone { gate.at::<S>(*x).value } else { gate.output::<S>(*x).value };
        }
    }
}

struct WithSlopes<'a> {
    gate: Gate,
    inputs: &'a [f32],
    outputs: &'a mut [f32],
    slopes: &'a mut [f32],
}

impl WithSimd for WithSlopes<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) {
        let Self { gate, inputs, outputs, slopes } = self;
        for ((output, slope), &x) in outputs.iter_mut().zip(slopes).zip(inputs) {
            let tangent = gate.output::<S>(x);
            *output = tangent.value;
            *slope = tangent.slope;
        }
    }
}

struct AfterLine<'a> {
    gate: Gate,
    inputs: &'a [f32],
    scale: &'a [f32],
    shift: &'a [f32],
    delta: &'a mut [f32],
}

impl WithSimd for AfterLine<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) {
        let Self { gate, inputs, scale, shift, delta } = self;
        for (((delta, input), scale), shift) in delta.iter_mut().zip(inputs).zip(scale).zip(shift) {
            let x = scale * input + shift;
            *delta *= gate.output::<S>(x).slope;
        }
    }
}

struct Tangent {
    value: f32,
    slope: f32,
}

/// A gate stays above `2^-MAX_EXPONENT`, so that its products do not become subnormal.
const MAX_EXPONENT: f32 = 64.0;

#[inline(always)]
fn logistic<S: Simd>(x: f32) -> Tangent {
    let exponent = (-x * LOG2_E).clamp(-MAX_EXPONENT, MAX_EXPONENT);
    let value = 1.0 / (1.0 + exp2::<S>(exponent));
    Tangent { value, slope: value * (1.0 - value) }
}

/// The logarithm of the tail is nearly a parabola, so a short polynomial fits it, and no division is needed.
#[inline(always)]
fn normal<S: Simd>(x: f32) -> Tangent {
    /// A minimax fit to `log2 Φ(-x)` from 0 to 6. GELU is then accurate to 2e-7, and its derivative to 1e-6.
    const LOG_TAIL: [f32; 7] =
        [2.386_160_8e-5, -6.893_411e-4, 7.823_503e-3, -0.053_027_66, -0.459_041_5, -1.151_121_9, -1.0];
    /// The distance at which the fit reaches the minimum exponent.
    const MAX_DISTANCE: f32 = 9.0;
    let distance = if x.abs() < MAX_DISTANCE { x.abs() } else { MAX_DISTANCE };
    let log_tail = polynomial::<S, _>(LOG_TAIL, distance);
    let tail = exp2::<S>(log_tail.value);
    let value = if x < 0.0 { tail } else { 1.0 - tail };
    Tangent { value, slope: -LN_2 * log_tail.slope * tail }
}

/// Computes `2^x` as `2^n 2^r`, with `n` an integer and `|r|` at most a half.
#[inline(always)]
fn exp2<S: Simd>(x: f32) -> f32 {
    /// Adding this constant leaves the nearest integer in the low bits.
    const ROUNDER: f32 = 1.5 * (1 << 23) as f32;
    /// `(ln 2)^k / k!`
    const TAYLOR: [f32; 7] = [1.540_353e-4, 1.333_355_8e-3, 9.618_129e-3, 0.055_504_11, 0.240_226_5, LN_2, 1.0];
    let shifted = x + ROUNDER;
    let r = x - (shifted - ROUNDER);
    let power_of_two = f32::from_bits(shifted.to_bits().wrapping_add(127) << 23);
    power_of_two * polynomial::<S, _>(TAYLOR, r).value
}

/// A polynomial's value and derivative. The coefficient of the highest power comes first.
#[inline(always)]
fn polynomial<S: Simd, const N: usize>(coefficients: [f32; N], x: f32) -> Tangent {
    let mut slope = coefficients[0];
    let mut value = mul_add::<S>(slope, x, coefficients[1]);
    for &coefficient in &coefficients[2..] {
        slope = mul_add::<S>(slope, x, value);
        value = mul_add::<S>(value, x, coefficient);
    }
    Tangent { value, slope }
}

/// Every SIMD instruction set has a fused multiply-add. In scalar code `mul_add` would be a slow library call.
#[inline(always)]
fn mul_add<S: Simd>(a: f32, b: f32, c: f32) -> f32 {
    if S::IS_SCALAR { a * b + c } else { a.mul_add(b, c) }
}
