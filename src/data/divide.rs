//! Choosing a file's test rows: finds what ties its rows, and applies the rule of [`split`](super::split).

use std::sync::Arc;

use super::Targets;
use super::cell::name::ColumnNames;
use super::hashes::{self, Hashes};
use super::read::Words;
use super::schema::{Columns, Survey};
use super::split::{Earlier, KeyOf, RowKeys, Split, SplitKind, Splitter, Ties, Use, find_copies};
use crate::Observer;
use crate::error::quoted;
use crate::message::key::{GROUP, SPLIT, TIME};

/// A file's rows, divided.
#[derive(Clone, Debug)]
pub struct Division {
    /// The rule, whether or not any rows are held out.
    pub rule: Split,
    pub ties: Arc<Ties>,
    pub train: Vec<u32>,
    pub test: Vec<u32>,
    /// The rows that the model to start from was trained on, and those tied to them.
    pub seen: Arc<[u32]>,
}

impl Division {
    /// A random split in which no rows are tied. Without a `seed`, no rows are held out.
    pub(super) fn of_independent(rows: Vec<u32>, targets: &Targets, seed: Option<u64>) -> Self {
        let ties = Ties::default();
        let (train, test) = match seed {
            Some(seed) => Splitter { targets, ties: &ties }.for_test(&rows, seed),
            None => (rows, Vec::new()),
        };
        Self { rule: Split::plain(SplitKind::Random), ties: ties.into(), train, test, seen: Arc::default() }
    }

    /// This division, for a file of `count` rows of which `rows` are usable. It differs only if the file has changed.
    pub(super) fn within(&self, rows: &[u32], count: usize) -> Self {
        let usable = |side: &[u32]| side.iter().copied().filter(|row| rows.binary_search(row).is_ok()).collect();
        let ties = if self.ties.fit(count) { self.ties.clone() } else { Arc::default() };
        Self { ties, train: usable(&self.train), test: usable(&self.test), ..self.clone() }
    }

    pub(super) fn all_rows(&self) -> Vec<u32> {
        let mut rows = [&self.train[..], &self.test].concat();
        rows.sort_unstable();
        rows
    }
}

/// What ties the usable rows of a file.
pub(super) struct Structure {
    rule: Split,
    ties: Ties,
    /// The position of the group's column in the chunks.
    pub group: Option<usize>,
    pub keys: Vec<RowKeys>,
    /// For each row, what earlier runs did with it.
    uses: Vec<Use>,
}

impl Structure {
    /// `columns.train` are all usable rows. `groups` are a frame's.
    pub fn find(
        columns: &Columns,
        groups: Option<&Words>,
        earlier: &Earlier,
        observer: &dyn Observer,
    ) -> Result<Self, String> {
        let Columns { chunks, train: rows, notation, options, .. } = *columns;
        let config = options.config;
        let hashes = Hashes { chunks, notation, missing: &options.missing };
        let names = chunks[0].table().map_or(&[][..], |table| &table.heading.names);
        let needs_column =
            config.split == Some(SplitKind::Time) || (config.split == Some(SplitKind::Group) && groups.is_none());
        let survey = match names {
            [] if needs_column || config.group.is_some() || config.time.is_some() => {
                return Err(format!("it has no columns to split by; leave out {SPLIT}, {GROUP} and {TIME}"));
            }
            [] => Survey { content: hashes.array_columns(), ..Survey::default() },
            _ => columns.survey(groups.is_some(), earlier)?,
        };

        let Survey { ref content, group, ref time, .. } = survey;
        let inputs = hashes.inputs(content);
        let targets = hashes.targets();
        let groups = groups.map(|groups| hashes.of_words(groups)).or(group.map(|position| hashes.column(position)));

        let mut keys: Vec<Vec<Option<u64>>> = Vec::new();
        keys.extend(
            groups
                .iter()
                .map(|groups| groups.iter().map(|&group| (group != hashes::MISSING).then_some(group)).collect()),
        );
        keys.extend(copies(hashes, &survey, &inputs, &targets, rows));
        let mut ties = Ties::new(&keys);
        if let Some((column, dates)) = time {
            let is_asked = config.time.is_some() || config.split == Some(SplitKind::Time);
            let by_dates_alone = || is_asked.then(|| Ties::default().dated(column, dates)).flatten();
            match ties.dated(column, dates).or_else(by_dates_alone) {
                None if is_asked => {
                    return Err(format!("most rows have the latest {}; split them another way", quoted(column)));
                }
                dated => ties = dated.unwrap_or(ties),
            }
        }
        let rule = match (&ties.time_column, &groups) {
            (Some(column), _) => Split { kind: SplitKind::Time, column: Some(column.clone()) },
            (_, Some(_)) => Split { kind: SplitKind::Group, column: group.map(|position| names[position].clone()) },
            _ => Split::plain(SplitKind::Random),
        };

        if let Some(position) = group.filter(|_| config.group.is_none()) {
            observer.say(&format!(
                "column {} is a group: its rows stay together, and it is no input; {} uses it as one",
                quoted(&names[position]),
                SPLIT.is("random")
            ));
        }
        let repeats = rows.iter().filter(|&&row| ties.unit(row) != row).count();
        if 100 * repeats >= rows.len() && groups.is_none() {
            observer.say(&format!("rows that repeat another, and stay with it in every split: {repeats}"));
        }

        let of_rows = KeyOf::Row(content.iter().filter_map(|&position| names.get(position).cloned()).collect());
        let mut keys = vec![RowKeys { of: of_rows, keys: hashes::of_rows(&inputs, &targets) }];
        keys.extend(
            group.zip(groups).map(|(position, keys)| RowKeys { of: KeyOf::Group(names[position].clone()), keys }),
        );
        let uses = uses(hashes, earlier, &keys, &targets, observer);
        Ok(Self { rule, ties, group, keys, uses })
    }

