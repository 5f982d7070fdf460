//! Loading training data.

use super::cell::Notation;
use super::divide::{Division, Structure};
use super::features::{Encoder, encode_targets, encode_weights};
use super::loaded::{Data, RowCounts};
use super::read::{Chunk, Expected, Form, Options, Places, Values};
use super::rules::Rules;
use super::schema::{Columns, dialect_of, has_lists, to_read_as_text};
use super::source::{Part, Rows, Source};
use super::split::{Earlier, Split, SplitKind};
use super::targets::wild_rows;
use super::test_data::{blank_words_outside, dataset, notation_of};
use super::{DataConfig, Dataset, Frame, Input, Layout, Schema, Target, Targets, totals};
use crate::message::key::{TEST, WEIGHT};
use crate::{Observer, Result};

/// What is known before a file is read.
#[derive(Clone, Copy)]
pub(crate) enum Prior<'a> {
    /// Everything is learned.
    Nothing,
    /// A model to train on, whose schema grows to fit the file, and what its runs have seen.
    Start(Option<&'a Schema>, &'a Earlier),
    /// A run that has read this file. Runs before version 3 have no division, and held out independent rows.
    Run(&'a Schema, Option<&'a Division>),
}

impl<'a> Prior<'a> {
    fn schema(self) -> Option<&'a Schema> {
        match self {
            Self::Nothing => None,
            Self::Start(schema, _) => schema,
            Self::Run(schema, _) => Some(schema),
        }
    }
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
        Self::load_as(config, Prior::Nothing, Some(seed), observer)
    }

    /// Uses all rows of `frame` for training. The source, test data and target in `config` are ignored.
    pub fn from_frame(frame: &Frame, config: &DataConfig, observer: &dyn Observer) -> Result<Self> {
        Self::read(frame, [None, None], &frame.to_learn_with(config)?, Prior::Nothing, None, observer)
    }

    /// Without a `seed`, nothing is held out, so the test set may be empty.
    pub(crate) fn load_as(
        config: &DataConfig,
        prior: Prior,
        seed: Option<u64>,
        observer: &dyn Observer,
    ) -> Result<Self> {
        let Source { main, test: own_test } = Source::find(&config.source, observer)?;
        let given_test = config.test.as_ref().map(|path| Source::find(path, observer)).transpose()?;
        let given_test = given_test.map(|source| source.into_test(observer));
        Self::read(&main, [given_test, own_test], config, prior, seed, observer)
    }

    /// Test rows given by the user take precedence over the source's own.
    fn read(
        part: &dyn Rows,
        [given_test, own_test]: [Option<Part>; 2],
        config: &DataConfig,
        prior: Prior,
        seed: Option<u64>,
        observer: &dyn Observer,
    ) -> Result<Self> {
        let in_part = |problem| part.error(problem);
        let known = prior.schema();
        let may_grow = matches!(prior, Prior::Start(Some(_), _));
        let options = Options {
            may_grow,
            is_in_memory: part.is_in_memory(),
            ..Options::new(config, known.map(Schema::expected))?
        };
        let mut chunks = read_with_spellings(part, &options, observer)?;
        let notation = notation_of(&chunks, &options).map_err(in_part)?;
        let has_totals = totals::leave_out(part, &mut chunks, &notation, &options, observer);
        let expected = known.map_or_else(|| expected_like(&chunks[0], &notation, config), Schema::expected);
        let own_test = own_test.filter(|_| given_test.is_none() && config.split != Some(SplitKind::None));
        let test = given_test.or(if_labelled(own_test, &Options::new(config, Some(expected))?, observer));

        let target = match known {
            Some(schema) if may_grow => schema.target.grown(&chunks, &notation, &options, observer).map_err(in_part)?,
            Some(schema) => schema.target.clone(),
            None => Target::learn(&chunks, &notation, &options, observer).map_err(in_part)?,
        };
        let (targets, mut rows) = encode_targets(&target, &chunks, &notation, &options, observer).map_err(in_part)?;
        if let Targets::Classes(classes) = &targets {
            rows.retain(|&row| (classes[row as usize] as usize) < target.outputs());
        }
        let weights = encode_weights(&chunks, &notation, &options, &mut rows, observer).map_err(in_part)?;
        if weights.is_empty() && config.weight.is_some() {
            return Err(in_part(format!("it has no such column of weights; check {WEIGHT}")));
        }
        blank_words_outside(&rows, &mut chunks, &options);

        let seed = seed.filter(|_| test.is_none() && config.split != Some(SplitKind::None));
        let mut structure = None;
        let division = match prior {
            Prior::Run(_, Some(division)) => division.within(&rows, targets.len()),
            Prior::Run(_, None) => Division::of_independent(rows, &targets, seed),
            Prior::Nothing | Prior::Start(..) => {
                leave_out_wild(&targets, &mut rows, &chunks, observer);
                let columns = Columns {
                    chunks: &chunks,
                    train: &rows,
                    targets: &targets,
                    notation: &notation,
                    options: &options,
                };
                let earlier = if let Prior::Start(_, earlier) = prior { earlier } else { &Earlier::default() };
                let found = Structure::find(&columns, part.groups(), earlier, observer).map_err(in_part)?;
                structure.insert(found).divide(&columns, seed)
            }
        };
        if let Some(group) = structure.as_ref().and_then(|structure| structure.group) {
            chunks[0].ignore(group);
        }

        // After a split by time, the saved model is trained on the test rows too, so it must know their categories.
        let all_rows = division.all_rows();
        let train = if division.ties.is_dated() { &all_rows } else { &division.train };
        let columns = Columns { chunks: &chunks, train, targets: &targets, notation: &notation, options: &options };
        let mut schema = match known {
            Some(schema) if may_grow => {
                let (grown, order) = Schema { target, ..schema.clone() }.grown(&columns, observer).map_err(in_part)?;
                chunks.iter_mut().for_each(|chunk| chunk.select(&order));
                grown
            }
            Some(schema) => schema.clone(),
            None => Schema { input: Input::learn(&columns, observer).map_err(in_part)?, target },
        };
        if let Layout::Table { dialect: Some(dialect), .. } = &mut schema.input.layout {
            dialect.has_totals |= has_totals && known.is_none();
            dialect.weight = options.weight().map(String::from);
        }
        if seed.is_some() && division.test.is_empty() && structure.is_some() {
            let count = all_rows.len();
            if division.seen.is_empty() {
                return Err(in_part(format!(
                    "{count} rows are too few to hold some out for testing; add rows, or pass {TEST}"
                )));
            }
            observer.say(&format!(
                "an earlier run trained on these rows or their groups, so none can be a test row; {TEST} gives others"
            ));
        }
        if let (None, Some(test @ Part::Libsvm(_))) = (known, &test) {
            schema.input.widen_to_feature_zero(&test.collect(&options, &())?, observer);
        }

        let counts = RowCounts { read: targets.len(), left_out: targets.len() - all_rows.len() };
        let encoder = Encoder::new(&schema.input, &options, known.is_some());
        let train = dataset(encoder, chunks, &notation, targets, division.train, observer).map_err(in_part)?;
        let train = Dataset { ties: division.ties, weights, ..train };
        if known.is_none() {
            schema = schema.scaled(None, &train);
        }
        let (test, split) = match test {
            Some(part) => (schema.read_part(&part, config, observer)?, Split::plain(SplitKind::Given)),
            None if division.test.is_empty() => (train.with_rows(Vec::new()), Split::plain(SplitKind::None)),
            None => (train.with_rows(division.test), division.rule.clone()),
        };
        let mut data = Self {
            schema,
            train,
            validation: None,
            test,
            split,
            rows: counts,
            rule: division.rule,
            keys: structure.map(|structure| structure.keys).unwrap_or_default().into(),
            seen: division.seen,
            is_picture_folder: part.are_picture_files(),
        };
        if data.split.kind == SplitKind::Given {
            data.date_given_test_rows(config.split.is_some() || config.time.is_some());
        }
        Ok(data)
    }
}

