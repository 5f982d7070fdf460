//! The minimum and maximum of some numbers.

use serde::{Deserialize, Serialize};

use crate::data::read::Numbers;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(from = "[f64; 2]", into = "[f64; 2]")]
pub struct Range {
    pub min: f64,
    pub max: f64,
}

impl Range {
    pub const EMPTY: Self = Self { min: f64::INFINITY, max: f64::NEG_INFINITY };

    /// The range of the `values` that are finite in `f32`.
    pub fn of(values: impl IntoIterator<Item = f64>) -> Self {
        values.into_iter().fold(Self::EMPTY, Self::with)
    }

    #[inline]
    pub fn with(self, value: f64) -> Self {
        if !(value as f32).is_finite() {
            return self;
        }
        Self {
            min: if value < self.min { value } else { self.min },
            max: if value > self.max { value } else { self.max },
        }
    }

    pub fn is_empty(self) -> bool {
        self.min > self.max
    }

    pub fn span(self) -> f64 {
        self.max - self.min
    }

    pub fn size(self) -> f64 {
        self.max.max(-self.min)
    }

    /// Whether the minimum and maximum differ by no more than rounding error, in `f32` or `f64`.
    pub fn is_one_value(self) -> bool {
        let ends = [self.min, self.max];
        let are_whole = ends.iter().all(|end| end.fract() == 0.0);
        let is_single = |&end: &f64| f64::from(end as f32) == end || (end as f32).to_string().parse() == Ok(end);
        let is_double_noise = !are_whole && self.span() <= 64.0 * f64::EPSILON * self.size();
        let is_single_noise = || {
            self.span() < 1e-3
                && self.span() <= 4.0 * f64::from(f32::EPSILON) * self.size()
                && ends.iter().all(is_single)
        };
        // The residue of subtracting two nearly equal numbers of ordinary size.
        let is_noise_around_zero = self.size() < 1e-14 && self.min <= 0.0 && self.max >= 0.0;
        self.span() <= 0.0 || is_double_noise || is_noise_around_zero || is_single_noise()
    }

    /// The origin: what to subtract before converting to `f32`, so that small differences survive. Usually zero.
    pub fn origin(self) -> f64 {
        let is_narrow = !self.is_one_value() && self.span() * Numbers::NARROW <= self.size();
        let middle = self.min + self.span() / 2.0;
        // Generated C needs no `double` for an origin that is a `float`.
        let single = f64::from(middle as f32);
        match is_narrow {
            true if (single - middle).abs() <= self.span() => single,
            true => middle,
            false => 0.0,
        }
    }

    pub fn widened(self, spans: f64) -> Self {
        let margin = spans * if self.is_one_value() { self.size().max(1.0) } else { self.span() };
        Self { min: self.min - margin, max: self.max + margin }
    }

    /// False for NaN.
    #[inline]
    pub fn excludes(self, value: f64) -> bool {
        value < self.min || value > self.max
    }
}

impl From<[f64; 2]> for Range {
    fn from([min, max]: [f64; 2]) -> Self {
        Self { min, max }
    }
}

impl From<Range> for [f64; 2] {
    fn from(range: Range) -> Self {
        [range.min, range.max]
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
