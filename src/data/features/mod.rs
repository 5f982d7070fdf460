//! Encoding cells as raw rows with a schema, and raw rows as network inputs.

mod augment;
mod basis;
mod column;
mod inputs;
#[cfg(feature = "wgpu")]
pub(super) mod on_gpu;
mod scaling;
mod series;
mod table;
mod tags;
mod targets;
mod weights;

use self::table::TableEncoder;
pub(super) use self::targets::encode_targets;
pub(super) use self::weights::encode_weights;
use super::cell::Notation;
use super::frame::check_finite;
use super::read::{Array, Chunk, Options, Places, Values};
use super::schema::{Range, Subset};
use super::{Features, Input, Layout, View};
use crate::Observer;
use crate::kernel::SparseRows;

/// Encodes the chunks of one file as raw rows for a model, and collects notes for the user.
pub(super) struct Encoder<'a> {
    input: &'a Input,
    table: TableEncoder<'a>,
    origins: Vec<f64>,
    /// False for the file that the model was trained on.
    is_new_data: bool,
    far_rows: Places,
    ignored_values: usize,
    rows_with_zero: Places,
    /// Whether all LIBSVM features so far would fit if they were counted from 1.
    may_be_shifted: bool,
}

impl<'a> Encoder<'a> {
    pub fn new(input: &'a Input, options: &'a Options<'a>, is_new_data: bool) -> Self {
        Self {
            input,
            table: TableEncoder::new(input, options, is_new_data),
            origins: input.raw_origins(),
            is_new_data,
            far_rows: Places::default(),
            ignored_values: 0,
            rows_with_zero: Places::default(),
            may_be_shifted: true,
        }
    }

    /// May move the values out of `chunk`.
    pub fn encode(&mut self, chunk: &mut Chunk, notation: &Notation) -> Result<Features, String> {
        let input = self.input;
        let features = match (&input.layout, &mut chunk.values) {
            (Layout::Array | Layout::Table { .. }, Values::Table(_)) => self.table.encode(chunk, notation)?,
            (Layout::Array, Values::Array(shape, array)) if input.fits(*shape) => self.array(array),
            (Layout::Sparse { first_index, subset }, Values::Sparse(_)) => {
                self.sparse(*first_index, subset.as_ref(), chunk)?
            }
            (layout, values) => {
                let expected = match layout {
                    Layout::Array => format!("rows of {} values", input.raw_shape()),
                    Layout::Table { width, .. } => format!("a table of {width} columns"),
                    Layout::Sparse { .. } => "LIBSVM rows".into(),
                };
                let found = match values {
                    Values::Array(shape, _) => format!("rows of {shape} values"),
                    Values::Table(table) => format!("a table of {} columns", table.columns.len()),
                    Values::Sparse(_) => "LIBSVM rows".into(),
                };
                return Err(format!("it has {found}, but the model was trained on {expected}; give data of that form"));
            }
        };
        if self.is_new_data {
            self.watch_range(features.view(), || input.extremes(features.view()), chunk)?;
        }
        Ok(features)
    }

    /// Replaces [`encode`](Self::encode) for array values that need no conversion and that no reader has checked.
    pub fn check(&mut self, values: &[f32], chunk: &Chunk) -> Result<(), String> {
        let view = View::Floats(values);
        let extremes = self.input.extremes(view);
        // Any infinity shows among the extremes, which saves a pass.
        if extremes.iter().flatten().any(|value| value.is_infinite()) {
            check_finite(values, self.input.width(), chunk.first_row)?;
        }
        self.watch_range(view, || extremes, chunk)
    }

    fn array(&self, array: &mut Array) -> Features {
        let centred = |values: &mut dyn Iterator<Item = f64>| {
            Features::Floats(
                values.zip(self.origins.iter().cycle()).map(|(value, origin)| (value - origin) as f32).collect(),
            )
        };
        match (array, self.input.origins.is_empty()) {
            (Array::Bytes(bytes), true) => Features::Bytes(std::mem::take(bytes)),
            (Array::Deep(floats) | Array::Numbers(super::read::Numbers::Single(floats)), true) => {
                Features::Floats(std::mem::take(floats))
            }
            (Array::Bytes(bytes), _) => centred(&mut bytes.iter().map(|&byte| byte.into())),
            (Array::Deep(floats), _) => centred(&mut floats.iter().map(|&float| float.into())),
            (Array::Numbers(numbers), _) => centred(&mut numbers.iter()),
        }
    }

