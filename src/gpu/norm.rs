//! Batch normalisation of each channel, with its activation. One workgroup makes all passes over a channel.

use cubecl::prelude::*;

use super::activation::{activate, slope};
use super::team::{Team, Teams};
use super::{Buffer, QUAD, Quad, quads};
use crate::kernel::Shape;
use crate::kernel::norm::{EPSILON, RUNNING_RATE};
use crate::spec::Activation;

#[derive(Clone, Copy, Debug)]
pub struct BatchNorm {
    pub shape: Shape,
    pub activation: Option<Activation>,
}

/// The part of one channel that a team member processes.
#[derive(CubeType)]
struct Channel {
    first: usize,
    end: usize,
    rows: usize,
    /// The number of values in the whole channel, without padding.
    count: f32,
}

impl BatchNorm {
    fn teams(self, rows: usize) -> Teams {
        Teams::workgroup(self.shape.positions() * quads(rows))
    }

    /// Normalises by the batch's statistics, and updates the running mean and variance. Returns the output, and each
    /// channel's mean and inverse standard deviation.
    pub fn forward(
        self,
        input: &Buffer,
        rows: usize,
        [scale, shift]: [&Buffer; 2],
        [running_mean, running_variance]: [&mut Buffer; 2],
    ) -> (Buffer, Buffer) {
        let output = input.gpu().stale(input.len());
        let moments = input.gpu().stale(2 * self.shape.channels);
        let (count, dim) = self.teams(rows).grid(self.shape.channels);
        forward::launch(
            input.client(),
            count,
            dim,
            input.quads(),
            scale.arg(),
            shift.arg(),
            running_mean.arg_mut(),
            running_variance.arg_mut(),
            output.quads(),
            moments.arg(),
            rows,
            self.activation,
            self.teams(rows),
        );
        (output, moments)
    }

    /// The gradients of the input, the scale and the shift.
    pub fn backward(
        self,
        input: &Buffer,
        rows: usize,
        [scale, shift]: [&Buffer; 2],
        moments: &Buffer,
        mut delta: Buffer,
    ) -> [Buffer; 3] {
        let [to_scale, to_shift] = [(); 2].map(|()| input.gpu().stale(self.shape.channels));
        let (count, dim) = self.teams(rows).grid(self.shape.channels);
        backward::launch(
            input.client(),
            count,
            dim,
            input.quads(),
            scale.arg(),
            shift.arg(),
            moments.arg(),
            delta.quads_mut(),
            to_scale.arg(),
            to_shift.arg(),
            rows,
            self.activation,
            self.teams(rows),
        );
        [delta, to_scale, to_shift]
    }

    /// For inference, with a slope and an intercept for each channel.
    pub fn along_lines(self, input: &Buffer, lines: &Buffer<[f32; 2]>) -> Buffer {
        let output = input.gpu().stale(input.len());
        let (count, dim) = Teams::SINGLE.grid(input.len() / QUAD);
        along_lines::launch(input.client(), count, dim, input.quads(), lines.arg(), output.quads(), self.activation);
        output
    }
}

#[cube]
impl Channel {
    fn new(team: &Team, span: usize, rows: usize) -> Channel {
        let count = f32::cast_from(span / rows.div_ceil(QUAD)) * f32::cast_from(rows);
        Channel { first: team.task * span + team.member, end: (team.task + 1) * span, rows, count }
    }

    /// `values` with the padding rows set to zero.
    fn masked(&self, position: usize, values: Quad) -> Quad {
        let first_row = position % self.rows.div_ceil(QUAD) * QUAD;
        let mut masked = values;
        #[unroll]
        for lane in 0..QUAD {
            masked.insert(lane, select(first_row + lane < self.rows, values.extract(lane), 0.0));
        }
        masked
    }
}

