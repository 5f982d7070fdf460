use crate::Result;
use crate::error::require;

/// A data matrix in compressed sparse row (CSR) form.
#[derive(Clone, Debug)]
pub struct Rows {
    features: usize,
    offsets: Vec<usize>,
    indices: Vec<u32>,
    values: Vec<f64>,
}

impl Rows {
    /// An empty matrix with `features` columns.
    pub fn new(features: usize) -> Self {
        Self { features, offsets: vec![0], indices: Vec::new(), values: Vec::new() }
    }

    /// Adds a row of `(feature, value)` pairs, with the features ascending from 0.
    pub fn push(&mut self, row: impl IntoIterator<Item = (usize, f64)>) -> Result<()> {
        let row: Vec<(usize, f64)> = row.into_iter().collect();
        let fits = row.is_sorted_by(|a, b| a.0 < b.0)
            && row.iter().all(|&(feature, value)| feature < self.features.min(u32::MAX as usize) && value.is_finite());
        require!(
            fits,
            "row {} needs finite values, and features that ascend and stay below {}",
            self.len(),
            self.features
        );
        self.indices.extend(row.iter().map(|&(feature, _)| feature as u32));
        self.values.extend(row.iter().map(|&(_, value)| value));
        self.offsets.push(self.values.len());
        Ok(())
    }

    /// The number of columns.
    pub fn features(&self) -> usize {
        self.features
    }

    pub(super) fn len(&self) -> usize {
        self.offsets.len() - 1
    }

    #[inline]
    pub(super) fn row(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        let range = self.offsets[row]..self.offsets[row + 1];
        self.indices[range.clone()].iter().map(|&feature| feature as usize).zip(self.values[range].iter().copied())
    }
}
