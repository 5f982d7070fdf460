//! From raw rows to what the network's first layer reads.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Dataset, View};
use crate::kernel::layout::{build_tiles, fill_tile};
use crate::kernel::{Buffer, Shape, SparseRows};
use crate::random::Generator;
use crate::spec::{Augment, Scaling};

/// The network sees `(value - offset) * scale` in each channel, and zero for a missing value.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Input {
    /// After categories are spread over one channel each.
    pub shape: Shape,
    pub layout: Layout,
    /// A file stores these two as tensors.
    #[serde(skip)]
    pub offset: Vec<f32>,
    #[serde(skip)]
    pub scale: Vec<f32>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Layout {
    Array,
    Table {
        columns: Vec<Column>,
        /// The columns of the training file, target aside.
        width: usize,
    },
    Sparse {
        /// The number of the first feature in LIBSVM files.
        first_index: u32,
    },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Column {
    pub name: String,
    /// Its place in the training file, target aside, for files without a header.
    pub position: usize,
    /// The empty name stands for a missing value. `None` for a numeric column.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub categories: Option<Vec<String>>,
}

impl Column {
    pub fn channels(&self) -> usize {
        self.categories.as_ref().map_or(1, Vec::len)
    }
}

/// Below this density, sparse rows go to the first layer as they are.
const SPARSE_BELOW: f64 = 0.03;

impl Input {
    pub fn unscaled(shape: Shape, layout: Layout) -> Self {
        Self { shape, layout, offset: vec![0.0; shape.channels], scale: vec![1.0; shape.channels] }
    }

    /// The values in a raw row.
    pub fn width(&self) -> usize {
        match &self.layout {
            Layout::Table { columns, .. } => columns.len(),
            _ => self.shape.size(),
        }
    }

    /// The table's columns, if any of them is categorical.
    pub fn mixed_columns(&self) -> Option<&[Column]> {
        match &self.layout {
            Layout::Table { columns, .. } if columns.iter().any(|column| column.categories.is_some()) => Some(columns),
            _ => None,
        }
    }

    /// A name for each channel of a flat input.
    pub fn channel_names(&self) -> Vec<String> {
        match &self.layout {
            Layout::Table { columns, .. } => {
                let names = |Column { name, categories, .. }: &Column| match categories {
                    Some(categories) => categories
                        .iter()
                        .map(|value| format!("{name} = {}", if value.is_empty() { "(missing)" } else { value }))
                        .collect(),
                    None => vec![name.clone()],
                };
                columns.iter().flat_map(names).collect()
            }
            Layout::Sparse { first_index } => {
                (*first_index..).take(self.shape.size()).map(|index| format!("feature {index}")).collect()
            }
            Layout::Array => (0..self.shape.size()).map(|index| format!("input {index}")).collect(),
        }
    }

    /// Learns the offsets and scales from `train`. The default depends on the kind of data.
    pub fn scaled(&self, scaling: Option<Scaling>, train: &Dataset) -> Self {
        let (view, mut input) = (train.features.view(), Self::unscaled(self.shape, self.layout.clone()));
        let scaling = match (view, scaling) {
            (_, Some(Scaling::None)) => return input,
            (View::Bytes(_), None | Some(Scaling::Unit)) => {
                input.scale.fill(1.0 / 255.0);
                return input;
            }
            // Centring would fill in the zeros.
            (View::Sparse(_), _) => Scaling::Unit,
            (_, scaling) => scaling.unwrap_or(Scaling::Standard),
        };
        let channel_of: Vec<Option<usize>> = match self.mixed_columns() {
            Some(columns) => columns
                .iter()
                .scan(0, |next, column| {
                    Some(column.categories.is_none().then_some(std::mem::replace(next, *next + column.channels())))
                })
                .collect(),
            None => (0..self.width()).map(|at| Some(at / self.shape.positions())).collect(),
        };
        let mut spreads = vec![Spread::default(); self.shape.channels];
        for &row in &train.rows {
            match view {
                View::Bytes(bytes) => {
                    let planes = bytes[row as usize * self.width()..].chunks(self.shape.positions());
                    spreads.iter_mut().zip(planes).for_each(|(spread, plane)| spread.add_bytes(plane));
                }
                _ => view.for_each(row as usize, self.width(), |at, value| {
                    if let Some(channel) = channel_of[at].filter(|_| !value.is_nan()) {
                        spreads[channel].add(value);
                    }
                }),
            }
        }
        for ((spread, offset), scale) in spreads.iter().zip(&mut input.offset).zip(&mut input.scale) {
            let (centre, size) =
                if scaling == Scaling::Unit { (0.0, spread.largest) } else { spread.mean_and_deviation() };
            (*offset, *scale) = (centre, if size.recip().is_finite() { size.recip() } else { 1.0 });
        }
        input
    }

    #[inline(always)]
    fn convert(&self, channel: usize) -> impl Fn(f32) -> f32 {
        let (offset, scale) = (self.offset[channel], self.scale[channel]);
        move |value| if value.is_nan() { 0.0 } else { (value - offset) * scale }
    }

    /// Calls `visit(position, value)` for one row as the network sees it. Positions that are left out are zero.
    #[inline]
    pub fn for_each(&self, view: View, row: usize, mut visit: impl FnMut(usize, f32)) {
        let Some(columns) = self.mixed_columns() else {
            let channel = |at: usize| if self.shape.positions() == 1 { at } else { at / self.shape.positions() };
            return view.for_each(row, self.width(), |at, value| visit(at, self.convert(channel(at))(value)));
        };
        let mut channel = 0;
        view.for_each(row, columns.len(), |at, value| {
            match &columns[at].categories {
                None => visit(channel, self.convert(channel)(value)),
                Some(categories) if (0.0..categories.len() as f32).contains(&value) && value.fract() == 0.0 => {
                    visit(channel + value as usize, 1.0)
                }
                Some(_) => {}
            }
            channel += columns[at].channels();
        });
    }

    /// One raw row as the network sees it, channel first.
    pub fn fill_row(&self, raw: &[f32], values: &mut [f32]) {
        let positions = self.shape.positions();
        if positions == 1 {
            values.fill(0.0);
            return self.for_each(View::Floats(raw), 0, |at, value| values[at] = value);
        }
        for (channel, (values, raw)) in values.chunks_mut(positions).zip(raw.chunks(positions)).enumerate() {
            let convert = self.convert(channel);
            values.iter_mut().zip(raw).for_each(|(value, &raw)| *value = convert(raw));
        }
    }

    /// The non-zeros of some rows, as the network sees them.
    pub fn sparse_rows(&self, view: View, rows: &[u32]) -> SparseRows {
        let (mut sparse, mut entries) = (SparseRows::default(), Vec::new());
        for &row in rows {
            self.for_each(view, row as usize, |at, value| entries.extend((value != 0.0).then_some((at as u32, value))));
            sparse.push(entries.drain(..));
        }
        sparse
    }

    /// [`sparse_rows`](Self::sparse_rows), if the data is sparse enough for that to be the faster way in.
    pub fn sparse_batch(&self, view: View, rows: &[u32]) -> Option<Arc<SparseRows>> {
        let View::Sparse(all) = view else { return None };
        let density = all.entries().len() as f64 / (all.rows() * self.shape.size()) as f64;
        (density < SPARSE_BELOW).then(|| self.sparse_rows(view, rows).into())
    }

    /// Some rows as tiles. `augment` comes with a generator for each place in `rows`.
    pub fn tiles(
        &self,
        view: View,
        rows: &[u32],
        augment: Option<(Augment, &(dyn Fn(usize) -> Generator + Sync))>,
    ) -> Buffer {
        build_tiles(rows.len(), self.shape, |tile, range| {
            let (rows, augment) = (
                &rows[range.clone()],
                augment.map(|(augment, noise)| (augment, move |lane| noise(range.start + lane))),
            );
            match view {
                View::Bytes(bytes) => self.fill(tile, bytes, rows, augment),
                View::Floats(floats) if self.mixed_columns().is_none() => self.fill(tile, floats, rows, augment),
                _ => {
                    for (lane, &row) in rows.iter().enumerate() {
                        self.for_each(view, row as usize, |at, value| tile[at * crate::kernel::LANES + lane] = value);
                    }
                }
            }
        })
    }

    fn fill<T: Copy + Default + Into<f32>>(
        &self,
        tile: &mut [f32],
        all: &[T],
        rows: &[u32],
        augment: Option<(Augment, impl Fn(usize) -> Generator)>,
    ) {
        let size = self.shape.size();
        let mut lines: Vec<&[T]> = rows.iter().map(|&row| &all[row as usize * size..][..size]).collect();
        let changed: Vec<Vec<T>>;
        if let Some((augment, noise)) = augment {
            changed = lines
                .iter()
                .enumerate()
                .map(|(lane, line)| augment.apply(line, self.shape, &mut noise(lane)))
                .collect();
            lines = changed.iter().map(Vec::as_slice).collect();
        }
        fill_tile(
            tile,
            &lines,
            self.shape,
            #[inline(always)]
            |channel, value| self.convert(channel)(value.into()),
        );
    }
}

/// Running sums for a mean and a deviation.
#[derive(Clone, Default)]
pub(super) struct Spread {
    count: f64,
    /// The first value. Sums are taken about it, lest a large mean swamp the variance.
    pivot: f64,
    sum: f64,
    squares: f64,
    largest: f32,
}

impl Spread {
    #[inline]
    pub fn add(&mut self, value: f32) {
        if self.count == 0.0 {
            self.pivot = value.into();
        }
        let shifted = f64::from(value) - self.pivot;
        (self.count, self.sum, self.squares) = (self.count + 1.0, self.sum + shifted, self.squares + shifted * shifted);
        self.largest = self.largest.max(value.abs());
    }

    /// Sums of bytes are exact, so they need no pivot.
    fn add_bytes(&mut self, bytes: &[u8]) {
        self.count += bytes.len() as f64;
        self.sum += bytes.iter().map(|&byte| u64::from(byte)).sum::<u64>() as f64;
        self.squares += bytes.iter().map(|&byte| u64::from(u16::from(byte).pow(2))).sum::<u64>() as f64;
    }

    pub fn mean_and_deviation(&self) -> (f32, f32) {
        let (mean, square) = (self.sum / self.count.max(1.0), self.squares / self.count.max(1.0));
        ((self.pivot + mean) as f32, (square - mean * mean).max(0.0).sqrt() as f32)
    }
}
