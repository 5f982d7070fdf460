//! Converting raw rows to the first layer's input.

use std::sync::Arc;

use super::augment::Change;
use crate::data::basis::Basis;
use crate::data::{Input, View};
use crate::kernel::layout::{build_tiles, fill_tile};
use crate::kernel::{Buffer, Isa, LANES, Shape, SparseRows, parallel};
use crate::random::Generator;
use crate::spec::Augment;

/// Below this density, sparse rows go to the first layer as they are.
const SPARSE_BELOW: f64 = 0.03;

/// Augmentation settings, with a random generator for each position in a minibatch.
pub(crate) type Augmentation<'a> = (Augment, &'a (dyn Fn(usize) -> Generator + Sync));

impl Input {
    #[inline(always)]
    fn convert(&self, channel: usize) -> impl Fn(f32) -> f32 {
        let offset = self.offset[channel];
        let scale = self.scale[channel];
        move |value| if value.is_nan() { 0.0 } else { (value - offset) * scale }
    }

    /// Calls `visit(position, value)` for one row as the network sees it. Positions that are left out are zero.
    #[inline]
    pub fn for_each(&self, view: View, row: usize, mut visit: impl FnMut(usize, f32)) {
        if let Some(basis) = &self.basis {
            return basis.for_each(view, row, visit);
        }
        self.for_each_channel(view, row, |position, channel, value| {
            visit(position, channel.map_or(value, |channel| self.convert(channel)(value)));
        });
    }

    /// Calls `visit(position, channel, value)` for one unscaled row. One-hot values need no scaling, so have no
    /// channel.
    #[inline]
    pub(super) fn for_each_channel(&self, view: View, row: usize, mut visit: impl FnMut(usize, Option<usize>, f32)) {
        if !self.has_categories() {
            let positions = self.shape.positions();
            let channel = |at: usize| if positions == 1 { at } else { at / positions };
            return view.for_each(row, self.shape.size(), |at, value| visit(at, Some(channel(at)), value));
        }
        let mut fields = self.fields();
        // Where `fields[0]` begins, in the raw row and among the channels.
        let mut first_value = 0;
        let mut first_channel = 0;
        view.for_each(row, self.width(), |at, value| {
            while at >= first_value + fields[0].width() {
                first_value += fields[0].width();
                first_channel += fields[0].channels();
                fields = &fields[1..];
            }
            let channel = first_channel + at - first_value;
            match &fields[0].categories {
                None => visit(channel, Some(channel), value),
                Some(categories) if (0.0..categories.len() as f32).contains(&value) && value.fract() == 0.0 => {
                    visit(channel + value as usize, None, 1.0)
                }
                Some(_) => {}
            }
        });
    }

    /// For arrays, a row of each feature's minimum and a row of its maximum. NaN where all values are missing.
    pub(super) fn extremes(&self, view: View) -> Option<Vec<f32>> {
        match view {
            _ if !self.fields().is_empty() => None,
            View::Bytes(bytes) => Some(extremes(bytes, self.width())),
            View::Floats(floats) => Some(extremes(floats, self.width())),
            View::Sparse(_) => None,
        }
    }

    /// Subtracts origins and fills in [`missing_categories`](Self::missing_categories), using `buffer` if needed.
    pub fn centred<'a>(&self, rows: &'a [f32], missing: &[(usize, usize)], buffer: &'a mut Vec<f32>) -> &'a [f32] {
        if self.origins.is_empty() && missing.is_empty() {
            return rows;
        }
        rows.clone_into(buffer);
        for row in buffer.chunks_mut(self.width()) {
            for &(raw_index, origin) in &self.origins {
                row[raw_index] = (f64::from(row[raw_index]) - origin) as f32;
            }
            for &(raw_index, index) in missing {
                row[raw_index] = if row[raw_index].is_nan() { index as f32 } else { row[raw_index] };
            }
        }
        buffer
    }

    /// One row as the network sees it, channel first.
    pub fn fill_row(&self, view: View, row: usize, values: &mut [f32]) {
        let is_picture = self.shape.positions() > 1;
        let start = row * values.len();
        match view {
            View::Bytes(bytes) if is_picture => self.fill_planes(&bytes[start..], values),
            View::Floats(floats) if is_picture => self.fill_planes(&floats[start..], values),
            _ => {
                values.fill(0.0);
                self.for_each(view, row, |at, value| values[at] = value);
            }
        }
    }

    fn fill_planes<T: Copy + Into<f32>>(&self, raw: &[T], values: &mut [f32]) {
        let positions = self.shape.positions();
        for (channel, (values, raw)) in values.chunks_mut(positions).zip(raw.chunks(positions)).enumerate() {
            let convert = self.convert(channel);
            values.iter_mut().zip(raw).for_each(|(value, &raw)| *value = convert(raw.into()));
        }
    }

    /// The non-zeros of some rows, as the network sees them.
    pub fn sparse_rows(&self, view: View, rows: &[u32]) -> SparseRows {
        const USUAL_ROW: usize = 512;
        let convert = |rows: &[u32]| {
            let mut sparse = SparseRows::default();
            let mut entries = Vec::new();
            for &row in rows {
                self.for_each(view, row as usize, |at, value| {
                    if value != 0.0 {
                        entries.push((at as u32, value));
                    }
                });
                sparse.push(entries.drain(..));
            }
            sparse
        };
        let join = |mut first: SparseRows, second: SparseRows| {
            first.append(&second);
            first
        };
        let parts = parallel::map(rows.chunks(parallel::chunk_len(rows.len(), USUAL_ROW)), convert);
        parts.into_iter().reduce(join).unwrap_or_default()
    }

