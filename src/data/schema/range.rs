//! The least and the greatest of some numbers.

use serde::{Deserialize, Serialize};

use crate::data::read::Numbers;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(from = "[f64; 2]", into = "[f64; 2]")]
pub struct Range {
    pub least: f64,
    pub most: f64,
}

impl Range {
    pub const EMPTY: Self = Self { least: f64::INFINITY, most: f64::NEG_INFINITY };

    /// Of those that are finite in `f32`.
    pub fn of(values: impl IntoIterator<Item = f64>) -> Self {
        values.into_iter().fold(Self::EMPTY, Self::with)
    }

    #[inline]
    pub fn with(self, value: f64) -> Self {
        if !(value as f32).is_finite() {
            return self;
        }
        Self {
            least: if value < self.least { value } else { self.least },
            most: if value > self.most { value } else { self.most },
        }
    }

    pub fn is_empty(self) -> bool {
        self.least > self.most
    }

    pub fn span(self) -> f64 {
        self.most - self.least
    }

    pub fn size(self) -> f64 {
        self.most.max(-self.least)
    }

    /// Whether its ends differ by no more than arithmetic leaves of one value, in either precision.
    pub fn is_one_value(self) -> bool {
        let ends = [self.least, self.most];
        let are_whole = ends.iter().all(|end| end.fract() == 0.0);
        let is_single = |&end: &f64| f64::from(end as f32) == end || (end as f32).to_string().parse() == Ok(end);
        let is_double_noise = !are_whole && self.span() <= 64.0 * f64::EPSILON * self.size();
        let is_single_noise = || {
            self.span() < 1e-3
                && self.span() <= 4.0 * f64::from(f32::EPSILON) * self.size()
                && ends.iter().all(is_single)
        };
        // What is left where two nearly equal numbers of ordinary size were subtracted.
        let is_noise_around_zero = self.size() < 1e-14 && self.least <= 0.0 && self.most >= 0.0;
        self.span() <= 0.0 || is_double_noise || is_noise_around_zero || is_single_noise()
    }

    /// What to subtract before the values become `f32`, so that their differences survive. Mostly zero.
    pub fn origin(self) -> f64 {
        let is_narrow = !self.is_one_value() && self.span() * Numbers::NARROW <= self.size();
        if is_narrow { self.least + self.span() / 2.0 } else { 0.0 }
    }

    /// With `spans` times its span added at both ends.
    pub fn widened(self, spans: f64) -> Self {
        let margin = spans * if self.is_one_value() { self.size().max(1.0) } else { self.span() };
        Self { least: self.least - margin, most: self.most + margin }
    }

    /// NaN lies outside nothing.
    #[inline]
    pub fn excludes(self, value: f64) -> bool {
        value < self.least || value > self.most
    }
}

impl From<[f64; 2]> for Range {
    fn from([least, most]: [f64; 2]) -> Self {
        Self { least, most }
    }
}

impl From<Range> for [f64; 2] {
    fn from(range: Range) -> Self {
        [range.least, range.most]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounding_noise_is_one_value_and_small_real_differences_are_not() {
        for noise in [[0.3, 0.1 + 0.2], [0.99999994, 1.0000001], [-5.5e-17, 1.1e-16], [7.0, 7.0]] {
            assert!(Range::of(noise).is_one_value(), "{noise:?}");
        }
        for signal in [[1e15, 1e15 + 1.0], [1.7e9, 1.7e9 + 0.25], [1.6e-19, 4.8e-19], [1e6 + 1e-5, 1e6 + 9e-5]] {
            assert!(!Range::of(signal).is_one_value(), "{signal:?}");
        }
    }
}
