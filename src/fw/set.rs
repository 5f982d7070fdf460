use std::fmt::Debug;

use super::{Move, Real, Vertex};

/// A compact convex set, defined by its linear minimisation oracle.
///
/// The two in-face methods are optional: without them, the in-face steps of `sfw-if` leave the block unchanged.
///
/// ```
/// use sparsewolf::fw::{ConvexSet, Vertex};
///
/// /// Every weight between 0 and 1.
/// #[derive(Debug)]
/// struct UnitCube;
///
/// impl ConvexSet for UnitCube {
///     fn vertex(&self, gradient: &[f32]) -> Vertex {
///         Vertex::dense(gradient.iter().map(|&g| f32::from(g < 0.0)).collect())
///     }
///     fn diameter(&self, len: usize) -> f32 {
///         (len as f32).sqrt()
///     }
///     fn pull_inside(&self, x: &mut [f32]) {
///         x.iter_mut().for_each(|x| *x = x.clamp(0.0, 1.0));
///     }
/// }
///
/// assert_eq!(UnitCube.vertex(&[0.5, -2.0]).to_vec(2), [0.0, 1.0]);
/// ```
pub trait ConvexSet<T: Real = f32>: Debug + Send + Sync {
    /// The oracle: a point `v` of the set that minimises `gradient · v`.
    fn vertex(&self, gradient: &[T]) -> Vertex<T>;

    /// The largest Euclidean distance between two points of the set, in `len` dimensions.
    fn diameter(&self, len: usize) -> T;

    /// Moves an outside point into the set, not necessarily to the nearest point. Points inside are unchanged.
    fn pull_inside(&self, x: &mut [T]);

    /// Corrects rounding after every step. Override this if [`pull_inside`](Self::pull_inside) costs too much.
    fn undo_rounding(&self, x: &mut [T]) {
        self.pull_inside(x);
    }

    /// The move away from the worst vertex of the smallest face that holds `x`.
    fn away(&self, _x: &[T], _gradient: &[T]) -> Option<Move<T>> {
        None
    }

    /// The move toward the best vertex of the smallest face that holds `x`.
    fn within_face(&self, _x: &[T], _gradient: &[T]) -> Option<Move<T>> {
        None
    }
}

/// Whether a point of norm `norm` counts as on the boundary of a ball.
///
/// Rounding moves a boundary point by a few ulps a step, over thousands of steps.
pub(crate) fn on_boundary<T: Real>(norm: f64, radius: T) -> bool {
    norm >= radius.as_() * (1.0 - boundary_tolerance::<T>())
}

pub(crate) fn boundary_tolerance<T: Real>() -> f64 {
    1000.0 * T::epsilon().as_()
}

#[track_caller]
pub(super) fn checked_radius<T: Real>(radius: T) -> T {
    assert!(radius > T::zero() && radius.is_finite(), "a radius must be positive and finite, not {radius:?}");
    radius
}
