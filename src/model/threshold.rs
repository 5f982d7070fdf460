//! Hard thresholding. Batch norms are measured again, since fewer weights give them other inputs.

use super::Model;
use super::calibration::MIN_GIVEN_ROWS;
use crate::data::{DataConfig, Dataset, Frame, View};
use crate::error::require;
use crate::graph::Layer;
use crate::message::key::SOURCE;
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
        let (sample, rows) = self.schema.sample(frame, data, MAX_ROWS, observer)?;
        let model = self.with_fresh_norms(thresholded, sample.view(), &rows)?;
        Ok(if rows.len() < MIN_GIVEN_ROWS { model } else { model.calibrated_on_rows(sample.view(), &rows) })
    }

    pub(crate) fn thresholded_on(&self, percent: f64, rows: &Dataset) -> Result<Self> {
        self.with_fresh_norms(self.with_largest(percent)?, rows.features.view(), &rows.sample(MAX_ROWS))
    }

    /// The model at one sparsity for each constrained layer, in the order of the description.
    pub(crate) fn thresholded_to(&self, sparsities: &[f64], rows: &Dataset) -> Result<Self> {
        let constrained = self.description.layers.iter().filter(|spec| spec.is_constrained());
        let sparsity_of = |layer: &Layer| {
            constrained.clone().position(|spec| spec.name == layer.spec.name).map_or(0.0, |index| sparsities[index])
        };
        self.with_fresh_norms(self.at_sparsity(sparsity_of), rows.features.view(), &rows.sample(MAX_ROWS))
    }

    /// The model with this fraction of the non-zeros of every layer, constrained or not.
    pub(crate) fn thinned(&self, fraction: f64, rows: &Dataset) -> Result<Self> {
        let mut model = Self { ranges: None, integers: None, ..self.clone() };
        for weights in model.graph.parameters.iter_mut().filter_map(|parameters| parameters.weights.as_mut()) {
            *weights = weights.largest(1.0 - fraction * weights.density());
        }
        self.with_fresh_norms(model, rows.features.view(), &rows.sample(MAX_ROWS))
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

    /// `rows` must be in random order.
    fn with_fresh_norms(&self, mut thresholded: Self, view: View, rows: &[u32]) -> Result<Self> {
        if self.has_stale_norms(&thresholded) {
            require!(rows.len() >= 2, "the batch norms cannot be measured on one row; give more as {SOURCE}");
            let input = &self.schema.input;
            let sizes = self.graph.plan.layers().iter().map(|layer| layer.output.size());
            let count = (MAX_VALUES / sizes.fold(input.shape.size(), usize::max)).max(16).min(rows.len());
            thresholded.graph.measure_norms(input.tiles(view, &rows[..count], None), count);
        }
        Ok(thresholded)
    }
}
