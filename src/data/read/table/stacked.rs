//! Two-row headers: group names above the column names, or units below them.

use std::collections::HashMap;

use super::Row;
use super::first_row::{Verdict, judge};
use crate::data::cell::Missing;

/// Whether `rows[0]` continues the header above: it has words over numeric columns, and no word recurs below.
pub fn continues_header(rows: &[Row], missing: &Missing) -> bool {
    let Some((&row, body)) = rows.split_first() else { return false };
    let is_new = |(column, cell): (usize, &str)| cell.is_empty() || body.iter().all(|later| later.cell(column) != cell);
    // A single word may be a typo in the first row of data.
    let is_wide_enough = row.filled() >= 2 || row.len() >= 3;
    is_wide_enough && judge(&row.to_vec(), body, missing) == Verdict::Header && row.cells().enumerate().all(is_new)
}

/// Whether `upper` names groups of `lower`'s columns. A group's name is repeated, or appears over its first column.
pub fn names_groups(upper: Row, lower: Row) -> bool {
    let continues_group = |column: usize| upper.cell(column).is_empty() || upper.cell(column) == upper.cell(column - 1);
    (1..lower.len()).any(|column| continues_group(column) && !lower.cell(column).is_empty())
}

/// Fills empty `names` from the row above, and prefixes duplicate names with their groups.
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
