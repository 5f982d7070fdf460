use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::chunk::{Chunk, Values};
use super::encode::Encoder;
use super::read::Options;
use super::source::{Part, Source};
use super::split::stratified;
use super::{DataConfig, Dataset, Features, Input, Layout, Target, Targets, Task, columns};
use crate::error::{listing, quoted, require};
use crate::kernel::Shape;
use crate::observer::check_interrupt;
use crate::random::{Purpose, generator};
use crate::spec::{MOST_VALUES, Scaling};
use crate::{Error, Observer, Result};

const TEST_SHARE: f64 = 0.2;
const MOST_ROWS: usize = u32::MAX as usize;

/// How rows become a network's inputs, and its outputs become labels or numbers.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Schema {
    pub(crate) input: Input,
    pub(crate) target: Target,
}

impl Schema {
    /// What the first layer reads, with one channel for each category of a table.
    pub fn shape(&self) -> Shape {
        self.input.shape
    }

    /// The values in a raw row: one for each pixel, feature or column.
    pub fn width(&self) -> usize {
        self.input.width()
    }

    /// The columns of a raw row, each with its categories if it has any. Empty unless the data was a table.
    pub fn columns(&self) -> Vec<(&str, Option<&[String]>)> {
        let Layout::Table { columns, .. } = &self.input.layout else { return Vec::new() };
        columns.iter().map(|column| (column.name.as_str(), column.categories.as_deref())).collect()
    }

    /// The classes in the order of the outputs, as spelled in the training data. `None` for regression.
    pub fn labels(&self) -> Option<&[String]> {
        if let Target::Classes { labels, .. } = &self.target { Some(labels) } else { None }
    }

    pub(crate) fn scaled(&self, scaling: Option<Scaling>, train: &Dataset) -> Self {
        Self { input: self.input.scaled(scaling, train), target: self.target.scaled(scaling, train) }
    }

    /// Reads labelled data to score a model on: the source's test part, if it has one.
    pub fn read(&self, config: &DataConfig, observer: &dyn Observer) -> Result<Dataset> {
        self.read_part(&Source::find(&config.source, observer)?.into_test(), config, observer)
    }

    fn read_part(&self, part: &Part, config: &DataConfig, observer: &dyn Observer) -> Result<Dataset> {
        let chunks = collect(part, &Options::new(config, Some(self))?, observer)?;
        let (targets, rows) = self.target.encode(&chunks, observer).map_err(|problem| part.error(problem))?;
        encode(&self.input, part, chunks, targets, rows, observer)
    }
}

impl std::fmt::Display for Schema {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let of = if self.target.column().is_empty() {
            String::new()
        } else {
            format!(" of {}", quoted(self.target.column()))
        };
        match self.labels() {
            Some(labels) => write!(f, "classification{of} into {} classes ({})", labels.len(), listing(labels))?,
            None => write!(f, "regression{of}")?,
        }
        match self.input.layout {
            Layout::Table { .. } => write!(f, " from {} columns", self.width()),
            _ => write!(f, " from {} inputs", self.input.shape),
        }
    }
}

