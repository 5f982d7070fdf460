use super::vector::{dot, scale};
use super::{Real, Vertex};

/// A feasible direction `d` from a point `x`: toward a vertex `v`, or away from one.
#[derive(Clone, Debug)]
pub struct Move<T = f32> {
    vertex: Vertex<T>,
    /// `d = sense (v - x)`.
    sense: T,
    descent: T,
    limit: T,
    clears_vertex: bool,
}

impl<T: Real> Move<T> {
    /// `d = v - x`, feasible for steps up to 1.
    pub fn toward(vertex: Vertex<T>, x: &[T], gradient: &[T]) -> Self {
        let descent = dot(gradient, x) - vertex.dot(gradient);
        Self { vertex, sense: T::one(), descent, limit: T::one(), clears_vertex: false }
    }

    /// `d = x - v`, feasible for steps up to `limit`.
    pub fn away(vertex: Vertex<T>, limit: T, x: &[T], gradient: &[T]) -> Self {
        let toward = Self::toward(vertex, x, gradient);
        Self { sense: -T::one(), descent: -toward.descent, limit, ..toward }
    }

    /// Declares that the longest step cancels the vertex's coordinates, which are then set to exactly zero.
    pub fn clearing_vertex(self) -> Self {
        Self { clears_vertex: true, ..self }
    }

    /// The vertex that the move is toward or away from.
    pub fn vertex(&self) -> &Vertex<T> {
        &self.vertex
    }

    /// `-gradient · d`. Toward the oracle's vertex, this is the Frank-Wolfe gap.
    pub fn descent(&self) -> T {
        self.descent
    }

    /// The longest step that stays in the set.
    pub fn limit(&self) -> T {
        self.limit
    }

    /// `|d|²`.
    pub fn squared_length(&self, x: &[T]) -> T {
        let range = self.vertex.range();
        let (before, after) = (&x[..range.start], &x[range.end..]);
        let differences = self.vertex.values().iter().zip(&x[range]).map(|(&v, &x)| (v - x) * (v - x));
        differences.fold(dot(before, before) + dot(after, after), |sum, term| sum + term)
    }

    /// `x += min(step, limit) d`. Does nothing unless `d` is a descent direction.
    pub fn apply(&self, x: &mut [T], step: T) {
        if self.descent <= T::zero() {
            return;
        }
        let fraction = self.sense * step.min(self.limit);
        scale(x, T::one() - fraction);
        for (x, &v) in x[self.vertex.range()].iter_mut().zip(self.vertex.values()) {
            *x += fraction * v;
            // A step just short of the limit can overshoot zero by rounding.
            if self.clears_vertex && (step >= self.limit || *x * v < T::zero()) {
                *x = T::zero();
            }
        }
    }
}
