//! Maximum and average pooling.

use std::ops::Range;

use rayon::prelude::*;

use super::{Buffer, Isa, LANES, Window, share};

/// Pools each channel under a window, whose `nodes` are the channels.
#[derive(Clone, Copy, Debug)]
pub struct Pool {
    pub window: Window,
    pub maximum: bool,
}

impl Pool {
    /// The floats of each pixel under the window at an output position.
    #[inline(always)]
    fn pixels(self, position: usize) -> impl Iterator<Item = Range<usize>> {
        let Window { input, extent: [rows, columns], stride, .. } = self.window;
        let (width, pixel) = (self.window.output().width, input.channels * LANES);
        let corner = (position / width * input.width + position % width) * stride;
        let starts = (0..rows).flat_map(move |row| (0..columns).map(move |column| corner + row * input.width + column));
        starts.map(move |start| start * pixel..(start + 1) * pixel)
    }

    fn weight(self) -> f32 {
        1.0 / (self.window.extent[0] * self.window.extent[1]) as f32
    }

    pub fn forward(self, input: &[f32]) -> Buffer {
        Buffer::map(input, (self.window.input.tile(), self.window.output().tile()), |input, output| {
            Isa::current().vectorise(
                #[inline(always)]
                || self.forward_tile(input, output),
            );
        })
    }

    #[inline(always)]
    fn forward_tile(self, input: &[f32], output: &mut [f32]) {
        let weight = self.weight();
        for (position, output) in output.chunks_mut(self.window.nodes * LANES).enumerate() {
            if self.maximum {
                output.fill(f32::NEG_INFINITY);
            }
            for pixel in self.pixels(position) {
                for (y, &x) in output.iter_mut().zip(&input[pixel]) {
                    *y = match self.maximum {
                        true if x > *y || x.is_nan() => x,
                        true => *y,
                        false => *y + weight * x,
                    };
                }
            }
        }
    }

    /// Uses up `delta`, the gradient of `output`.
    pub fn backward(self, input: &[f32], output: &[f32], delta: &mut [f32]) -> Buffer {
        let (from, to) = (self.window.input.tile(), self.window.output().tile());
        let share = share(input.len() / from, from);
        let tiles = (input.par_chunks(from), output.par_chunks(to), delta.par_chunks_mut(to)).into_par_iter();
        let fill = |gradient: &mut [f32], (input, output, delta): (&[f32], &[f32], &mut [f32])| {
            Isa::current().vectorise(
                #[inline(always)]
                || self.backward_tile(input, output, delta, gradient),
            );
        };
        Buffer::build(input.len(), from, tiles.with_min_len(share / 2), fill).0
    }

    #[inline(always)]
    fn backward_tile(self, input: &[f32], output: &[f32], delta: &mut [f32], gradient: &mut [f32]) {
        let (pixel, weight) = (self.window.nodes * LANES, self.weight());
        for (position, (output, delta)) in output.chunks(pixel).zip(delta.chunks_mut(pixel)).enumerate() {
            for pixel in self.pixels(position) {
                let inputs = gradient[pixel.clone()].iter_mut().zip(&input[pixel]);
                for ((gradient, x), (y, delta)) in inputs.zip(output.iter().zip(&mut *delta)) {
                    if self.maximum {
                        // Among equal maxima the first takes all.
                        let taken = if x == y { *delta } else { 0.0 };
                        *gradient += taken;
                        *delta -= taken;
                    } else {
                        *gradient += weight * *delta;
                    }
                }
            }
        }
    }
}
