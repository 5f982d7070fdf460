//! Encoding a file's labels as indices or numbers.

use std::collections::{BTreeMap, BTreeSet};

use super::tags;
use crate::Observer;
use crate::data::cell::Notation;
use crate::data::cell::name::{ColumnNames, Lookup};
use crate::data::read::{Chunk, Labelled, Labels, Options, Places};
use crate::data::schema::{label_numbers, not_a_number};
use crate::data::{Number, Target, Targets};
use crate::error::{listing, quoted};
use crate::message::key::{MISSING, TARGET};

/// Returns the targets of all rows, and the indices of the rows whose target is not missing.
pub fn encode_targets(
    target: &Target,
    chunks: &[Chunk],
    notation: &Notation,
    options: &Options,
    observer: &dyn Observer,
) -> Result<(Targets, Vec<u32>), String> {
    let columns = Chunk::label_columns(chunks);
    if columns.len() != target.columns().len() {
        return Err(other_targets(&target.columns(), &columns, chunks[0].table().is_some()));
    }
    let labelled = &columns[0];
    let mut rows = Rows::default();
    let targets = match target {
        Target::Number(number) => Targets::Numbers(numbers(labelled, number.origin, notation, options, &mut rows)?),
        Target::Classes { labels, .. } => Targets::Classes(classes(labelled, labels, options, &mut rows, observer)?),
        Target::Tags(tags) if tags.column.is_some() => {
            Targets::Tags(tags.of_lists(labelled, options, &mut rows, observer)?)
        }
        Target::Tags(_) => Targets::Tags(tags::of_columns(&columns, options, &mut rows)?),
        Target::Several(several) => {
            let encode = |(column, number): (&Vec<_>, &Number)| {
                numbers(column, number.origin, notation, options, &mut Rows::default())
            };
            let all: Vec<Vec<f32>> = columns.iter().zip(several).map(encode).collect::<Result<_, _>>()?;
            rows.add_where(labelled, |row| all.iter().any(|numbers| !numbers[row].is_nan()));
            Targets::Several(all)
        }
    };
    if rows.present.is_empty() {
        return Err(if chunks[0].files.is_empty() {
            format!("no row has a target value; check {TARGET}")
        } else {
            "these pictures have no classes; put them into one folder for each class".into()
        });
    }
    let what = match (rows.missing_words.is_empty(), target) {
        (true, _) => String::new(),
        (false, Target::Classes { .. }) if !options.missing.is_given() => {
            format!(" ({}; with {} it is a class)", listing(rows.missing_words), MISSING.is(""))
        }
        (false, _) => format!(" ({})", listing(rows.missing_words)),
    };
    rows.left_out.note(&format!("rows left out for having no target value{what}"), observer);
    Ok((targets, rows.present))
}

/// The problem with a file whose `columns` of labels are not as many as the model's `targets`.
fn other_targets(targets: &[&str], columns: &[Vec<(&Chunk, &Labels)>], is_table: bool) -> String {
    let found: Vec<String> = columns.iter().map(|column| column[0].1.name.clone()).collect();
    let names = ColumnNames::new(&found);
    match targets.iter().find(|name| names.position(name).is_none()) {
        Some(&"") if found.is_empty() => "it has no labels to compare with; `predict` needs none".into(),
        Some(name) if found.is_empty() || (is_table && found.len() < targets.len()) => {
            format!("it has no column {} to compare with; `predict` needs none", quoted(name))
        }
        _ => {
            format!("the number of its targets is {}, and the model has {}; give the same", found.len(), targets.len())
        }
    }
}

