//! Reading a frame in chunks, as if it were a file.

use std::ops::Range;

use chrono::{DateTime, FixedOffset};

use super::{Column, Content, Elements, Frame, Sparse, check_finite, data_error, numbered};
use crate::data::cell::{Instant, Typed};
use crate::data::read::{Array, Axes, Cells, Chunk, Form, Numbers, Options, Selection, Sink, Values, Words};
use crate::data::source::Rows;
use crate::error::quoted;
use crate::kernel::SparseRows;
use crate::{Error, Observer, Result};

impl Rows for Frame<'_> {
    fn run_reader(&self, options: &Options, observer: &dyn Observer, sink: Sink) -> Result<()> {
        let selection = self.selection(options, observer).map_err(data_error)?;
        let chunk_rows = options.rows_per_chunk(self.values_in_row(options));
        for first in (0..self.rows).step_by(chunk_rows) {
            let rows = first..self.rows.min(first + chunk_rows);
            let mut weights = self.weights.as_ref().map(|weights| weights.labels(rows.clone()));
            let values = match (&selection, &self.content, options.form()) {
                (Some(selection), ..) => {
                    let chunk = selection
                        .chunk(rows.len(), |index, as_text| Ok(self.cells(index, as_text, rows.clone(), options)))?;
                    weights = weights.or(chunk.weights);
                    chunk.values
                }
                (None, Content::Array(axes, elements), None | Some(Form::Array { .. } | Form::Table { .. })) => {
                    array(*axes, *elements, rows.clone(), options)?
                }
                (None, _, None) => self.sparse_rows(rows.clone(), 0, first == 0)?,
                (None, _, Some(Form::Sparse { first_index })) => self.sparse_rows(rows.clone(), *first_index, false)?,
                (None, ..) => unreachable!("only arrays and sparse rows are not read as tables"),
            };
            let targets = self.targets.iter().map(|target| target.labels(rows.clone()));
            sink(Chunk { weights, ..Chunk::new(rows.len(), values, None).with_labels(targets) })?;
        }
        Ok(())
    }

    fn error(&self, problem: String) -> Error {
        data_error(problem)
    }

    fn is_in_memory(&self) -> bool {
        true
    }

    fn groups(&self) -> Option<&Words> {
        self.groups.as_ref()
    }
}

