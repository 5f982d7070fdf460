use std::sync::Arc;

use rand::seq::IndexedRandom;

use super::split::{Splitter, Ties};
use super::targets::Targets;
use crate::kernel::{SparseRows, prefetch};
use crate::random::{Purpose, generator};

/// Unscaled raw rows minus their origins. Tables hold numbers, category indices or NaN, and are sparse with free text.
#[derive(Debug)]
pub(crate) enum Features {
    Bytes(Vec<u8>),
    Floats(Vec<f32>),
    Sparse(SparseRows),
}

/// Borrowed [`Features`].
#[derive(Clone, Copy)]
pub(crate) enum View<'a> {
    Bytes(&'a [u8]),
    Floats(&'a [f32]),
    Sparse(&'a SparseRows),
}

impl Features {
    pub fn view(&self) -> View<'_> {
        match self {
            Self::Bytes(bytes) => View::Bytes(bytes),
            Self::Floats(floats) => View::Floats(floats),
            Self::Sparse(rows) => View::Sparse(rows),
        }
    }

    /// Makes room for `more_rows` after the present `rows`, so that appending does not copy.
    pub(super) fn reserve(&mut self, more_rows: usize, rows: usize) {
        match self {
            Self::Bytes(bytes) => bytes.reserve_exact(bytes.len() / rows * more_rows),
            Self::Floats(floats) => floats.reserve_exact(floats.len() / rows * more_rows),
            Self::Sparse(_) => {}
        }
    }

    pub(super) fn append(&mut self, more: Self) {
        match (self, more) {
            (Self::Bytes(bytes), Self::Bytes(more)) => bytes.extend(more),
            (Self::Floats(floats), Self::Floats(more)) => floats.extend(more),
            (Self::Sparse(rows), Self::Sparse(more)) => rows.append(&more),
            _ => unreachable!("one reader's chunks are all of a kind"),
        }
    }
}

impl View<'_> {
    pub fn prefetch(self, row: usize, width: usize) {
        // The hardware prefetcher follows a longer row, and sixteen such rows might not fit the cache.
        const MAX_VALUES: usize = 1024;
        let range = row * width..row * width + width.min(MAX_VALUES);
        match self {
            Self::Bytes(bytes) => prefetch(&bytes[range]),
            Self::Floats(floats) => prefetch(&floats[range]),
            Self::Sparse(_) => {}
        }
    }

    pub(super) fn copy_of_row(self, row: usize, width: usize) -> Features {
        match self {
            Self::Bytes(bytes) => Features::Bytes(bytes[row * width..][..width].into()),
            Self::Floats(floats) => Features::Floats(floats[row * width..][..width].into()),
            Self::Sparse(rows) => {
                let mut copy = SparseRows::default();
                copy.push(rows.row(row).iter().copied());
                Features::Sparse(copy)
            }
        }
    }

    pub fn at(self, row: usize, width: usize, index: usize) -> f32 {
        match self {
            Self::Bytes(bytes) => bytes[row * width + index].into(),
            Self::Floats(floats) => floats[row * width + index],
            Self::Sparse(rows) => {
                let entries = rows.row(row);
                entries.binary_search_by_key(&(index as u32), |&(index, _)| index).map_or(0.0, |entry| entries[entry].1)
            }
        }
    }

    /// Calls `visit(position, value)` for the stored values of one row of `width` values.
    #[inline]
    pub fn for_each(self, row: usize, width: usize, mut visit: impl FnMut(usize, f32)) {
        match self {
            Self::Bytes(bytes) => {
                bytes[row * width..][..width].iter().enumerate().for_each(|(at, &value)| visit(at, value.into()))
            }
            Self::Floats(floats) => {
                floats[row * width..][..width].iter().enumerate().for_each(|(at, &value)| visit(at, value))
            }
            Self::Sparse(rows) => rows.row(row).iter().for_each(|&(at, value)| visit(at as usize, value)),
        }
    }
}

/// Labelled rows in memory. Clones and splits share the storage.
#[derive(Clone, Debug)]
pub struct Dataset {
    pub(crate) features: Arc<Features>,
    pub(crate) targets: Arc<Targets>,
    /// For each row of `features`, with a mean of 1 over those in use. Empty if all rows count the same.
    pub(crate) weights: Arc<[f32]>,
    pub(crate) ties: Arc<Ties>,
    /// The rows of `features` that belong to this set.
    pub(crate) rows: Vec<u32>,
}

impl Dataset {
    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.rows.len()
    }

    pub(crate) fn with_rows(&self, rows: Vec<u32>) -> Self {
        let Self { features, targets, weights, ties, .. } = self;
        Self {
            features: features.clone(),
            targets: targets.clone(),
            weights: weights.clone(),
            ties: ties.clone(),
            rows,
        }
    }

    pub(crate) fn weight(&self, row: usize) -> f32 {
        self.weights.get(row).copied().unwrap_or(1.0)
    }

    pub(crate) fn total_weight(&self) -> f64 {
        self.rows.iter().map(|&row| f64::from(self.weight(row as usize))).sum()
    }

    /// Up to `count` of the rows, in random order.
    pub(crate) fn sample(&self, count: usize) -> Vec<u32> {
        self.rows.sample(&mut generator(0, Purpose::Samples, 0), count).copied().collect()
    }

    pub(crate) fn splitter(&self) -> Splitter<'_> {
        Splitter { targets: &self.targets, ties: &self.ties }
    }

    /// The total weight of the rows with each of the first `count` classes or tags.
    pub(crate) fn label_weights(&self, count: usize) -> Vec<f64> {
        let mut totals = vec![0.0; count];
        for row in self.rows.iter().map(|&row| row as usize) {
            let known = self.targets.labels(row).iter().filter(|&&label| (label as usize) < count);
            known.for_each(|&label| totals[label as usize] += f64::from(self.weight(row)));
        }
        totals
    }

    /// A checksum for detecting changed data. It skips the raw values that are not needed.
    pub(crate) fn fingerprint(&self, is_needed: Option<Vec<bool>>) -> u32 {
        let mut hasher = crc32fast::Hasher::new();
        hasher.update(bytemuck::cast_slice(&self.rows));
        match (&*self.features, is_needed) {
            (features, Some(is_needed)) => {
                let mut words = Vec::new();
                for row in 0..self.targets.len() {
                    features.view().for_each(row, is_needed.len(), |index, value| {
                        words.extend(is_needed[index].then_some([index as u32, value.to_bits()]));
                    });
                    hasher.update(bytemuck::cast_slice(&words));
                    words.clear();
                }
            }
            (Features::Bytes(bytes), None) => hasher.update(bytes),
            (Features::Floats(floats), None) => hasher.update(bytemuck::cast_slice(floats)),
            (Features::Sparse(rows), None) => (0..rows.rows()).for_each(|row| {
                let words = rows.row(row).iter().flat_map(|&(feature, value)| [feature, value.to_bits()]);
                hasher.update(bytemuck::cast_slice(&words.chain([u32::MAX]).collect::<Vec<u32>>()));
            }),
        }
        self.targets.hash(&mut hasher);
        hasher.update(bytemuck::cast_slice(&self.weights));
        hasher.finalize()
    }
}
