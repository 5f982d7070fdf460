//! Choosing the radius, which is the main regulariser, by cross-validation.

use super::cross_validation::{CrossValidation, FoldResult, mean};
use crate::data::Data;
use crate::data::split::MAX_CROSS_VALIDATION_ROWS;
use crate::kernel::parallel;
use crate::presets::{self, RadiusGrid, Request};
use crate::{Error, Observer, Result};

/// The candidate with the lowest validation loss, and its results unless all diverged. The first must be the largest.
pub(super) fn choose_radius(
    grid: &RadiusGrid,
    request: &Request,
    folds: &CrossValidation,
    observer: &dyn Observer,
) -> Result<(f64, Vec<FoldResult>)> {
    let train = |&radius: &f64| {
        let candidate = Request { radius: Some(radius), is_fold: true, ..request.clone() };
        folds.run(|fold| presets::design(fold, &candidate))
    };
    // Spare threads try the next candidates in advance. The choice is the same as without them.
    let wave = (parallel::threads() / folds.fold_count().max(1)).max(1);
    let trials = grid.candidates.chunks(wave).flat_map(|radii| parallel::map(radii, train));

    let mut best = 0;
    let mut best_results = Vec::new();
    let mut min_loss = f64::INFINITY;
    observer.progress("choosing the radius", 0, grid.candidates.len() as u64);
    for (index, results) in trials.enumerate() {
        observer.progress("choosing the radius", index as u64 + 1, grid.candidates.len() as u64);
        let results = match results {
            Err(Error::Diverged { .. }) => continue,
            results => results?,
        };
        let loss = mean(&results, |losses| losses.loss);
        // Among radii that all overfit, the loss rises and falls by chance.
        let beats_guess = min_loss < mean(&results, |losses| losses.of_guess);
        if loss < min_loss {
            (best, min_loss, best_results) = (index, loss, results);
        } else if index - best >= grid.patience && beats_guess {
            break;
        }
    }
    Ok((grid.candidates[best], best_results))
}

/// The folds are a sample of a large table, and more rows can afford a larger ball.
pub(super) fn for_all_rows(radius: f64, max_radius: f64, data: &Data) -> f64 {
    let growth = (data.train.rows() as f64 / MAX_CROSS_VALIDATION_ROWS as f64).max(1.0).cbrt();
    // Eighths are exact in binary, so that the radii print short.
    max_radius.min((8.0 * growth * radius).round() / 8.0)
}
