//! Maximum and average pooling.

use pulp::{Simd, WithSimd};

use super::{Buffer, Isa, LANES, Lanes, Window, parallel};

/// Pools each channel under a window, whose `nodes` are the channels.
#[derive(Clone, Copy, Debug)]
pub struct Pool {
    pub window: Window,
    pub maximum: bool,
}

/// For each value of a pooled tile, the argmax within its window. Ties go to the first pixel.
pub type Winners = Buffer;

/// The running maximum and argmax of a window. NaN propagates, so that divergence reaches the loss.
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
    pub fn update<S: Simd>(&mut self, simd: S, offset: u32, pixel: &Lanes) {
        let values = S::as_mut_simd_f32s(&mut self.value).0;
        let winners = S::as_mut_simd_f32s(&mut self.winner).0;
        for (vector, &x) in S::as_simd_f32s(pixel).0.iter().enumerate() {
            let is_nan = simd.not_m32s(simd.equal_f32s(x, x));
            let wins = simd.or_m32s(simd.greater_than_f32s(x, values[vector]), is_nan);
            values[vector] = simd.select_f32s(wins, x, values[vector]);
            winners[vector] = simd.select_f32s(wins, simd.splat_f32s(offset as f32), winners[vector]);
        }
    }
}

impl Pool {
    /// Whether this is a 2x2 pool with stride 2.
    pub(super) fn halves(self) -> bool {
        self.window.extent == [2, 2] && self.window.stride == 2
    }

    /// The offset of each pixel from the window's corner, in units of [`Lanes`].
    fn pixels(self) -> Vec<usize> {
        let Window { input, extent: [rows, columns], .. } = self.window;
        (0..rows * columns).map(|at| (at / columns * input.width + at % columns) * input.channels).collect()
    }

    /// The offset of the window's corner for each output position, in units of [`Lanes`].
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

    /// The gradient of `input`, given the output's gradient `delta`.
    pub fn backward(self, input: &[f32], delta: &[f32]) -> Buffer {
        let (from, to) = (self.window.input.tile(), self.window.output().tile());
        let tiles = input.chunks(from).zip(delta.chunks(to));
        let fill = |gradient: &mut [f32], (input, delta): (&[f32], &[f32])| {
            if self.maximum {
                self.unpool_max(delta, &self.pick(input, &mut vec![0.0; to]), gradient);
            } else {
                self.unpool_mean(delta, gradient);
            }
        };
        parallel::on_at_most(parallel::threads_for_floats(input.len()), || {
            Buffer::overwrite(input.len(), from, tiles, fill).0
        })
    }

    /// Max-pools one tile.
    pub(super) fn pick(self, input: &[f32], output: &mut [f32]) -> Winners {
        let mut winners = Winners::stale(output.len());
        Isa::current().run(Pick { pool: self, input, output, winners: &mut winners });
        winners
    }

    /// Overwrites the gradient of one tile's input.
    pub(super) fn unpool_max(self, delta: &[f32], winners: &Winners, gradient: &mut [f32]) {
        let winners = winners.as_chunks::<LANES>().0;
        self.unpool(
            delta,
            gradient,
            #[inline(always)]
            |output, offset, lane| f32::from(winners[output][lane] == offset as f32),
        );
    }

    fn unpool_mean(self, delta: &[f32], gradient: &mut [f32]) {
        let weight = self.weight();
        self.unpool(delta, gradient, |_, _, _| weight);
    }

    /// `fraction(output, offset, lane)` is the fraction of an output's gradient that a pixel in its window gets.
    #[inline(always)]
    fn unpool(self, delta: &[f32], gradient: &mut [f32], fraction: impl Fn(usize, u32, usize) -> f32) {
        let (pixels, corners, channels) = (self.pixels(), self.corners(), self.window.nodes);
        let Window { extent, stride, .. } = self.window;
        let covers_each_pixel_once = extent == [stride; 2] && delta.len() * pixels.len() == gradient.len();
        if !covers_each_pixel_once {
            gradient.fill(0.0);
        }
        let delta = delta.as_chunks::<LANES>().0;
        let gradient = gradient.as_chunks_mut::<LANES>().0;
        Isa::current().vectorise(
            #[inline(always)]
            || {
                for (position, corner) in corners.iter().enumerate() {
                    for (offset, pixel) in (0..).zip(&pixels) {
                        for (output, gradient) in
                            (position * channels..).zip(&mut gradient[corner + pixel..][..channels])
                        {
                            let mut sum: Lanes = if covers_each_pixel_once { [0.0; LANES] } else { *gradient };
                            for lane in 0..LANES {
                                sum[lane] += delta[output][lane] * fraction(output, offset, lane);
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
                for (offset, pixel) in (1..).zip(&pixels[1..]) {
                    maximum.update(simd, offset, &input[first + pixel]);
                }
                *output = maximum.value;
                *winner = maximum.winner;
            }
        }
    }
}