#[cube(launch)]
#[expect(clippy::too_many_arguments)]
fn forward(
    input: &[Quad],
    scale: &[f32],
    shift: &[f32],
    running_mean: &mut [f32],
    running_variance: &mut [f32],
    output: &mut [Quad],
    moments: &mut [f32],
    rows: usize,
    #[comptime] activation: Option<Activation>,
    #[comptime] teams: Teams,
) {
    let mut team = Team::new(scale.len(), teams);
    let index = team.task;
    let span = input.len() / scale.len();
    let channel = Channel::new(&team, span, rows);

    // Subtracting one sample of the channel keeps a large mean from swamping the variance.
    let pivot = input[index * span].extract(0usize);
    let mut sum = Quad::new(0.0);
    let mut sum_of_squares = Quad::new(0.0);
    for position in range_stepped(channel.first, channel.end, teams.size) {
        let shifted = channel.masked(position, input[position] - Quad::new(pivot));
        sum += shifted;
        sum_of_squares += shifted * shifted;
    }
    let shifted_mean = team.sum(sum).vector_sum() / channel.count;
    let mean_square = team.sum(sum_of_squares).vector_sum() / channel.count;
    let mean = pivot + shifted_mean;
    let variance = max(mean_square - shifted_mean * shifted_mean, 0.0);
    let inverse_deviation = 1.0 / (variance + EPSILON).sqrt();

    for position in range_stepped(channel.first, channel.end, teams.size) {
        let normalised = (input[position] - Quad::new(mean)) * Quad::new(inverse_deviation);
        output[position] = activate(normalised * Quad::new(scale[index]) + Quad::new(shift[index]), activation);
    }
    if team.is_leader() {
        moments[2 * index] = mean;
        moments[2 * index + 1] = inverse_deviation;
        running_mean[index] += RUNNING_RATE * (mean - running_mean[index]);
        running_variance[index] += RUNNING_RATE * (variance - running_variance[index]);
    }
}

/// Overwrites `delta`, the output's gradient, with the input's gradient.
#[cube(launch)]
#[expect(clippy::too_many_arguments)]
fn backward(
    input: &[Quad],
    scale: &[f32],
    shift: &[f32],
    moments: &[f32],
    delta: &mut [Quad],
    to_scale: &mut [f32],
    to_shift: &mut [f32],
    rows: usize,
    #[comptime] activation: Option<Activation>,
    #[comptime] teams: Teams,
) {
    let mut team = Team::new(scale.len(), teams);
    if team.is_spare {
        terminate!();
    }
    let index = team.task;
    let channel = Channel::new(&team, input.len() / scale.len(), rows);
    let mean = Quad::new(moments[2 * index]);
    let inverse_deviation = Quad::new(moments[2 * index + 1]);
    let gain = Quad::new(scale[index]);

    let mut plain = Quad::new(0.0);
    let mut weighted = Quad::new(0.0);
    for position in range_stepped(channel.first, channel.end, teams.size) {
        let normalised = (input[position] - mean) * inverse_deviation;
        let x = normalised * gain + Quad::new(shift[index]);
        let gradient = channel.masked(position, delta[position] * slope(x, activate(x, activation), activation));
        delta[position] = gradient;
        plain += gradient;
        weighted += gradient * normalised;
    }
    let shift_gradient = team.sum(plain).vector_sum();
    let scale_gradient = team.sum(weighted).vector_sum();

    let along_ones = Quad::new(shift_gradient / channel.count);
    let along_input = Quad::new(scale_gradient / channel.count);
    for position in range_stepped(channel.first, channel.end, teams.size) {
        let normalised = (input[position] - mean) * inverse_deviation;
        let gradient = gain * inverse_deviation * (delta[position] - along_ones - along_input * normalised);
        delta[position] = channel.masked(position, gradient);
    }
    if team.is_leader() {
        to_scale[index] = scale_gradient;
        to_shift[index] = shift_gradient;
    }
}

#[cube(launch)]
fn along_lines(
    input: &[Quad],
    lines: &[Vector<f32, Const<2>>],
    output: &mut [Quad],
    #[comptime] activation: Option<Activation>,
) {
    if ABSOLUTE_POS < output.len() {
        let line = lines[ABSOLUTE_POS / (output.len() / lines.len())];
        let x = input[ABSOLUTE_POS] * Quad::new(line.extract(0usize)) + Quad::new(line.extract(1usize));
        output[ABSOLUTE_POS] = activate(x, activation);
    }
}
