//! A header of two rows: groups above the names, or units below them.

use std::collections::HashMap;

use super::Row;
use super::first_row::{Verdict, judge};
use crate::data::cell::Missing;

/// Whether the first of `rows`, which follows a header, belongs to it: it has words over numbers, and none of them recurs.
pub fn goes_on(rows: &[Row], missing: &Missing) -> bool {
    let Some((&row, body)) = rows.split_first() else { return false };
    let is_new = |(column, cell): (usize, &str)| cell.is_empty() || body.iter().all(|later| later.cell(column) != cell);
    // A lone word may be a slip in the first row of data.
    let is_wide_enough = row.filled() >= 2 || row.len() >= 3;
    is_wide_enough && judge(&row.to_vec(), body, missing) == Verdict::Header && row.cells().enumerate().all(is_new)
}

/// Whether `upper` names groups of the columns that `lower` names. A group's name is repeated, or stands over its first column.
pub fn names_groups(upper: Row, lower: Row) -> bool {
    let continues_group = |column: usize| upper.cell(column).is_empty() || upper.cell(column) == upper.cell(column - 1);
    (1..lower.len()).any(|column| continues_group(column) && !lower.cell(column).is_empty())
}

/// Fills the gaps among `names` from the row above, and tells equal names apart by their groups.
pub fn complete(names: &mut [String], groups: Row) {
    let mut counts: HashMap<String, usize> = HashMap::new();
    names.iter().for_each(|name| *counts.entry(name.clone()).or_default() += 1);
    let mut group = "";
    for (name, above) in names.iter_mut().zip(groups.cells()) {
        group = if above.is_empty() { group } else { above };
        if name.is_empty() {
            *name = above.into();
        } else if counts[name] > 1 {
            *name = format!("{group} {name}").trim().into();
        }
    }
}
