//! The steps of `sfw` and `sfw-if` in l1 balls, on a dense matrix with one row per node.
//!
//! One kernel finds each node's direction, as [`L1Ball`](crate::fw::L1Ball) does, and another moves along it. In
//! between, the directions can be reduced to the Frank-Wolfe gap, or to one step size for all layers.

use cubecl::prelude::*;

use super::face_step::{Radii, RadiiView};
use super::team::{Team, Teams};
use super::{Buffer, HUGE};
use crate::fw::boundary_tolerance;
use crate::spec::InFace;

/// A direction is stored as these floats: the fields of a [`Move`](crate::fw::Move), and its curvature.
const INPUT: usize = 0;
const VERTEX: usize = 1;
const DESCENT: usize = 2;
const LIMIT: usize = 3;
const CURVATURE: usize = 4;
const CLEARS_VERTEX: usize = 5;
const FIELDS: usize = 6;

/// Norms are summed in `f32` here, so nodes are kept a few rounding errors inside their balls.
const INSIDE: f32 = 1.0 - 4.0 * f32::EPSILON;

/// One layer in one call of the optimizer.
pub struct Layer<'a> {
    pub nodes: usize,
    /// A node of radius zero does not move, and a node of infinite radius is unconstrained.
    pub radii: &'a Radii,
    /// `None` for the Frank-Wolfe step.
    pub in_face: Option<InFace>,
}

pub enum StepSize<'a> {
    /// Per node, from the node's own descent and curvature.
    Own,
    Scheduled(f32),
    /// One size for all nodes, from the [`totals`](Layer::totals) of all layers.
    Joint(&'a Buffer),
}

impl Layer<'_> {
    fn teams(&self, weights: &Buffer) -> Teams {
        const WEIGHTS_PER_THREAD: usize = 8;
        Teams::workgroup(weights.len() / self.nodes / WEIGHTS_PER_THREAD)
    }

    /// Rescales each node that lies outside its ball to lie inside.
    pub fn pull_inside(&self, weights: &mut Buffer) {
        let teams = self.teams(weights);
        let (count, dim) = teams.grid(self.nodes);
        let client = weights.client().clone();
        let radii = self.radii.arg(weights);
        pull_inside::launch(&client, count, dim, weights.arg_mut(), radii, self.nodes, teams);
    }

    /// The curvature is the direction's squared length if `is_short`, or else twice the ball's squared diameter.
    pub fn directions(&self, weights: &Buffer, gradient: &Buffer, is_short: bool) -> Buffer {
        let found = weights.gpu().stale(self.nodes * FIELDS);
        let teams = self.teams(weights);
        let (count, dim) = teams.grid(self.nodes);
        let radii = self.radii.arg(weights);
        let client = weights.client();
        directions::launch(
            client,
            count,
            dim,
            weights.arg(),
            gradient.arg(),
            radii,
            found.arg(),
            self.in_face,
            is_short,
            teams,
        );
        found
    }

    /// The total descent, the total curvature and the minimum limit, over `directions` and the `earlier` totals.
    pub fn totals(directions: &Buffer, earlier: Option<&Buffer>) -> Buffer {
        let all = directions.gpu().stale(3);
        let teams = Teams::workgroup(directions.len() / FIELDS);
        let (count, dim) = teams.grid(1);
        totals::launch(
            directions.client(),
            count,
            dim,
            directions.arg(),
            earlier.map(Buffer::arg).into(),
            all.arg(),
            teams,
        );
        all
    }

    /// `rate` is `1/(2L)`.
    pub fn advance(&self, weights: &mut Buffer, gradient: &Buffer, directions: &Buffer, rate: f32, size: StepSize) {
        let (scheduled, joint) = match size {
            StepSize::Own => (None, None),
            StepSize::Scheduled(size) => (Some(size), None),
            StepSize::Joint(totals) => (None, Some(totals.arg())),
        };
        let teams = self.teams(weights);
        let (count, dim) = teams.grid(self.nodes);
        advance::launch(
            gradient.client(),
            count,
            dim,
            weights.arg_mut(),
            gradient.arg(),
            self.radii.arg(gradient),
            directions.arg(),
            rate,
            scheduled.into(),
            joint.into(),
            self.in_face,
            teams,
        );
    }
}

