//! What is predicted: telling classes from numbers.

use std::collections::{BTreeMap, HashSet};

use serde::{Deserialize, Serialize};

use super::Range;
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
        /// Whether they were given as text, even if they look like numbers.
        #[serde(default, rename = "text", skip_serializing_if = "std::ops::Not::not")]
        are_names: bool,
    },
    /// The network's output times `scale`, plus `offset`, plus `origin`.
    Number {
        column: String,
        offset: f32,
        scale: f32,
        /// It is subtracted in `f64`, as a row is read.
        #[serde(default, skip_serializing_if = "is_zero")]
        origin: f64,
        /// Whether the network gives the logarithm of that output, so that a prediction is never negative.
        #[serde(default, rename = "log", skip_serializing_if = "std::ops::Not::not")]
        is_log: bool,
    },
}

fn is_zero(number: &f64) -> bool {
    *number == 0.0
}

/// The value of each different label of a chunk: NaN if it is missing, and `None` if it is no number.
pub fn label_numbers(
    chunk: &Chunk,
    labels: &Labels,
    notation: &Notation,
    missing: &Missing,
) -> Result<Vec<Option<f64>>, String> {
    let words = labels.words.different();
    if matches!(labels.kind, LabelKind::Written | LabelKind::Typed) {
        return notation.measurements(&words, missing).map_err(|doubt| {
            format!(
                "{}: in column {}, {}",
                chunk.place(labels.words.first_row_with(doubt.word)),
                quoted(&labels.name),
                doubt.problem
            )
        });
    }
    let screened = |number| if labels.kind == LabelKind::Numbers { number } else { missing.screened(number) };
    let number = |word: &str| if word.is_empty() { Some(f64::NAN) } else { word.parse().ok().map(screened) };
    Ok(words.into_iter().map(number).collect())
}

impl Labels {
    /// Whether `word` stands for a missing class, and is not the name of one.
    pub(in crate::data) fn is_missing(&self, word: &str, missing: &Missing) -> bool {
        match self.kind {
            LabelKind::Classes | LabelKind::Names | LabelKind::Numbers => word.is_empty(),
            _ if missing.is_given() => missing.among_words(word),
            // "None" is a class as often as it is a gap.
            LabelKind::Written => missing.among_words(word) && !word.eq_ignore_ascii_case("none"),
            LabelKind::Typed | LabelKind::Stored => word.is_empty(),
        }
    }
}

/// One value of the target, as it is spelled in how many rows.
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

/// What a file's labels are.
struct Census<'a> {
    /// Numbers in order, and then words. One more than [`MAX_CLASSES`] at most.
    values: Vec<Value<'a>>,
    rows: usize,
    rows_with_words: usize,
    /// The place and text of the first word.
    first_word: Option<(String, &'a str)>,
    range: Range,
}

