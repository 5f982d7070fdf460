//! Detecting and dropping rows of totals and subtotals, which are not examples.

use std::collections::BTreeSet;

use super::DataConfig;
use super::cell::text::{names_statistic, says_total};
use super::cell::{Missing, Notation};
use super::read::{Cells, Chunk, Options, Places, Words};
use super::source::Rows;
use crate::Observer;
use crate::kernel::parallel;

/// This many numeric columns are enough to detect a total.
const MAX_COLUMNS: usize = 8;
/// A row not labelled as a total must sum at least this many non-zero terms, and be much larger than each.
const MIN_UNLABELLED_TERMS: usize = 10;
/// The terms of a sum may have been rounded for display.
const TOLERANCE: f64 = 0.002;
/// A mean is shown with fewer digits.
const MEAN_TOLERANCE: f64 = 0.02;

/// Removes the rows of totals from `chunks`, which were read from `part`. Returns whether there were any.
pub(super) fn leave_out(
    part: &dyn Rows,
    chunks: &mut Vec<Chunk>,
    notation: &Notation,
    options: &Options,
    observer: &dyn Observer,
) -> bool {
    if chunks[0].table().is_none() || !part.may_have_totals() || !options.rules().skips_extra_rows {
        return false;
    }
    // An unused column may be what identifies the totals, and rereading the training file must give the same rows.
    let with_all_columns = options.dialect().filter(|dialect| dialect.has_totals).and_then(|_| {
        let remembered = options.expected.as_ref().map(|expected| expected.targets.join(","));
        let (target, weight) = (options.config.target.clone().or(remembered), options.weight().map(String::from));
        let config = DataConfig { target, weight, ..options.config.clone() };
        part.collect(&Options::new(&config, None).ok()?, &()).ok()
    });
    let evidence = with_all_columns.as_ref().unwrap_or(chunks);
    let labelled = labelled_rows(evidence, |word, _| says_total(word));
    let mut totals = find(&numeric_columns(evidence, notation, &options.missing), &labelled);
    totals.extend(statistics_at_the_end(evidence));
    let mut locations = Places::default();
    let mut rows_kept = 0;
    for chunk in chunks.iter_mut() {
        let rows = chunk.first_row..chunk.first_row + chunk.rows;
        if totals.range(rows.clone()).next().is_some() {
            totals.range(rows.clone()).for_each(|row| locations.add(|| chunk.place(row - rows.start)));
            chunk.retain(&rows.map(|row| !totals.contains(&row)).collect::<Vec<_>>());
        }
        chunk.first_row = rows_kept;
        rows_kept += chunk.rows;
    }
    chunks.retain(|chunk| chunk.rows > 0);
    locations.note("rows left out as totals of other rows", observer);
    !totals.is_empty()
}

fn columns_of(chunk: &Chunk) -> &[Cells] {
    chunk.table().map_or(&[], |table| &table.columns)
}

/// The rows with a cell for which `is_label(cell, number of rows with that cell)` holds.
fn labelled_rows(chunks: &[Chunk], is_label: impl Fn(&str, usize) -> bool + Sync) -> BTreeSet<usize> {
    let of_chunk = |chunk: &Chunk| {
        let mut rows = Vec::new();
        let features = columns_of(chunk)
            .iter()
            .filter_map(|cells| if let Cells::Words(words) = cells { Some(words) } else { None });
        for words in features.chain(chunk.labels.as_ref().map(|labels| &labels.words)) {
            let are_labels: Vec<bool> =
                words.list.iter().zip(words.counts()).map(|(word, rows)| is_label(word, rows)).collect();
            rows.extend(
                (chunk.first_row..)
                    .zip(words.per_row(&are_labels))
                    .filter_map(|(row, is_label)| is_label.then_some(row)),
            );
        }
        rows
    };
    parallel::map(chunks, of_chunk).into_iter().flatten().collect()
}

/// The trailing rows that each carry a unique name of a statistic. Their numbers may be stale, so are not checked.
fn statistics_at_the_end(chunks: &[Chunk]) -> impl Iterator<Item = usize> {
    /// Among fewer rows, a category may well occur only once.
    const MIN_ROWS: usize = 20;
    let rows: usize = chunks.iter().map(|chunk| chunk.rows).sum();
    let named = labelled_rows(&chunks[chunks.len() - 1..], |word, rows| rows == 1 && names_statistic(word));
    (MIN_ROWS..rows).rev().take_while(move |row| named.contains(row))
}

