//! The target, and inferring whether it holds classes or numbers.

use std::collections::{BTreeMap, HashSet};

use serde::{Deserialize, Serialize};

use super::{Range, Slope};
use crate::Observer;
use crate::data::Task;
use crate::data::cell::date::is_moment;
use crate::data::cell::name::identity;
use crate::data::cell::number::{is_number, is_open_end, seconds};
use crate::data::cell::{Missing, Notation};
use crate::data::read::{Chunk, LabelKind, Labels, Options};
use crate::error::{listing, quoted};
use crate::message::key::{TARGET, TASK};

const MAX_CLASSES: usize = 10_000;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Target {
    Classes {
        column: String,
        labels: Vec<String>,
        /// Whether the labels were given as text, even if they look like numbers.
        #[serde(default, rename = "text", skip_serializing_if = "std::ops::Not::not")]
        are_names: bool,
    },
    /// The prediction is the network's output times `scale`, plus `offset`, plus `origin`.
    Number {
        column: String,
        offset: f32,
        scale: f32,
        /// Subtracted in `f64` as a row is read.
        #[serde(default, skip_serializing_if = "is_zero")]
        origin: f64,
        /// Whether `exp` is applied to the network's output first, so that a prediction is never negative.
        #[serde(default, rename = "log", skip_serializing_if = "std::ops::Not::not")]
        is_log: bool,
        /// Added to the network's output before all else.
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        trend: Vec<Slope>,
    },
}

fn is_zero(number: &f64) -> bool {
    *number == 0.0
}

/// The value of each distinct label of a chunk: NaN if it is missing, and `None` if it is not a number.
pub fn label_numbers(
    chunk: &Chunk,
    labels: &Labels,
    notation: &Notation,
    missing: &Missing,
) -> Result<Vec<Option<f64>>, String> {
    let words = labels.words.different();
    if matches!(labels.kind, LabelKind::Written | LabelKind::Typed) {
        return notation.measurements(&words, missing).map_err(|error| {
            format!(
                "{}: in column {}, {}",
                chunk.place(labels.words.first_row_with(error.word)),
                quoted(&labels.name),
                error.problem
            )
        });
    }
    let screened = |number| if labels.kind == LabelKind::Numbers { number } else { missing.screened(number) };
    let number = |word: &str| if word.is_empty() { Some(f64::NAN) } else { word.parse().ok().map(screened) };
    Ok(words.into_iter().map(number).collect())
}

impl Labels {
    /// Whether `word` marks a missing label rather than naming a class.
    pub(in crate::data) fn is_missing(&self, word: &str, missing: &Missing) -> bool {
        match self.kind {
            LabelKind::Classes | LabelKind::Names | LabelKind::Numbers => word.is_empty(),
            _ if missing.is_given() => missing.among_words(word),
            // "None" is a class as often as it is a missing value.
            LabelKind::Written => missing.among_words(word) && !word.eq_ignore_ascii_case("none"),
            LabelKind::Typed | LabelKind::Stored => word.is_empty(),
        }
    }
}

/// One distinct value of the target, with the row count of each of its spellings.
#[derive(Default)]
struct Value<'a> {
    number: Option<f64>,
    spellings: BTreeMap<&'a str, usize>,
}

impl Value<'_> {
    fn rows(&self) -> usize {
        self.spellings.values().sum()
    }

    fn usual_spelling(&self) -> &str {
        self.spellings.iter().rev().max_by_key(|(_, rows)| **rows).map_or("", |(spelling, _)| spelling)
    }
}

/// The distinct labels of a file, and their counts.
struct Summary<'a> {
    /// The distinct values: numbers in order, then words. At most one more than [`MAX_CLASSES`].
    values: Vec<Value<'a>>,
    rows: usize,
    rows_with_words: usize,
    /// The location and text of the first non-numeric label.
    first_word: Option<(String, &'a str)>,
    range: Range,
}

