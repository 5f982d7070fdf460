use super::set::{checked_radius, on_boundary};
use super::vector::{argmax_magnitude, l1_norm, shrink_to};
use super::{ConvexSet, Move, Real, Vertex};

/// `|x|₁ ≤ radius`. Each vertex has one non-zero, so few steps make a sparse point.
#[derive(Clone, Copy, Debug)]
pub struct L1Ball<T = f32> {
    radius: T,
}

impl<T: Real> L1Ball<T> {
    /// # Panics
    /// Unless `radius` is positive and finite.
    pub fn new(radius: T) -> Self {
        Self { radius: checked_radius(radius) }
    }
}

/// The first non-zero of `x` that maximises `sense · sign(x_j) g_j`.
fn extreme_of_face<T: Real>(x: &[T], gradient: &[T], sense: T) -> usize {
    let mut best = (0, T::neg_infinity());
    for (index, (&x, &g)) in x.iter().zip(gradient).enumerate() {
        let score = sense * g * T::one().copysign(x);
        if (score > best.1) & (x != T::zero()) {
            best = (index, score);
        }
    }
    best.0
}

impl<T: Real> ConvexSet<T> for L1Ball<T> {
    fn vertex(&self, gradient: &[T]) -> Vertex<T> {
        let j = argmax_magnitude(gradient);
        Vertex::axis(j, self.radius.copysign(-gradient[j]))
    }

    fn diameter(&self, _len: usize) -> T {
        self.radius + self.radius
    }

    fn pull_inside(&self, x: &mut [T]) {
        shrink_to(x, l1_norm(x), self.radius);
    }

    fn away(&self, x: &[T], gradient: &[T]) -> Option<Move<T>> {
        let norm = l1_norm(x);
        if on_boundary(norm, self.radius) {
            // Using the point's norm for the radius keeps that norm. Otherwise a step would amplify rounding errors.
            let j = extreme_of_face(x, gradient, T::one());
            let rest = T::of(norm - x[j].abs().as_());
            let vertex = Vertex::axis(j, T::of(norm).copysign(x[j]));
            return (rest > T::zero()).then(|| Move::away(vertex, x[j].abs() / rest, x, gradient).clearing_vertex());
        }
        let j = argmax_magnitude(gradient);
        let sign = T::one().copysign(gradient[j]);
        let slack = sign * x[j] - (T::of(norm) - x[j].abs());
        let limit = (self.radius + slack) / (self.radius - slack);
        Some(Move::away(Vertex::axis(j, sign * self.radius), limit, x, gradient))
    }

    fn within_face(&self, x: &[T], gradient: &[T]) -> Option<Move<T>> {
        let vertex = if on_boundary(l1_norm(x), self.radius) {
            let j = extreme_of_face(x, gradient, -T::one());
            Vertex::axis(j, self.radius.copysign(x[j]))
        } else {
            self.vertex(gradient)
        };
        Some(Move::toward(vertex, x, gradient))
    }
}
