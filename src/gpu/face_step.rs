//! The blended method's step on each node's support: the GPU's [`step_on_face`](crate::fw::blended::step_on_face).

use cubecl::prelude::*;

use super::adam::running_mean;
use super::team::{Team, Teams};
use super::{Buffer, Edges, HUGE};
use crate::fw::blended::{BETA1, BETA2, EPSILON, FASTEST_PACE, INSIDE, OWN_FRACTION, Rate, USUAL_EDGES};

/// The radius of each node's l1 ball.
pub enum Radii {
    All(f32),
    Each(Vec<f32>),
}

/// [`Radii`] as a kernel argument.
#[derive(CubeType, CubeLaunch)]
pub(super) struct RadiiView {
    common: f32,
    each: ComptimeOption<Box<[f32]>>,
}

impl Radii {
    /// An infinite radius becomes [`HUGE`].
    pub(super) fn arg(&self, like: &Buffer) -> RadiiViewLaunch {
        match self {
            Self::All(radius) => RadiiViewLaunch::new(radius.min(HUGE), None.into()),
            Self::Each(radii) => {
                let radii: Vec<f32> = radii.iter().map(|radius| radius.min(HUGE)).collect();
                RadiiViewLaunch::new(0.0, Some(like.gpu().upload(&radii).arg()).into())
            }
        }
    }
}

#[cube]
impl RadiiView {
    pub fn of(&self, node: usize) -> f32 {
        #[comptime]
        match &self.each {
            ComptimeOption::Some(radii) => radii[node],
            ComptimeOption::None => self.common,
        }
    }
}

pub fn step(
    edges: &Edges,
    weights: &mut Buffer,
    [momentum, second_moment]: [&mut Buffer; 2],
    gradient: &Buffer,
    radii: &Radii,
    rate: Rate,
) {
    const EDGES_PER_THREAD: usize = 8;
    let teams = Teams::workgroup(edges.by_node.longest / EDGES_PER_THREAD);
    let (count, dim) = teams.grid(edges.support().nodes());
    face_step::launch(
        gradient.client(),
        count,
        dim,
        edges.by_node.offsets.arg(),
        weights.arg_mut(),
        momentum.arg_mut(),
        second_moment.arg_mut(),
        gradient.arg(),
        radii.arg(gradient),
        rate.momentum,
        rate.second_moment,
        teams,
    );
}

/// One team per node. Each member touches only its own edges, so only the sums need barriers.
#[cube(launch)]
#[expect(clippy::too_many_arguments)]
fn face_step(
    offsets: &[u32],
    weights: &mut [f32],
    momentum: &mut [f32],
    second_moment: &mut [f32],
    gradient: &[f32],
    radii: RadiiView,
    rate: f32,
    second_correction: f32,
    #[comptime] teams: Teams,
) {
    let mut team = Team::new(offsets.len() - 1, teams);
    let start = offsets[team.task] as usize;
    let end = offsets[team.task + 1] as usize;
    if team.is_spare || start == end {
        terminate!();
    }
    let first = start + team.member;
    let edges = f32::cast_from(end - start);

    let mut moment_sum = 0.0f32;
    let mut with_gradient = 0.0f32;
    for edge in range_stepped(first, end, teams.size) {
        second_moment[edge] = running_mean(second_moment[edge], gradient[edge] * gradient[edge], BETA2);
        moment_sum += second_moment[edge];
        with_gradient += f32::cast_from(gradient[edge] != 0.0);
    }
    let (moment_sum, with_gradient) = team.two_sums(moment_sum, with_gradient);
    let pooled_moment = comptime![1.0 - OWN_FRACTION] * (moment_sum / edges);
    let root = (USUAL_EDGES / select(with_gradient == 0.0, edges, with_gradient)).sqrt();
    let node_rate = rate * min(root * root.sqrt(), FASTEST_PACE);

    let mut norm = 0.0f32;
    for edge in range_stepped(first, end, teams.size) {
        momentum[edge] = running_mean(momentum[edge], gradient[edge], BETA1);
        let deviation = ((pooled_moment + OWN_FRACTION * second_moment[edge]) * second_correction).sqrt();
        let moved = weights[edge] - node_rate / (deviation + EPSILON) * momentum[edge];
        weights[edge] = select(moved * weights[edge] < 0.0, 0.0, moved);
        norm += weights[edge].abs();
    }
    let norm = team.scalar_sum(norm);
    let radius = radii.of(team.task) * INSIDE;
    project(weights, first, end, edges, norm, radius, &mut team, teams);
}

/// Michelot's projection onto the l1 ball, with the same iterations as [`project`](crate::fw::blended::project).
#[cube]
#[expect(clippy::too_many_arguments)]
fn project(
    weights: &mut [f32],
    first: usize,
    end: usize,
    edges: f32,
    norm: f32,
    radius: f32,
    team: &mut Team,
    #[comptime] teams: Teams,
) {
    let mut excess = norm - radius;
    let mut active = edges;
    while excess > radius * comptime![(1.0 - INSIDE) / 2.0] {
        let threshold = excess / active;
        let mut own_norm = 0.0f32;
        let mut own_active = 0.0f32;
        for edge in range_stepped(first, end, teams.size) {
            weights[edge] -= clamp(weights[edge], -threshold, threshold);
            own_norm += weights[edge].abs();
            own_active += f32::cast_from(weights[edge] != 0.0);
        }
        let (new_norm, new_active) = team.two_sums(own_norm, own_active);
        if new_norm - radius >= excess {
            // The threshold is below the weights' precision.
            for edge in range_stepped(first, end, teams.size) {
                weights[edge] *= radius / new_norm;
            }
            break;
        }
        excess = new_norm - radius;
        active = new_active;
    }
}
