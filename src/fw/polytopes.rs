//! Sets given by bounds on each coordinate, and perhaps on their sum.

use super::set::checked_radius;
use super::vector::{l2_norm, sum_of};
use super::{ConvexSet, Real, Vertex};

/// `x ≥ 0` and `Σ x = total`.
#[derive(Clone, Copy, Debug)]
pub struct Simplex<T = f64> {
    total: T,
}

impl<T: Real> Simplex<T> {
    /// # Panics
    /// Unless `total` is positive and finite.
    pub fn new(total: T) -> Self {
        Self { total: checked_radius(total) }
    }
}

impl<T: Real> ConvexSet<T> for Simplex<T> {
    fn vertex(&self, gradient: &[T]) -> Vertex<T> {
        Vertex::axis(
            (0..gradient.len()).fold(0, |best, j| if gradient[j] < gradient[best] { j } else { best }),
            self.total,
        )
    }

    fn diameter(&self, _len: usize) -> T {
        self.total * T::of(std::f64::consts::SQRT_2)
    }

    fn pull_inside(&self, x: &mut [T]) {
        project_to_sum(x, |_| self.total, self.total);
    }
}

/// The nearest point with `0 ≤ x_j ≤ cap(j)` and the given sum: a common shift, found by bisection.
pub(super) fn project_to_sum<T: Real>(x: &mut [T], cap: impl Fn(usize) -> T, total: T) {
    let clipped = |j: usize, value: T| value.max(T::zero()).min(cap(j));
    let sum = |x: &[T], shift: T| x.iter().enumerate().fold(T::zero(), |sum, (j, &x)| sum + clipped(j, x - shift));
    let in_bounds = x.iter().enumerate().all(|(j, &x)| clipped(j, x) == x);
    if in_bounds && (sum(x, T::zero()) - total).abs() <= T::of(16.0) * T::epsilon() * total {
        return;
    }
    let reach = sum_of(x, T::abs) + total;
    let (mut low, mut high) = (-reach, reach);
    for _ in 0..100 {
        let middle = (low + high) / T::of(2.0);
        *(if sum(x, middle) > total { &mut low } else { &mut high }) = middle;
    }
    x.iter_mut().enumerate().for_each(|(j, x)| *x = clipped(j, *x - high));
}

/// `lower ≤ x_j ≤ upper` for every `j`.
#[derive(Clone, Copy, Debug)]
pub struct BoxSet<T = f64> {
    lower: T,
    upper: T,
}

impl<T: Real> BoxSet<T> {
    /// # Panics
    /// Unless both are finite, and `lower` is at most `upper`.
    pub fn new(lower: T, upper: T) -> Self {
        assert!(
            lower <= upper && (upper - lower).is_finite(),
            "a box needs finite bounds in order, not {lower:?} and {upper:?}"
        );
        Self { lower, upper }
    }
}

impl<T: Real> ConvexSet<T> for BoxSet<T> {
    fn vertex(&self, gradient: &[T]) -> Vertex<T> {
        Vertex::dense(gradient.iter().map(|&g| if g < T::zero() { self.upper } else { self.lower }).collect())
    }

    fn diameter(&self, len: usize) -> T {
        (self.upper - self.lower) * T::of((len as f64).sqrt())
    }

    fn pull_inside(&self, x: &mut [T]) {
        x.iter_mut().for_each(|x| *x = x.clamp(self.lower, self.upper));
    }
}

/// The ways to charge a vehicle: `0 ≤ x_t ≤ limit_t` in each time slot, and `Σ x = energy`.
#[derive(Clone, Debug)]
pub struct ChargingPolytope<T = f64> {
    limits: Vec<T>,
    energy: T,
}

impl<T: Real> ChargingPolytope<T> {
    /// A limit of zero is a slot in which the vehicle is away.
    ///
    /// # Panics
    /// If a limit is negative, or the limits cannot add up to `energy`.
    pub fn new(limits: Vec<T>, energy: T) -> Self {
        assert!(
            limits.iter().all(|&limit| limit >= T::zero() && limit.is_finite()),
            "limits must be finite and not negative"
        );
        assert!(
            energy >= T::zero() && energy <= sum_of(&limits, |limit| limit),
            "the limits cannot deliver {energy:?}"
        );
        Self { limits, energy }
    }
}

impl<T: Real> ConvexSet<T> for ChargingPolytope<T> {
    /// Fills the cheapest slots first.
    fn vertex(&self, gradient: &[T]) -> Vertex<T> {
        let mut slots: Vec<usize> = (0..self.limits.len()).collect();
        slots.sort_by(|&a, &b| gradient[a].as_().total_cmp(&gradient[b].as_()));
        let (mut vertex, mut left) = (vec![T::zero(); slots.len()], self.energy);
        for slot in slots {
            vertex[slot] = self.limits[slot].min(left);
            left -= vertex[slot];
        }
        Vertex::dense(vertex)
    }

    /// An upper bound: the diameter of the enclosing box or simplex, whichever is smaller.
    fn diameter(&self, _len: usize) -> T {
        T::of(l2_norm(&self.limits).min(self.energy.as_() * std::f64::consts::SQRT_2))
    }

    fn pull_inside(&self, x: &mut [T]) {
        project_to_sum(x, |slot| self.limits[slot], self.energy);
    }
}