fn if_labelled(test: Option<Part>, options: &Options, observer: &dyn Observer) -> Option<Part> {
    let test = test?;
    if test.lacks_labels(options) {
        observer.say(&format!("{} has no labels, so it is not used for testing; `predict` reads it", test.name()));
        return None;
    }
    Some(test)
}

fn leave_out_wild(targets: &Targets, rows: &mut Vec<u32>, chunks: &[Chunk], observer: &dyn Observer) {
    let wild = wild_rows(targets, rows);
    let mut locations = Places::default();
    wild.iter().for_each(|&row| locations.add(|| Chunk::place_among(chunks, row as usize)));
    locations.note(
        "rows left out because their targets lie so far from all others that they would dominate the loss",
        observer,
    );
    rows.retain(|row| !wild.contains(row));
}

/// Reads `part`, and again if a column has words far down the file, to keep the spelling of its earlier numbers, or if
/// the target's lists have passed for numbers.
fn read_with_spellings(part: &dyn Rows, options: &Options, observer: &dyn Observer) -> Result<Vec<Chunk>> {
    let chunks = part.collect(options, observer)?;
    let as_text = to_read_as_text(&chunks, &options.missing);
    let has_lists = options.has_lists || (options.expected.is_none() && has_lists(&chunks, options));
    if options.expected.is_some() || (as_text.is_empty() && has_lists == options.has_lists) {
        return Ok(chunks);
    }
    drop(chunks);
    part.collect(&Options { as_text, has_lists, ..Options::new(options.config, None)? }, &())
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
    let targets = first.all_labels().map(|labels| labels.name.clone()).collect();
    Expected {
        form,
        targets,
        task: None,
        labels: Vec::new(),
        declined: Vec::new(),
        rules: Rules::NEWEST,
        is_western: false,
    }
}
