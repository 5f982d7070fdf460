use rand::RngExt;

use super::balls::with_length;
use super::set::checked_radius;
use super::vector::{dot, l2_norm, shrink_to};
use super::{ConvexSet, Real, Vertex};
use crate::random::{Purpose, generator};

/// The row-major matrices whose singular values sum to at most `radius`.
///
/// Each vertex has rank one. The oracle finds it by the power method, so it is approximate
/// when the two largest singular values are close; it is always feasible.
#[derive(Clone, Copy, Debug)]
pub struct NuclearBall<T = f32> {
    columns: usize,
    radius: T,
}

const MAX_POWER_ITERATIONS: usize = 500;

impl<T: Real> NuclearBall<T> {
    /// # Panics
    /// Unless `columns` is positive, and `radius` positive and finite.
    pub fn new(columns: usize, radius: T) -> Self {
        assert!(columns > 0, "a matrix needs at least one column");
        Self { columns, radius: checked_radius(radius) }
    }

    /// The leading left and right singular vectors.
    fn leading_pair(&self, matrix: &[T]) -> (Vec<T>, Vec<T>) {
        let mut random = generator(0, Purpose::PowerMethod, 0);
        let mut right: Vec<T> = (0..self.columns).map(|_| T::of(random.random_range(-1.0..1.0))).collect();
        let (mut left, mut value) = (Vec::new(), 0.0);
        for _ in 0..MAX_POWER_ITERATIONS {
            left = matrix.chunks(self.columns).map(|row| dot(row, &right)).collect();
            left = with_length(&left, T::one());
            right.fill(T::zero());
            for (row, &weight) in matrix.chunks(self.columns).zip(&left) {
                right.iter_mut().zip(row).for_each(|(sum, &entry)| *sum += weight * entry);
            }
            let previous = std::mem::replace(&mut value, l2_norm(&right));
            right = with_length(&right, T::one());
            if value - previous <= value * T::epsilon().sqrt().as_() {
                break;
            }
        }
        (left, right)
    }
}

impl<T: Real> ConvexSet<T> for NuclearBall<T> {
    fn vertex(&self, gradient: &[T]) -> Vertex<T> {
        let (left, right) = self.leading_pair(gradient);
        let mut vertex = Vec::with_capacity(gradient.len());
        for u in left {
            vertex.extend(right.iter().map(|&v| -self.radius * u * v));
        }
        Vertex::dense(vertex)
    }

    fn diameter(&self, _len: usize) -> T {
        self.radius + self.radius
    }

    fn pull_inside(&self, x: &mut [T]) {
        let entries = x.iter().map(|x| x.as_());
        let matrix = nalgebra::DMatrix::from_iterator(self.columns, x.len() / self.columns, entries);
        if matrix.iter().all(|entry| entry.is_finite()) {
            shrink_to(x, matrix.singular_values().sum(), self.radius);
        }
    }

    /// Does nothing: convex combinations do not amplify rounding, and checking would cost an SVD per step.
    fn undo_rounding(&self, _x: &mut [T]) {}
}
