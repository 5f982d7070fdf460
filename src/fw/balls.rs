//! Sets whose oracle has a closed form in the gradient's signs and norms.

use super::set::checked_radius;
use super::vector::{l1_norm, l2_norm, largest, shrink_to};
use super::{ConvexSet, Real, Vertex};

/// `|x|₂ ≤ radius`: limits the norm, and gives no sparsity.
#[derive(Clone, Copy, Debug)]
pub struct L2Ball<T = f32> {
    radius: T,
}

impl<T: Real> L2Ball<T> {
    /// # Panics
    /// Unless `radius` is positive and finite.
    pub fn new(radius: T) -> Self {
        Self { radius: checked_radius(radius) }
    }
}

/// `x` rescaled to the signed Euclidean length `length`. Zero stays zero.
pub(super) fn with_length<T: Real>(x: &[T], length: T) -> Vec<T> {
    let norm = l2_norm(x);
    let factor = if norm > 0.0 { length.as_() / norm } else { 0.0 };
    x.iter().map(|x| T::of(x.as_() * factor)).collect()
}

impl<T: Real> ConvexSet<T> for L2Ball<T> {
    fn vertex(&self, gradient: &[T]) -> Vertex<T> {
        Vertex::dense(with_length(gradient, -self.radius))
    }

    fn diameter(&self, _len: usize) -> T {
        self.radius + self.radius
    }

    fn pull_inside(&self, x: &mut [T]) {
        shrink_to(x, l2_norm(x), self.radius);
    }
}

/// `|x|∞ ≤ radius`: every weight clipped.
#[derive(Clone, Copy, Debug)]
pub struct LInfinityBall<T = f32> {
    radius: T,
}

impl<T: Real> LInfinityBall<T> {
    /// # Panics
    /// Unless `radius` is positive and finite.
    pub fn new(radius: T) -> Self {
        Self { radius: checked_radius(radius) }
    }
}

/// The value in `[-radius, radius]` that minimises `gradient * value`, or zero if the gradient is zero.
fn downhill<T: Real>(gradient: T, radius: T) -> T {
    if gradient == T::zero() { T::zero() } else { radius.copysign(-gradient) }
}

impl<T: Real> ConvexSet<T> for LInfinityBall<T> {
    fn vertex(&self, gradient: &[T]) -> Vertex<T> {
        Vertex::dense(gradient.iter().map(|&g| downhill(g, self.radius)).collect())
    }

    fn diameter(&self, len: usize) -> T {
        self.radius * T::of(2.0 * (len as f64).sqrt())
    }

    fn pull_inside(&self, x: &mut [T]) {
        x.iter_mut().for_each(|x| *x = x.clamp(-self.radius, self.radius));
    }
}

/// The convex hull of the vectors with `k` entries of `±radius`: `|x|∞ ≤ radius` and `|x|₁ ≤ k radius`.
///
/// A step adds `k` weights at once. With `k = 1` this set is the l1 ball.
#[derive(Clone, Copy, Debug)]
pub struct KSparsePolytope<T = f32> {
    k: usize,
    cube: LInfinityBall<T>,
}

impl<T: Real> KSparsePolytope<T> {
    /// # Panics
    /// Unless `k` is positive, and `radius` positive and finite.
    pub fn new(k: usize, radius: T) -> Self {
        assert!(k > 0, "a k-sparse polytope needs k of at least 1");
        Self { k, cube: LInfinityBall::new(radius) }
    }
}

impl<T: Real> ConvexSet<T> for KSparsePolytope<T> {
    fn vertex(&self, gradient: &[T]) -> Vertex<T> {
        let mut vertex = vec![T::zero(); gradient.len()];
        for j in largest(gradient, self.k) {
            vertex[j] = downhill(gradient[j], self.cube.radius);
        }
        Vertex::dense(vertex)
    }

    fn diameter(&self, len: usize) -> T {
        self.cube.diameter(self.k.min(len))
    }

    fn pull_inside(&self, x: &mut [T]) {
        self.cube.pull_inside(x);
        shrink_to(x, l1_norm(x), self.cube.radius * T::of(self.k as f64));
    }
}
