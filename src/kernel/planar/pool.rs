//! Maximum and average pooling of one picture.

use crate::kernel::pool::Pool;
use crate::kernel::{Isa, Shape, Window};

/// The maximum number of values that [`halve`] buffers between its two steps.
const MAX_BUFFERED: usize = 1024;

impl Pool {
    /// Pools one picture. NaN propagates through a maximum, so that divergence is detected.
    pub fn on_row(self, input: &[f32], output: &mut [f32]) {
        let Window { input: Shape { height, width, .. }, .. } = self.window;
        if !self.maximum {
            let weight = self.weight();
            fold(self.window, input, output, 0.0, |sum, x| sum + weight * x);
        } else if !self.halves() {
            fold(self.window, input, output, f32::NEG_INFINITY, larger);
        } else {
            Isa::current().vectorise(
                #[inline(always)]
                || match height % 2 == 0 && width % 2 == 0 && width <= MAX_BUFFERED {
                    true => halve(width, input, output),
                    false if width >= 16 => halve_line_by_line::<8>(self.window.input, input, output),
                    false if width >= 8 => halve_line_by_line::<4>(self.window.input, input, output),
                    false => halve_line_by_line::<1>(self.window.input, input, output),
                },
            );
        }
    }
}

#[inline(always)]
fn larger(a: f32, b: f32) -> f32 {
    if (a > b) | a.is_nan() { a } else { b }
}

fn fold(window: Window, input: &[f32], output: &mut [f32], start: f32, combine: impl Fn(f32, f32) -> f32 + Copy) {
    let Window { input: Shape { height, width, .. }, extent, stride, .. } = window;
    let shape = window.output();
    for (plane, output) in input.chunks(height * width).zip(output.chunks_mut(shape.positions())) {
        for (row, line) in output.chunks_mut(shape.width).enumerate() {
            for (column, result) in line.iter_mut().enumerate() {
                let corner = (row * width + column) * stride;
                let under_window = (0..extent[0]).flat_map(|line| &plane[corner + line * width..][..extent[1]]);
                *result = under_window.copied().fold(start, combine);
            }
        }
    }
}

/// 2x2 max pooling in runs of `N` results. The last run may overlap another. Ignores an odd last row or column.
#[inline(always)]
fn halve_line_by_line<const N: usize>(shape: Shape, input: &[f32], output: &mut [f32]) {
    let mut results = output.chunks_exact_mut(shape.width / 2);
    for plane in input.chunks_exact(shape.positions()) {
        for (lines, results) in plane.chunks_exact(2 * shape.width).zip(&mut results) {
            let (upper, lower) = lines.split_at(shape.width);
            let last = results.len() - N;
            for run in 0..results.len().div_ceil(N) {
                let first = last.min(run * N);
                let (upper, lower) = (&upper[2 * first..][..2 * N], &lower[2 * first..][..2 * N]);
                let column = |at: usize| larger(upper[at], lower[at]);
                let maxima: [f32; N] = std::array::from_fn(|at| larger(column(2 * at), column(2 * at + 1)));
                results[first..][..N].copy_from_slice(&maxima);
            }
        }
    }
}

/// 2x2 max pooling: pairs of lines, then pairs of values. The second step runs across line ends, so lines may be short.
#[inline(always)]
fn halve(width: usize, input: &[f32], output: &mut [f32]) {
    const RUN: usize = 8;
    let mut held = [0.0; MAX_BUFFERED];
    let len = MAX_BUFFERED / width * width;
    for (input, output) in input.chunks(2 * len).zip(output.chunks_mut(len / 2)) {
        for (lines, held) in input.chunks_exact(2 * width).zip(held.chunks_exact_mut(width)) {
            let (upper, lower) = lines.split_at(width);
            let (runs, rest) = held.as_chunks_mut::<RUN>();
            for ((run, upper), lower) in runs.iter_mut().zip(upper.as_chunks::<RUN>().0).zip(lower.as_chunks::<RUN>().0)
            {
                *run = std::array::from_fn(|at| larger(upper[at], lower[at]));
            }
            for (at, held) in (width - rest.len()..).zip(rest) {
                *held = larger(upper[at], lower[at]);
            }
        }
        for (result, &[left, right]) in output.iter_mut().zip(held.as_chunks().0) {
            *result = larger(left, right);
        }
    }
}