impl Target {
    /// This target with the labels that only `chunks` have. If they have none of its classes, theirs replace them.
    pub(in crate::data) fn grown(
        &self,
        chunks: &[Chunk],
        notation: &Notation,
        options: &Options,
        observer: &dyn Observer,
    ) -> Result<Self, String> {
        let columns = Chunk::label_columns(chunks);
        let (column, known, are_names, labelled) = match (self, &columns[..]) {
            (Self::Classes { column, labels, are_names }, [labelled]) if options.config.quantiles.is_empty() => {
                (column, labels, are_names, labelled)
            }
            (Self::Tags(tags), [labelled]) if options.config.quantiles.is_empty() => {
                return tags.grown(labelled, options, observer).map(Self::Tags);
            }
            _ => return self.clone().with_quantiles(&options.config.quantiles),
        };
        let matcher = Matcher::new(labelled, known, options);
        let matches = || {
            labelled.iter().flat_map(|&(_, labels)| labels.words.list.iter().map(|word| matcher.class_of(labels, word)))
        };
        if !matches().any(|found| found == Match::Unknown) {
            return Ok(self.clone());
        }
        let new = Self::labels_in(labelled, notation, options)?.into_iter();
        let new: Vec<String> = new.filter(|label| matcher.class_of(labelled[0].1, label) == Match::Unknown).collect();
        let keeps_own = new.len() < 2 || matches().any(|found| matches!(found, Match::Same(_) | Match::Alike(_)));
        let what = if keeps_own {
            "classes that the model gains"
        } else {
            "no row has a class of the model, so its output layer starts afresh with"
        };
        observer.say(&format!("{what}: {}", listing(&new)));
        let labels = if keeps_own { [&known[..], &new].concat() } else { new };
        Ok(Self::Classes { column: column.clone(), labels, are_names: *are_names })
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Match {
    Same(u32),
    /// The class, spelled another way.
    Alike(u32),
    Missing,
    Unknown,
}

/// Finds a file's labels among a model's classes.
struct Matcher<'a> {
    lookup: Lookup,
    are_numbers: bool,
    other_binary: Option<(f64, u32)>,
    options: &'a Options<'a>,
}

impl<'a> Matcher<'a> {
    fn new(labelled: &[(&Chunk, &Labels)], known: &[String], options: &'a Options) -> Self {
        let lookup = Lookup::new(known);
        let are_numbers = known.iter().all(|label| crate::data::cell::number::is_number(label));
        Self { other_binary: other_binary_label(labelled, known, &lookup), lookup, are_numbers, options }
    }

    fn class_of(&self, labels: &Labels, word: &str) -> Match {
        if let Some(class) = self.lookup.same(word) {
            return Match::Same(class);
        }
        if labels.is_missing(word, &self.options.missing) || (self.are_numbers && is_missing_number(word, self.options))
        {
            return Match::Missing;
        }
        let binary = self.other_binary.filter(|(other, _)| word.parse() == Ok(*other)).map(|(_, class)| class);
        binary.or_else(|| self.lookup.alike(word)).map_or(Match::Unknown, Match::Alike)
    }
}

#[derive(Default)]
pub(super) struct Rows<'a> {
    present: Vec<u32>,
    left_out: Places,
    missing_words: BTreeSet<&'a str>,
}

impl<'a> Rows<'a> {
    /// Adds all rows of a file, by their indices.
    pub fn add_where(&mut self, labelled: &Labelled, has_target: impl Fn(usize) -> bool) {
        for (chunk, _) in labelled {
            for row in 0..chunk.rows {
                match has_target(chunk.first_row + row) {
                    true => self.present.push((chunk.first_row + row) as u32),
                    false => self.left_out.add(|| chunk.place(row)),
                }
            }
        }
    }

    /// `is_missing` has one entry for each distinct label of the chunk.
    pub fn add(&mut self, chunk: &Chunk, labels: &'a Labels, is_missing: &[bool]) {
        for (row, is_missing) in labels.words.per_row(is_missing).enumerate() {
            if is_missing {
                self.left_out.add(|| chunk.place(row));
                self.missing_words.extend(Some(labels.words.get(row)).filter(|word| !word.is_empty()));
            } else {
                self.present.push((chunk.first_row + row) as u32);
            }
        }
    }
}

