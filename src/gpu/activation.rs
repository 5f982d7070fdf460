//! Activation functions, their derivatives, and the sum of two inputs.

use std::f32::consts::{FRAC_1_SQRT_2, FRAC_2_SQRT_PI};

use cubecl::prelude::*;

use super::team::{Team, Teams};
use super::{Buffer, QUAD, Quad};
use crate::spec::Activation;

/// Beyond this input the logistic function is 0 or 1 in `f32`, while its exponential is still finite.
const SATURATED: f32 = 44.0;

/// A layer's output, and what its backward pass needs.
pub struct Activated {
    pub output: Buffer,
    /// The pre-activation values, if the derivative cannot be computed from the output.
    pub sums: Option<Buffer>,
}

impl Activated {
    /// Allocates a buffer for the pre-activation values, if the backward pass needs them.
    pub(super) fn room_for_sums(like: &Buffer, len: usize, activation: Option<Activation>) -> Option<Buffer> {
        activation.filter(|activation| needs_sums(*activation)).map(|_| like.gpu().stale(len))
    }

    /// The gradient before the activation, given the output's gradient `delta`.
    pub fn backward(&self, delta: Buffer, activation: Option<Activation>) -> Buffer {
        self.backward_by_channel(delta, activation, None).0
    }

    /// Like [`backward`](Self::backward), but also sums the gradient per channel, which gives the bias gradient.
    pub(super) fn backward_by_channel(
        &self,
        delta: Buffer,
        activation: Option<Activation>,
        channels: Option<usize>,
    ) -> (Buffer, Option<Buffer>) {
        const QUADS_PER_THREAD: usize = 4;
        if activation.is_none() && channels.is_none() {
            return (delta, None);
        }
        let gpu = delta.gpu();
        let gradient = activation.map(|_| gpu.stale(delta.len()));
        let totals = channels.map(|channels| gpu.stale(channels));
        let tasks = channels.unwrap_or(delta.len() / QUAD);
        let span = delta.len() / QUAD / tasks;
        let teams = Teams::adjacent(span / QUADS_PER_THREAD);
        let (count, dim) = teams.grid(tasks);
        backward::launch(
            delta.client(),
            count,
            dim,
            self.sums.as_ref().unwrap_or(&self.output).quads(),
            delta.quads(),
            gradient.as_ref().map(Buffer::quads).into(),
            totals.as_ref().map(Buffer::arg).into(),
            span,
            activation,
            teams,
        );
        (gradient.unwrap_or(delta), totals)
    }
}

fn needs_sums(activation: Activation) -> bool {
    matches!(activation, Activation::Gelu | Activation::Silu)
}

/// The activation of `input`, or of its sum with `other`.
pub fn forward(input: &Buffer, other: Option<&Buffer>, activation: Option<Activation>) -> Activated {
    if other.is_none() && activation.is_none() {
        return Activated { output: input.clone(), sums: None };
    }
    let output = input.gpu().stale(input.len());
    let sums = Activated::room_for_sums(input, input.len(), activation);
    let (count, dim) = Teams::SINGLE.grid(input.len() / QUAD);
    let [other_arg, sums_arg] = [other, sums.as_ref()].map(|buffer| buffer.map(Buffer::quads));
    add::launch(
        input.client(),
        count,
        dim,
        input.quads(),
        other_arg.into(),
        output.quads(),
        sums_arg.into(),
        activation,
    );
    Activated { output, sums }
}

#[cube(launch)]
fn add(
    input: &[Quad],
    other: ComptimeOption<&[Quad]>,
    output: &mut [Quad],
    sums: ComptimeOption<&mut [Quad]>,
    #[comptime] activation: Option<Activation>,
) {
    if ABSOLUTE_POS < output.len() {
        let mut sum = input[ABSOLUTE_POS];
        #[comptime]
        if let ComptimeOption::Some(other) = other {
            sum += other[ABSOLUTE_POS];
        }
        #[comptime]
        if let ComptimeOption::Some(sums) = sums {
            sums[ABSOLUTE_POS] = sum;
        }
        output[ABSOLUTE_POS] = activate(sum, activation);
    }
}

/// Each task handles `span` quads. `saved` holds the pre-activation values if they were kept, or else the output.
#[cube(launch)]
fn backward(
    saved: &[Quad],
    delta: &[Quad],
    gradient: ComptimeOption<&mut [Quad]>,
    totals: ComptimeOption<&mut [f32]>,
    span: usize,
    #[comptime] activation: Option<Activation>,
    #[comptime] teams: Teams,
) {
    let mut team = Team::new(delta.len() / span, teams);
    let mut gradient = gradient;
    let mut own = Quad::new(0.0);
    for index in range_stepped(team.task * span + team.member, (team.task + 1) * span, teams.size) {
        let mut value = delta[index];
        #[comptime]
        if let ComptimeOption::Some(gradient) = &mut gradient {
            value *= slope(saved[index], saved[index], activation);
            gradient[index] = value;
        }
        own += value;
    }
    #[comptime]
    if let ComptimeOption::Some(totals) = totals {
        let total = team.sum(own).vector_sum();
        if team.is_leader() {
            totals[team.task] = total;
        }
    }
}

/// NaN propagates, so that divergence is detected.
#[cube]
pub(super) fn activate(x: Quad, #[comptime] activation: Option<Activation>) -> Quad {
    match activation {
        None => x,
        Some(Activation::Relu) => select_many(x.less_than(&Quad::new(0.0)), Quad::new(0.0), x),
        Some(Activation::Sigmoid) => logistic(x),
        Some(Activation::Tanh) => saturated(x).tanh(),
        Some(Activation::Gelu) => x * normal(x),
        Some(Activation::Silu) => x * logistic(x),
    }
}

/// The derivative at input `x` with output `y`. Reads `x` if the activation [`needs_sums`], or else `y`.
#[cube]
pub(super) fn slope(x: Quad, y: Quad, #[comptime] activation: Option<Activation>) -> Quad {
    let one = Quad::new(1.0);
    match activation {
        None => one,
        Some(Activation::Relu) => select_many(y.greater_than(&Quad::new(0.0)), one, Quad::new(0.0)),
        Some(Activation::Sigmoid) => y * (one - y),
        Some(Activation::Tanh) => one - y * y,
        Some(Activation::Gelu) => {
            let density = Quad::new(comptime![0.5 * FRAC_2_SQRT_PI * FRAC_1_SQRT_2]) * (Quad::new(-0.5) * x * x).exp();
            normal(x) + x * density
        }
        Some(Activation::Silu) => {
            let gate = logistic(x);
            gate + x * gate * (one - gate)
        }
    }
}

#[cube]
fn saturated(x: Quad) -> Quad {
    let limit = Quad::new(SATURATED);
    select_many(x.is_nan(), x, clamp(x, -limit, limit))
}

#[cube]
fn logistic(x: Quad) -> Quad {
    Quad::new(1.0) / (Quad::new(1.0) + (-saturated(x)).exp())
}

/// The standard normal CDF.
#[cube]
fn normal(x: Quad) -> Quad {
    Quad::new(0.5) * (Quad::new(1.0) + (x * Quad::new(FRAC_1_SQRT_2)).erf())
}