#[cube(launch)]
fn directions(
    weights: &[f32],
    gradient: &[f32],
    radii: RadiiView,
    found: &mut [f32],
    #[comptime] in_face: Option<InFace>,
    #[comptime] is_short: bool,
    #[comptime] teams: Teams,
) {
    let nodes = found.len() / FIELDS;
    let fan_in = weights.len() / nodes;
    let mut team = Team::new(nodes, teams);
    let row = team.task * fan_in;
    let radius = radii.of(team.task);
    let is_away = comptime![in_face == Some(InFace::Away)];
    // The direction is `sense (vertex - x)`.
    let sense = comptime![if is_away { -1.0f32 } else { 1.0f32 }].runtime();

    let mut norm = 0.0f32;
    let mut along_weights = 0.0f32;
    for input in range_stepped(team.member, fan_in, teams.size) {
        norm += weights[row + input].abs();
        along_weights += gradient[row + input] * weights[row + input];
    }
    let (norm, along_weights) = team.two_sums(norm, along_weights);
    let boundary = radius * comptime![1.0 - boundary_tolerance::<f32>() as f32];
    let is_on_face = comptime![in_face.is_some()] && norm >= boundary;

    let mut best_score = -HUGE.runtime();
    let mut best_input = team.member;
    for input in range_stepped(team.member, fan_in, teams.size) {
        let weight = weights[row + input];
        let on_face = select(weight == 0.0, -HUGE, -sense * sign(weight) * gradient[row + input]);
        let score = select(is_on_face, on_face, gradient[row + input].abs());
        if score > best_score {
            best_score = score;
            best_input = input;
        }
    }
    let (_, chosen) = team.first_best(best_score, best_input);
    let weight = weights[row + chosen];
    let vertex_sign = select(is_on_face, sign(weight), -sense * sign(gradient[row + chosen]));
    // An away step on a face uses the point's own norm as the radius, so that the step preserves the norm.
    let vertex = vertex_sign * select(is_on_face && is_away, norm, radius);

    let mut rest = 0.0f32;
    let mut rest_squared = 0.0f32;
    for input in range_stepped(team.member, fan_in, teams.size) {
        let other = select(input == chosen, 0.0, weights[row + input]);
        rest += other.abs();
        rest_squared += other * other;
    }
    let (rest, rest_squared) = team.two_sums(rest, rest_squared);

    let mut limit = 1.0f32;
    if is_away {
        let slack = vertex_sign * weight - rest;
        limit = select(is_on_face, weight.abs() / rest, (radius + slack) / (radius - slack));
    }
    let descent = sense * (along_weights - vertex * gradient[row + chosen]);
    let has_ball = radius > 0.0 && radius < HUGE;
    let is_vertex = is_away && is_on_face && rest == 0.0;
    let moves = has_ball && !is_vertex && descent > 0.0;
    let curvature = if is_short {
        select(moves, rest_squared + (vertex - weight) * (vertex - weight), 0.0)
    } else {
        select(has_ball, 8.0 * radius * radius, 0.0)
    };

    if team.is_leader() {
        let direction = team.task * FIELDS;
        found[direction + INPUT] = f32::cast_from(chosen);
        found[direction + VERTEX] = vertex;
        found[direction + DESCENT] = select(moves, descent, 0.0);
        found[direction + LIMIT] = select(moves, limit, HUGE);
        found[direction + CURVATURE] = curvature;
        found[direction + CLEARS_VERTEX] = f32::cast_from(is_away && is_on_face);
    }
}