fn numbers<'a>(
    labelled: &[(&Chunk, &'a Labels)],
    origin: f64,
    notation: &Notation,
    options: &Options,
    rows: &mut Rows<'a>,
) -> Result<Vec<f32>, String> {
    let mut all = Vec::new();
    for &(chunk, labels) in labelled {
        let centred = |(word, number): (usize, Option<f64>)| match number.map(|number| (number - origin) as f32) {
            Some(number) if number.is_nan() => Ok(f32::NAN),
            Some(number) if number.is_finite() => Ok(number),
            _ => Err(not_a_number(
                &chunk.place(labels.words.first_row_with(word)),
                &labels.words.list[word],
                &options.missing,
            )),
        };
        let numbers = label_numbers(chunk, labels, notation, &options.missing)?;
        let numbers: Vec<f32> = numbers.into_iter().enumerate().map(centred).collect::<Result<_, _>>()?;
        rows.add(chunk, labels, &numbers.iter().map(|number| number.is_nan()).collect::<Vec<_>>());
        all.extend(labels.words.per_row(&numbers));
    }
    Ok(all)
}

/// A label that the model does not know gets an index past the last class.
fn classes<'a>(
    labelled: &[(&Chunk, &'a Labels)],
    known: &[String],
    options: &Options,
    rows: &mut Rows<'a>,
    observer: &dyn Observer,
) -> Result<Vec<u32>, String> {
    let matcher = Matcher::new(labelled, known, options);
    let mut respelled = BTreeMap::new();
    let mut unknown = BTreeMap::<&str, usize>::new();
    let mut all = Vec::new();
    for &(chunk, labels) in labelled {
        let mut classes = Vec::new();
        let mut are_missing = Vec::new();
        for (word, count) in labels.words.list.iter().zip(labels.words.counts()) {
            let found = matcher.class_of(labels, word);
            match found {
                Match::Alike(class) => drop(respelled.insert(word.as_str(), &known[class as usize])),
                Match::Unknown => *unknown.entry(word).or_default() += count,
                Match::Same(_) | Match::Missing => {}
            }
            classes.push(if let Match::Same(class) | Match::Alike(class) = found { class } else { known.len() as u32 });
            are_missing.push(found == Match::Missing);
        }
        rows.add(chunk, labels, &are_missing);
        all.extend(labels.words.per_row(&classes));
    }

    for (theirs, ours) in respelled.into_iter().filter(|_| options.expected.is_some()).take(5) {
        let plain = |label: &str| quoted(label).trim_matches('`').to_owned();
        observer.say(&format!("the label {} is read as the model's {}", plain(theirs), plain(ours)));
    }
    let strange = listing(unknown.keys());
    match unknown.values().sum::<usize>() {
        0 => {}
        count if 10 * count > rows.present.len() => {
            let all = rows.present.len();
            return Err(format!(
                "{count} of {all} rows have labels that the model does not know: {strange}; spell them as in training: {}",
                listing(known)
            ));
        }
        count => observer.say(&format!(
            "rows with labels that the model does not know ({strange}), which count as mistakes: {count}"
        )),
    }
    Ok(all)
}

fn is_missing_number(word: &str, options: &Options) -> bool {
    let is_screened = word.parse().is_ok_and(|number| options.missing.screened(number).is_nan());
    options.rules().matches_spellings && (options.missing.among_numbers(word) || is_screened)
}

/// Binary files come labelled 0/1 or -1/+1, and a training and a test file do not always agree.
fn other_binary_label(labelled: &[(&Chunk, &Labels)], known: &[String], lookup: &Lookup) -> Option<(f64, u32)> {
    let class_of = |number: f64| known.iter().position(|label| label.parse() == Ok(number)).map(|class| class as u32);
    let occurs = |number: f64| {
        labelled.iter().any(|(_, labels)| labels.words.list.iter().any(|word| word.parse() == Ok(number)))
    };
    let is_binary = known.len() == 2 && lookup.alike("1").is_some();
    let swap = |(ours, theirs): (f64, f64)| {
        Some((theirs, class_of(ours).filter(|_| is_binary && occurs(theirs) && !occurs(ours))?))
    };
    [(0.0, -1.0), (-1.0, 0.0)].into_iter().find_map(swap)
}
