use std::ops::Range;

use super::Real;
use super::vector::dot;

/// The result of an oracle call: a vector that is zero outside one contiguous range of coordinates.
#[derive(Clone, Debug, PartialEq)]
pub struct Vertex<T = f32> {
    start: usize,
    values: Values<T>,
}

#[derive(Clone, Debug, PartialEq)]
enum Values<T> {
    One(T),
    Many(Vec<T>),
}

impl<T: Real> Vertex<T> {
    /// `value` at `index`, and zero elsewhere.
    pub fn axis(index: usize, value: T) -> Self {
        Self { start: index, values: Values::One(value) }
    }

    /// `values` from `start` on, and zero elsewhere.
    pub fn span(start: usize, values: Vec<T>) -> Self {
        Self { start, values: Values::Many(values) }
    }

    /// A vertex with every coordinate given.
    pub fn dense(values: Vec<T>) -> Self {
        Self::span(0, values)
    }

    /// The inner product with `x`.
    pub fn dot(&self, x: &[T]) -> T {
        dot(self.values(), &x[self.range()])
    }

    /// The vertex as a vector of `len` coordinates.
    pub fn to_vec(&self, len: usize) -> Vec<T> {
        let mut dense = vec![T::zero(); len];
        self.add_to(&mut dense, T::one());
        dense
    }

    pub(crate) fn add_to(&self, x: &mut [T], factor: T) {
        x[self.range()].iter_mut().zip(self.values()).for_each(|(x, &value)| *x += factor * value);
    }

    pub(super) fn values(&self) -> &[T] {
        match &self.values {
            Values::One(value) => std::slice::from_ref(value),
            Values::Many(values) => values,
        }
    }

    pub(super) fn range(&self) -> Range<usize> {
        self.start..self.start + self.values().len()
    }
}
