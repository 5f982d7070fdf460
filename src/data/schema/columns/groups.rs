//! Finding a column that names entities with a few rows each, such as customers.

use std::collections::HashMap;

use super::Columns;
use super::kind::Kind;
use crate::data::cell::ColumnName;
use crate::data::hashes;
use crate::data::read::Role;
use crate::data::schema::Range;
use crate::kernel::parallel;

/// Fewer values make a category. A name that proves nothing needs more.
const MIN_GROUPS: usize = 8;
const MIN_UNNAMED_GROUPS: usize = 20;
/// With more rows for each value a column is a code, such as a store. A name such as `customer` allows more.
const MAX_GROUP_ROWS: usize = 20;
const MAX_ENTITY_ROWS: usize = 50;

impl Columns<'_> {
    /// Among several, an entity wins, and then the column with the largest groups.
    pub(super) fn find_group(&self, kinds: &[Kind], content: &[usize]) -> Option<usize> {
        let rank = |position: usize| {
            let column = self.column(position);
            let name = ColumnName::of(column.name);
            let is_named = name.is_entity() || name.is_identifier();
            let is_number = matches!(kinds[position], Kind::Identifier | Kind::Discrete);
            let has_values_enough = || {
                let numbers = column.numbers(&column.field());
                numbers.is_ok_and(|numbers| {
                    MAX_GROUP_ROWS as f64 * Range::of(numbers.iter().copied()).span() >= numbers.len() as f64
                })
            };
            let may_be_group = match kinds[position] {
                _ if name.is_code() || column.role == Role::Chosen => false,
                Kind::Dates | Kind::Other | Kind::Useless => false,
                _ if is_named => true,
                _ => column.role == Role::Open && !name.is_quantity() && (!is_number || has_values_enough()),
            };
            if !may_be_group || content.iter().all(|&other| other == position) {
                return None;
            }
            let groups = Groups::of(&self.hashes().column(position));
            let is_bare_number = is_number && !name.may_be_identifier();
            let min_groups =
                if (is_bare_number && !name.is_subject()) || !is_named { MIN_UNNAMED_GROUPS } else { MIN_GROUPS };
            let has_few_rows_each = match name.is_entity() {
                true => name.is_subject() || groups.rows <= MAX_ENTITY_ROWS * groups.sizes.len(),
                false => groups.sizes.iter().map(|size| size * size).sum::<usize>() <= MAX_GROUP_ROWS * groups.rows,
            };
            // A category that was drawn for each row by itself, such as a colour, shows none of these signs.
            let looks_like_entities = || {
                let agree = || self.agree_within(&groups, content.iter().copied().filter(|&other| other != position));
                match groups.are_regular() {
                    _ if 3 * groups.pairs.len() < groups.rows => false,
                    is_regular if is_bare_number => is_regular && agree(),
                    is_regular => is_regular || agree(),
                }
            };
            let is_group = groups.sizes.len() >= min_groups && !groups.pairs.is_empty() && has_few_rows_each;
            (is_group && (is_named || looks_like_entities())).then_some((
                !name.is_entity(),
                groups.sizes.len(),
                position,
            ))
        };
        parallel::map(0..kinds.len(), rank).into_iter().flatten().min().map(|(.., position)| position)
    }

    /// Whether a third of `others` vary much less within the groups than between them.
    fn agree_within(&self, groups: &Groups, others: impl Iterator<Item = usize>) -> bool {
        const MAX_COLUMNS: usize = 30;
        let agrees = |position: usize| {
            let column = self.column(position);
            let numbers = column.numbers(&column.field()).ok();
            let hashes = self.hashes().column(position);
            let distance = |(a, b): (usize, usize)| match &numbers {
                Some(numbers) => (numbers[a] - numbers[b]).abs().max(0.0),
                None => f64::from(hashes[a] != hashes[b]),
            };
            let opposite = |&(row, _): &(usize, usize)| (row, (row + hashes.len() / 2) % hashes.len());
            let within: f64 = groups.pairs.iter().copied().map(distance).sum();
            let between: f64 = groups.pairs.iter().map(opposite).map(distance).sum();
            within < 0.3 * between
        };
        let verdicts: Vec<bool> = others.take(MAX_COLUMNS).map(agrees).collect();
        3 * verdicts.iter().filter(|&&agrees| agrees).count() >= verdicts.len()
    }
}

/// The rows of a column that have a value, by that value.
struct Groups {
    rows: usize,
    sizes: Vec<usize>,
    /// Each row that is not its group's first, with the group's row before it.
    pairs: Vec<(usize, usize)>,
}

impl Groups {
    fn of(hashes: &[u64]) -> Self {
        let mut last_rows_and_sizes = HashMap::new();
        let mut pairs = Vec::new();
        for (row, hash) in hashes.iter().enumerate().filter(|(_, hash)| **hash != hashes::MISSING) {
            let (last_row, size) = last_rows_and_sizes.entry(hash).or_insert((row, 0));
            pairs.extend((*size > 0).then_some((row, *last_row)));
            *last_row = row;
            *size += 1;
        }
        let sizes: Vec<usize> = last_rows_and_sizes.into_values().map(|(_, size)| size).collect();
        Self { rows: sizes.iter().sum(), sizes, pairs }
    }

    /// Whether the groups' rows follow each other, or their sizes vary far less than those of random draws.
    fn are_regular(&self) -> bool {
        let adjacent = self.pairs.iter().filter(|(row, before)| row - before == 1).count();
        let mean = self.rows as f64 / self.sizes.len() as f64;
        let variance =
            self.sizes.iter().map(|&size| (size as f64 - mean).powi(2)).sum::<f64>() / self.sizes.len() as f64;
        10 * adjacent >= 9 * self.pairs.len() || variance < 0.25 * (mean - 1.0)
    }
}

/// Whether the rows of a group lie within a small part of the whole time, as the lines of an order do.
pub(super) fn are_brief(groups: &[u64], days: &[f64]) -> bool {
    let mut ranges: HashMap<u64, Range> = HashMap::new();
    for (&group, &day) in groups.iter().zip(days).filter(|(group, _)| **group != hashes::MISSING) {
        ranges.entry(group).and_modify(|range| *range = range.with(day)).or_insert(Range::of([day]));
    }
    let whole = Range::of(days.iter().copied()).span();
    let long_rows = groups.iter().filter(|group| ranges.get(group).is_some_and(|range| range.span() > 0.1 * whole));
    4 * long_rows.count() < groups.len()
}
