//! Hard thresholding. Batch norms are measured again, since fewer weights give them other inputs.

use rand::RngExt;

use super::Model;
use crate::data::{DataConfig, Dataset, Frame, Input, View};
use crate::error::require;
use crate::graph::Layer;
use crate::kernel::layout::tile;
use crate::message::key::SOURCE;
use crate::random::{Generator, Purpose, generator};
use crate::{Observer, Result};

const MAX_ROWS: usize = 1024;
/// Fewer rows are used if a layer's output would have more values.
const MAX_VALUES: usize = 1 << 24;

impl Model {
    /// The model with only the largest `percent` percent of each constrained layer's weights.
    ///
    /// The count is rounded down. Ties keep the earlier weights, so the count is exact. This fails if it removes
    /// weights from a network with batch norms, which needs [`thresholded_with`](Self::thresholded_with).
    pub fn thresholded(&self, percent: f64) -> Result<Self> {
        let model = self.with_largest(percent)?;
        require!(
            !self.has_stale_norms(&model),
            "with fewer weights, the batch norms must be measured again; give rows like those of training as {SOURCE}"
        );
        Ok(model)
    }

    /// As [`thresholded`](Self::thresholded), with any batch norms measured again on a sample of `data`, or of `frame`
    /// if there is one. So are the ranges for [`in_integers`](Self::in_integers). The rows need no labels.
    pub fn thresholded_with(
        &self,
        percent: f64,
        data: &DataConfig,
        frame: Option<&Frame>,
        observer: &dyn Observer,
    ) -> Result<Self> {
        let thresholded = self.with_largest(percent)?;
        let mut sample = Sample::new(self);
        self.schema.stream(frame, data, observer, &mut |view, chunk, _| {
            (0..chunk.rows).for_each(|row| sample.offer(view, row));
            Ok(())
        })?;
        let model = if self.has_stale_norms(&thresholded) { sample.measure_norms(thresholded)? } else { thresholded };
        Ok(model.calibrated_on_values(&sample.values, sample.is_sparse))
    }

    pub(crate) fn thresholded_on(&self, percent: f64, rows: &Dataset) -> Result<Self> {
        self.with_fresh_norms(self.with_largest(percent)?, rows)
    }

    /// The model at one sparsity for each constrained layer, in the order of the description.
    pub(crate) fn thresholded_to(&self, sparsities: &[f64], rows: &Dataset) -> Result<Self> {
        let constrained = self.description.layers.iter().filter(|spec| spec.is_constrained());
        let sparsity_of = |layer: &Layer| {
            constrained.clone().position(|spec| spec.name == layer.spec.name).map_or(0.0, |index| sparsities[index])
        };
        self.with_fresh_norms(self.at_sparsity(sparsity_of), rows)
    }

    /// The thresholded weights, with the batch norms as they were.
    pub(crate) fn with_largest(&self, percent: f64) -> Result<Self> {
        require!((0.0..=100.0).contains(&percent), "the weights to keep are a percentage from 0 to 100, not {percent}");
        Ok(self.at_sparsity(|_| 1.0 - percent / 100.0))
    }

    fn at_sparsity(&self, sparsity_of: impl Fn(&Layer) -> f64) -> Self {
        let mut model = Self { integers: None, ..self.clone() };
        model.graph.threshold(sparsity_of);
        let is_unchanged = model.nonzeros() == self.nonzeros();
        Self { ranges: model.ranges.take().filter(|_| is_unchanged), ..model }
    }

    pub(crate) fn has_norms(&self) -> bool {
        self.graph.parameters.iter().any(|layer| layer.moments.is_some())
    }

    pub(crate) fn has_stale_norms(&self, thresholded: &Self) -> bool {
        self.has_norms() && thresholded.nonzeros() < self.nonzeros()
    }

    fn with_fresh_norms(&self, thresholded: Self, rows: &Dataset) -> Result<Self> {
        if !self.has_stale_norms(&thresholded) {
            return Ok(thresholded);
        }
        let mut sample = Sample::new(self);
        rows.rows.iter().for_each(|&row| sample.offer(rows.features.view(), row as usize));
        sample.measure_norms(thresholded)
    }
}

/// A reservoir sample of rows as the network sees them. A file may be sorted by class, so its first rows will not do.
struct Sample<'a> {
    input: &'a Input,
    capacity: usize,
    values: Vec<f32>,
    is_sparse: bool,
    offered: usize,
    random: Generator,
}

impl<'a> Sample<'a> {
    fn new(model: &'a Model) -> Self {
        let input = &model.schema.input;
        let sizes = model.graph.plan.layers().iter().map(|layer| layer.output.size());
        let capacity = (MAX_VALUES / sizes.fold(input.shape.size(), usize::max)).clamp(16, MAX_ROWS);
        Self {
            input,
            capacity,
            values: Vec::new(),
            is_sparse: false,
            offered: 0,
            random: generator(0, Purpose::Samples, 0),
        }
    }

    fn measure_norms(&self, mut model: Model) -> Result<Model> {
        let rows = self.offered.min(self.capacity);
        require!(rows >= 2, "the batch norms cannot be measured on one row; give more as {SOURCE}");
        model.graph.measure_norms(tile(&self.values, self.input.shape), rows);
        Ok(model)
    }

    fn offer(&mut self, view: View, row: usize) {
        let size = self.input.shape.size();
        if self.offered == 0 {
            self.is_sparse = self.input.is_sparse(view);
        }
        let slot = if self.offered < self.capacity { self.offered } else { self.random.random_range(0..=self.offered) };
        self.offered += 1;
        if slot < self.capacity {
            self.values.resize(self.offered.min(self.capacity) * size, 0.0);
            self.input.fill_row(view, row, &mut self.values[slot * size..][..size]);
        }
    }
}