impl Frame<'_> {
    fn width(&self) -> usize {
        match &self.content {
            Content::Table { columns, .. } => columns.len(),
            Content::Array(axes, _) => axes.shape.size(),
            Content::Sparse(sparse) => sparse.width,
        }
    }

    /// Roughly how many values a chunk stores for each row.
    fn values_in_row(&self, options: &Options) -> usize {
        match (&self.content, options.form()) {
            (Content::Sparse(sparse), None | Some(Form::Sparse { .. })) => sparse.values.len() / self.rows.max(1),
            _ => self.width(),
        }
    }

    /// `None` unless the frame is to be read as a table.
    fn selection(&self, options: &Options, observer: &dyn Observer) -> Result<Option<Selection>, String> {
        let names = match (&self.content, options.form()) {
            (Content::Array(..), Some(Form::Array { .. })) | (_, Some(Form::Sparse { .. })) => None,
            (Content::Sparse(sparse), Some(Form::Array { .. } | Form::Table { .. })) => {
                Some((numbered(sparse.width), false))
            }
            _ => self.column_names(),
        };
        let Some((mut names, has_header)) = names else { return Ok(None) };
        // In a file, one extra column is the target. In a frame, it is an error.
        let goes_by_name = has_header
            && matches!(options.form(), Some(Form::Table { .. }))
            && options.dialect().is_none_or(|dialect| dialect.header);
        if let Some(width) = options.expected_width().filter(|&width| width != names.len() && !goes_by_name) {
            return Err(format!(
                "it has {} columns, but the model was trained on {width}; give those, in the same order",
                names.len()
            ));
        }
        names.extend(self.targets.first().filter(|_| !options.is_to_predict).map(|target| target.name.clone()));
        Selection::new(&names, has_header, options, observer).map(Some)
    }

    /// The cells of one column. The position after the last column is the target, whose labels are read separately.
    fn cells(&self, index: usize, as_text: bool, rows: Range<usize>, options: &Options) -> Cells {
        let width = self.width();
        let numbers: Vec<f64> = match &self.content {
            _ if index == width => return Cells::Unread,
            Content::Table { columns, .. } => match &columns[index] {
                Column::Text(cells) => return Cells::Words(Words::of(cells[rows].iter().map(|cell| cell.trim()))),
                Column::Instants { seconds, utc_offsets } => {
                    let cells: Vec<Typed> =
                        rows.map(|row| instant(seconds[row], utc_offsets.get(row).copied())).collect();
                    return Cells::of_typed(&cells, as_text, options);
                }
                Column::Numbers(numbers) => numbers[rows.clone()].into(),
            },
            Content::Array(_, elements) => rows.clone().map(|row| elements.get(row * width + index)).collect(),
            Content::Sparse(sparse) => rows.clone().map(|row| sparse.get(row, index).into()).collect(),
        };
        let numbers = numbers.into_iter().map(|number| options.missing.screened(number)).collect();
        Cells::Numbers(if as_text { Numbers::Double(numbers) } else { Numbers::stored(options, numbers, 1) })
    }

    /// With `pins_width`, row 0 gets explicit zeros at both ends, since a LIBSVM input spans only the features seen.
    fn sparse_rows(&self, rows: Range<usize>, first_index: u32, pins_width: bool) -> Result<Values> {
        let width = self.width();
        let mut all = SparseRows::default();
        for row in rows {
            let mut entries: Vec<(u32, f32)> = match &self.content {
                Content::Sparse(sparse) => sparse.row(row).collect(),
                Content::Array(_, elements) => {
                    let values = (row * width..).take(width).map(|index| elements.get(index) as f32);
                    (0..).zip(values).filter(|&(_, value)| value != 0.0).collect()
                }
                Content::Table { names, columns, .. } => {
                    let value = |(name, column): (&String, &Column)| match column {
                        Column::Numbers(numbers) => Ok(numbers[row] as f32),
                        _ => Err(data_error(format!(
                            "the model was trained on a sparse matrix, but column {} holds no numbers; convert it",
                            quoted(name)
                        ))),
                    };
                    let values: Vec<f32> = names.iter().zip(columns).map(value).collect::<Result<_>>()?;
                    (0..).zip(values).filter(|&(_, value)| value != 0.0).collect()
                }
            };
            if entries.iter().any(|(_, value)| !value.is_finite()) {
                let problem = "has an infinite value or NaN, which sparse rows cannot hold; replace it by a number";
                return Err(data_error(format!("the row at index {row} {problem}")));
            }
            if pins_width && row == 0 {
                entries.extend([(0, 0.0), (width as u32 - 1, 0.0)]);
                entries.sort_by_key(|&(column, _)| column);
                entries.dedup_by_key(|(column, _)| *column);
            }
            all.push(entries.into_iter().map(|(column, value)| (first_index + column, value)));
        }
        Ok(Values::Sparse(all))
    }
}

impl Sparse<'_> {
    fn range(self, row: usize) -> Range<usize> {
        self.offsets[row]..self.offsets[row + 1]
    }

    fn row(self, row: usize) -> impl Iterator<Item = (u32, f32)> {
        self.range(row).map(move |index| (self.columns[index], self.values[index]))
    }

    fn get(self, row: usize, column: usize) -> f32 {
        let range = self.range(row);
        self.columns[range.clone()].binary_search(&(column as u32)).map_or(0.0, |at| self.values[range.start + at])
    }
}

fn instant(seconds: f64, utc_offset: Option<f64>) -> Typed<'static> {
    let clock = DateTime::from_timestamp_micros((seconds * 1e6).round() as i64).filter(|_| seconds.is_finite());
    let offset = utc_offset.and_then(|seconds| FixedOffset::east_opt(seconds as i32));
    clock.map_or(Typed::Null, |clock| Typed::Instant(Instant::new(clock.naive_utc(), offset)))
}

fn array(axes: Axes, elements: Elements, rows: Range<usize>, options: &Options) -> Result<Values> {
    let width = axes.shape.size();
    let range = rows.start * width..rows.end * width;
    let is_picture = axes.shape.positions() > 1;
    let singles: Vec<f32> = match elements {
        Elements::U8(bytes) if is_picture => {
            return Ok(Values::Array(axes.shape, Array::Bytes(axes.channel_first(bytes[range].into(), 1))));
        }
        Elements::U8(bytes) => bytes[range.clone()].iter().map(|&byte| byte.into()).collect(),
        Elements::F32(singles) => singles[range.clone()].into(),
        Elements::F64(doubles) => doubles[range.clone()].iter().map(|&double| double as f32).collect(),
    };
    check_finite(&singles, width, rows.start).map_err(data_error)?;
    let numbers = match elements {
        // A model may centre a vector's values before they are rounded to `f32`.
        Elements::F64(doubles) if !is_picture => Numbers::stored(options, doubles[range].into(), width),
        _ => Numbers::Single(axes.channel_first(singles, 1)),
    };
    Ok(Values::Array(axes.shape, Array::Numbers(numbers)))
}
