//! Training data in memory, and its splits.

use std::sync::Arc;

use serde::Serialize;

use super::divide::Division;
use super::source::MAX_ROWS;
use super::split::{RowKeys, Sides, Split, SplitKind, Ties};
use super::{Dataset, Features, Input, Layout, Number, Schema, Target, Targets, Task};
use crate::bounds::BELOW_ONE;
use crate::error::require;
use crate::kernel::Shape;
use crate::message::key::{FOLDS, INIT, VALIDATION};
use crate::{Error, Result};

/// How many rows of the training file were read and left out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct RowCounts {
    /// The rows with at least one non-empty cell.
    pub read: usize,
    /// The rows that were read but have no target, or a wild one.
    pub left_out: usize,
}

/// Training and test rows, and the schema learned from the training rows.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Data {
    /// The preprocessing.
    pub schema: Schema,
    /// The training rows.
    pub train: Dataset,
    /// The validation rows, once [`with_validation`](Self::with_validation) has set some aside.
    pub validation: Option<Dataset>,
    /// The test rows, which are for reporting and never for model selection.
    pub test: Dataset,
    /// How the test rows were chosen.
    pub split: Split,
    /// How many rows the training file had.
    pub rows: RowCounts,
    /// How the training rows are divided, whatever the test rows are.
    pub(crate) rule: Split,
    /// Empty if a run reads its data again.
    pub(crate) keys: Arc<[RowKeys]>,
    /// The rows that the model to start from was trained on.
    pub(crate) seen: Arc<[u32]>,
    pub(crate) is_picture_folder: bool,
}

impl Data {
    /// Builds data from in-memory `(values, targets)` pairs, with rows of `shape`. A class is given as its index.
    pub fn from_rows(
        shape: Shape,
        task: Task,
        train: (Vec<f32>, Vec<f32>),
        test: (Vec<f32>, Vec<f32>),
    ) -> Result<Self> {
        let classes = train.1.iter().chain(&test.1).fold(0.0, |max: f32, &class| max.max(class)) as usize;
        let dataset = |(values, targets): (Vec<f32>, Vec<f32>)| {
            let rows = targets.len();
            require!(
                (1..MAX_ROWS).contains(&rows) && values.len() == rows.saturating_mul(shape.size()),
                "{} values are not {rows} rows of {shape}",
                values.len()
            );
            require!(
                !values.iter().any(|value| value.is_infinite()) && targets.iter().all(|target| target.is_finite()),
                "a value is infinite, or a target is not a number"
            );
            let targets = if task == Task::Regression {
                Targets::Numbers(targets)
            } else {
                require!(
                    classes < 1 << 16 && targets.iter().all(|&class| class >= 0.0 && class.fract() == 0.0),
                    "classes are numbered 0, 1, 2 and so on"
                );
                Targets::Classes(targets.into_iter().map(|class| class as u32).collect())
            };
            Ok(Dataset {
                features: Arc::new(Features::Floats(values)),
                targets: Arc::new(targets),
                weights: Arc::default(),
                ties: Arc::default(),
                rows: (0..rows as u32).collect(),
            })
        };
        let train = dataset(train)?;
        let test = dataset(test)?;
        let column = String::new();
        let target = match task {
            Task::Regression => Target::Number(Number::new(column, 1.0, 0.0)),
            Task::MultiLabel => {
                return Err(Error::setting("a row has one target here; give tags by `Frame::with_tags`"));
            }
            Task::Classification => Target::Classes {
                column,
                labels: (0..=classes).map(|class| class.to_string()).collect(),
                are_names: false,
            },
        };
        let schema = Schema { input: Input::unscaled(shape, Layout::Array), target }.scaled(None, &train);
        let rows = RowCounts { read: train.rows(), left_out: 0 };
        Ok(Self {
            schema,
            train,
            validation: None,
            test,
            split: Split::plain(SplitKind::Given),
            rows,
            rule: Split::plain(SplitKind::Random),
            keys: Arc::default(),
            seen: Arc::default(),
            is_picture_folder: false,
        })
    }

    /// Checksums of the training rows and of the test rows, for detecting changed data.
    pub(crate) fn fingerprints(&self) -> [u32; 2] {
        [&self.train, &self.test].map(|rows| rows.fingerprint(self.schema.input.needed_values()))
    }

