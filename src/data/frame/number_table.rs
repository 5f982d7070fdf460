//! A fast path for predicting on a 2-D array with a model of an all-numeric table.
//!
//! A table is read column by column, which takes many times as long as a small network does. This path reads row by row
//! instead, and applies unless some value must be reported to the user.

use super::{Content, Elements, Frame};
use crate::data::read::rows_per_chunk;
use crate::data::schema::Field;
use crate::data::{DataConfig, Input, Layout};
use crate::kernel::{Isa, Shape};

pub(in crate::data) struct NumberTable<'a> {
    elements: Elements<'a>,
    width: usize,
    fields: &'a [Field],
    origins: Vec<f64>,
}

impl Frame<'_> {
    pub(in crate::data) fn number_table<'a>(
        &'a self,
        input: &'a Input,
        config: &DataConfig,
    ) -> Option<NumberTable<'a>> {
        let Content::Array(axes, elements) = self.content else { return None };
        let Layout::Table { width, dialect, .. } = &input.layout else { return None };
        let has_missing_markers =
            config.missing.is_some() || dialect.as_ref().is_some_and(|dialect| dialect.missing.is_some());
        let has_only_numbers = input.fields().iter().all(Field::is_number);
        let is_plain = axes.shape == Shape::flat(*width) && has_only_numbers && !has_missing_markers;
        let table = || NumberTable { elements, width: *width, fields: input.fields(), origins: input.raw_origins() };
        is_plain.then(table).filter(|table| match elements {
            Elements::U8(values) => table.is_ordinary(values),
            Elements::F32(values) => table.is_ordinary(values),
            Elements::F64(values) => table.is_ordinary(values),
        })
    }
}

impl NumberTable<'_> {
    /// Each chunk holds raw rows minus their origins.
    pub fn chunks(&self, outputs: usize) -> impl Iterator<Item = Vec<f32>> {
        let all = self.elements.len();
        let chunk = rows_per_chunk(self.width.max(outputs)) * self.width;
        (0..all).step_by(chunk).map(move |first| {
            let range = first..all.min(first + chunk);
            match self.elements {
                Elements::U8(values) => self.raw_rows(&values[range]),
                Elements::F32(values) => self.raw_rows(&values[range]),
                Elements::F64(values) => self.raw_rows(&values[range]),
            }
        })
    }

    /// Whether every row and column has a value that the model uses, and no value is far outside the training range.
    fn is_ordinary<T: Copy + Into<f64>>(&self, values: &[T]) -> bool {
        let used = || self.fields.iter().filter(|field| !field.is_unused);
        let is_blank = |field: &Field| values.chunks(self.width).all(|row| row[field.position].into().is_nan());
        if values.len() > self.width && used().any(is_blank) {
            return false;
        }
        let mut min = vec![f64::from(f32::MIN); self.width];
        let mut max = vec![f64::from(f32::MAX); self.width];
        for field in used() {
            let Some(near) = field.near_range() else { continue };
            min[field.position] = min[field.position].max(near.min);
            max[field.position] = max[field.position].min(near.max);
        }
        Isa::current().vectorise(
            #[inline(always)]
            || {
                for row in values.chunks(self.width) {
                    let mut is_far = false;
                    for ((&value, &min), &max) in row.iter().zip(&min).zip(&max) {
                        is_far |= (value.into() < min) | (value.into() > max);
                    }
                    if is_far || used().all(|field| row[field.position].into().is_nan()) {
                        return false;
                    }
                }
                true
            },
        )
    }

    fn raw_rows<T: Copy + Into<f64>>(&self, rows: &[T]) -> Vec<f32> {
        let are_alike = |a: &Field, b: &Field| a.position + 1 == b.position && a.is_unused == b.is_unused;
        let runs: Vec<&[Field]> = self.fields.chunk_by(are_alike).collect();
        let mut raw = vec![f32::NAN; rows.len() / self.width * self.fields.len()];
        Isa::current().vectorise(
            #[inline(always)]
            || {
                for (raw, row) in raw.chunks_mut(self.fields.len()).zip(rows.chunks(self.width)) {
                    let mut first = 0;
                    for run in &runs {
                        if !run[0].is_unused {
                            let sources = row[run[0].position..].iter().zip(&self.origins[first..]);
                            for (slot, (&value, origin)) in raw[first..][..run.len()].iter_mut().zip(sources) {
                                *slot = (value.into() - origin) as f32;
                            }
                        }
                        first += run.len();
                    }
                }
            },
        );
        raw
    }
}
