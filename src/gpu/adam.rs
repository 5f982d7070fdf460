//! AdamW in one launch.

use cubecl::prelude::*;

use super::Buffer;
use super::team::Teams;
use crate::fw::adam::{AdamStep, BETA1, BETA2, EPSILON};

/// Updates the leading `weights`, as many as the moment buffers cover.
pub fn step(rule: &AdamStep, weights: &mut Buffer, [first, second]: [&mut Buffer; 2], gradient: &Buffer) {
    if first.len() == 0 {
        return;
    }
    let (count, dim) = Teams::SINGLE.grid(first.len());
    adam::launch(
        gradient.client(),
        count,
        dim,
        weights.arg_mut(),
        first.arg_mut(),
        second.arg_mut(),
        gradient.arg(),
        rule.rate,
        rule.second_correction,
        rule.kept,
    );
}

#[cube(launch)]
fn adam(
    weights: &mut [f32],
    first: &mut [f32],
    second: &mut [f32],
    gradient: &[f32],
    rate: f32,
    second_correction: f32,
    kept: f32,
) {
    let index = ABSOLUTE_POS;
    if index < first.len() {
        let first_moment = running_mean(first[index], gradient[index], BETA1);
        let second_moment = running_mean(second[index], gradient[index] * gradient[index], BETA2);
        let change = rate * first_moment / ((second_moment * second_correction).sqrt() + EPSILON);
        first[index] = first_moment;
        second[index] = second_moment;
        weights[index] = kept * weights[index] - change;
    }
}

#[cube]
pub(super) fn running_mean(mean: f32, sample: f32, #[comptime] decay: f32) -> f32 {
    decay * mean + comptime![1.0 - decay] * sample
}
