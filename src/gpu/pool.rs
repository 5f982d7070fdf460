//! Maximum and average pooling.

use cubecl::prelude::*;

use super::team::{Team, Teams, wins};
use super::window::{Axis, Sliding, input_at};
use super::{Buffer, QUAD, Quad, quads};
use crate::kernel;

#[derive(Clone, Copy, Debug)]
pub struct Pool {
    sliding: Sliding,
    is_maximum: bool,
}

impl From<kernel::pool::Pool> for Pool {
    fn from(pool: kernel::pool::Pool) -> Self {
        Self { sliding: Sliding::new(pool.window, 0), is_maximum: pool.maximum }
    }
}

impl Pool {
    /// Returns the output, and for max pooling each window's argmax. Ties go to the first pixel.
    pub fn forward(self, input: &Buffer, rows: usize) -> (Buffer, Option<Buffer>) {
        const PIXELS_PER_THREAD: usize = 64;
        let len = input.len() / self.sliding.input_pixels() * self.sliding.output_pixels();
        let output = input.gpu().stale(len);
        let winners = self.is_maximum.then(|| input.gpu().stale(len));
        let teams = Teams::interleaved(self.sliding.area() / PIXELS_PER_THREAD);
        let (count, dim) = teams.grid(len / QUAD);
        let winners_arg = winners.as_ref().map(Buffer::quads).into();
        let quads = quads(rows);
        forward::launch(
            input.client(),
            count,
            dim,
            input.quads(),
            output.quads(),
            winners_arg,
            quads,
            self.sliding,
            teams,
        );
        (output, winners)
    }

    /// The gradient of the input, given the output's gradient `delta`.
    pub fn backward(self, winners: Option<&Buffer>, delta: &Buffer, rows: usize) -> Buffer {
        let gradient = delta.gpu().stale(delta.len() / self.sliding.output_pixels() * self.sliding.input_pixels());
        let (count, dim) = Teams::SINGLE.grid(gradient.len() / QUAD);
        let winners = winners.map(Buffer::quads).into();
        backward::launch(
            delta.client(),
            count,
            dim,
            delta.quads(),
            winners,
            gradient.quads(),
            quads(rows),
            self.sliding,
        );
        gradient
    }
}

#[cube(launch)]
fn forward(
    input: &[Quad],
    output: &mut [Quad],
    winners: ComptimeOption<&mut [Quad]>,
    quads: usize,
    #[comptime] sliding: Sliding,
    #[comptime] teams: Teams,
) {
    let down = comptime![sliding.down];
    let across = comptime![sliding.across];
    let area = comptime![sliding.area()];
    let mut team = Team::new(output.len(), teams);
    let pixel = team.task / quads;
    let top =
        pixel / comptime![sliding.output_pixels()] * down.input + pixel / across.output % down.output * down.stride;
    let corner = (top * across.input + input_at(pixel % across.output, 0usize, across)) * quads + team.task % quads;

    let mut sum = Quad::new(0.0);
    let mut largest = input[corner];
    let mut winner = Quad::new(0.0);
    for position in range_stepped(team.member, area, teams.size) {
        let value = input[corner + (position / across.extent * across.input + position % across.extent) * quads];
        sum += value;
        winner = select_many(wins(value, largest), Quad::new(f32::cast_from(position)), winner);
        largest = select_many(wins(value, largest), value, largest);
    }

    #[comptime]
    match winners {
        ComptimeOption::Some(winners) => {
            let (largest, winner) = team.first_maximum(largest, winner);
            if team.is_leader() {
                output[team.task] = largest;
                winners[team.task] = winner;
            }
        }
        ComptimeOption::None => {
            let sum = team.sum(sum);
            if team.is_leader() {
                output[team.task] = sum / Quad::new(comptime![area as f32]);
            }
        }
    }
}

/// Each pixel gathers from the windows that cover it.
#[cube(launch)]
fn backward(
    delta: &[Quad],
    winners: ComptimeOption<&[Quad]>,
    gradient: &mut [Quad],
    quads: usize,
    #[comptime] sliding: Sliding,
) {
    if ABSOLUTE_POS >= gradient.len() {
        terminate!();
    }
    let down = comptime![sliding.down];
    let across = comptime![sliding.across];
    let pixel = ABSOLUTE_POS / quads;
    let channel = pixel / comptime![sliding.input_pixels()];
    let y = pixel / across.input % down.input;
    let x = pixel % across.input;
    let (first_y, end_y) = windows_over(y, down);
    let (first_x, end_x) = windows_over(x, across);

    let mut sum = Quad::new(0.0);
    for output_y in first_y..end_y {
        for output_x in first_x..end_x {
            let output = ((channel * down.output + output_y) * across.output + output_x) * quads + ABSOLUTE_POS % quads;
            #[comptime]
            match &winners {
                ComptimeOption::Some(winners) => {
                    let position = (y - output_y * down.stride) * across.extent + x - output_x * across.stride;
                    let has_won = winners[output].equal(&Quad::new(f32::cast_from(position)));
                    sum += select_many(has_won, delta[output], Quad::new(0.0));
                }
                ComptimeOption::None => sum += delta[output] / Quad::new(comptime![sliding.area() as f32]),
            }
        }
    }
    gradient[ABSOLUTE_POS] = sum;
}

/// The half-open range of outputs whose windows cover `input`.
#[cube]
fn windows_over(input: usize, #[comptime] axis: Axis) -> (usize, usize) {
    let first = (max(input + axis.stride, axis.extent) - axis.extent) / axis.stride;
    (first, min(input / axis.stride + 1, axis.output))
}
