//! Dot products, norms and running means of parameters.

use cubecl::prelude::*;

use super::team::{Team, Teams};
use super::{Buffer, HUGE};

/// Returns a buffer of one float. burn's `sum` uses atomic adds where it can, whose order depends on timing.
pub fn dot(a: &Buffer, b: &Buffer) -> Buffer {
    sum(a, Some(b))
}

fn sum(values: &Buffer, factors: Option<&Buffer>) -> Buffer {
    const SPAN: usize = 1 << 14;
    let parts = values.gpu().stale(values.len().div_ceil(SPAN).max(1));
    let teams = Teams::workgroup(SPAN);
    let (count, dim) = teams.grid(parts.len());
    let factors = factors.map(Buffer::arg).into();
    partial_sums::launch(values.client(), count, dim, values.arg(), factors, parts.arg(), SPAN, teams);
    if parts.len() == 1 { parts } else { sum(&parts, None) }
}

/// Moves `mean` this `fraction` of the way to `now`. With `keeps_zeros`, a zero in `now` zeroes the mean too.
pub fn average(mean: &mut Buffer, now: &Buffer, fraction: f32, keeps_zeros: bool) {
    let (count, dim) = Teams::SINGLE.grid(now.len());
    running_mean::launch(now.client(), count, dim, mean.arg_mut(), now.arg(), fraction, keeps_zeros);
}

/// The factor that clips a norm to `max_ratio` times `usual`, the running mean of the clipped norms. Also updates
/// `usual`, which is zero before the first call. Each buffer holds one float.
pub fn clip_factor(squared_norm: &Buffer, usual: &mut Buffer, max_ratio: f32, decay: f32) -> Buffer {
    let factor = usual.gpu().stale(1);
    let (count, dim) = Teams::SINGLE.grid(1);
    limit_norm::launch(
        factor.client(),
        count,
        dim,
        squared_norm.arg(),
        usual.arg_mut(),
        factor.arg(),
        max_ratio,
        decay,
    );
    factor
}

#[cube(launch)]
fn limit_norm(squared_norm: &[f32], usual: &mut [f32], factor: &mut [f32], max_ratio: f32, decay: f32) {
    if ABSOLUTE_POS == 0 {
        let norm = squared_norm[0].sqrt();
        factor[0] = 1.0;
        if norm > 0.0 && norm < HUGE {
            let so_far = select(usual[0] == 0.0, norm, usual[0]);
            let allowed = min(norm, max_ratio * so_far);
            usual[0] = decay * so_far + (1.0 - decay) * allowed;
            factor[0] = allowed / norm;
        }
    }
}

#[cube(launch)]
fn partial_sums(
    values: &[f32],
    factors: ComptimeOption<&[f32]>,
    parts: &mut [f32],
    #[comptime] span: usize,
    #[comptime] teams: Teams,
) {
    let mut team = Team::new(parts.len(), teams);
    let mut own = 0.0f32;
    for index in range_stepped(team.task * span + team.member, min((team.task + 1) * span, values.len()), teams.size) {
        #[comptime]
        match &factors {
            ComptimeOption::Some(factors) => own += values[index] * factors[index],
            ComptimeOption::None => own += values[index],
        }
    }
    let total = team.scalar_sum(own);
    if team.is_leader() {
        parts[team.task] = total;
    }
}

#[cube(launch)]
fn running_mean(mean: &mut [f32], now: &[f32], fraction: f32, #[comptime] keeps_zeros: bool) {
    let index = ABSOLUTE_POS;
    if index < mean.len() {
        let moved = mean[index] + fraction * (now[index] - mean[index]);
        mean[index] = select(keeps_zeros && now[index] == 0.0, 0.0, moved);
    }
}
