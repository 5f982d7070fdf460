//! The blended method's projections for a whole layer: few nodes, or a low rank.
//!
//! Both use the same projection, on rows in the basis of the nodes or of the singular vectors.
//! The longest rows are kept, and their lengths are projected onto an l1 ball.

use nalgebra::{DMatrix, DMatrixView};
use rand::RngExt;

use super::blended::{INSIDE, project};
use super::vector::{l2_norm, largest, scale};
use crate::random::{Purpose, generator};

/// The nearest point whose rows' lengths sum to at most `radius`.
pub(crate) fn project_rows(rows: &mut [f32], width: usize, radius: f32) {
    let lengths = row_lengths(rows, width);
    let mut projected = lengths.clone();
    project(&mut projected, radius * INSIDE);
    for ((row, length), projected) in rows.chunks_mut(width).zip(lengths).zip(projected) {
        if projected < length {
            scale(row, projected / length);
        }
    }
}

pub(crate) fn row_lengths(rows: &[f32], width: usize) -> Vec<f32> {
    rows.chunks(width).map(|row| l2_norm(row) as f32).collect()
}

/// A low-rank matrix, as the product `left · right`.
pub(crate) struct Factors {
    /// Orthonormal columns, one for each row of `right`.
    left: DMatrix<f32>,
    /// Row-major.
    pub right: Vec<f32>,
    width: usize,
}

impl Factors {
    /// Nearly the best approximation of this rank. It is exact if `rows` has no higher rank.
    pub fn of(rows: &[f32], width: usize, rank: usize) -> Self {
        const ITERATIONS: usize = 6;
        let mut random = generator(0, Purpose::PowerMethod, 0);
        let probes: Vec<f32> = (0..rank * width).map(|_| random.random_range(-1.0..1.0)).collect();
        (1..ITERATIONS).fold(Self::near(rows, width, &probes), |last, _| Self::near(rows, width, &last.right))
    }

    /// The thinnest factors whose product is `rows`, or `None` if the rank of `rows` exceeds `rank`.
    pub fn exactly(rows: &[f32], width: usize, rank: usize) -> Option<Self> {
        /// The relative error that `f32` rounding may leave.
        const ROUNDING: f64 = 1e-5;
        let negligible = ROUNDING * l2_norm(rows);
        let mut factors = Self::of(rows, width, rank.min(width).min(rows.len() / width));
        let needed = factors.right.chunks(width).filter(|row| l2_norm(row) > negligible / 10.0).count();
        factors.keep_longest(needed);
        let product = factors.product_within(f32::INFINITY);
        let residual: Vec<f32> = product.iter().zip(rows).map(|(product, whole)| product - whole).collect();
        (l2_norm(&residual) <= negligible).then_some(factors)
    }

    /// One step of orthogonal iteration, starting from the `right` factor of a similar matrix.
    ///
    /// With repeated steps, the rows of `right` converge to the singular vectors, scaled by the singular values.
    pub fn near(rows: &[f32], width: usize, right: &[f32]) -> Self {
        let transposed = columns(rows, width);
        let image = columns(right, width).transpose() * transposed;
        let left = image.transpose().qr().q();
        let right = (transposed * &left).data.into();
        Self { left, right, width }
    }

    /// Drops all but the `count` longest rows of the right factor.
    pub fn keep_longest(&mut self, count: usize) {
        let kept = largest(&row_lengths(&self.right, self.width), count);
        self.left = self.left.select_columns(&kept);
        self.right = columns(&self.right, self.width).select_columns(&kept).data.into();
    }

    pub fn rank(&self) -> usize {
        self.left.ncols()
    }

    /// The left factor, row-major.
    pub fn left(&self) -> Vec<f32> {
        self.left.transpose().data.into()
    }

    /// The product, projected into the nuclear ball.
    ///
    /// The sum of the rows' lengths is at least the nuclear norm, with equality once the rows are singular vectors.
    pub fn product_within(&self, radius: f32) -> Vec<f32> {
        let mut right = self.right.clone();
        project_rows(&mut right, self.width, radius);
        (columns(&right, self.width) * self.left.transpose()).data.into()
    }
}

/// The transpose of `rows`, as a view.
fn columns(rows: &[f32], width: usize) -> DMatrixView<'_, f32> {
    DMatrixView::from_slice(rows, width, rows.len() / width)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::assert_close;

    fn singular_values(rows: &[f32], width: usize) -> Vec<f32> {
        columns(rows, width).into_owned().singular_values().data.into()
    }

    #[test]
    fn rows_shrink_by_one_length_and_short_ones_vanish() {
        let mut rows = [3.0, 4.0, 0.0, -3.0, 0.6, 0.8];
        project_rows(&mut rows, 2, 4.0);
        assert_close(&rows, &[1.8, 2.4, 0.0, -1.0, 0.0, 0.0], 1e-4);
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]
        #[test]
        fn one_step_is_in_the_ball_and_many_are_the_projection_by_svd(
            rows in prop::collection::vec(-1.0..1.0f32, 6 * 9),
            rank in 1..=6usize,
            radius in 0.5..8.0f32,
        ) {
            let mut factors = Factors::near(&rows, 9, &vec![1.0; rank * 9]);
            let first = singular_values(&factors.product_within(radius), 9);
            prop_assert!(first.iter().sum::<f32>() <= radius + 1e-4 && first[rank..].iter().all(|&value| value < 1e-5));

            for _ in 0..300 {
                factors = Factors::near(&rows, 9, &factors.right);
            }
            let mut expected = singular_values(&rows, 9);
            expected[rank..].fill(0.0);
            project(&mut expected, radius);
            assert_close(&singular_values(&factors.product_within(radius), 9), &expected, 0.02);
        }
    }
}
