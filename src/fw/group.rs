use super::balls::with_length;
use super::set::{checked_radius, on_boundary};
use super::vector::{argmax_magnitude, dot, l2_norm, shrink_to};
use super::{ConvexSet, Move, Real, Vertex};

/// `Σ |x_g|₂ ≤ radius` over consecutive groups `g` of equal length.
///
/// Each vertex has one non-zero group. With a layer's nodes as the groups, whole nodes vanish.
#[derive(Clone, Copy, Debug)]
pub struct GroupL1Ball<T = f32> {
    group_len: usize,
    radius: T,
}

impl<T: Real> GroupL1Ball<T> {
    /// # Panics
    /// Unless `group_len` is positive, and `radius` positive and finite.
    pub fn new(group_len: usize, radius: T) -> Self {
        assert!(group_len > 0, "a group needs at least one coordinate");
        Self { group_len, radius: checked_radius(radius) }
    }

    fn norms(&self, x: &[T]) -> Vec<f64> {
        x.chunks(self.group_len).map(l2_norm).collect()
    }

    /// The vertex along one group of `x`, of the signed length `length`.
    fn along(&self, x: &[T], group: usize, length: T) -> Vertex<T> {
        let start = group * self.group_len;
        Vertex::span(start, with_length(&x[start..x.len().min(start + self.group_len)], length))
    }

    /// The non-zero group that maximises `sense · g_g · x_g / |x_g|`.
    fn extreme_of_face(&self, x: &[T], gradient: &[T], norms: &[f64], sense: f64) -> Option<usize> {
        let groups = x.chunks(self.group_len).zip(gradient.chunks(self.group_len)).zip(norms).enumerate();
        groups
            .filter(|(_, (_, norm))| **norm > 0.0)
            .map(|(group, ((x, g), norm))| (group, -sense * dot(x, g).as_() / norm))
            .min_by(|a, b| a.1.total_cmp(&b.1))
            .map(|(group, _)| group)
    }
}

impl<T: Real> ConvexSet<T> for GroupL1Ball<T> {
    fn vertex(&self, gradient: &[T]) -> Vertex<T> {
        self.along(gradient, argmax_magnitude(&self.norms(gradient)), -self.radius)
    }

    fn diameter(&self, _len: usize) -> T {
        self.radius + self.radius
    }

    fn pull_inside(&self, x: &mut [T]) {
        shrink_to(x, self.norms(x).iter().sum(), self.radius);
    }

    /// `x` is a convex combination of its normalised groups and, inside the ball, the origin.
    /// The move is away from the worst group. On the boundary, the groups span the face of `x`.
    fn away(&self, x: &[T], gradient: &[T]) -> Option<Move<T>> {
        let norms = self.norms(x);
        let group = self.extreme_of_face(x, gradient, &norms, 1.0)?;
        let total = norms.iter().sum();
        let length = if on_boundary(total, self.radius) { total } else { self.radius.as_() };
        let rest = length - norms[group];
        let vertex = self.along(x, group, T::of(length));
        (rest > 0.0).then(|| Move::away(vertex, T::of(norms[group] / rest), x, gradient).clearing_vertex())
    }

    fn within_face(&self, x: &[T], gradient: &[T]) -> Option<Move<T>> {
        let norms = self.norms(x);
        let vertex = if on_boundary(norms.iter().sum(), self.radius) {
            self.along(x, self.extreme_of_face(x, gradient, &norms, -1.0)?, self.radius)
        } else {
            self.vertex(gradient)
        };
        Some(Move::toward(vertex, x, gradient))
    }
}
