//! Recursive feature elimination: repeatedly drops the least used columns, until the validation error rises.

use super::cross_validation::{CrossValidation, mean};
use crate::data::Data;
use crate::presets::{Request, table};
use crate::spec::Recipe;
use crate::{Observer, Result};

/// A table is wide if it has more columns than this, and fewer than [`ROWS_PER_COLUMN`] rows for each.
const WIDE: usize = 64;
const ROWS_PER_COLUMN: usize = 200;
const MIN_COLUMNS: usize = 4;
/// A smaller set of columns is preferred while its error is within this factor of the minimum.
const TOLERANCE: f64 = 1.01;
/// The search stops once the error exceeds the minimum by this factor.
const STOP: f64 = 1.25;

/// Selects `max_inputs` columns, or on a wide table the columns that help. The indices are ascending.
pub fn select_columns(data: &Data, recipe: &Recipe, seed: u64, observer: &dyn Observer) -> Result<Vec<usize>> {
    let all = data.schema.input.columns().len();
    let mut best: Vec<usize> = (0..all).collect();
    let max_inputs = recipe.max_inputs;
    if max_inputs.map_or(!is_wide(data), |max| all <= max) {
        return Ok(best);
    }
    let request = Request::for_ranking(recipe);
    let mut folds = CrossValidation::new(data, request.method, seed, observer);
    // Each fold uses its own ranking, since the other folds train on its held-out rows.
    let mut of_folds = vec![best.clone(); folds.fold_count()];
    let mut min_error = f64::INFINITY;
    loop {
        let count = of_folds[0].len();
        observer.progress("choosing columns", (all - count) as u64, all as u64);
        folds.use_columns(|fold| &of_folds[fold]);
        let results = folds.run(|fold| table::design(fold, &request))?;
        let usage: Vec<Vec<f32>> = results.iter().map(|result| result.model.column_usage()).collect();
        // The log loss would favour too few columns, with which a network is merely less confident.
        // So would the squared error, if a few far rows happen to be missed by less.
        let error = mean(&results, |losses| losses.robust);
        min_error = min_error.min(error);
        if error <= min_error * TOLERANCE {
            // The final run has more rows than a fold, so it can use the columns that any fold found useful.
            best = most_used(&usage, &of_folds.concat(), 2 * count);
        }
        let fewer = next_count(count).max(max_inputs.unwrap_or(0));
        if max_inputs.is_none() && (error > min_error * STOP || fewer < MIN_COLUMNS) {
            return Ok(best);
        }
        if max_inputs == Some(fewer) {
            return Ok(most_used(&usage, &of_folds.concat(), fewer));
        }
        for (own, usage) in of_folds.iter_mut().zip(usage) {
            *own = most_used(&[usage], own, fewer);
        }
    }
}

/// Selects `count` columns on the training rows of one `fold`, in a few large steps.
pub(super) fn select_again(
    fold: &mut CrossValidation,
    data: &Data,
    recipe: &Recipe,
    count: usize,
) -> Result<Vec<usize>> {
    let request = Request::for_ranking(recipe);
    let mut columns: Vec<usize> = (0..data.schema.input.columns().len()).collect();
    while columns.len() > count {
        fold.use_columns(|_| &columns);
        let usage = fold.run(|fold| table::design(fold, &request))?[0].model.column_usage();
        columns = most_used(&[usage], &columns, count.max(columns.len() / 4));
    }
    Ok(columns)
}

pub(super) fn is_wide(data: &Data) -> bool {
    let columns = data.schema.input.columns().len();
    columns > WIDE && data.train.rows() < ROWS_PER_COLUMN * columns
}

/// The number of columns for the next round. With few columns left, a smaller fraction is dropped.
fn next_count(columns: usize) -> usize {
    if columns > 40 { columns / 2 } else { 7 * columns / 10 }
}

/// The `count` of `columns` with the highest `usage` over the folds, ascending.
fn most_used(usage: &[Vec<f32>], columns: &[usize], count: usize) -> Vec<usize> {
    let total = |column: usize| usage.iter().map(|of_fold| of_fold[column]).sum::<f32>();
    let mut columns = columns.to_vec();
    columns.sort_by(|&a, &b| total(b).total_cmp(&total(a)).then(a.cmp(&b)));
    columns.dedup();
    columns.truncate(count);
    columns.sort_unstable();
    columns
}