    /// [`sparse_rows`](Self::sparse_rows), if the data is sparse enough for the sparse kernels to be faster.
    pub fn sparse_batch(&self, view: View, rows: &[u32]) -> Option<Arc<SparseRows>> {
        self.is_sparse(view).then(|| self.sparse_rows(view, rows).into())
    }

    pub fn is_sparse(&self, view: View) -> bool {
        let View::Sparse(all) = view else { return false };
        let density = if self.basis.is_some() && !self.fields().is_empty() {
            // The rows may or may not hold an unused column's words, so their actual density must not decide.
            const USUAL_WORDS: usize = 20;
            let words: usize = self.needed_columns().filter_map(|fields| fields[0].words.as_ref()).map(Vec::len).sum();
            (self.shape.size().saturating_sub(words) + USUAL_WORDS) as f64 / self.shape.size() as f64
        } else {
            all.entries().len() as f64 / (all.rows() * self.raw_shape().size()) as f64
        };
        density < SPARSE_BELOW
    }

    pub fn tiles(&self, view: View, rows: &[u32], augment: Option<Augmentation>) -> Buffer {
        let width = self.width();
        build_tiles(rows.len(), self.shape, |tile, range| {
            // Shuffled rows are scattered in memory.
            rows[range.end..].iter().take(LANES).for_each(|&row| view.prefetch(row as usize, width));
            let rows = &rows[range.clone()];
            let augment = augment.map(|(augment, noise)| (augment, move |lane| noise(range.start + lane)));
            match (view, &self.basis) {
                (View::Floats(floats), Some(basis)) => basis.fill(tile, floats, rows),
                (View::Bytes(bytes), None) => self.fill(tile, bytes, rows, augment),
                (View::Floats(floats), None) if !self.has_categories() => self.fill(tile, floats, rows, augment),
                _ => {
                    tile.fill(0.0);
                    for (lane, &row) in rows.iter().enumerate() {
                        self.for_each(view, row as usize, |at, value| tile[at * LANES + lane] = value);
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
        let lines: Vec<&[T]> = rows.iter().map(|&row| &all[row as usize * size..][..size]).collect();
        let Some((augment, noise)) = augment else { return self.fill_scaled(tile, &lines) };

        let changes: Vec<Change> = (0..lines.len()).map(|lane| augment.draw(self.shape, &mut noise(lane))).collect();
        let changed: Vec<Vec<T>> =
            lines.iter().zip(&changes).map(|(line, change)| change.apply(line, self.shape)).collect();
        self.fill_scaled(tile, &changed.iter().map(Vec::as_slice).collect::<Vec<_>>());
        for (lane, change) in changes.iter().enumerate() {
            change.cut_out(tile, lane, self.shape);
        }
    }

    fn fill_scaled<T: Copy + Default + Into<f32>>(&self, tile: &mut [f32], lines: &[&[T]]) {
        fill_tile(
            tile,
            lines,
            self.shape,
            #[inline(always)]
            |channel, value| self.convert(channel)(value.into()),
        );
    }
}

impl Basis {
    /// As [`Input::for_each`]. A value that a sparse row leaves out is zero, and so are its terms.
    fn for_each(&self, view: View, row: usize, mut visit: impl FnMut(usize, f32)) {
        let mut channel = 0;
        view.for_each(row, self.width, |raw_index, value| {
            if self.terms.get(channel).is_some_and(|term| term.raw_index < raw_index) {
                channel = self.terms_at(raw_index).start;
            }
            while let Some(term) = self.terms.get(channel).filter(|term| term.raw_index == raw_index) {
                let [result] = term.function.of([value], &[self.fold_of(row)]);
                visit(channel, result);
                channel += 1;
            }
        });
    }

    fn fill(&self, tile: &mut [f32], all: &[f32], rows: &[u32]) {
        let lines: Vec<&[f32]> = rows.iter().map(|&row| &all[row as usize * self.width..][..self.width]).collect();
        let mut raw = vec![[0.0; LANES]; self.width];
        fill_tile(raw.as_flattened_mut(), &lines, Shape::flat(self.width), |_, value| value);
        let folds = std::array::from_fn(|lane| rows.get(lane).map_or(0, |&row| self.fold_of(row as usize)));
        Isa::current().vectorise(
            #[inline(always)]
            || self.fill_tile(tile.as_chunks_mut().0, &raw, &folds),
        );
    }
}

fn extremes<T: Copy + Into<f32>>(rows: &[T], width: usize) -> Vec<f32> {
    let mut both = vec![f32::NAN; 2 * width];
    let (min, max) = both.split_at_mut(width);
    Isa::current().vectorise(
        #[inline(always)]
        || {
            for row in rows.chunks(width) {
                for ((min, max), &value) in min.iter_mut().zip(&mut *max).zip(row) {
                    *min = min.min(value.into());
                    *max = max.max(value.into());
                }
            }
        },
    );
    both
}
