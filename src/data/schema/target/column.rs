//! Inferring whether one column of labels holds classes or numbers.

use std::collections::{BTreeMap, HashSet};

use super::{Labelled, MAX_LABELS, Number, Target};
use crate::Observer;
use crate::data::Task;
use crate::data::cell::date::is_moment;
use crate::data::cell::name::identity;
use crate::data::cell::number::{is_number, is_open_end, seconds};
use crate::data::cell::{Missing, Notation};
use crate::data::read::{Chunk, LabelKind, Labels, Options};
use crate::data::schema::Range;
use crate::error::{listing, quoted};
use crate::message::key::{TARGET, TASK};

/// More different numbers than this are never the codes of classes.
const MAX_CODES: usize = 1000;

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
            LabelKind::Classes | LabelKind::Names | LabelKind::Numbers | LabelKind::Indicators(_) => word.is_empty(),
            _ if missing.is_given() => missing.among_words(word),
            // "None" is a class as often as it is a missing value.
            LabelKind::Written | LabelKind::Lists => missing.among_words(word) && !word.eq_ignore_ascii_case("none"),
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
    /// The distinct values: numbers in order, then words. At most one more than could be classes.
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
        labelled: &Labelled<'a>,
        are_numbers: bool,
        notation: &Notation,
        missing: &Missing,
        is_missing: impl Fn(&Labels, &str) -> bool,
    ) -> Result<Self, String> {
        let mut summary =
            Self { values: Vec::new(), rows: 0, rows_with_words: 0, first_word: None, range: Range::EMPTY };
        let mut values: BTreeMap<String, Value> = BTreeMap::new();
        for &(chunk, labels) in labelled {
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
                if values.len() <= if are_numbers { MAX_CODES } else { MAX_LABELS } {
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
        let are_folders = !labelled[0].0.files.is_empty();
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
            _ => count <= MAX_CODES && 10 * count <= self.rows && (counts_from(0) || counts_from(1)) && has_full_top,
        }
    }
}

impl Target {
    /// The classes of a file, in order, each in its usual spelling.
    pub(in crate::data) fn labels_in(
        labelled: &Labelled,
        notation: &Notation,
        options: &Options,
    ) -> Result<Vec<String>, String> {
        let missing = &options.missing;
        let summary = Summary::of(labelled, false, notation, missing, |labels, word| labels.is_missing(word, missing))?;
        let classes = summary.values.len();
        if classes > MAX_LABELS || (summary.rows >= 20 && 10 * classes > 9 * summary.rows) {
            return Err(format!(
                "the model predicts classes, and this target has too many different values; check {TARGET}"
            ));
        }
        Ok(summary.values.iter().map(|value| value.usual_spelling().into()).collect())
    }

    pub(super) fn of_column(
        labelled: &Labelled,
        notation: &Notation,
        options: &Options,
        observer: &dyn Observer,
    ) -> Result<Self, String> {
        let (first_chunk, first) = labelled[0];
        let column = first.name.clone();
        let missing = &options.missing;
        let task = options.config.task.or((!options.config.quantiles.is_empty()).then_some(Task::Regression));
        let has_no_label = if first_chunk.files.is_empty() {
            format!("no row has a target value; check {TARGET}")
        } else {
            "these pictures have no classes; put them into one folder for each class".into()
        };

        let mut are_numbers = match task {
            Some(task) => task == Task::Regression,
            None => !first.kind.are_classes() && are_mostly_numbers(labelled, missing),
        };
        let mut summary =
            Summary::of(labelled, are_numbers, notation, missing, |labels, word| labels.is_missing(word, missing))?;
        if summary.values.len() == 1 && !are_numbers && !missing.is_given() {
            // If the only other label is `+`, then `-` is a class and not a missing value.
            summary = Summary::of(labelled, false, notation, missing, |_, word| word.is_empty())?;
        }
        let has_two_spellings =
            |value: &Value| value.spellings.len() > 1 && value.number.is_some_and(|number| number.fract() != 0.0);
        if are_numbers && task.is_none() && summary.values.len() <= 2 && summary.values.iter().any(has_two_spellings) {
            // These are labels, so `3.1` is not `3.10`.
            are_numbers = false;
            summary = Summary::of(labelled, false, notation, missing, |labels, word| labels.is_missing(word, missing))?;
        }
        match &summary.values[..] {
            [] => return Err(has_no_label),
            // A caller's loop over outputs or groups must not fail at a target that happens to be constant.
            [only] if first.kind == LabelKind::Numbers => {
                observer.say(&format!(
                    "every row has the target {}, so the model always predicts that",
                    only.usual_spelling()
                ));
                return Ok(Self::Number(Number::new(column, f32::MIN_POSITIVE, summary.range.min)));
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
            return Ok(Self::Number(Number::new(column, 1.0, summary.range.origin())));
        }

        let classes = summary.values.len();
        let are_nearly_all_different =
            task.is_none() && !first.kind.are_classes() && summary.rows >= 20 && 10 * classes > 9 * summary.rows;
        if classes > MAX_LABELS || are_nearly_all_different {
            let all = labelled.iter().flat_map(|(_, labels)| &labels.words.list).filter(|word| !word.is_empty());
            let count = all.map(|word| identity(word)).collect::<HashSet<_>>().len();
            let reason = match classes > MAX_LABELS {
                true => format!("{count}, and the limit is {MAX_LABELS}"),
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

impl Number {
    /// One of several numeric targets.
    pub(super) fn of_column(labelled: &Labelled, notation: &Notation, options: &Options) -> Result<Self, String> {
        let (name, missing) = (&labelled[0].1.name, &options.missing);
        let summary = Summary::of(labelled, true, notation, missing, |labels, word| labels.is_missing(word, missing))?;
        match summary.first_word {
            _ if summary.rows == 0 => Err(format!("no row has a value for {}; check {TARGET}", quoted(name))),
            _ if !are_mostly_numbers(labelled, missing) => Err(format!(
                "several targets must all be numbers, or all be 0 or 1, and {} is not; train a model of its own for it",
                quoted(name)
            )),
            Some((location, word)) => Err(not_a_number(&location, word, missing)),
            None => Ok(Self::new(name.clone(), 1.0, summary.range.origin())),
        }
    }
}

fn are_mostly_numbers(labelled: &Labelled, missing: &Missing) -> bool {
    let lead = |(_, labels): &(&Chunk, &Labels)| -> isize {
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
    labelled.iter().map(lead).sum::<isize>() > 0
}

pub(in crate::data) fn not_a_number(location: &str, word: &str, missing: &Missing) -> String {
    format!(
        "{location}: the target is numeric, but here it is {}; correct it, or pass {} to leave such rows out",
        quoted(word),
        missing.flag_with(word)
    )
}
