//! Loading training data.

use std::sync::Arc;

use serde::Serialize;

use super::cell::Notation;
use super::features::{Encoder, encode_targets};
use super::read::{Chunk, Expected, Form, Options, Values};
use super::rules::Rules;
use super::schema::{dialect_of, to_read_as_text};
use super::source::{MAX_ROWS, Part, Rows, Source};
use super::split;
use super::test_data::{blank_words_outside, dataset, notation_of};
use super::{DataConfig, Dataset, Features, Frame, Input, Layout, Schema, Target, Targets, Task, totals};
use crate::bounds::BELOW_ONE;
use crate::error::require;
use crate::kernel::Shape;
use crate::message::key::{TEST, VALIDATION};
use crate::{Error, Observer, Result};

/// How many rows of the training file were read and left out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct RowCounts {
    /// The rows with at least one non-empty cell.
    pub read: usize,
    /// The rows that were read but have no target, or have a label that the model does not know.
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
    /// How many rows the training file had.
    pub rows: RowCounts,
    pub(crate) is_picture_folder: bool,
}

impl Data {
    /// Reads a source. `seed` picks the test rows if the source has none of its own.
    ///
    /// ```
    /// use sparsewolf::data::{Data, DataConfig};
    ///
    /// let data = Data::load(&DataConfig::new("mnist-sample"), 0, &())?;
    /// assert_eq!((data.train.rows(), data.test.rows(), data.schema.width()), (10_000, 2_000, 784));
    /// # Ok::<(), sparsewolf::Error>(())
    /// ```
    pub fn load(config: &DataConfig, seed: u64, observer: &dyn Observer) -> Result<Self> {
        Self::load_as(config, None, Some(seed), observer)
    }

    /// Uses all rows of `frame` for training. The source, test data and target in `config` are ignored.
    pub fn from_frame(frame: &Frame, config: &DataConfig, observer: &dyn Observer) -> Result<Self> {
        Self::read(frame, [None, None], &frame.to_learn_with(config)?, None, None, observer)
    }

    /// With a `known` schema, nothing is learned. Without a `seed`, nothing is held out, so the test set may be empty.
    pub(crate) fn load_as(
        config: &DataConfig,
        known: Option<&Schema>,
        seed: Option<u64>,
        observer: &dyn Observer,
    ) -> Result<Self> {
        let Source { main, test: own_test } = Source::find(&config.source, observer)?;
        let given_test = config.test.as_ref().map(|path| Source::find(path, observer)).transpose()?;
        let given_test = given_test.map(|source| source.into_test(observer));
        Self::read(&main, [given_test, own_test], config, known, seed, observer)
    }