    /// Without a `seed`, no rows are held out.
    pub fn divide(&self, columns: &Columns, seed: Option<u64>) -> Division {
        let splitter = Splitter { targets: columns.targets, ties: &self.ties };
        let (train, test) = match seed.map(|seed| splitter.for_test_after(columns.train, &self.uses, seed)) {
            // A file of nothing but earlier test rows is new to the model.
            Some((train, _)) if train.is_empty() => splitter.for_test(columns.train, seed.unwrap_or(0)),
            Some(sides) => sides,
            None => (columns.train.to_vec(), Vec::new()),
        };
        let use_of = splitter.use_of_unit(columns.train, &self.uses);
        let seen = columns.train.iter().copied().filter(|&row| use_of(row) == Use::Trained).collect();
        Division { rule: self.rule.clone(), ties: self.ties.clone().into(), train, test, seen }
    }
}

/// For each way of being a copy, each row's key if it is one. A copy may have another date or source than its original.
fn copies(hashes: Hashes, survey: &Survey, inputs: &[u64], targets: &[u64], rows: &[u32]) -> Vec<Vec<Option<u64>>> {
    const MIN_MEASUREMENTS: usize = 3;
    let is_category = |position: &usize| survey.categories.binary_search(position).is_ok();
    let keys = |positions: &[usize], inputs: &[u64]| {
        let columns = positions.iter().map(|position| (hashes.column(*position), is_category(position)));
        let copied = find_copies(rows, inputs, targets, columns);
        inputs.iter().map(|hash| copied.get(hash).copied()).collect()
    };
    let mut all = vec![keys(&survey.content, inputs)];
    let measurements: Vec<usize> = survey
        .content
        .iter()
        .copied()
        .filter(|position| !is_category(position) && !survey.dates.contains(position))
        .collect();
    if (MIN_MEASUREMENTS..survey.content.len()).contains(&measurements.len()) {
        all.push(keys(&measurements, &hashes.inputs(&measurements)));
    }
    all
}

/// What `earlier` runs did with each row. `own` are the keys that this run will save.
fn uses(hashes: Hashes, earlier: &Earlier, own: &[RowKeys], targets: &[u64], observer: &dyn Observer) -> Vec<Use> {
    let names = ColumnNames::new(hashes.chunks[0].table().map_or(&[], |table| &table.heading.names));
    let has_header = hashes.chunks[0].table().is_some_and(|table| table.heading.has_header);
    let mut uses = vec![Use::New; targets.len()];
    for seen in &earlier.seen {
        let keys = match (&seen.of, own.iter().find(|own| own.of == seen.of)) {
            (_, Some(own)) => own.keys.clone(),
            // The rows are no longer split by this group.
            (KeyOf::Group(_), _) => continue,
            // Without names, columns go by their positions.
            (KeyOf::Row(columns), _) if columns.is_empty() || !has_header => own[0].keys.clone(),
            (KeyOf::Row(columns), _) => match columns.iter().find(|name| names.position(name).is_none()) {
                None => {
                    let positions: Vec<usize> = columns.iter().filter_map(|name| names.position(name)).collect();
                    hashes::of_rows(&hashes.inputs(&positions), targets)
                }
                Some(missing) => {
                    observer.say(&format!(
                        "without column {}, an earlier run's rows cannot be told from new ones",
                        quoted(missing)
                    ));
                    return vec![Use::Trained; targets.len()];
                }
            },
        };
        let of_key = |key| if key == hashes::MISSING { Use::New } else { seen.use_of(key) };
        uses.iter_mut().zip(keys).for_each(|(used, key)| *used = of_key(key).max(*used));
    }
    uses
}