impl<'a> Summary<'a> {
    /// With `are_numbers`, different spellings of a number count as one value. Labels that `is_missing` are skipped.
    fn of(
        chunks: &'a [Chunk],
        are_numbers: bool,
        notation: &Notation,
        missing: &Missing,
        is_missing: impl Fn(&Labels, &str) -> bool,
    ) -> Result<Self, String> {
        let mut summary =
            Self { values: Vec::new(), rows: 0, rows_with_words: 0, first_word: None, range: Range::EMPTY };
        let mut values: BTreeMap<String, Value> = BTreeMap::new();
        for (chunk, labels) in labelled(chunks) {
            let numbers = match are_numbers {
                true => label_numbers(chunk, labels, notation, missing)?,
                false => labels
                    .words
                    .list
                    .iter()
                    .map(|word| word.parse().ok().filter(|number: &f64| number.is_finite()))
                    .collect(),
            };
            for (index, (word, rows)) in labels.words.list.iter().zip(labels.words.counts()).enumerate() {
                let is_nan = numbers[index].is_some_and(f64::is_nan);
                let number = numbers[index].filter(|number| number.is_finite());
                if is_missing(labels, word) || is_nan {
                    continue;
                }
                summary.rows += rows;
                summary.range = number.map_or(summary.range, |number| summary.range.with(number));
                if number.is_none() {
                    summary.rows_with_words += rows;
                    summary.first_word.get_or_insert_with(|| (chunk.place(labels.words.first_row_with(index)), word));
                }
                if values.len() <= MAX_CLASSES {
                    let key = match number {
                        _ if labels.kind.are_classes() => word.clone(),
                        Some(number) if are_numbers && number.abs() < 1e15 && !is_open_end(word) => {
                            (number + 0.0).to_string()
                        }
                        _ => identity(word),
                    };
                    let value = values.entry(key).or_insert_with(|| Value { number, ..Value::default() });
                    *value.spellings.entry(word).or_default() += rows;
                }
            }
        }
        summary.values = values.into_values().collect();
        // Folders sort as text, as they do in other tools.
        let are_folders = !chunks[0].files.is_empty();
        let rank = |value: &Value| value.number.filter(|_| !are_folders).unwrap_or(f64::INFINITY);
        summary
            .values
            .sort_by(|a, b| rank(a).total_cmp(&rank(b)).then_with(|| a.usual_spelling().cmp(b.usual_spelling())));
        Ok(summary)
    }

    /// Whether numeric labels are the codes of classes. `docs/data.md` states the rule.
    fn are_codes(&self) -> bool {
        let count = self.values.len();
        let numbers = || self.values.iter().filter_map(|value| value.number);
        let counts_from = |first: u32| numbers().zip(first..).all(|(number, code)| number == f64::from(code));
        // Counts get rarer towards their largest values, while class codes need not.
        let top_tenth = &self.values[count - count.div_ceil(10)..];
        let top_rows: usize = top_tenth.iter().map(Value::rows).sum();
        let has_full_top = 4 * top_rows * count >= self.rows * top_tenth.len();
        match count {
            ..=2 => true,
            _ if numbers().any(|number| number.fract() != 0.0) => false,
            3..=20 => 3 * count <= self.rows,
            _ => count <= 1000 && 10 * count <= self.rows && (counts_from(0) || counts_from(1)) && has_full_top,
        }
    }
}

fn labelled(chunks: &[Chunk]) -> impl Iterator<Item = (&Chunk, &Labels)> {
    chunks.iter().filter_map(|chunk| Some((chunk, chunk.labels.as_ref()?)))
}

impl Target {
    pub fn number(column: String, scale: f32, origin: f64) -> Self {
        Self::Number { column, offset: 0.0, scale, origin, is_log: false, trend: Vec::new() }
    }

    pub fn column(&self) -> &str {
        let (Self::Classes { column, .. } | Self::Number { column, .. }) = self;
        column
    }

    pub fn outputs(&self) -> usize {
        match self {
            Self::Classes { labels, .. } => labels.len(),
            Self::Number { .. } => 1,
        }
    }

    pub fn origin(&self) -> f64 {
        if let Self::Number { origin, .. } = self { *origin } else { 0.0 }
    }

    pub fn is_log(&self) -> bool {
        matches!(self, Self::Number { is_log: true, .. })
    }

    pub fn trend(&self) -> &[Slope] {
        if let Self::Number { trend, .. } = self { trend } else { &[] }
    }

    pub fn with_trend(mut self, slopes: Vec<Slope>) -> Self {
        if let Self::Number { trend, .. } = &mut self {
            *trend = slopes;
        }
        self
    }

    pub(super) fn is_consistent(&self) -> bool {
        match self {
            Self::Classes { labels, .. } => !labels.is_empty(),
            Self::Number { offset, scale, origin, trend, .. } => {
                offset.is_finite()
                    && scale.is_normal()
                    && (*origin as f32).is_finite()
                    && trend.iter().all(Slope::is_finite)
            }
        }
    }

    /// The classes of a file, in order, each in its usual spelling.
    pub(in crate::data) fn labels_in(
        chunks: &[Chunk],
        notation: &Notation,
        options: &Options,
    ) -> Result<Vec<String>, String> {
        let missing = &options.missing;
        let summary = Summary::of(chunks, false, notation, missing, |labels, word| labels.is_missing(word, missing))?;
        let classes = summary.values.len();
        if classes > MAX_CLASSES || (summary.rows >= 20 && 10 * classes > 9 * summary.rows) {
            return Err(format!(
                "the model predicts classes, and this target has too many different values; check {TARGET}"
            ));
        }
        Ok(summary.values.iter().map(|value| value.usual_spelling().into()).collect())
    }

