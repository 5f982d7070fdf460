//! The part of a convolution's output that is computed at once.

use pulp::{Simd, WithSimd};

use crate::kernel::Shape;
use crate::kernel::isa::{at_least, load, store};

/// The positions that are summed together. Each SIMD vector holds one line of pixels, or several short lines.
#[derive(Clone, Copy, Debug)]
pub(super) struct Patch {
    pub height: usize,
    pub width: usize,
}

#[derive(Clone, Copy)]
pub(super) struct Corner {
    pub top: usize,
    pub left: usize,
}

impl Patch {
    pub fn new(output: Shape, lanes: usize, vectors: usize) -> Self {
        let width = output.width.next_power_of_two().min(lanes);
        Self { height: vectors * lanes / width, width }
    }

    pub fn positions(self) -> usize {
        self.height * self.width
    }

    /// The corner of each patch. Patches at the bottom and on the right may reach past the output.
    pub fn corners(self, output: Shape) -> impl Iterator<Item = Corner> {
        let line = move |top| (0..output.width).step_by(self.width).map(move |left| Corner { top, left });
        (0..output.height).step_by(self.height).flat_map(line)
    }
}

/// Copies each node's `sums` into an `output` of `shape`, clamped from below at `floor`.
pub(super) struct Drain<'a> {
    pub patch: Patch,
    pub corner: Corner,
    pub shape: Shape,
    pub floor: f32,
    pub sums: &'a [f32],
    pub output: &'a mut [f32],
}

impl WithSimd for Drain<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { patch, corner, shape, floor, sums, output } = self;
        let height = patch.height.min(shape.height - corner.top);
        let width = patch.width.min(shape.width - corner.left);
        let first = corner.top * shape.width + corner.left;
        let are_lines_adjacent = patch.width == shape.width;
        let is_whole_vectors =
            width == S::F32_LANES || (are_lines_adjacent && (height * width).is_multiple_of(S::F32_LANES));
        let lines_per_vector = S::F32_LANES / patch.width;

        for (sums, plane) in sums.chunks_exact(patch.positions()).zip(output.chunks_exact_mut(shape.positions())) {
            let plane = &mut plane[first..];
            if is_whole_vectors {
                for (index, sums) in sums[..height * width].chunks_exact(S::F32_LANES).enumerate() {
                    let target = &mut plane[index * lines_per_vector * shape.width..][..S::F32_LANES];
                    // SAFETY: both slices are as long as a vector.
                    unsafe {
                        let clamped = at_least(simd, load::<S>(sums.as_ptr()), simd.splat_f32s(floor));
                        store::<S>(target.as_mut_ptr(), clamped);
                    }
                }
            } else {
                for line in 0..height {
                    let (sums, target) =
                        (&sums[line * patch.width..][..width], &mut plane[line * shape.width..][..width]);
                    match width {
                        8.. => clamp_from_both_ends::<8>(sums, floor, target),
                        4.. => clamp_from_both_ends::<4>(sums, floor, target),
                        2.. => clamp_from_both_ends::<2>(sums, floor, target),
                        _ => clamp_from_both_ends::<1>(sums, floor, target),
                    }
                }
            }
        }
    }
}

/// Copies between `N` and `2 N` values as two runs that may overlap, which is many times faster than one by one.
#[inline(always)]
fn clamp_from_both_ends<const N: usize>(sums: &[f32], floor: f32, target: &mut [f32]) {
    for start in [0, sums.len() - N] {
        let run: [f32; N] = *sums[start..].first_chunk().expect("a run fits");
        target[start..][..N].copy_from_slice(&run.map(|sum| if sum < floor { floor } else { sum }));
    }
}
