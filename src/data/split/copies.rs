//! Telling copies of a row from rows that are equal by chance.
//!
//! In a table of a few categories, new rows equal training rows as often as test rows do, so equal rows may be split.

use std::collections::{HashMap, HashSet};

/// With fewer different rows, a file shows all that there is.
const MIN_PATTERNS: usize = 20;
/// With this many rows for each of its values, even a numeric column holds codes, which new rows will have too.
const ROWS_PER_CODE: usize = 10;
/// Columns depend on each other, so a pattern may be this many times as frequent as their product predicts.
/// A frequent pattern is allowed more, since tying it wrongly takes more from the test.
const ALLOWANCE: f64 = 2.0;
const FREQUENT_ALLOWANCE: f64 = 5.0;

/// The rows that have the same inputs.
struct Pattern {
    first_row: usize,
    rows: usize,
    has_several_targets: bool,
}

/// The `inputs` that occur in several `rows` other than by chance. All lists have a hash for each row of the file,
/// and each of `columns` comes with whether it holds categories.
pub fn find_copies(
    rows: &[u32],
    inputs: &[u64],
    targets: &[u64],
    columns: impl Iterator<Item = (Vec<u64>, bool)>,
) -> HashSet<u64> {
    let mut patterns = HashMap::with_capacity(rows.len());
    for row in rows.iter().map(|&row| row as usize) {
        let pattern =
            patterns.entry(inputs[row]).or_insert(Pattern { first_row: row, rows: 0, has_several_targets: false });
        pattern.rows += 1;
        pattern.has_several_targets |= targets[row] != targets[pattern.first_row];
    }
    let repeated: Vec<&Pattern> = patterns.values().filter(|pattern| pattern.rows > 1).collect();
    if repeated.is_empty() || patterns.len() < MIN_PATTERNS {
        return HashSet::new();
    }

    // The number of other rows that would equal each repeated pattern, if the columns were independent.
    let mut expected = vec![rows.len() as f64; repeated.len()];
    let mut are_all_codes = true;
    for (column, has_categories) in columns {
        let mut counts: HashMap<u64, usize> = HashMap::new();
        patterns.values().for_each(|pattern| *counts.entry(column[pattern.first_row]).or_default() += 1);
        let is_code = has_categories || counts.len() * ROWS_PER_CODE <= rows.len();
        are_all_codes &= is_code;
        for (expected, pattern) in expected.iter_mut().zip(&repeated) {
            // That a measurement occurred once is no reason for it to recur.
            let count = counts[&column[pattern.first_row]] - usize::from(!is_code);
            *expected *= count as f64 / patterns.len() as f64;
        }
        if !are_all_codes && expected.iter().all(|expected| ALLOWANCE * expected < 1.0) {
            break;
        }
    }

    // Copies have the same target.
    let with_several_targets = repeated.iter().filter(|pattern| pattern.has_several_targets).count();
    let are_all_natural = are_all_codes && 5 * with_several_targets >= repeated.len();
    let is_natural = |pattern: &Pattern, expected: f64| {
        let is_common = pattern.rows >= ROWS_PER_CODE && (pattern.has_several_targets || 5 * pattern.rows > rows.len());
        let allowance = if pattern.rows >= ROWS_PER_CODE { FREQUENT_ALLOWANCE } else { ALLOWANCE };
        are_all_natural || is_common || (pattern.rows - 1) as f64 <= allowance * expected
    };
    let copied = repeated.into_iter().zip(expected).filter(|&(pattern, expected)| !is_natural(pattern, expected));
    copied.map(|(pattern, _)| inputs[pattern.first_row]).collect()
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::random::{Purpose, generator};

    /// The fraction of rows that count as copied, when 600 random rows with a coin as target each occur `times` times.
    fn copied_fraction(values_of_columns: &[u64], times: usize) -> f64 {
        let mut random = generator(0, Purpose::Samples, 0);
        let mut column =
            |&values: &u64| (0..600).map(|_| random.random_range(0..values)).collect::<Vec<_>>().repeat(times);
        let targets = column(&2);
        let columns: Vec<Vec<u64>> = values_of_columns.iter().map(column).collect();
        let rows: Vec<u32> = (0..targets.len() as u32).collect();
        let hash = |&row: &u32| {
            columns.iter().fold(0, |hash: u64, column| hash.wrapping_mul(1 << 21 | 1) + column[row as usize])
        };
        let inputs: Vec<u64> = rows.iter().map(hash).collect();
        let copied = find_copies(&rows, &inputs, &targets, columns.into_iter().map(|column| (column, false)));
        inputs.iter().filter(|hash| copied.contains(hash)).count() as f64 / rows.len() as f64
    }

    #[test]
    fn rows_of_a_few_categories_are_equal_by_chance() {
        for columns in [&[40][..], &[2, 3, 4], &[4, 4, 4, 4, 4]] {
            assert_eq!(copied_fraction(columns, 1), 0.0, "{columns:?}");
        }
    }

    #[test]
    fn repeated_measurements_and_long_rows_of_categories_are_copies() {
        for (columns, times) in [(&[1_000_000, 2][..], 2), (&[1_000_000, 1_000_000], 20), (&[5; 8], 3), (&[2; 12], 4)] {
            assert!(copied_fraction(columns, times) > 0.95, "{columns:?}");
        }
    }
}
