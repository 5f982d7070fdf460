//! What is predicted: telling classes from numbers, and matching one file's labels to another's.

use std::collections::{BTreeMap, HashMap};

use serde::{Deserialize, Serialize};

use super::chunk::{Chunk, Labels};
use super::input::Spread;
use super::{Dataset, Targets, Task};
use crate::Observer;
use crate::error::{listing, quoted};
use crate::spec::Scaling;

const MOST_CLASSES: usize = 10_000;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Target {
    Classes {
        column: String,
        labels: Vec<String>,
    },
    /// The network's output times `scale`, plus `offset`.
    Number {
        column: String,
        offset: f32,
        scale: f32,
    },
}

/// A label's identity: `1`, `+1` and `1.0` are one label.
#[derive(Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
enum Key {
    /// Bits that sort as the number does.
    Number(i64),
    Text(String),
}

impl Key {
    fn new(text: &str, number: Option<f64>) -> Self {
        number.map_or_else(|| Self::Text(text.into()), Self::number)
    }

    fn number(number: f64) -> Self {
        let bits = (number + 0.0).to_bits() as i64;
        Self::Number(bits ^ ((bits >> 63) & i64::MAX))
    }
}

fn labels_of(chunks: &[Chunk]) -> impl Iterator<Item = (&Chunk, &Labels)> {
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

    pub(super) fn infer(chunks: &[Chunk], task: Option<Task>) -> Result<Self, String> {
        let (_, first) = labels_of(chunks).next().ok_or("it has no labels to learn from")?;
        let (mut distinct, mut whole, mut rows, mut words) = (BTreeMap::new(), true, 0, 0);
        for (_, labels) in labels_of(chunks) {
            for (text, &number) in labels.words.list().iter().zip(&labels.numbers).take(MOST_CLASSES + 1) {
                whole &= number.is_none_or(|number| number.fract() == 0.0);
                if distinct.len() <= MOST_CLASSES {
                    distinct.entry(Key::new(text, number)).or_insert(text);
                }
            }
            rows += labels.rows.iter().flatten().count();
            words += labels.rows.iter().flatten().filter(|&&word| labels.numbers[word as usize].is_none()).count();
        }
        let few = distinct.len() <= 2
            || (whole
                && distinct.len() <= (rows / 3).min(20).max((rows / 200).min(1000))
                && Self::are_codes(&distinct));
        let inferred =
            if first.are_classes || few || words * 2 > rows { Task::Classification } else { Task::Regression };
        let column = first.name.clone();
        match (task.unwrap_or(inferred), distinct.len()) {
            (_, 0) => Err("no row has a target value; check --target".into()),
            (_, 1) => Err(format!(
                "every row has the target {}, so there is nothing to learn; check --target",
                listing(distinct.values())
            )),
            (Task::Regression, _) => Ok(Self::Number { column, offset: 0.0, scale: 1.0 }),
            (_, classes)
                if classes > MOST_CLASSES
                    || (task.is_none() && !first.are_classes && rows >= 20 && classes * 10 > rows * 9) =>
            {
                Err(format!(
                    "the target {} has too many different values to be classes; name another with --target",
                    quoted(&column)
                ))
            }
            _ => {
                // A word or two among numeric classes is a slip, not a class.
                if task.is_none() && !first.are_classes && words > 0 && words * 50 <= rows {
                    Self::Number { column: column.clone(), offset: 0.0, scale: 1.0 }.encode(chunks, &())?;
                }
                Ok(Self::Classes { column, labels: distinct.into_values().cloned().collect() })
            }
        }
    }

    /// A handful of whole numbers are classes. More are, if they count up from 0 or 1 without a gap.
    fn are_codes(distinct: &BTreeMap<Key, &String>) -> bool {
        let counts_from =
            |first: usize| distinct.keys().zip(first..).all(|(key, code)| *key == Key::number(code as f64));
        distinct.len() <= 20 || counts_from(0) || counts_from(1)
    }

    /// Standardises a numeric target by `train`, unless told to scale nothing.
    pub fn scaled(&self, scaling: Option<Scaling>, train: &Dataset) -> Self {
        let Targets::Numbers(numbers) = &*train.targets else { return self.clone() };
        let mut spread = Spread::default();
        train.rows.iter().for_each(|&row| spread.add(numbers[row as usize]));
        let (offset, scale) = if scaling == Some(Scaling::None) { (0.0, 1.0) } else { spread.mean_and_deviation() };
        Self::Number {
            column: self.column().into(),
            offset,
            scale: if scale.recip().is_finite() { scale } else { 1.0 },
        }
    }

    /// The targets of all rows, and the rows that have one.
    pub(super) fn encode(&self, chunks: &[Chunk], observer: &dyn Observer) -> Result<(Targets, Vec<u32>), String> {
        if chunks.iter().any(|chunk| chunk.labels.is_none()) {
            let column =
                if self.column().is_empty() { "labels".into() } else { format!("column {}", quoted(self.column())) };
            return Err(format!("it has no {column} to compare with; `predict` needs none"));
        }
        let all = || labels_of(chunks).flat_map(|(_, labels)| &labels.rows);
        let present: Vec<u32> = all().zip(0..).filter_map(|(word, row)| word.map(|_| row)).collect();
        match all().count() - present.len() {
            _ if present.is_empty() => return Err("no row has a target value; check --target".into()),
            0 => {}
            skipped => observer.note(&format!("rows left out for having no target value: {skipped}")),
        }
        let targets = match self {
            Self::Classes { labels, .. } => Targets::Classes(classes(labels, chunks, present.len(), observer)?),
            Self::Number { .. } => Targets::Numbers(numbers(chunks)?),
        };
        Ok((targets, present))
    }
}

