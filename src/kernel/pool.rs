//! Maximum and average pooling.

use pulp::{Simd, WithSimd};
use rayon::prelude::*;

use super::{Buffer, Isa, LANES, Lanes, Window, chunk_len};

/// Pools each channel under a window, whose `nodes` are the channels.
#[derive(Clone, Copy, Debug)]
pub struct Pool {
    pub window: Window,
    pub maximum: bool,
}

/// For each value of a pooled tile, which pixel under its window was the largest. Among equal ones it is the first.
pub type Winners = Buffer;

/// The largest so far of the pixels under a window, and its place there. A NaN wins, so that divergence reaches the loss.
pub(super) struct Maximum {
    pub value: Lanes,
    pub winner: Lanes,
}

impl Maximum {
    #[inline(always)]
    pub fn of(first: Lanes) -> Self {
        Self { value: first, winner: [0.0; LANES] }
    }

    #[inline(always)]
    pub fn meet<S: Simd>(&mut self, simd: S, place: u32, pixel: &Lanes) {
        let values = S::as_mut_simd_f32s(&mut self.value).0;
        let winners = S::as_mut_simd_f32s(&mut self.winner).0;
        for (vector, &x) in S::as_simd_f32s(pixel).0.iter().enumerate() {
            let is_nan = simd.not_m32s(simd.equal_f32s(x, x));
            let wins = simd.or_m32s(simd.greater_than_f32s(x, values[vector]), is_nan);
            values[vector] = simd.select_f32s(wins, x, values[vector]);
            winners[vector] = simd.select_f32s(wins, simd.splat_f32s(place as f32), winners[vector]);
        }
    }
}

impl Pool {
    /// Whether it is the usual one, of 2x2 with no overlap.
    pub(super) fn halves(self) -> bool {
        self.window.extent == [2, 2] && self.window.stride == 2
    }

    /// Where each pixel under the window starts, from the window's corner. This and the next count [`Lanes`].
    fn pixels(self) -> Vec<usize> {
        let Window { input, extent: [rows, columns], .. } = self.window;
        (0..rows * columns).map(|at| (at / columns * input.width + at % columns) * input.channels).collect()
    }

    /// The window's corner at each position of the output.
    fn corners(self) -> Vec<usize> {
        let Window { input, stride, .. } = self.window;
        let output = self.window.output();
        let corner = |at: usize| (at / output.width * input.width + at % output.width) * stride * input.channels;
        (0..output.positions()).map(corner).collect()
    }

    pub fn forward(self, input: &[f32]) -> Buffer {
        Buffer::map(input, (self.window.input.tile(), self.window.output().tile()), |input, output| {
            if self.maximum {
                self.pick(input, output);
            } else {
                self.average(input, output);
            }
        })
    }

    /// The gradient of `input`, given that of the output.
    pub fn backward(self, input: &[f32], delta: &[f32]) -> Buffer {
        let (from, to) = (self.window.input.tile(), self.window.output().tile());
        let share = chunk_len(input.len() / from, from);
        let tiles = input.par_chunks(from).zip(delta.par_chunks(to));
        let fill = |gradient: &mut [f32], (input, delta): (&[f32], &[f32])| {
            if self.maximum {
                self.spread_to_winners(delta, &self.pick(input, &mut vec![0.0; to]), gradient);
            } else {
                self.spread_evenly(delta, gradient);
            }
        };
        Buffer::overwrite(input.len(), from, tiles.with_min_len(share / 2), fill).0
    }

    /// The maxima of one tile.
    pub(super) fn pick(self, input: &[f32], output: &mut [f32]) -> Winners {
        let mut winners = Winners::stale(output.len());
        Isa::current().run(Pick { pool: self, input, output, winners: &mut winners });
        winners
    }

    /// Overwrites the gradient of one tile's input.
    pub(super) fn spread_to_winners(self, delta: &[f32], winners: &Winners, gradient: &mut [f32]) {
        let winners = winners.as_chunks::<LANES>().0;
        self.spread(
            delta,
            gradient,
            #[inline(always)]
            |output, place, lane| f32::from(winners[output][lane] == place as f32),
        );
    }

    fn spread_evenly(self, delta: &[f32], gradient: &mut [f32]) {
        let weight = self.weight();
        self.spread(delta, gradient, |_, _, _| weight);
    }

    /// `fraction(output, place, lane)` is what a pixel under the window gets of an output's gradient.
    #[inline(always)]
    fn spread(self, delta: &[f32], gradient: &mut [f32], fraction: impl Fn(usize, u32, usize) -> f32) {
        let (pixels, corners, channels) = (self.pixels(), self.corners(), self.window.nodes);
        let Window { extent, stride, .. } = self.window;
        let meets_each_pixel_once = extent == [stride; 2] && delta.len() * pixels.len() == gradient.len();
        if !meets_each_pixel_once {
            gradient.fill(0.0);
        }
        let delta = delta.as_chunks::<LANES>().0;
        let gradient = gradient.as_chunks_mut::<LANES>().0;
        Isa::current().vectorise(
            #[inline(always)]
            || {
                for (position, corner) in corners.iter().enumerate() {
                    for (place, pixel) in (0..).zip(&pixels) {
                        for (output, gradient) in
                            (position * channels..).zip(&mut gradient[corner + pixel..][..channels])
                        {
                            let mut sum: Lanes = if meets_each_pixel_once { [0.0; LANES] } else { *gradient };
                            for lane in 0..LANES {
                                sum[lane] += delta[output][lane] * fraction(output, place, lane);
                            }
                            *gradient = sum;
                        }
                    }
                }
            },
        );
    }

    pub(super) fn weight(self) -> f32 {
        1.0 / (self.window.extent[0] * self.window.extent[1]) as f32
    }

    /// Overwrites `output` with the means of one tile.
    fn average(self, input: &[f32], output: &mut [f32]) {
        let (pixels, corners, weight) = (self.pixels(), self.corners(), self.weight());
        output.fill(0.0);
        Isa::current().vectorise(
            #[inline(always)]
            || {
                for (corner, output) in corners.iter().zip(output.chunks_mut(self.window.nodes * LANES)) {
                    for pixel in &pixels {
                        output.iter_mut().zip(&input[(corner + pixel) * LANES..]).for_each(|(y, x)| *y += weight * x);
                    }
                }
            },
        );
    }
}

struct Pick<'a> {
    pool: Pool,
    input: &'a [f32],
    output: &'a mut [f32],
    winners: &'a mut [f32],
}

impl WithSimd for Pick<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (pixels, corners) = (self.pool.pixels(), self.pool.corners());
        let channels = self.pool.window.nodes;
        let input = self.input.as_chunks::<LANES>().0;
        let outputs = self.output.as_chunks_mut::<LANES>().0.chunks_mut(channels);
        let winners = self.winners.as_chunks_mut::<LANES>().0.chunks_mut(channels);
        for (corner, (output, winners)) in corners.iter().zip(outputs.zip(winners)) {
            for (first, (output, winner)) in (*corner..).zip(output.iter_mut().zip(winners)) {
                let mut maximum = Maximum::of(input[first]);
                for (place, pixel) in (1..).zip(&pixels[1..]) {
                    maximum.meet(simd, place, &input[first + pixel]);
                }
                *output = maximum.value;
                *winner = maximum.winner;
            }
        }
    }
}
