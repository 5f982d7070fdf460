//! Maximum and average pooling of one picture.

use crate::kernel::pool::Pool;
use crate::kernel::{Isa, Shape, Window};

/// The most values that [`halve`] holds between its two steps.
const HELD: usize = 1024;

impl Pool {
    /// A NaN wins a maximum, so that divergence shows.
    pub fn on_row(self, input: &[f32], output: &mut [f32]) {
        if self.maximum {
            reduce(self.window, input, output, |a, b| if (a > b) | a.is_nan() { a } else { b });
        } else {
            reduce(self.window, input, output, |a, b| a + b);
            let weight = self.weight();
            output.iter_mut().for_each(|sum| *sum *= weight);
        }
    }
}

fn reduce(window: Window, input: &[f32], output: &mut [f32], combine: impl Fn(f32, f32) -> f32 + Copy) {
    let Window { input: Shape { height, width, .. }, extent, stride, .. } = window;
    if (extent, stride) == ([2, 2], 2) && height % 2 == 0 && width % 2 == 0 && width <= HELD {
        return Isa::current().vectorise(
            #[inline(always)]
            || halve(width, input, output, combine),
        );
    }
    let shape = window.output();
    for (plane, output) in input.chunks(height * width).zip(output.chunks_mut(shape.positions())) {
        for (row, line) in output.chunks_mut(shape.width).enumerate() {
            for (column, result) in line.iter_mut().enumerate() {
                let corner = (row * width + column) * stride;
                let under_window = (0..extent[0]).flat_map(|line| &plane[corner + line * width..][..extent[1]]);
                *result = under_window.copied().reduce(combine).expect("a window is not empty");
            }
        }
    }
}

/// Combines pairs of lines, and then pairs of values. The second step runs on from line to line, however short they are.
#[inline(always)]
fn halve(width: usize, input: &[f32], output: &mut [f32], combine: impl Fn(f32, f32) -> f32) {
    const RUN: usize = 8;
    let mut held = [0.0; HELD];
    let len = HELD / width * width;
    for (input, output) in input.chunks(2 * len).zip(output.chunks_mut(len / 2)) {
        for (lines, held) in input.chunks_exact(2 * width).zip(held.chunks_exact_mut(width)) {
            let (upper, lower) = lines.split_at(width);
            let (runs, rest) = held.as_chunks_mut::<RUN>();
            for ((run, upper), lower) in runs.iter_mut().zip(upper.as_chunks::<RUN>().0).zip(lower.as_chunks::<RUN>().0)
            {
                *run = std::array::from_fn(|at| combine(upper[at], lower[at]));
            }
            for (at, held) in (width - rest.len()..).zip(rest) {
                *held = combine(upper[at], lower[at]);
            }
        }
        for (result, &[left, right]) in output.iter_mut().zip(held.as_chunks().0) {
            *result = combine(left, right);
        }
    }
}