    pub(in crate::data) fn learn(
        chunks: &[Chunk],
        notation: &Notation,
        options: &Options,
        observer: &dyn Observer,
    ) -> Result<Self, String> {
        let (_, first) = labelled(chunks).next().ok_or("it has no labels to learn from")?;
        let column = first.name.clone();
        let missing = &options.missing;
        let task = options.config.task;
        let has_no_label = if chunks[0].files.is_empty() {
            format!("no row has a target value; check {TARGET}")
        } else {
            "these pictures have no classes; put them into one folder for each class".into()
        };

        let mut are_numbers = match task {
            Some(task) => task == Task::Regression,
            None => !first.kind.are_classes() && are_mostly_numbers(chunks, missing),
        };
        let mut summary =
            Summary::of(chunks, are_numbers, notation, missing, |labels, word| labels.is_missing(word, missing))?;
        if summary.values.len() == 1 && !are_numbers && !missing.is_given() {
            // If the only other label is `+`, then `-` is a class and not a missing value.
            summary = Summary::of(chunks, false, notation, missing, |_, word| word.is_empty())?;
        }
        let has_two_spellings =
            |value: &Value| value.spellings.len() > 1 && value.number.is_some_and(|number| number.fract() != 0.0);
        if are_numbers && task.is_none() && summary.values.len() <= 2 && summary.values.iter().any(has_two_spellings) {
            // These are labels, so `3.1` is not `3.10`.
            are_numbers = false;
            summary = Summary::of(chunks, false, notation, missing, |labels, word| labels.is_missing(word, missing))?;
        }
        match &summary.values[..] {
            [] => return Err(has_no_label),
            // A caller's loop over outputs or groups must not fail at a target that happens to be constant.
            [only] if first.kind == LabelKind::Numbers => {
                observer.say(&format!(
                    "every row has the target {}, so the model always predicts that",
                    only.usual_spelling()
                ));
                return Ok(Self::number(column, f32::MIN_POSITIVE, summary.range.min));
            }
            [only] => {
                return Err(format!(
                    "every row has the target {}, so there is nothing to learn; check {TARGET}",
                    quoted(only.usual_spelling())
                ));
            }
            _ => {}
        }
        // A word or two among numeric classes is a typo, not a class.
        let is_regression = are_numbers && (task.is_some() || !summary.are_codes());
        if let Some((location, word)) = &summary.first_word
            && are_numbers
            && (is_regression || 50 * summary.rows_with_words <= summary.rows)
        {
            return Err(not_a_number(location, word, missing));
        }
        if is_regression {
            return Ok(Self::number(column, 1.0, summary.range.origin()));
        }

        let classes = summary.values.len();
        let are_nearly_all_different =
            task.is_none() && !first.kind.are_classes() && summary.rows >= 20 && 10 * classes > 9 * summary.rows;
        if classes > MAX_CLASSES || are_nearly_all_different {
            let all = labelled(chunks).flat_map(|(_, labels)| &labels.words.list).filter(|word| !word.is_empty());
            let count = all.map(|word| identity(word)).collect::<HashSet<_>>().len();
            let reason = match classes > MAX_CLASSES {
                true => format!("{count}, and the limit is {MAX_CLASSES}"),
                false => format!("{count} in {} rows", summary.rows),
            };
            let column = quoted(&column);
            return Err(format!(
                "the target {column} has too many different values to be classes: {reason}; check {TARGET}, or use {}",
                TASK.is("regression")
            ));
        }
        for value in summary.values.iter().filter(|value| value.spellings.len() > 1).take(5) {
            observer.say(&format!("the labels {} are taken for one class", listing(value.spellings.keys())));
        }
        let labels = summary.values.iter().map(|value| value.usual_spelling().into()).collect();
        Ok(Self::Classes { column, labels, are_names: first.kind == LabelKind::Names })
    }
}

fn are_mostly_numbers(chunks: &[Chunk], missing: &Missing) -> bool {
    let lead = |(_, labels): (&Chunk, &Labels)| -> isize {
        let lead = |(word, rows): (&String, usize)| match word {
            _ if missing.among_numbers(word) => 0,
            _ if word.parse::<f64>().is_ok() || is_number(word) => rows as isize,
            // These may be class names, unless plain numbers or durations occur too, so they get no vote.
            _ if is_open_end(word) => 0,
            _ if seconds(word).is_some() => {
                if is_moment(word) {
                    0
                } else {
                    rows as isize
                }
            }
            _ => -(rows as isize),
        };
        labels.words.list.iter().zip(labels.words.counts()).map(lead).sum()
    };
    labelled(chunks).map(lead).sum::<isize>() > 0
}

pub(in crate::data) fn not_a_number(location: &str, word: &str, missing: &Missing) -> String {
    format!(
        "{location}: the target is numeric, but here it is {}; correct it, or pass {} to leave such rows out",
        quoted(word),
        missing.flag_with(word)
    )
}