    fn sparse(&mut self, first_index: u32, subset: Option<&Subset>, chunk: &Chunk) -> Result<Features, String> {
        let Values::Sparse(raw) = &chunk.values else { unreachable!("the chunk is of LIBSVM rows") };
        // A feature unseen in training should be rare. If feature 0 is common, all the features are off by one.
        let starts_too_low = |&row: &usize| raw.row(row).first().is_some_and(|&(index, _)| index < first_index);
        let too_low: Vec<usize> = (0..raw.rows()).filter(starts_too_low).collect();
        if 4 * too_low.len() > raw.rows() {
            let location = chunk.place(too_low[0]);
            return Err(format!(
                "{location}: it has a feature 0, but the training file counted from 1; number both files alike"
            ));
        }
        let last_index =
            subset.map_or((self.input.width() as u32 + first_index).saturating_sub(1), |subset| subset.last_index);
        let has = |index: u32| (0..raw.rows()).filter(move |&row| raw.row(row).iter().any(|entry| entry.0 == index));
        self.may_be_shifted &= raw.entries().iter().all(|entry| entry.0 > 0 && entry.0 - 1 <= last_index);
        let is_shifted = first_index == 0 && self.may_be_shifted;
        let one_past: Vec<usize> = has(last_index.saturating_add(1)).take_while(|_| is_shifted).collect();
        if one_past.len() >= (raw.rows() / 50).max(3) {
            let location = chunk.place(one_past[0]);
            return Err(format!(
                "{location}: it has a feature one past the last, and no row has feature 0, as if this file counted from 1; number it from 0, as the training file is"
            ));
        }
        let raw_index_of = |index: u32| match subset {
            Some(subset) => subset.indices.binary_search(&index).ok().map(|found| found as u32),
            None => index.checked_sub(first_index).filter(|_| index <= last_index),
        };
        let mut rows = SparseRows::default();
        for row in 0..raw.rows() {
            rows.push(raw.row(row).iter().filter_map(|&(index, value)| Some((raw_index_of(index)?, value))));
        }
        self.ignored_values += raw.entries().iter().filter(|entry| entry.0 > last_index).count();
        too_low.into_iter().for_each(|row| self.rows_with_zero.add(|| chunk.place(row)));
        Ok(Features::Sparse(rows))
    }

    /// Records rows far outside the training range, except in tables, whose encoder checks each column.
    fn watch_range(
        &mut self,
        view: View,
        extremes: impl FnOnce() -> Option<Vec<f32>>,
        chunk: &Chunk,
    ) -> Result<(), String> {
        let Some(near) = self.input.near_range(view) else { return Ok(()) };
        let mut seen = Range::EMPTY;
        let pixels = self.input.pixels_in_channel();
        let mut is_far = |view: View, row: usize| {
            let mut is_far = false;
            self.input.for_each(view, row, |at, value| {
                is_far |= near.excludes(value.into());
                // Other channels have other offsets.
                if at < pixels {
                    seen = seen.with(value.into());
                }
            });
            is_far
        };
        // The extremes of a chunk nearly always show that no row is out of range, in a fraction of the time.
        let are_near =
            extremes().is_some_and(|rows| !is_far(View::Floats(&rows), 0) && !is_far(View::Floats(&rows), 1));
        let far: Vec<usize> = (0..if are_near { 0 } else { chunk.rows }).filter(|&row| is_far(view, row)).collect();
        far.iter().for_each(|&row| self.far_rows.add(|| chunk.place(row)));
        if chunk.first_row == 0 { self.check_pixel_scale(view, seen, far.len(), chunk.rows) } else { Ok(()) }
    }

    /// Checks the pixel scale on the first chunk. `seen` is the range of its first channel after scaling.
    fn check_pixel_scale(&self, view: View, seen: Range, far_rows: usize, rows: usize) -> Result<(), String> {
        let trained_span = self.input.training_range().map_or(0.0, Range::span);
        let has_fractions =
            || matches!(view, View::Floats(values) if values.iter().any(|value| value.fract().abs() > 0.0));
        // One picture may well be dark.
        let is_narrow = seen.span() > 0.0 && 25.0 * seen.span() < trained_span && (rows > 10 || has_fractions());
        let is_wide = seen.span() > 25.0 * trained_span && 2 * far_rows > rows;
        if !is_narrow && !is_wide {
            return Ok(());
        }
        let [min, max] = self.input.training_range().map_or([0.0; 2], <[f64; 2]>::from);
        // The range is over all channels, each with its own scale, so the tightest ends are the true ones.
        let unscaled = |end: f64| {
            self.input.scale.iter().zip(&self.input.offset).map(move |(scale, offset)| end as f32 / scale + offset)
        };
        let ends = [unscaled(min).fold(f32::MIN, f32::max), unscaled(max).fold(f32::MAX, f32::min)];
        let [min, max] = ends.map(|end| (end * 10.0).round() / 10.0 + 0.0);
        Err(format!(
            "its pixels are on another scale than those of training, which ran from about {min} to {max}; rescale them to that"
        ))
    }

    /// Reports what was ignored and what looks suspicious. Fails if the results would be wrong.
    pub fn finish(self, observer: &dyn Observer) -> Result<(), String> {
        self.table.finish(observer)?;
        self.far_rows.note("rows with values far outside the range of training", observer);
        self.rows_with_zero
            .note("rows whose feature 0 is ignored, since training had none; both files must count alike", observer);
        if self.ignored_values > 0 {
            let shape = self.input.raw_shape();
            observer.say(&format!(
                "values ignored because their features are past the model's {shape}: {}",
                self.ignored_values
            ));
        }
        Ok(())
    }
}
