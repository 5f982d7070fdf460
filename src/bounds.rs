//! The valid ranges of numeric settings.

use std::fmt::Display;

#[derive(Clone, Copy)]
pub(crate) struct Bounds {
    text: &'static str,
    contains: fn(f64) -> bool,
}

pub(crate) const COUNT: Bounds = Bounds::new("from 1 to a billion", |x| (1.0..=1e9).contains(&x));
/// Checked in single precision, because these settings are used as `f32`.
pub(crate) const POSITIVE: Bounds =
    Bounds::new("positive and finite in single precision", |x| x as f32 > 0.0 && (x as f32).is_finite());
pub(crate) const NON_NEGATIVE: Bounds = Bounds::new("finite and not negative", |x| x >= 0.0 && x.is_finite());
pub(crate) const FRACTION: Bounds = Bounds::new("a fraction from 0 to 1", |x| (0.0..=1.0).contains(&x));
pub(crate) const BELOW_ONE: Bounds = Bounds::new("a fraction from 0 to below 1", |x| (0.0..1.0).contains(&x));
pub(crate) const SPARSITIES: Bounds = Bounds::new("a fraction from 0 to below 1, such as 0.95", BELOW_ONE.contains);
pub(crate) const ABOVE_ZERO: Bounds = Bounds::new("a fraction above 0 and at most 1", |x| x > 0.0 && x <= 1.0);

impl Bounds {
    const fn new(text: &'static str, contains: fn(f64) -> bool) -> Self {
        Self { text, contains }
    }

    /// Fails unless all `values` of the setting `name` are in range.
    pub fn check(self, name: impl Display, values: &impl Values) -> Result<(), String> {
        match values.to_f64s().into_iter().find(|&value| !(self.contains)(value)) {
            Some(value) if value.abs() < 1e15 => Err(format!("{name} must be {}, not {value}", self.text)),
            Some(value) => Err(format!("{name} must be {}, not {value:e}", self.text)),
            None => Ok(()),
        }
    }
}

/// A setting's value: a number, an optional number or a list of numbers.
pub(crate) trait Values {
    fn to_f64s(&self) -> Vec<f64>;
}

macro_rules! impl_values {
    ($($number:ty),*) => {$(
        impl Values for $number {
            fn to_f64s(&self) -> Vec<f64> {
                vec![*self as f64]
            }
        }
    )*};
}
impl_values!(usize, f32, f64);

impl<T: Values> Values for Option<T> {
    fn to_f64s(&self) -> Vec<f64> {
        self.iter().flat_map(T::to_f64s).collect()
    }
}

impl<T: Values> Values for Vec<T> {
    fn to_f64s(&self) -> Vec<f64> {
        self.iter().flat_map(T::to_f64s).collect()
    }
}
