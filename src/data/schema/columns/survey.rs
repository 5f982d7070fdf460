//! Finding the columns that decide a split: a group, such as a customer, and a date of observation.

use std::collections::HashMap;

use rayon::prelude::*;

use super::{Column, Columns, Remark};
use crate::data::cell::ColumnName;
use crate::data::cell::name::ColumnNames;
use crate::data::hashes::{self, Hashes};
use crate::data::read::{Cells, Role};
use crate::data::schema::Range;
use crate::data::split::SplitKind;
use crate::error::quoted;
use crate::message::key::{GROUP, TIME};

/// Fewer values make a category. Whole numbers need more, since they may be sizes.
const MIN_GROUPS: usize = 8;
const MIN_NUMBERED_GROUPS: usize = 20;
/// With more rows for each value a column is a code, such as a store. A name such as `patient` allows more.
const MAX_GROUP_ROWS: usize = 20;
const MAX_ENTITY_ROWS: usize = 100;
/// Unsorted dates that span more are attributes, such as birthdays.
const MAX_DAYS_OBSERVED: f64 = 25.0 * 365.0;

/// Columns by their positions in the chunks.
#[derive(Default)]
pub struct Survey {
    /// The columns in which a row and its copy agree: all that are used, except identifiers.
    pub content: Vec<usize>,
    /// Those of `content` that hold categories, ascending.
    pub categories: Vec<usize>,
    pub group: Option<usize>,
    /// With each row's date.
    pub time: Option<(usize, Vec<f64>)>,
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Identifier,
    Dates,
    Categories,
    /// Whole numbers or free text.
    Discrete,
    Other,
}

impl Columns<'_> {
    /// The user's settings overrule what is found. `has_groups` if the groups come from elsewhere.
    pub fn survey(&self, has_groups: bool) -> Result<Survey, String> {
        let config = self.options.config;
        let heading = self.heading();
        let kinds: Vec<Kind> =
            (0..heading.names.len()).into_par_iter().map(|position| self.inspected(position).kind()).collect();
        let is_content =
            |&position: &usize| heading.roles[position] != Role::Ignored && kinds[position] != Kind::Identifier;
        let content: Vec<usize> = (0..kinds.len()).filter(is_content).collect();

        let categories = content.iter().copied().filter(|&position| kinds[position] == Kind::Categories).collect();

        let names = ColumnNames::new(&heading.names);
        let mut group = config.group.as_ref().map(|name| names.find(name)).transpose()?;
        let mut time = None;
        if let Some(name) = &config.time {
            let position = names.find(name)?;
            time = Some((position, self.inspected(position).order()?));
        }
        let is_open =
            !has_groups && group.is_none() && time.is_none() && matches!(config.split, None | Some(SplitKind::None));
        if group.is_none() && !has_groups && (is_open || config.split == Some(SplitKind::Group)) {
            group = self.find_group(&kinds, &content);
        }
        if time.is_none() && (is_open || config.split == Some(SplitKind::Time)) {
            // Groups that last through the whole time cannot be held out both whole and as the latest.
            let can_cut = |(_, days): &(usize, Vec<f64>)| {
                !is_open || group.is_none_or(|group| are_brief(&self.hashes().column(group), days))
            };
            time = self.find_time(&kinds, is_open).filter(can_cut);
        }
        match config.split {
            Some(SplitKind::Group) if group.is_none() && !has_groups => {
                Err(format!("no column looks like a group; name one with {GROUP}"))
            }
            Some(SplitKind::Time) if time.is_none() => {
                Err(format!("no column holds dates; name the one that orders the rows with {TIME}"))
            }
            _ => Ok(Survey { content, categories, group, time }),
        }
    }

    fn hashes(&self) -> Hashes<'_> {
        Hashes { chunks: self.chunks, notation: self.notation, missing: &self.options.missing }
    }

    /// An ignored column ties rows as much as any other.
    fn inspected(&self, position: usize) -> Column<'_> {
        let column = self.column(position);
        Column { role: if column.role == Role::Ignored { Role::Open } else { column.role }, ..column }
    }

    /// Among several, an entity wins, and then the column with the largest groups.
    fn find_group(&self, kinds: &[Kind], content: &[usize]) -> Option<usize> {
        let rank = |position: usize| {
            let column = self.column(position);
            let name = ColumnName::of(column.name);
            let is_named = name.is_entity() || name.is_identifier();
            let may_be_group = match kinds[position] {
                Kind::Categories => is_named || column.role == Role::Open,
                Kind::Identifier | Kind::Discrete => is_named || name.may_be_identifier(),
                Kind::Dates | Kind::Other => false,
            };
            if !may_be_group
                || name.is_code()
                || column.role == Role::Chosen
                || content.iter().all(|&other| other == position)
            {
                return None;
            }
            let groups = Groups::of(&self.hashes().column(position));
            let is_bare_number = kinds[position] == Kind::Discrete && !name.may_be_identifier();
            let min_groups = if is_bare_number || !is_named { MIN_NUMBERED_GROUPS } else { MIN_GROUPS };
            let has_few_rows_each = match name.is_entity() {
                true => groups.rows <= MAX_ENTITY_ROWS * groups.sizes.len(),
                false => groups.sizes.iter().map(|size| size * size).sum::<usize>() <= MAX_GROUP_ROWS * groups.rows,
            };
            // A category that was drawn for each row by itself, such as a colour, shows none of these signs.
            let looks_like_entities = || {
                let others = content.iter().copied().filter(|&other| other != position);
                3 * groups.pairs.len() >= groups.rows && (groups.are_regular() || self.agree_within(&groups, others))
            };
            let is_group = groups.sizes.len() >= min_groups && !groups.pairs.is_empty() && has_few_rows_each;
            (is_group && (is_named || looks_like_entities())).then_some((
                !name.is_entity(),
                groups.sizes.len(),
                position,
            ))
        };
        (0..kinds.len()).into_par_iter().filter_map(rank).min().map(|(.., position)| position)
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

    /// Among several, a column by which the file is sorted wins, and then the first. Only `is_strict` refuses any dates.
    fn find_time(&self, kinds: &[Kind], is_strict: bool) -> Option<(usize, Vec<f64>)> {
        let candidate = |position: usize| {
            let column = self.inspected(position);
            let name = ColumnName::of(column.name);
            let days = match kinds[position] {
                Kind::Dates => column.days().ok()??,
                Kind::Discrete | Kind::Other if name.is_timestamp() => column.days_of_unix_times()?,
                _ => return None,
            };
            let range = Range::of(days.iter().copied());
            let count = |holds: &dyn Fn(f64) -> bool| days.iter().filter(|&&day| holds(day)).count();
            let can_cut = 10 * count(&f64::is_nan) <= days.len() && 2 * count(&|day| day == range.max) <= days.len();
            let is_sorted = is_nearly_sorted(&days);
            let is_observed = can_cut && !name.is_attribute_date() && (is_sorted || range.span() <= MAX_DAYS_OBSERVED);
            (is_observed || !is_strict).then_some(((!is_observed, !is_sorted), position, days))
        };
        (0..kinds.len())
            .filter_map(candidate)
            .min_by_key(|(rank, ..)| *rank)
            .map(|(_, position, days)| (position, days))
    }
}