    /// Test rows given by the user take precedence over the source's own.
    fn read(
        part: &dyn Rows,
        [given_test, own_test]: [Option<Part>; 2],
        config: &DataConfig,
        known: Option<&Schema>,
        seed: Option<u64>,
        observer: &dyn Observer,
    ) -> Result<Self> {
        let in_part = |problem| part.error(problem);
        let options = Options::new(config, known.map(Schema::expected))?;
        let mut chunks = read_with_spellings(part, &options, observer)?;
        let notation = notation_of(&chunks, &options).map_err(in_part)?;
        let has_totals = totals::leave_out(part, &mut chunks, &notation, &options, observer);
        let test_options = || {
            Options::new(
                config,
                Some(known.map_or_else(|| expected_like(&chunks[0], &notation, config), Schema::expected)),
            )
        };
        let test = match (given_test, own_test) {
            (Some(given), _) => Some(given),
            (None, Some(own)) if own.lacks_labels(&test_options()?) => {
                observer
                    .say(&format!("{} has no labels, so it is not used for testing; `predict` reads it", own.name()));
                None
            }
            (None, own) => own,
        };

        let target = match known {
            Some(schema) => schema.target.clone(),
            None => Target::learn(&chunks, &notation, &options, observer).map_err(in_part)?,
        };
        let (targets, mut rows) = encode_targets(&target, &chunks, &notation, &options, observer).map_err(in_part)?;
        if let Targets::Classes(classes) = &targets {
            rows.retain(|&row| (classes[row as usize] as usize) < target.outputs());
        }
        blank_words_outside(&rows, &mut chunks, &options);
        let counts = RowCounts { read: targets.len(), left_out: targets.len() - rows.len() };
        let split_seed = seed.filter(|_| test.is_none());
        let (rows, held_out) = match split_seed {
            Some(seed) => split::for_test(&rows, &targets, seed),
            None => (rows, Vec::new()),
        };

        let mut input = match known {
            Some(schema) => schema.input.clone(),
            None => Input::learn(&chunks, &rows, &targets, &notation, &options, observer).map_err(in_part)?,
        };
        if let (None, Layout::Table { dialect: Some(dialect), .. }) = (known, &mut input.layout) {
            dialect.has_totals = has_totals;
        }
        if split_seed.is_some() && held_out.is_empty() {
            let count = rows.len();
            return Err(in_part(format!(
                "{count} rows are too few to hold some out for testing; add rows, or pass {TEST}"
            )));
        }
        if let (None, Some(test @ Part::Libsvm(_))) = (known, &test) {
            input.widen_to_feature_zero(&test.collect(&options, &())?, observer);
        }
        let encoder = Encoder::new(&input, &options, known.is_some());
        let train = dataset(encoder, chunks, &notation, targets, rows, observer).map_err(in_part)?;
        let schema = known.cloned().unwrap_or_else(|| Schema { input, target }.scaled(None, &train));
        let test = match test {
            Some(part) => schema.read_part(&part, config, observer)?,
            None => train.with_rows(held_out),
        };
        Ok(Self { schema, train, validation: None, test, rows: counts, is_picture_folder: part.are_picture_files() })
    }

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
                rows: (0..rows as u32).collect(),
            })
        };
        let train = dataset(train)?;
        let test = dataset(test)?;
        let column = String::new();
        let target = match task {
            Task::Regression => Target::Number { column, offset: 0.0, scale: 1.0, origin: 0.0, is_log: false },
            Task::Classification => Target::Classes {
                column,
                labels: (0..=classes).map(|class| class.to_string()).collect(),
                are_names: false,
            },
        };
        let schema = Schema { input: Input::unscaled(shape, Layout::Array), target }.scaled(None, &train);
        let rows = RowCounts { read: train.rows(), left_out: 0 };
        Ok(Self { schema, train, validation: None, test, rows, is_picture_folder: false })
    }

    /// Checksums of the training rows and of the test rows, for detecting changed data.
    pub(crate) fn fingerprints(&self) -> [u32; 2] {
        [&self.train, &self.test].map(|rows| rows.fingerprint(self.schema.input.needed_values()))
    }

    /// The first `count` folds of a cross-validation, each with its held-out rows.
    pub(crate) fn folds(&self, count: usize, seed: u64) -> Vec<(Self, Dataset)> {
        let fold = |(train, held_out)| {
            let [train, held_out, test] = [train, held_out, Vec::new()].map(|rows| self.train.with_rows(rows));
            (Self { schema: self.schema.clone(), train, validation: Some(held_out.clone()), test, ..*self }, held_out)
        };
        split::folds(&self.train.rows, &self.train.targets, seed).take(count).map(fold).collect()
    }

    /// Moves a stratified `fraction` of the training rows to the validation set.
    pub fn with_validation(self, fraction: f64, seed: u64) -> Result<Self> {
        BELOW_ONE.check(VALIDATION, &fraction).map_err(Error::setting)?;
        let (rest, held_out) = split::for_validation(&self.train.rows, &self.train.targets, fraction, seed);
        let rows = self.train.rows();
        require!(
            !held_out.is_empty(),
            "{rows} training rows are too few to set {fraction} of them aside for validation"
        );
        Ok(Self { validation: Some(self.train.with_rows(held_out)), train: self.train.with_rows(rest), ..self })
    }
}

/// Reads `part`, and again if a column has words far down the file, to keep the spelling of its earlier numbers.
fn read_with_spellings(part: &dyn Rows, options: &Options, observer: &dyn Observer) -> Result<Vec<Chunk>> {
    let chunks = part.collect(options, observer)?;
    let as_text = to_read_as_text(&chunks, &options.missing);
    if as_text.is_empty() || options.expected.is_some() {
        return Ok(chunks);
    }
    drop(chunks);
    part.collect(&Options { as_text, ..Options::new(options.config, None)? }, &())
}

/// As much of the expected format as is needed to find the labels in another file like `first`.
fn expected_like(first: &Chunk, notation: &Notation, config: &DataConfig) -> Expected {
    let form = match &first.values {
        Values::Array(shape, _) => Form::Array { shape: *shape, is_deep: false },
        Values::Sparse(_) => Form::Sparse { first_index: 0 },
        Values::Table(table) => Form::Table {
            columns: Vec::new(),
            width: table.columns.len(),
            dialect: Some(dialect_of(first, notation, config)),
        },
    };
    let target = first.labels.as_ref().map(|labels| labels.name.clone()).unwrap_or_default();
    Expected { form, target, labels: Vec::new(), rules: Rules::NEWEST, is_western: false }
}
