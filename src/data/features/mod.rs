//! From cells to numbers by a schema, and from those to what a network reads.

mod augment;
mod basis;
mod inputs;
#[cfg(feature = "wgpu")]
pub(super) mod on_gpu;
mod scaling;
mod table;
mod targets;

use self::table::TableEncoder;
pub(super) use self::targets::encode_targets;
use super::cell::Notation;
use super::frame::check_finite;
use super::read::{Array, Chunk, Options, Places, Values};
use super::schema::Range;
use super::{Features, Input, Layout, View};
use crate::Observer;
use crate::kernel::SparseRows;

/// Fits the chunks of one file to the inputs of a model, and collects what the user should hear of that.
pub(super) struct Encoder<'a> {
    input: &'a Input,
    table: TableEncoder<'a>,
    origins: Vec<f64>,
    /// Whether the file is another than the one that the model learned from.
    is_later: bool,
    far_rows: Places,
    /// What the network sees in the first channel of pictures.
    brightness: Range,
    ignored_values: usize,
    rows_with_zero: Places,
}

impl<'a> Encoder<'a> {
    pub fn new(input: &'a Input, options: &'a Options<'a>, is_later: bool) -> Self {
        Self {
            input,
            table: TableEncoder::new(input, options, is_later),
            origins: input.raw_origins(),
            is_later,
            far_rows: Places::default(),
            brightness: Range::EMPTY,
            ignored_values: 0,
            rows_with_zero: Places::default(),
        }
    }

    /// It may take the values out of `chunk`.
    pub fn encode(&mut self, chunk: &mut Chunk, notation: &Notation) -> Result<Features, String> {
        let input = self.input;
        let features = match (&input.layout, &mut chunk.values) {
            (Layout::Array | Layout::Table { .. }, Values::Table(_)) => self.table.encode(chunk, notation)?,
            (Layout::Array, Values::Array(shape, array)) if input.fits(*shape) => self.array(array),
            (Layout::Sparse { first_index }, Values::Sparse(_)) => self.sparse(*first_index, chunk)?,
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
        if self.is_later {
            self.watch_range(features.view(), || input.extremes(features.view()), chunk);
        }
        Ok(features)
    }

    /// In place of [`encode`](Self::encode), for an array's values that need no change and that no reader has seen.
    pub fn check(&mut self, values: &[f32], chunk: &Chunk) -> Result<(), String> {
        let view = View::Floats(values);
        let extremes = self.input.extremes(view);
        // An infinity shows among them, which saves a pass.
        if extremes.iter().flatten().any(|value| value.is_infinite()) {
            check_finite(values, self.input.width(), chunk.first_row)?;
        }
        self.watch_range(view, || extremes, chunk);
        Ok(())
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

    fn sparse(&mut self, first_index: u32, chunk: &Chunk) -> Result<Features, String> {
        let Values::Sparse(raw) = &chunk.values else { unreachable!("the chunk is of LIBSVM rows") };
        // A feature that training never saw is rare. If this one is not, all features are off by one.
        let starts_too_low = |&row: &usize| raw.row(row).first().is_some_and(|&(index, _)| index < first_index);
        let too_low: Vec<usize> = (0..raw.rows()).filter(starts_too_low).collect();
        if 4 * too_low.len() > raw.rows() {
            let place = chunk.place(too_low[0]);
            return Err(format!(
                "{place}: it has a feature 0, but the training file counted from 1; number both files alike"
            ));
        }
        let mut rows = SparseRows::default();
        for row in 0..raw.rows() {
            let renumbered =
                raw.row(row).iter().filter_map(|&(index, value)| Some((index.checked_sub(first_index)?, value)));
            rows.push(renumbered.filter(|&(index, _)| (index as usize) < self.input.width()));
        }
        self.ignored_values += raw.entries().len() - rows.entries().len() - too_low.len();
        too_low.into_iter().for_each(|row| self.rows_with_zero.add(|| chunk.place(row)));
        Ok(Features::Sparse(rows))
    }

    /// For data that is no table. A table's encoder watches each column.
    fn watch_range(&mut self, view: View, extremes: impl FnOnce() -> Option<Vec<f32>>, chunk: &Chunk) {
        let Some(near) = self.input.near_range(view) else { return };
        let first_channel = if self.input.shape.positions() > 1 { self.input.shape.positions() } else { 0 };
        let mut is_far = |view: View, row: usize| {
            let mut is_far = false;
            self.input.for_each(view, row, |at, value| {
                is_far |= near.excludes(value.into());
                if at < first_channel {
                    self.brightness = self.brightness.with(value.into());
                }
            });
            is_far
        };
        // Nearly always the extremes of a chunk show that no row is far, in a small part of the time.
        if extremes().is_some_and(|rows| !is_far(View::Floats(&rows), 0) && !is_far(View::Floats(&rows), 1)) {
            return;
        }
        for row in (0..chunk.rows).filter(|&row| is_far(view, row)) {
            self.far_rows.add(|| chunk.place(row));
        }
    }

    /// Tells what had to be passed over, and what looks wrong.
    pub fn finish(self, observer: &dyn Observer) {
        self.table.finish(observer);
        self.far_rows.note("rows with values far outside the range of training", observer);
        self.rows_with_zero
            .note("rows whose feature 0 is ignored, since training had none; both files must count alike", observer);
        let trained_span = self.input.known_reach().map_or(0.0, Range::span);
        if self.brightness.span() > 0.0 && 100.0 * self.brightness.span() < trained_span {
            observer.note("these values span less than a hundredth of the range of training; give pixels on the same scale as there, such as 0 to 255");
        }
        if self.ignored_values > 0 {
            let shape = self.input.raw_shape();
            observer.note(&format!(
                "values ignored because their features are past the model's {shape}: {}",
                self.ignored_values
            ));
        }
    }
}