impl Column<'_> {
    /// A column with a bad cell is of no kind. If it is used, the error comes when it is learned.
    fn kind(&self) -> Kind {
        let has_fractions = |cells: &Cells| matches!(cells, Cells::Numbers(numbers) if numbers.iter().any(|number| number.fract().abs() > 0.0));
        if self.role == Role::Text || self.cells().any(|cells| matches!(cells, Cells::Unread) || has_fractions(cells)) {
            return Kind::Other;
        }
        let Ok(finding) = self.learn() else { return Kind::Other };
        match (finding.fields.first(), finding.remarks.first()) {
            (None, Some(Remark::Identifier | Remark::CountsRows)) => Kind::Identifier,
            (None, Some(Remark::HardlyRepeats)) => Kind::Categories,
            (None, _) => Kind::Other,
            (Some(field), _) if field.date.is_some() => Kind::Dates,
            (Some(field), _) if field.categories.is_some() => Kind::Categories,
            _ => Kind::Discrete,
        }
    }

    /// The dates or the numbers of a column that the user named as the time.
    fn order(&self) -> Result<Vec<f64>, String> {
        let values = match self.days()? {
            Some(days) => Some(days),
            None => self.numbers(&self.field()).ok(),
        };
        let has_two_values = |values: &Vec<f64>| Range::of(values.iter().copied()).span() > 0.0;
        values.filter(has_two_values).ok_or_else(|| {
            format!(
                "column {} cannot order the rows; give {TIME} a column of different dates or numbers",
                quoted(self.name)
            )
        })
    }

    /// `None` unless all numbers are seconds or milliseconds from the years 1995 to 2050.
    fn days_of_unix_times(&self) -> Option<Vec<f64>> {
        let numbers = self.numbers(&self.field()).ok()?;
        let range = Range::of(numbers.iter().copied());
        let fits =
            |per_second: &f64| !range.is_empty() && range.min > 8e8 * per_second && range.max < 2.5e9 * per_second;
        let per_day = 86_400.0 * [1.0, 1000.0].into_iter().find(fits)?;
        Some(numbers.into_iter().map(|number| number / per_day).collect())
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
fn are_brief(groups: &[u64], days: &[f64]) -> bool {
    let mut ranges: HashMap<u64, Range> = HashMap::new();
    for (&group, &day) in groups.iter().zip(days).filter(|(group, _)| **group != hashes::MISSING) {
        ranges.entry(group).and_modify(|range| *range = range.with(day)).or_insert(Range::of([day]));
    }
    let whole = Range::of(days.iter().copied()).span();
    let long_rows = groups.iter().filter(|group| ranges.get(group).is_some_and(|range| range.span() > 0.1 * whole));
    4 * long_rows.count() < groups.len()
}

/// True also of several sorted series, one after the other.
fn is_nearly_sorted(days: &[f64]) -> bool {
    let rises = days.windows(2).filter(|pair| pair[0] < pair[1]).count();
    let falls = days.windows(2).filter(|pair| pair[0] > pair[1]).count();
    10 * rises.min(falls) < rises + falls
}
