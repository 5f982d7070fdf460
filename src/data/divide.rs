//! Choosing a file's test rows: finds what ties its rows, and applies the rule of [`split`](super::split).

use std::sync::Arc;

use super::Targets;
use super::cell::name::ColumnNames;
use super::hashes::{self, Hashes};
use super::read::Words;
use super::schema::{Columns, Survey};
use super::split::{RowKeys, SeenRows, Split, SplitKind, Splitter, Ties, Use, find_copies};
use crate::Observer;
use crate::error::quoted;
use crate::message::key::{GROUP, SPLIT, TEST, TIME};

/// A file's rows, divided.
#[derive(Clone, Debug)]
pub struct Division {
    /// The rule, whether or not any rows are held out.
    pub rule: Split,
    pub ties: Arc<Ties>,
    pub train: Vec<u32>,
    pub test: Vec<u32>,
}

impl Division {
    /// A random split in which no rows are tied. Without a `seed`, no rows are held out.
    pub(super) fn of_independent(rows: Vec<u32>, targets: &Targets, seed: Option<u64>) -> Self {
        let ties = Ties::default();
        let (train, test) = match seed {
            Some(seed) => Splitter { targets, ties: &ties }.for_test(&rows, seed),
            None => (rows, Vec::new()),
        };
        Self { rule: Split::plain(SplitKind::Random), ties: ties.into(), train, test }
    }

    /// This division, for a file of `count` rows of which `rows` are usable. It differs only if the file has changed.
    pub(super) fn within(&self, rows: &[u32], count: usize) -> Self {
        let usable = |side: &[u32]| side.iter().copied().filter(|row| rows.binary_search(row).is_ok()).collect();
        let ties = if self.ties.fit(count) { self.ties.clone() } else { Arc::default() };
        Self { rule: self.rule.clone(), ties, train: usable(&self.train), test: usable(&self.test) }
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
    pub keys: RowKeys,
    /// For each row, what earlier runs did with it.
    uses: Vec<Use>,
}

impl Structure {
    /// `columns.train` are all usable rows. `groups` are a frame's, and `earlier` lists the rows of a model's own runs.
    pub fn find(
        columns: &Columns,
        groups: Option<&Words>,
        earlier: &[SeenRows],
        observer: &dyn Observer,
    ) -> Result<Self, String> {
        let Columns { chunks, train: rows, notation, options, .. } = *columns;
        let config = options.config;
        let hashes = Hashes { chunks, notation, missing: &options.missing };
        let names = chunks[0].table().map_or(&[][..], |table| &table.heading.names);
        let needs_column =
            config.split == Some(SplitKind::Time) || (config.split == Some(SplitKind::Group) && groups.is_none());
        let Survey { content, categories, group, time } = match names {
            [] if needs_column || config.group.is_some() || config.time.is_some() => {
                return Err(format!("it has no columns to split by; leave out {SPLIT}, {GROUP} and {TIME}"));
            }
            [] => Survey { content: hashes.array_columns(), ..Survey::default() },
            _ => columns.survey(groups.is_some())?,
        };

        let inputs = hashes.inputs(&content);
        let targets = hashes.targets();
        let column = |position: &usize| (hashes.column(*position), categories.binary_search(position).is_ok());
        let copied = find_copies(rows, &inputs, &targets, content.iter().map(column));
        let groups = groups.map(|groups| hashes.of_words(groups)).or(group.map(|position| hashes.column(position)));
        let unit_key = |(row, inputs): (usize, &u64)| {
            let group = groups.as_ref().map(|groups| groups[row]).filter(|&group| group != hashes::MISSING);
            group.or(copied.get(inputs).copied())
        };
        let dates = time.as_ref().map(|(position, dates)| (names[*position].as_str(), &dates[..]));
        let ties = Ties::new(inputs.iter().enumerate().map(unit_key), dates);
        let rule = match (&ties.time_column, &groups) {
            (Some(column), _) => Split { kind: SplitKind::Time, column: Some(column.clone()) },
            (_, Some(_)) => Split { kind: SplitKind::Group, column: group.map(|position| names[position].clone()) },
            _ => Split::plain(SplitKind::Random),
        };

        if let Some(position) = group.filter(|_| config.group.is_none()) {
            observer.say(&format!(
                "column {} has a few rows for each value, so it is a group: its rows stay together, and it is no input; {} uses it as one",
                quoted(&names[position]),
                SPLIT.is("random")
            ));
        }
        let repeats = rows.iter().filter(|&&row| copied.contains(&inputs[row as usize])).count() - copied.len();
        if 100 * repeats >= rows.len() && groups.is_none() {
            observer.say(&format!("rows that repeat another, and stay with it in every split: {repeats}"));
        }

        let columns = content.iter().filter_map(|&position| names.get(position).cloned()).collect();
        let keys = RowKeys { columns, keys: hashes::of_rows(&inputs, &targets) };
        let mut uses = vec![Use::New; inputs.len()];
        for seen in earlier {
            let lookup = ColumnNames::new(names);
            let Some(mut positions) = seen.columns.iter().map(|name| lookup.position(name)).collect::<Option<Vec<_>>>()
            else {
                observer.say(&format!("a column of an earlier run is missing, so its rows cannot be recognised, and may be among the test rows; {TEST} gives others"));
                continue;
            };
            if positions.is_empty() {
                positions.clone_from(&content);
            }
            let keys = hashes::of_rows(&hashes.inputs(&positions), &targets);
            uses.iter_mut().zip(keys).for_each(|(used, key)| *used = seen.use_of(key).max(*used));
        }
        Ok(Self { rule, ties, group, keys, uses })
    }

    pub fn has_trained_rows(&self) -> bool {
        self.uses.contains(&Use::Trained)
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
        Division { rule: self.rule.clone(), ties: self.ties.clone().into(), train, test }
    }
}