/// Training and test rows, and the schema that was learned from the former.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Data {
    /// The preprocessing.
    pub schema: Schema,
    /// The rows to learn from.
    pub train: Dataset,
    /// Rows to choose settings on, once [`with_validation`](Self::with_validation) has set some aside.
    pub validation: Option<Dataset>,
    /// Rows to report on, and never to choose by.
    pub test: Dataset,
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

    /// With a `known` schema, nothing is learned. Without a `seed`, no rows are held out, and
    /// the test rows may be none.
    pub(crate) fn load_as(
        config: &DataConfig,
        known: Option<&Schema>,
        seed: Option<u64>,
        observer: &dyn Observer,
    ) -> Result<Self> {
        let Source { main: part, test } = Source::find(&config.source, observer)?;
        let test =
            config.test.as_ref().map(|path| Source::find(path, observer)).transpose()?.map(Source::into_test).or(test);
        let chunks = collect(&part, &Options::new(config, known)?, observer)?;
        let in_part = |problem| part.error(problem);

        let target = known
            .map_or_else(|| Target::infer(&chunks, config.task), |schema| Ok(schema.target.clone()))
            .map_err(in_part)?;
        let (targets, mut rows) = target.encode(&chunks, observer).map_err(in_part)?;
        if let Targets::Classes(classes) = &targets {
            rows.retain(|&row| (classes[row as usize] as usize) < target.outputs());
        }
        let (rows, held_out) = match seed.filter(|_| test.is_none()) {
            Some(seed) => stratified(&rows, &targets, TEST_SHARE, &mut generator(seed, Purpose::Split, 0)),
            None => (rows, Vec::new()),
        };
        if seed.is_some() && test.is_none() && held_out.is_empty() {
            return Err(in_part(format!(
                "{} rows are too few to hold some out for testing; add rows, or pass --test-data",
                rows.len()
            )));
        }
        let input = known
            .map_or_else(|| learn_input(&chunks, &rows, config, observer), |schema| Ok(schema.input.clone()))
            .map_err(in_part)?;
        let train = encode(&input, &part, chunks, targets, rows, observer)?;
        let schema = known.cloned().unwrap_or_else(|| Schema { input, target }.scaled(None, &train));
        let test =
            test.map_or_else(|| Ok(train.with_rows(held_out)), |part| schema.read_part(&part, config, observer))?;
        Ok(Self { schema, train, validation: None, test })
    }

    /// Data from memory: for training and for testing, rows of `shape` and a target for each.
    /// For classification, a target is the number of its class.
    pub fn from_rows(
        shape: Shape,
        task: Task,
        train: (Vec<f32>, Vec<f32>),
        test: (Vec<f32>, Vec<f32>),
    ) -> Result<Self> {
        let classes = train.1.iter().chain(&test.1).fold(0.0, |most: f32, &class| most.max(class)) as usize;
        let dataset = |(values, targets): (Vec<f32>, Vec<f32>)| {
            let rows = targets.len();
            require!(
                (1..MOST_ROWS).contains(&rows) && values.len() == rows.saturating_mul(shape.size()),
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
        let (train, test, column) = (dataset(train)?, dataset(test)?, String::new());
        let target = match task {
            Task::Regression => Target::Number { column, offset: 0.0, scale: 1.0 },
            Task::Classification => {
                Target::Classes { column, labels: (0..=classes).map(|class| class.to_string()).collect() }
            }
        };
        let schema = Schema { input: Input::unscaled(shape, Layout::Array), target }.scaled(None, &train);
        Ok(Self { schema, train, validation: None, test })
    }

    /// Moves a stratified `share` of the training rows to the validation set.
    pub fn with_validation(self, share: f64, seed: u64) -> Result<Self> {
        require!(share > 0.0 && share < 1.0, "the validation share must be above 0 and below 1, not {share}");
        let (rest, held) =
            stratified(&self.train.rows, &self.train.targets, share, &mut generator(seed, Purpose::Split, 1));
        require!(
            !held.is_empty(),
            "{} training rows are too few to set {share} of them aside for validation",
            self.train.rows()
        );
        Ok(Self { validation: Some(self.train.with_rows(held)), train: self.train.with_rows(rest), ..self })
    }
}

fn collect(part: &Part, options: &Options, observer: &dyn Observer) -> Result<Vec<Chunk>> {
    let (mut chunks, mut rows) = (Vec::new(), 0);
    part.read(options, observer, &mut |chunk| {
        rows += chunk.rows;
        chunks.push(chunk);
        observer.progress("reading", rows as u64, 0);
        if rows < MOST_ROWS {
            check_interrupt(observer)
        } else {
            Err(part.error(format!("it is past the limit of {MOST_ROWS} rows")))
        }
    })?;
    if rows == 0 { Err(part.error("it has no rows of data")) } else { Ok(chunks) }
}

fn learn_input(chunks: &[Chunk], train: &[u32], config: &DataConfig, observer: &dyn Observer) -> Result<Input, String> {
    let names_columns = config.target.is_some()
        || [&config.columns, &config.ignore, &config.categorical].iter().any(|names| !names.is_empty());
    let (shape, layout) = match &chunks[0].values {
        Values::Table(table) => {
            let columns = columns::learn(chunks, train, config, observer)?;
            (
                Shape::flat(columns.iter().map(|column| column.channels()).sum()),
                Layout::Table { columns, width: table.names.len() },
            )
        }
        _ if names_columns => {
            return Err("it has no named columns; leave out --target, --columns, --ignore and --categorical".into());
        }
        Values::Array(shape, _) => (*shape, Layout::Array),
        Values::Sparse(_) => {
            let entries = chunks
                .iter()
                .flat_map(|chunk| if let Values::Sparse(rows) = &chunk.values { rows.entries() } else { &[] });
            let (least, most) =
                entries.fold((u32::MAX, 0), |(least, most), &(index, _)| (least.min(index), most.max(index)));
            let first_index = least.min(1);
            (Shape::flat(most as usize + 1 - first_index as usize), Layout::Sparse { first_index })
        }
    };
    match shape.size() {
        1..=MOST_VALUES => Ok(Input::unscaled(shape, layout)),
        size => {
            Err(format!("a row has {size} features, and there must be 1 to {MOST_VALUES}; renumber or select them"))
        }
    }
}

fn encode(
    input: &Input,
    part: &Part,
    chunks: Vec<Chunk>,
    targets: Targets,
    rows: Vec<u32>,
    observer: &dyn Observer,
) -> Result<Dataset> {
    let (mut encoder, mut features) = (Encoder::new(input), None::<Features>);
    let total: usize = chunks.iter().map(|chunk| chunk.rows).sum();
    for mut chunk in chunks {
        let more = encoder.encode(&mut chunk).map_err(|problem| part.error(problem))?;
        match &mut features {
            Some(features) => features.append(more),
            None => features.insert(more).reserve((total - chunk.rows) as f64 / chunk.rows as f64 + 0.01),
        }
    }
    encoder.finish(observer);
    Ok(Dataset {
        features: Arc::new(features.ok_or_else(|| part.error("it has no rows of data"))?),
        targets: Arc::new(targets),
        rows,
    })
}

/// Hands the source's rows to `sink` a chunk at a time, as `(features, rows, file names)`.
pub(crate) fn stream(
    config: &DataConfig,
    schema: &Schema,
    observer: &dyn Observer,
    mut sink: impl FnMut(&Features, usize, Vec<String>) -> Result<()>,
) -> Result<()> {
    let (part, mut encoder, mut rows) =
        (Source::find(&config.source, observer)?.into_test(), Encoder::new(&schema.input), 0);
    part.read(&Options::new(config, Some(schema))?, observer, &mut |mut chunk| {
        let features = encoder.encode(&mut chunk).map_err(|problem: String| part.error(problem))?;
        rows += chunk.rows as u64;
        observer.progress("predicting", rows, 0);
        sink(&features, chunk.rows, chunk.files).and_then(|()| check_interrupt(observer))
    })?;
    encoder.finish(observer);
    if rows == 0 { Err::<(), Error>(part.error("it has no rows of data")) } else { Ok(()) }
}
