//! An array that a network reads where it lies. For a small network, a copy would be a good part of the work.

use super::{Content, Elements, Frame, problem_of_data};
use crate::data::read::{Array, Chunk, Options, Sink, Values, rows_per_chunk};
use crate::data::source::Rows;
use crate::data::{Input, Layout};
use crate::kernel::Shape;
use crate::{Error, Observer, Result};

/// A frame's rows of singles. Its chunks hold no values: [`values_of`](Self::values_of) has them.
pub(in crate::data) struct InPlace<'a> {
    shape: Shape,
    values: &'a [f32],
}

impl<'a> Frame<'a> {
    /// If encoding for `input` would change none of the values, nor their order.
    pub(in crate::data) fn in_place(&self, input: &Input) -> Option<InPlace<'a>> {
        let Content::Array(axes, Elements::F32(values)) = self.content else { return None };
        let takes_them_as_they_are = matches!(input.layout, Layout::Array) && input.origins.is_empty();
        let is_in_order = axes.is_channel_first() && input.fits(axes.shape);
        (takes_them_as_they_are && is_in_order).then_some(InPlace { shape: axes.shape, values })
    }
}

impl<'a> InPlace<'a> {
    pub fn values_of(&self, chunk: &Chunk) -> &'a [f32] {
        let width = self.shape.size();
        &self.values[chunk.first_row * width..][..chunk.rows * width]
    }
}

impl Rows for InPlace<'_> {
    fn run_reader(&self, _: &Options, _: &dyn Observer, sink: Sink) -> Result<()> {
        let width = self.shape.size();
        for values in self.values.chunks(rows_per_chunk(width) * width) {
            let no_values = Values::Array(self.shape, Array::Bytes(Vec::new()));
            sink(Chunk::new(values.len() / width, no_values, None))?;
        }
        Ok(())
    }

    fn error(&self, problem: String) -> Error {
        problem_of_data(problem)
    }
}