fn numbers(chunks: &[Chunk]) -> Result<Vec<f32>, String> {
    let mut numbers = Vec::new();
    for (chunk, labels) in labels_of(chunks) {
        for (row, word) in labels.rows.iter().enumerate() {
            let Some(word) = word.map(|word| word as usize) else {
                numbers.push(f32::NAN);
                continue;
            };
            let problem = || {
                let (place, text) = (chunk.place(row), quoted(&labels.words.list()[word]));
                format!(
                    "{place}the target is numeric, but here it is {text}; correct it, or pass --task classification"
                )
            };
            numbers.push(
                labels.numbers[word]
                    .map(|number| number as f32)
                    .filter(|number| number.is_finite())
                    .ok_or_else(problem)?,
            );
        }
    }
    Ok(numbers)
}

fn classes(known: &[String], chunks: &[Chunk], rows: usize, observer: &dyn Observer) -> Result<Vec<u32>, String> {
    let key = |label: &str| Key::new(label, label.parse().ok().filter(|number: &f64| number.is_finite()));
    let loose =
        known.iter().zip(0..known.len() as u32).rev().map(|(label, class)| (Key::Text(label.to_lowercase()), class));
    let exact =
        known.iter().zip(0..).flat_map(|(label, class)| [(key(label), class), (Key::Text(label.clone()), class)]);
    let mut index: HashMap<Key, u32> = loose.chain(exact).collect();

    // Binary files come labelled 0/1 or -1/+1, and a training and a test file do not always agree.
    let occurs = |number: f64| labels_of(chunks).any(|(_, labels)| labels.numbers.contains(&Some(number)));
    for (ours, theirs) in [(0.0, -1.0), (-1.0, 0.0)] {
        let binary = known.len() == 2 && index.contains_key(&Key::number(1.0));
        if let Some(&class) = index.get(&Key::number(ours)).filter(|_| binary && occurs(theirs) && !occurs(ours)) {
            observer.note(&format!("the label {theirs} is read as the model's {ours}"));
            index.insert(Key::number(theirs), class);
            break;
        }
    }

    let (mut classes, mut unknown) = (Vec::new(), BTreeMap::<&str, usize>::new());
    for (_, labels) in labels_of(chunks) {
        let class_of = |(text, &number): (&String, &Option<f64>)| {
            [Key::new(text, number), Key::Text(text.clone()), Key::Text(text.to_lowercase())]
                .iter()
                .find_map(|key| index.get(key))
                .copied()
        };
        let of_word: Vec<Option<u32>> = labels.words.list().iter().zip(&labels.numbers).map(class_of).collect();
        for word in &labels.rows {
            let class = word.and_then(|word| of_word[word as usize]);
            if let (Some(word), None) = (word, class) {
                *unknown.entry(&labels.words.list()[*word as usize]).or_default() += 1;
            }
            classes.push(class.unwrap_or(known.len() as u32));
        }
    }
    let (strange, count) = (listing(unknown.keys()), unknown.values().sum::<usize>());
    if count * 10 > rows {
        return Err(format!(
            "{count} of {rows} rows have labels that the model does not know: {strange}; spell them as in training: {}",
            listing(known)
        ));
    } else if count > 0 {
        observer.note(&format!(
            "rows counted as mistakes, because the model does not know their labels ({strange}): {count}"
        ));
    }
    Ok(classes)
}
