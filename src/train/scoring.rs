//! Scoring saved runs under hard thresholding.

use super::saved::SavedRun;
use crate::data::{DataConfig, Dataset, Split, SplitKind};
use crate::graph::LayerSummary;
use crate::message::key::SOURCE;
use crate::model::{Evaluation, Model};
use crate::{DeviceKind, Observer, Result};

/// The percentages that may be shown by default.
const LADDER: [f64; 16] = [50.0, 25.0, 10.0, 5.0, 3.0, 2.0, 1.0, 0.5, 0.3, 0.2, 0.1, 0.05, 0.03, 0.02, 0.01, 0.005];
const MIN_LEVELS: usize = 5;
const MAX_LEVELS: usize = 12;

/// A run with the rows to score it on.
///
/// If the saved model was trained on its test rows too, the scores come from the run's models that were not.
pub struct Scoring<'a> {
    run: &'a SavedRun,
    parts: Vec<Part>,
    split: Split,
    in_integers: bool,
}

struct Part {
    model: Model,
    test: Dataset,
    /// The rows on which batch norms are measured.
    train: Dataset,
}

/// A run with only some of its weights.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Threshold {
    /// The percentage of each constrained layer's weights that is kept.
    pub keep_percent: f64,
    /// The results on the rows.
    pub evaluation: Evaluation,
    /// The layers that are left.
    pub layers: Vec<LayerSummary>,
    /// The weights that are left, in all layers.
    pub nonzeros: usize,
    /// The size of the model's file.
    pub bytes: usize,
}

impl<'a> Scoring<'a> {
    /// Reads the rows of `data`, or else the run's own test rows. Fails if those have changed.
    pub fn new(run: &'a SavedRun, data: Option<&DataConfig>, observer: &dyn Observer) -> Result<Self> {
        let model = run.model().clone();
        if data.is_some() {
            let test = run.test_data(data, observer)?;
            let own = model.has_norms().then(|| run.own_data(&()).ok()).flatten();
            let train = own.map_or(test.clone(), |(own, _)| own.train);
            return Ok(Self {
                run,
                parts: vec![Part { model, test, train }],
                split: Split::plain(SplitKind::Given),
                in_integers: false,
            });
        }
        let (data, holdouts) = run.own_data(observer)?;
        let name = run.path().display();
        let mut parts: Vec<Part> =
            holdouts.into_iter().map(|(model, data)| Part { model, test: data.test, train: data.train }).collect();
        if !parts.is_empty() {
            observer.say(&format!(
                "{name} was trained on all rows, so the scores are those of its runs without the test rows"
            ));
        } else if data.test.rows() > 0 {
            parts.push(Part { model, test: data.test, train: data.train });
        } else {
            observer.say(&format!("{name} has no test rows, only training rows; {SOURCE} names others"));
            parts.push(Part { model, test: data.train.clone(), train: data.train });
        }
        Ok(Self { run, parts, split: data.split, in_integers: false })
    }

    /// Scores the models [in integers](Model::in_integers). Those without ranges get them as they get batch norms.
    pub fn in_integers(self) -> Self {
        Self { in_integers: true, ..self }
    }

    /// The run that is scored.
    pub fn run(&self) -> &SavedRun {
        self.run
    }

    /// How the rows were chosen. If the kind is `None`, they are the training rows.
    pub fn split(&self) -> &Split {
        &self.split
    }

    /// Whether both are scored on the same rows of their files, with the same targets.
    pub fn has_same_rows_as(&self, other: &Self) -> bool {
        self.rows() == other.rows()
    }

    fn rows(&self) -> Vec<(u32, String)> {
        let rows_of = |Part { model, test, .. }: &Part| -> Vec<(u32, String)> {
            let target = |row: usize| {
                let labels = model.schema.labels().unwrap_or_default();
                let labels = test.targets.labels(row).iter().filter_map(|&label| labels.get(label as usize).cloned());
                let numbers = model.schema.target.numbers().iter().zip(test.targets.numbers());
                let numbers = numbers.map(|(number, values)| format!("{:.4e}", f64::from(values[row]) + number.origin));
                labels.chain(numbers).collect::<Vec<_>>().join(",")
            };
            test.rows.iter().map(|&row| (row, target(row as usize))).collect()
        };
        let mut rows: Vec<_> = self.parts.iter().flat_map(rows_of).collect();
        rows.sort_unstable();
        rows
    }

    /// Scores the run with `keep_percent` percent of each constrained layer's weights, and batch norms to suit them.
    pub fn at(&self, keep_percent: f64, device: DeviceKind) -> Result<Threshold> {
        let prepared = |Part { model, train, .. }: &Part| match model.thresholded_on(keep_percent, train)? {
            model if !self.in_integers => Ok(model),
            model if model.is_calibrated() => model.in_integers(),
            model => model.calibrated_on(train).in_integers(),
        };
        let models: Vec<Model> = self.parts.iter().map(prepared).collect::<Result<_>>()?;
        let folds: Vec<_> = models.iter().zip(self.parts.iter().map(|part| &part.test)).collect();
        let saved = self.run.model().with_largest(keep_percent)?.without_unused_columns();
        let evaluation = Model::evaluate_pooled(&folds, device)?;
        Ok(Threshold {
            keep_percent,
            evaluation,
            layers: saved.layers(),
            nonzeros: saved.nonzeros(),
            bytes: saved.to_bytes().len(),
        })
    }

    /// For each of `runs`, the levels from 100% down to where all have lost half their lead over the trivial guess.
    ///
    /// A level that would remove next to nothing from any run is skipped.
    pub fn until_they_fall(runs: &[Self], device: DeviceKind) -> Result<Vec<Vec<Threshold>>> {
        let mut all: Vec<Vec<Threshold>> =
            runs.iter().map(|run| Ok(vec![run.at(100.0, device)?])).collect::<Result<_>>()?;
        for percent in LADDER {
            let is_smaller = |(run, levels): (&Self, &Vec<Threshold>)| {
                let before = levels[levels.len() - 1].nonzeros;
                run.run.model().with_largest(percent).is_ok_and(|model| 50 * model.nonzeros() < 49 * before)
            };
            if !runs.iter().zip(&all).any(is_smaller) {
                continue;
            }
            for (run, levels) in runs.iter().zip(&mut all) {
                levels.push(run.at(percent, device)?);
            }
            let has_fallen = |levels: &Vec<Threshold>| {
                2.0 * levels[levels.len() - 1].evaluation.lead() <= levels[0].evaluation.lead().abs()
            };
            if all[0].len() >= MAX_LEVELS || (all[0].len() >= MIN_LEVELS && all.iter().all(has_fallen)) {
                break;
            }
        }
        Ok(all)
    }
}
