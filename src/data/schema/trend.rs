//! The straight lines that a regression adds to its network's output. The network's own inputs are bounded.

use serde::{Deserialize, Serialize};

use super::basis::Function;
use super::{DatePart, Field, Input, Schema};
use crate::data::dataset::{Dataset, View};

/// Adds `rise` as a raw value goes from `foot` to `top`, and stays flat outside. A missing value adds nothing.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Slope {
    pub raw_index: usize,
    pub foot: f32,
    pub top: f32,
    pub rise: f32,
}

impl Slope {
    pub fn ramp(self) -> Function {
        Function::Ramp(self.foot, self.top)
    }

    /// For one raw row of `width` values.
    pub fn at(self, view: View, row: usize, width: usize) -> f32 {
        self.rise * self.ramp().of([view.at(row, width, self.raw_index)], &[0])[0]
    }

    pub fn is_finite(&self) -> bool {
        (self.top - self.foot).recip().is_normal() && self.rise.is_finite()
    }

    /// The same line, ended where it has fallen by `room`.
    pub fn falling_at_most(self, room: f32) -> Self {
        let fraction = if self.rise < 0.0 { (room / -self.rise).clamp(0.0, 1.0) } else { 1.0 };
        Self { top: self.foot + fraction * (self.top - self.foot), rise: fraction * self.rise, ..self }
    }
}

impl Schema {
    /// The sum of the target's slopes for one raw row.
    pub(crate) fn trend_at(&self, view: View, row: usize) -> f32 {
        let width = self.input.basis.as_ref().map_or(0, |basis| basis.width);
        self.target.trend().iter().map(|slope| slope.at(view, row, width)).sum()
    }
}

impl Input {
    /// The index in a raw row of the date or the number that orders the rows of `data`, if that is an input.
    pub fn time_value(&self, data: &Dataset) -> Option<usize> {
        let column = data.ties.time_column.as_ref()?;
        let is_time = |field: &Field| {
            let is_days = field.date.as_ref().is_some_and(|date| date.part == DatePart::Days);
            field.column() == column && !field.is_unused && (is_days || field.is_number())
        };
        self.field_of_values().into_iter().position(|field| field.is_some_and(is_time))
    }
}
