//! Choosing columns: trial runs drop the least used again and again, and validation says where to stop.

use super::design::Design;
use super::pilot::{Finding, Pilot, mean};
use crate::data::Data;
use crate::{Observer, Result};

/// A table is wide if it has more columns than this, and fewer rows for each than that.
const WIDE: usize = 64;
const ROWS_PER_COLUMN: usize = 200;
const FEWEST: usize = 4;
/// Fewer columns are worth this much more loss than the least.
const TIE: f64 = 1.01;
/// At this much more, still fewer columns will not help.
const PAST_THE_BEST: f64 = 1.25;

/// The columns to use, ascending: `most` of them, or else on a wide table no more than help.
pub(super) fn columns(
    data: &Data,
    most: Option<usize>,
    design: &Design,
    seed: u64,
    observer: &dyn Observer,
) -> Result<Vec<usize>> {
    let all = data.schema.input.columns().len();
    let mut best: Vec<usize> = (0..all).collect();
    let is_wide = all > WIDE && data.train.rows() < ROWS_PER_COLUMN * all;
    if most.map_or(!is_wide, |most| all <= most) {
        return Ok(best);
    }
    let mut pilot = Pilot::new(data, seed, observer);
    // Each fold follows its own ranking, since the others' has seen its validation rows.
    let mut of_folds = vec![best.clone(); pilot.folds()];
    let mut least_loss = f64::INFINITY;
    loop {
        let count = of_folds[0].len();
        observer.progress("choosing columns", (all - count) as u64, all as u64);
        pilot.use_columns(|fold| &of_folds[fold]);
        let findings = pilot.fly(design)?;
        // The log loss would favour too few columns, with which a trial is merely less sure of itself.
        let loss = mean(&findings, |losses| losses.squared_error);
        least_loss = least_loss.min(loss);
        if loss <= least_loss * TIE {
            // The run has more rows than a fold, and can use what any of them found useful.
            best = strongest(&findings, &of_folds.concat(), 2 * count);
        }
        let fewer = next_count(count).max(most.unwrap_or(0));
        if most.is_none() && (loss > least_loss * PAST_THE_BEST || fewer < FEWEST) {
            return Ok(best);
        }
        if most == Some(fewer) {
            return Ok(strongest(&findings, &of_folds.concat(), fewer));
        }
        for (own, finding) in of_folds.iter_mut().zip(&findings) {
            *own = strongest(std::slice::from_ref(finding), own, fewer);
        }
    }
}

/// The steps are finer where each column counts.
fn next_count(columns: usize) -> usize {
    if columns > 40 { columns / 2 } else { 7 * columns / 10 }
}

/// The `count` of `columns` that were used most, ascending.
fn strongest(findings: &[Finding], columns: &[usize], count: usize) -> Vec<usize> {
    let usage = |column: usize| findings.iter().map(|finding| finding.column_shares[column]).sum::<f32>();
    let mut columns = columns.to_vec();
    columns.sort_by(|&a, &b| usage(b).total_cmp(&usage(a)).then(a.cmp(&b)));
    columns.dedup();
    columns.truncate(count);
    columns.sort_unstable();
    columns
}
