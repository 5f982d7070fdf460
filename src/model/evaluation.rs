//! Scoring a model on labelled rows.

use super::Model;
use crate::data::{Dataset, Features, Target, Targets};
use crate::kernel::{LANES, parallel};
use crate::objective::{Cluster, Evaluation, Row};
use crate::{DeviceKind, Error, Result};

/// Limits on the rows and the outputs that are in memory at once.
const MAX_ROWS: usize = 1 << 12;
const MAX_OUTPUTS: usize = 1 << 22;

impl Model {
    /// Scores the model on rows that were read with its [schema](Self::schema), or that it was trained on.
    pub fn evaluate(&self, data: &Dataset) -> Result<Evaluation> {
        self.evaluate_on(data, DeviceKind::Cpu)
    }

    /// As [`evaluate`](Self::evaluate), on a device.
    pub fn evaluate_on(&self, data: &Dataset, device: DeviceKind) -> Result<Evaluation> {
        score(&[(self, data)], device, true)
    }

    /// Skips the ROC AUC, which needs a sort for each class, the interval and any calibration.
    pub(crate) fn evaluate_briefly(&self, data: &Dataset, device: DeviceKind) -> Result<Evaluation> {
        score(&[(self, data)], device, false)
    }

    /// One evaluation of the rows of all `folds`, each predicted by its own model. All have the same classes.
    pub(crate) fn evaluate_pooled(folds: &[(&Self, &Dataset)], device: DeviceKind) -> Result<Evaluation> {
        score(folds, device, true)
    }

    /// Sets any threshold or shifts of the target on `validation` rows.
    pub(crate) fn calibrate_target(&mut self, validation: &Dataset) -> Result<()> {
        if self.schema.target.needs_calibration() {
            self.schema.target = self.schema.target.clone().calibrated(&self.evaluate(validation)?);
        }
        Ok(())
    }

    fn has_targets_of(&self, data: &Dataset) -> bool {
        match (&self.schema.target, &*data.targets) {
            (Target::Several(numbers), Targets::Several(columns)) => numbers.len() == columns.len(),
            (Target::Classes { .. }, Targets::Classes(_))
            | (Target::Number(_), Targets::Numbers(_))
            | (Target::Tags(_), Targets::Tags(_)) => true,
            _ => false,
        }
    }

    fn can_read(&self, data: &Dataset) -> bool {
        let all = data.targets.len();
        let input = &self.schema.input;
        let is_table = !input.fields().is_empty();
        match &*data.features {
            Features::Bytes(bytes) => bytes.len() == all * input.width() && !input.has_categories(),
            Features::Floats(floats) => floats.len() == all * input.width(),
            Features::Sparse(rows) => {
                let width = input.width();
                let has_text = input.fields().iter().any(|field| field.words.is_some());
                (has_text || !is_table) && rows.entries().iter().all(|&(index, _)| (index as usize) < width)
            }
        }
    }

    /// Calls `visit(row, outputs)` for each row of `data`.
    fn for_each_output(
        &self,
        data: &Dataset,
        device: DeviceKind,
        mut visit: impl FnMut(usize, &mut [f32]),
    ) -> Result<()> {
        let predictor = self.predictor_on(device)?;
        let width = self.schema.target.outputs();
        for rows in data.rows.chunks(MAX_OUTPUTS.div_ceil(width).max(LANES * parallel::threads()).min(MAX_ROWS)) {
            let mut outputs = predictor.run(data.features.view(), rows)?;
            outputs.chunks_mut(width).zip(rows).for_each(|(outputs, &row)| visit(row as usize, outputs));
        }
        Ok(())
    }
}

fn score(folds: &[(&Model, &Dataset)], device: DeviceKind, is_full: bool) -> Result<Evaluation> {
    let mut tally = folds[0].0.schema.target.tally();
    for (fold, &(model, data)) in folds.iter().enumerate() {
        if !model.has_targets_of(data) || !model.can_read(data) {
            return Err(Error::mismatch(
                "these rows were prepared for another model; read them with this model's schema",
            ));
        }
        let mut clusters = if is_full { Cluster::of_rows(data, fold) } else { Vec::new() }.into_iter();
        model.for_each_output(data, device, |index, outputs| {
            let (weight, cluster) = (data.weight(index).into(), clusters.next());
            tally.add(&Row { target: &model.schema.target, targets: &data.targets, index, weight, cluster }, outputs);
        })?;
    }
    Ok(tally.finish())
}