#[cube(launch)]
fn totals(directions: &[f32], earlier: ComptimeOption<&[f32]>, all: &mut [f32], #[comptime] teams: Teams) {
    let mut team = Team::new(1usize, teams);
    let mut descent = 0.0f32;
    let mut curvature = 0.0f32;
    let mut limit = HUGE.runtime();
    for node in range_stepped(team.member, directions.len() / FIELDS, teams.size) {
        descent += directions[node * FIELDS + DESCENT];
        curvature += directions[node * FIELDS + CURVATURE];
        limit = min(limit, directions[node * FIELDS + LIMIT]);
    }
    let (descent, curvature) = team.two_sums(descent, curvature);
    let (negated_limit, _) = team.first_best(-limit, 0usize);
    if team.is_leader() {
        all[0] = descent;
        all[1] = curvature;
        all[2] = -negated_limit;
        #[comptime]
        if let ComptimeOption::Some(earlier) = earlier {
            all[0] += earlier[0];
            all[1] += earlier[1];
            all[2] = min(all[2], earlier[2]);
        }
    }
}

#[cube(launch)]
#[expect(clippy::too_many_arguments)]
fn advance(
    weights: &mut [f32],
    gradient: &[f32],
    radii: RadiiView,
    directions: &[f32],
    rate: f32,
    scheduled: ComptimeOption<f32>,
    joint: ComptimeOption<&[f32]>,
    #[comptime] in_face: Option<InFace>,
    #[comptime] teams: Teams,
) {
    let nodes = directions.len() / FIELDS;
    let fan_in = weights.len() / nodes;
    let mut team = Team::new(nodes, teams);
    let row = team.task * fan_in;
    let direction = team.task * FIELDS;
    let radius = radii.of(team.task);
    if comptime![in_face.is_none()] && radius >= HUGE && !team.is_spare {
        for index in range_stepped(row + team.member, row + fan_in, teams.size) {
            weights[index] -= rate * gradient[index];
        }
    }
    if team.is_spare || directions[direction + DESCENT] == 0.0 {
        terminate!();
    }

    let mut size = 2.0 * rate * directions[direction + DESCENT] / directions[direction + CURVATURE];
    #[comptime]
    if let ComptimeOption::Some(scheduled) = scheduled {
        size = scheduled;
    }
    #[comptime]
    if let ComptimeOption::Some(totals) = joint {
        size = min(2.0 * rate * totals[0] / totals[1], totals[2]);
    }
    let limit = directions[direction + LIMIT];
    let fraction = comptime![if in_face == Some(InFace::Away) { -1.0f32 } else { 1.0f32 }] * min(size, limit);
    let chosen = row + usize::cast_from(directions[direction + INPUT]);
    let vertex = directions[direction + VERTEX];
    let clears_vertex = directions[direction + CLEARS_VERTEX] != 0.0;

    for index in range_stepped(row + team.member, row + fan_in, teams.size) {
        let mut weight = weights[index] * (1.0 - fraction);
        if index == chosen {
            weight += fraction * vertex;
            // A step just short of the limit can overshoot zero by rounding.
            weight = select(clears_vertex && (size >= limit || weight * vertex < 0.0), 0.0, weight);
        }
        weights[index] = weight;
    }
    shrink(weights, row, fan_in, radius, &mut team, teams);
}

#[cube(launch)]
fn pull_inside(weights: &mut [f32], radii: RadiiView, nodes: usize, #[comptime] teams: Teams) {
    let fan_in = weights.len() / nodes;
    let mut team = Team::new(nodes, teams);
    if team.is_spare {
        terminate!();
    }
    let node = team.task;
    shrink(weights, node * fan_in, fan_in, radii.of(node), &mut team, teams);
}

#[cube]
fn shrink(weights: &mut [f32], row: usize, fan_in: usize, radius: f32, team: &mut Team, #[comptime] teams: Teams) {
    let mut own = 0.0f32;
    for index in range_stepped(row + team.member, row + fan_in, teams.size) {
        own += weights[index].abs();
    }
    let norm = team.scalar_sum(own);
    if norm > radius * INSIDE {
        for index in range_stepped(row + team.member, row + fan_in, teams.size) {
            weights[index] *= radius * INSIDE / norm;
        }
    }
}

/// The sign of zero is 1.
#[cube]
fn sign(x: f32) -> f32 {
    select(x < 0.0, -1.0, 1.0)
}
