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
    /// if there is one. The rows need no labels.
    pub fn thresholded_with(
        &self,
        percent: f64,
        data: &DataConfig,
        frame: Option<&Frame>,
        observer: &dyn Observer,
    ) -> Result<Self> {
        self.recalibrated(self.with_largest(percent)?, |sample| {
            self.schema.stream(frame, data, observer, &mut |view, chunk, _| {
                (0..chunk.rows).for_each(|row| sample.offer(view, row));
                Ok(())
            })
        })
    }

    pub(crate) fn thresholded_on(&self, percent: f64, rows: &Dataset) -> Result<Self> {
        self.recalibrated_on(self.with_largest(percent)?, rows)
    }

    /// The model at one sparsity for each constrained layer, in the order of the description.
    pub(crate) fn thresholded_to(&self, sparsities: &[f64], rows: &Dataset) -> Result<Self> {
        let constrained = self.description.layers.iter().filter(|spec| spec.is_constrained());
        let sparsity_of = |layer: &Layer| {
            constrained.clone().position(|spec| spec.name == layer.spec.name).map_or(0.0, |index| sparsities[index])
        };
        let mut model = self.clone();
        model.graph.threshold(sparsity_of);
        self.recalibrated_on(model, rows)
    }

    /// The thresholded weights, with the batch norms as they were.
    pub(crate) fn with_largest(&self, percent: f64) -> Result<Self> {
        require!((0.0..=100.0).contains(&percent), "the weights to keep are a percentage from 0 to 100, not {percent}");
        let mut model = self.clone();
        model.graph.threshold(|_| 1.0 - percent / 100.0);
        Ok(model)
    }

    pub(crate) fn has_norms(&self) -> bool {
        self.graph.parameters.iter().any(|layer| layer.moments.is_some())
    }

    pub(crate) fn has_stale_norms(&self, thresholded: &Self) -> bool {
        self.has_norms() && thresholded.nonzeros() < self.nonzeros()
    }

    fn recalibrated_on(&self, thresholded: Self, rows: &Dataset) -> Result<Self> {
        self.recalibrated(thresholded, |sample| {
            rows.rows.iter().for_each(|&row| sample.offer(rows.features.view(), row as usize));
            Ok(())
        })
    }

    fn recalibrated(&self, mut thresholded: Self, fill: impl FnOnce(&mut Sample) -> Result<()>) -> Result<Self> {
        if self.has_stale_norms(&thresholded) {
            let input = &self.schema.input;
            let largest =
                self.graph.plan.layers().iter().map(|layer| layer.output.size()).fold(input.shape.size(), usize::max);
            let capacity = (MAX_VALUES / largest).clamp(16, MAX_ROWS);
            let mut sample =
                Sample { input, capacity, values: Vec::new(), offered: 0, random: generator(0, Purpose::Samples, 0) };
            fill(&mut sample)?;
            let rows = sample.offered.min(capacity);
            require!(rows >= 2, "the batch norms cannot be measured on one row; give more as {SOURCE}");
            thresholded.graph.measure_norms(tile(&sample.values, input.shape), rows);
        }
        Ok(thresholded)
    }
}

/// A reservoir sample of rows as the network sees them. A file may be sorted by class, so its first rows will not do.
struct Sample<'a> {
    input: &'a Input,
    capacity: usize,
    values: Vec<f32>,
    offered: usize,
    random: Generator,
}

impl Sample<'_> {
    fn offer(&mut self, view: View, row: usize) {
        let size = self.input.shape.size();
        let slot = if self.offered < self.capacity { self.offered } else { self.random.random_range(0..=self.offered) };
        self.offered += 1;
        if slot < self.capacity {
            self.values.resize(self.offered.min(self.capacity) * size, 0.0);
            self.input.fill_row(view, row, &mut self.values[slot * size..][..size]);
        }
    }
}