impl<'a> Census<'a> {
    /// `are_numbers` says whether two spellings of a number are one value, and `is_missing` which words are none.
    fn take(
        chunks: &'a [Chunk],
        are_numbers: bool,
        notation: &Notation,
        missing: &Missing,
        is_missing: impl Fn(&Labels, &str) -> bool,
    ) -> Result<Self, String> {
        let mut census =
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
                census.rows += rows;
                census.range = number.map_or(census.range, |number| census.range.with(number));
                if number.is_none() {
                    census.rows_with_words += rows;
                    census.first_word.get_or_insert_with(|| (chunk.place(labels.words.first_row_with(index)), word));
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
        census.values = values.into_values().collect();
        // Folders sort as text, as they do in other tools.
        let are_folders = !chunks[0].files.is_empty();
        let rank = |value: &Value| value.number.filter(|_| !are_folders).unwrap_or(f64::INFINITY);
        census
            .values
            .sort_by(|a, b| rank(a).total_cmp(&rank(b)).then_with(|| a.usual_spelling().cmp(b.usual_spelling())));
        Ok(census)
    }

    /// Whether numbers are the codes of classes. `docs/data.md` states the rule.
    fn are_codes(&self) -> bool {
        let count = self.values.len();
        let numbers = || self.values.iter().filter_map(|value| value.number);
        let counts_from = |first: u32| numbers().zip(first..).all(|(number, code)| number == f64::from(code));
        // A count thins out toward its largest values, and a list of classes need not.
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
    pub fn column(&self) -> &str {
        let (Self::Classes { column, .. } | Self::Number { column, .. }) = self;
        column
    }

    /// The network's outputs.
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

    pub(super) fn is_consistent(&self) -> bool {
        match self {
            Self::Classes { labels, .. } => !labels.is_empty(),
            Self::Number { offset, scale, origin, .. } => {
                offset.is_finite() && scale.is_normal() && (*origin as f32).is_finite()
            }
        }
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
        let mut census =
            Census::take(chunks, are_numbers, notation, missing, |labels, word| labels.is_missing(word, missing))?;
        if census.values.len() == 1 && !are_numbers && !missing.is_given() {
            // Beside `+` alone, `-` is the other class.
            census = Census::take(chunks, false, notation, missing, |_, word| word.is_empty())?;
        }
        let has_two_spellings =
            |value: &Value| value.spellings.len() > 1 && value.number.is_some_and(|number| number.fract() != 0.0);
        if are_numbers && task.is_none() && census.values.len() <= 2 && census.values.iter().any(has_two_spellings) {
            // These are labels, so `3.1` is not `3.10`.
            are_numbers = false;
            census = Census::take(chunks, false, notation, missing, |labels, word| labels.is_missing(word, missing))?;
        }
        match &census.values[..] {
            [] => return Err(has_no_label),
            // A loop over outputs or groups must not end at one that happens to be constant.
            [only] if first.kind == LabelKind::Numbers => {
                observer.say(&format!(
                    "every row has the target {}, so the model always predicts that",
                    only.usual_spelling()
                ));
                return Ok(Self::Number {
                    column,
                    offset: 0.0,
                    scale: f32::MIN_POSITIVE,
                    origin: census.range.min,
                    is_log: false,
                });
            }
            [only] => {
                return Err(format!(
                    "every row has the target {}, so there is nothing to learn; check {TARGET}",
                    quoted(only.usual_spelling())
                ));
            }
            _ => {}
        }
        // A word or two among numeric classes is a slip, not a class.
        let is_regression = are_numbers && (task.is_some() || !census.are_codes());
        if let Some((place, word)) = &census.first_word
            && are_numbers
            && (is_regression || 50 * census.rows_with_words <= census.rows)
        {
            return Err(not_a_number(place, word, missing));
        }
        if is_regression {
            return Ok(Self::Number { column, offset: 0.0, scale: 1.0, origin: census.range.origin(), is_log: false });
        }

        let classes = census.values.len();
        let are_nearly_all_different =
            task.is_none() && !first.kind.are_classes() && census.rows >= 20 && 10 * classes > 9 * census.rows;
        if classes > MAX_CLASSES || are_nearly_all_different {
            let all = labelled(chunks).flat_map(|(_, labels)| &labels.words.list).filter(|word| !word.is_empty());
            let count = all.map(|word| identity(word)).collect::<HashSet<_>>().len();
            let reason = match classes > MAX_CLASSES {
                true => format!("{count}, and the limit is {MAX_CLASSES}"),
                false => format!("{count} in {} rows", census.rows),
            };
            let column = quoted(&column);
            return Err(format!(
                "the target {column} has too many different values to be classes: {reason}; check {TARGET}, or use {}",
                TASK.is("regression")
            ));
        }
        for value in census.values.iter().filter(|value| value.spellings.len() > 1).take(5) {
            observer.say(&format!("the labels {} are taken for one class", listing(value.spellings.keys())));
        }
        let labels = census.values.iter().map(|value| value.usual_spelling().into()).collect();
        Ok(Self::Classes { column, labels, are_names: first.kind == LabelKind::Names })
    }
}

fn are_mostly_numbers(chunks: &[Chunk], missing: &Missing) -> bool {
    let lead = |(_, labels): (&Chunk, &Labels)| -> isize {
        let lead = |(word, rows): (&String, usize)| match word {
            _ if missing.among_numbers(word) => 0,
            _ if word.parse::<f64>().is_ok() || is_number(word) => rows as isize,
            // Without plain numbers or plain durations beside them, these are the names of classes.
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

pub(in crate::data) fn not_a_number(place: &str, word: &str, missing: &Missing) -> String {
    format!(
        "{place}: the target is numeric, but here it is {}; correct it, or pass {} to leave such rows out",
        quoted(word),
        missing.flag_with(word)
    )
}