    /// The test rows that come from the training file.
    fn held_out_rows(&self) -> &[u32] {
        if self.split.kind == SplitKind::Given { &[] } else { &self.test.rows }
    }

    pub(crate) fn division(&self) -> Division {
        let ties = self.train.ties.clone();
        Division {
            rule: self.rule.clone(),
            ties,
            train: self.train.rows.clone(),
            test: self.held_out_rows().into(),
            seen: self.seen.clone(),
        }
    }

    /// Given test rows from the time of the training rows show that the task is no forecast, unless the user insists.
    pub(super) fn date_given_test_rows(&mut self, is_forecast: bool) {
        let Some(raw_index) = self.schema.input.time_value(&self.train) else { return };
        let width = self.schema.width();
        let dates = |set: &Dataset| -> Vec<f64> {
            (0..set.targets.len()).map(|row| set.features.view().at(row, width, raw_index).into()).collect()
        };
        let last_date = dates(&self.train).into_iter().fold(f64::NEG_INFINITY, f64::max);
        let test_dates = dates(&self.test);
        let earlier_rows = test_dates.iter().filter(|&&date| date < last_date).count();
        if is_forecast || 2 * earlier_rows <= test_dates.len() {
            let column = self.train.ties.time_column.as_deref().unwrap_or_default();
            self.test.ties = Ties::default().dated(column, &test_dates).unwrap_or_default().into();
        } else {
            self.train.ties = self.train.ties.without_dates().into();
            self.rule = Split::plain(SplitKind::Random);
        }
    }

    /// The same file with other training rows and held-out rows. Its test set is empty.
    fn divided(&self, (train, held_out): Sides) -> (Self, Dataset) {
        let [train, held_out, test] = [train, held_out, Vec::new()].map(|rows| self.train.with_rows(rows));
        (Self { train, validation: None, test, ..self.clone() }, held_out)
    }

    /// The folds of a search, each with its held-out rows, which are also its validation rows.
    pub(crate) fn search_folds(&self, seed: u64) -> impl Iterator<Item = (Self, Dataset)> {
        let folds = self.train.splitter().search_folds(&self.train.rows, seed).into_iter();
        folds
            .map(|sides| self.divided(sides))
            .map(|(data, held_out)| (Self { validation: Some(held_out.clone()), ..data }, held_out))
    }

    /// The data for the model to save, and the holdouts whose own models give its score. Most splits need none.
    pub(crate) fn with_holdouts(self, folds: Option<usize>, seed: u64) -> Result<(Self, Vec<Self>)> {
        if folds.is_none() && self.split.kind != SplitKind::Time {
            return Ok((self, Vec::new()));
        }
        let mut all = self.clone();
        all.train.rows = self.division().all_rows();
        if self.split.kind != SplitKind::Given {
            all.test.rows.clear();
            all.split = self.rule.clone();
        }
        let Some(count) = folds else { return Ok((all, vec![self])) };

        require!(self.seen.is_empty(), "the model of {INIT} was trained on some of these rows; leave out {FOLDS}");
        let sides = all.train.splitter().test_folds(&all.train.rows, count, seed);
        require!(
            sides.iter().all(|(_, held_out)| !held_out.is_empty()),
            "there are too few rows, groups or dates for {count} folds; lower {FOLDS}"
        );
        let holdout = |(data, test)| Self { test, split: Split::plain(SplitKind::Given), ..data };
        let holdouts = sides.into_iter().map(|sides| holdout(all.divided(sides))).collect();
        Ok((all, holdouts))
    }

    /// Whether this is all the data of a split by time, from which no rows should be held out again.
    pub(crate) fn is_for_forecast(&self) -> bool {
        self.split.kind == SplitKind::Time && self.test.rows() == 0
    }

    /// Moves a `fraction` of the training rows to the validation set, by the same rule as for test rows.
    pub fn with_validation(self, fraction: f64, seed: u64) -> Result<Self> {
        BELOW_ONE.check(VALIDATION, &fraction).map_err(Error::setting)?;
        let (rest, held_out) = self.train.splitter().for_validation_after(&self.train.rows, &self.seen, fraction, seed);
        let rows = self.train.rows();
        require!(
            !held_out.is_empty(),
            "{rows} training rows are too few to set {fraction} of them aside for validation"
        );
        Ok(Self { validation: Some(self.train.with_rows(held_out)), train: self.train.with_rows(rest), ..self })
    }
}