/// The numeric ones among the target and the last columns. Cells that are not numbers count as zero.
fn numeric_columns(chunks: &[Chunk], notation: &Notation, missing: &Missing) -> Vec<Vec<f64>> {
    let parsed = |words: &Words| {
        let sample = notation.numbers(&words.different()[..words.list.len().min(20)], missing).ok()?;
        let are_numbers = 2 * sample.iter().flatten().count() > sample.len();
        let numbers = are_numbers.then(|| notation.numbers(&words.different(), missing).ok())??;
        Some(words.per_row(&numbers).map(|number| number.unwrap_or(0.0)).collect::<Vec<f64>>())
    };
    let feature = |position: usize| {
        let numbers = |chunk: &Chunk| match &columns_of(chunk)[position] {
            Cells::Numbers(numbers) => Some(numbers.iter().collect()),
            Cells::Words(words) => parsed(words),
            Cells::Instants(_) | Cells::Unread => None,
        };
        chunks.iter().map(numbers).collect::<Option<Vec<_>>>()
    };
    let target = chunks.iter().map(|chunk| parsed(&chunk.labels.as_ref()?.words)).collect();
    let columns = [target].into_iter().chain((0..columns_of(&chunks[0]).len()).rev().map(feature)).flatten();
    let finite =
        |parts: Vec<Vec<f64>>| parts.concat().into_iter().map(|x| if x.is_finite() { x } else { 0.0 }).collect();
    columns.take(MAX_COLUMNS).map(finite).collect()
}

/// A running sum over some rows of one column.
#[derive(Clone, Copy, Default)]
struct Sum {
    total: f64,
    rows: usize,
    /// Counts only the non-zero terms.
    terms: usize,
    largest: f64,
}

impl Sum {
    fn with(self, term: f64) -> Self {
        Self {
            total: self.total + term,
            rows: self.rows + 1,
            terms: self.terms + usize::from(term != 0.0),
            largest: self.largest.max(term.abs()),
        }
    }

    fn is(self, value: f64) -> bool {
        value != 0.0 && (self.total - value).abs() <= TOLERANCE * value.abs()
    }

    fn has_mean(self, value: f64) -> bool {
        let mean = self.total / self.rows as f64;
        value != 0.0 && (mean - value).abs() <= MEAN_TOLERANCE * value.abs()
    }

    /// Whether `value` equals this sum in a way that is unlikely to be a coincidence.
    fn is_clearly(self, value: f64) -> bool {
        self.is(value) && self.terms >= MIN_UNLABELLED_TERMS && value.abs() > 3.0 * self.largest
    }
}

fn find(columns: &[Vec<f64>], labelled: &BTreeSet<usize>) -> BTreeSet<usize> {
    let rows = columns.first().map_or(0, Vec::len);
    let mut totals = sums_of_earlier(columns, labelled, 0..rows);
    // A total may also come before its rows.
    let others = (0..rows).rev().filter(|row| !totals.contains(row));
    let heading: Vec<usize> = sums_of_earlier(columns, labelled, others)
        .into_iter()
        .filter(|row| *row == 0 || labelled.contains(row))
        .collect();
    totals.extend(heading);
    totals
}

/// The `rows` that equal the sum of the preceding rows, back to the first row or to an earlier total.
fn sums_of_earlier(
    columns: &[Vec<f64>],
    labelled: &BTreeSet<usize>,
    rows: impl Iterator<Item = usize>,
) -> BTreeSet<usize> {
    const MAX_OPEN: usize = 64;
    let mut totals = BTreeSet::new();
    // The running sums of every column, for each row at which a sum may have begun, oldest first.
    let mut open = vec![vec![Sum::default(); columns.len()]];
    for row in rows {
        let values = || columns.iter().map(|column| column[row]);
        let is_total_of = |sums: &Vec<Sum>| {
            let pairs = || sums.iter().copied().zip(values()).filter(|&(_, value)| value != 0.0);
            let are_most = |agrees: fn(Sum, f64) -> bool| {
                2 * pairs().filter(|&(sum, value)| agrees(sum, value)).count() > pairs().count()
            };
            let has_clear_sum = pairs().any(|(sum, value)| sum.is_clearly(value));
            // A category may be called `total loss`, and a row may equal its neighbour.
            let has_sum = || {
                pairs().any(|(sum, value)| {
                    sum.is(value) && (value.abs() > sum.largest || (sum.rows == 1 && !totals.is_empty()))
                })
            };
            match labelled.contains(&row) {
                true => has_clear_sum || (has_sum() && are_most(|sum, value| sum.is(value) || sum.has_mean(value))),
                false => has_clear_sum && are_most(Sum::is),
            }
        };
        if let Some(level) = open.iter().rposition(is_total_of) {
            totals.insert(row);
            // A higher total may begin where any of its subtotals did.
            open.truncate((level + 1).min(MAX_OPEN));
            open.push(vec![Sum::default(); columns.len()]);
        } else {
            for sums in &mut open {
                sums.iter_mut().zip(values()).for_each(|(sum, value)| *sum = sum.with(value));
            }
        }
    }
    totals
}
