//! Reductions over slices, written so that the compiler can vectorise them.

use std::cmp::Ordering;
use std::fmt::Debug;

use num_traits::{AsPrimitive, Float, NumAssign};

/// `f32` or `f64`.
pub trait Real: Float + NumAssign + AsPrimitive<f64> + Debug + Send + Sync + sealed::Sealed {
    /// The nearest value to `value`.
    fn of(value: f64) -> Self;
}

mod sealed {
    pub trait Sealed {}
    impl Sealed for f32 {}
    impl Sealed for f64 {}
}

impl Real for f32 {
    fn of(value: f64) -> Self {
        value as f32
    }
}

impl Real for f64 {
    fn of(value: f64) -> Self {
        value
    }
}

/// Floating-point addition is not associative, so independent accumulators must be spelled out.
const ACCUMULATORS: usize = 8;

#[inline(always)]
fn reduce<T: Real, U: Real>(a: &[T], b: &[T], term: impl Fn(T, T) -> U, join: impl Fn(U, U) -> U) -> U {
    assert_eq!(a.len(), b.len(), "vectors of different lengths");
    let ((a, a_tail), (b, b_tail)) = (a.as_chunks::<ACCUMULATORS>(), b.as_chunks::<ACCUMULATORS>());
    let mut totals = [U::zero(); ACCUMULATORS];
    for (a, b) in a.iter().zip(b) {
        for lane in 0..ACCUMULATORS {
            totals[lane] = join(totals[lane], term(a[lane], b[lane]));
        }
    }
    let tail = a_tail.iter().zip(b_tail).fold(U::zero(), |total, (&a, &b)| join(total, term(a, b)));
    totals.into_iter().fold(tail, join)
}

#[inline(always)]
pub(crate) fn sum_of<T: Real, U: Real>(x: &[T], term: impl Fn(T) -> U) -> U {
    reduce(x, x, |x, _| term(x), |a, b| a + b)
}

pub(crate) fn dot<T: Real>(a: &[T], b: &[T]) -> T {
    reduce(a, b, |a, b| a * b, |a, b| a + b)
}

/// Summed in `f64`, for callers that subtract two such products.
pub(crate) fn wide_dot<T: Real>(a: &[T], b: &[T]) -> f64 {
    reduce(a, b, |a, b| a.as_() * b.as_(), |a, b| a + b)
}

/// Summed in `f64`, because this norm decides feasibility.
pub(crate) fn l1_norm<T: Real>(x: &[T]) -> f64 {
    sum_of(x, |x| x.abs().as_())
}

pub(crate) fn l2_norm<T: Real>(x: &[T]) -> f64 {
    sum_of(x, |x| x.as_() * x.as_()).sqrt()
}

pub(crate) fn max_norm<T: Real>(x: &[T]) -> T {
    reduce(x, x, |x, _| x.abs(), |a, b| if b > a { b } else { a })
}

pub(crate) fn is_zero<T: Real>(x: &[T]) -> bool {
    x.iter().all(T::is_zero)
}

/// The first index of largest magnitude.
pub(crate) fn argmax_magnitude<T: Real>(x: &[T]) -> usize {
    let largest = max_norm(x);
    x.iter().position(|x| x.abs() == largest).unwrap_or(0)
}

pub(crate) fn scale<T: Real>(x: &mut [T], factor: T) {
    x.iter_mut().for_each(|x| *x *= factor);
}

/// Scales `x`, whose norm is `norm`, down to `radius` if it is larger. Errs toward the inside.
pub(crate) fn shrink_to<T: Real>(x: &mut [T], norm: f64, radius: T) {
    if norm > radius.as_() {
        scale(x, T::of(radius.as_() / norm) * (T::one() - T::of(2.0) * T::epsilon()));
    }
}

/// The indices of the `count` largest magnitudes, ascending. Ties go to the earlier index.
pub(crate) fn largest<T: Real>(x: &[T], count: usize) -> Vec<usize> {
    if count == 0 || count >= x.len() {
        return (0..count.min(x.len())).collect();
    }
    let magnitude = |x: &T| if x.is_nan() { T::infinity() } else { x.abs() };
    let mut magnitudes: Vec<T> = x.iter().map(magnitude).collect();
    let descending = |a: &T, b: &T| b.partial_cmp(a).unwrap_or(Ordering::Equal);
    let (before, &mut cut, _) = magnitudes.select_nth_unstable_by(count - 1, descending);
    let mut ties = 1 + before.iter().filter(|&&value| value == cut).count();
    let mut kept = Vec::with_capacity(count);
    for (index, value) in x.iter().map(magnitude).enumerate() {
        let wins_tie = value == cut && ties > 0;
        ties -= usize::from(wins_tie);
        if value > cut || wins_tie {
            kept.push(index);
        }
    }
    kept
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded())]
        #[test]
        fn largest_agrees_with_a_stable_sort(x in prop::collection::vec(-3i8..=3, 0..40), count in 0..45usize) {
            let mut sorted: Vec<usize> = (0..x.len()).collect();
            sorted.sort_by_key(|&index| -x[index].abs());
            sorted.truncate(count);
            sorted.sort();
            let x: Vec<f32> = x.into_iter().map(f32::from).collect();
            prop_assert_eq!(largest(&x, count), sorted);
        }
    }
}
