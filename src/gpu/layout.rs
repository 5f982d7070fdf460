//! Converts between burn's `[row][feature]` layout and the kernels' `[feature][row]`.

use cubecl::prelude::*;

use super::team::Teams;
use super::{Buffer, padded};

/// Transposes to `[feature][row]`. The padding rows of the last quad are zero.
pub fn by_feature(values: &Buffer, rows: usize) -> Buffer {
    let features = values.len() / rows;
    transposed(values, [rows, features], [features, padded(rows)])
}

/// The inverse of [`by_feature`].
pub fn by_row(values: &Buffer, rows: usize) -> Buffer {
    let features = values.len() / padded(rows);
    transposed(values, [features, padded(rows)], [rows, features])
}

fn transposed(source: &Buffer, [height, width]: [usize; 2], target_shape: [usize; 2]) -> Buffer {
    let target = source.gpu().stale(target_shape[0] * target_shape[1]);
    let (count, dim) = Teams::SINGLE.grid(target.len());
    transpose::launch(source.client(), count, dim, source.arg(), target.arg(), height, width, target_shape[1]);
    target
}

#[cube(launch)]
fn transpose(source: &[f32], target: &mut [f32], height: usize, width: usize, target_width: usize) {
    if ABSOLUTE_POS < target.len() {
        let line = ABSOLUTE_POS % target_width;
        target[ABSOLUTE_POS] = if line < height { source[line * width + ABSOLUTE_POS / target_width] } else { 0.0f32 };
    }
}
