//! Choosing settings by training: cross-validation of the columns, the radius and the size, and the grid search of `tune`.

mod budget;
mod columns;
mod cross_validation;
mod estimate;
mod features;
mod grid;
mod ladder;
mod planned_size;
mod radius;
mod tuning;

pub use budget::{fit_budget, thinned_to_budget};
pub use columns::select_columns;
pub use estimate::estimate_validation;
pub use features::Ranking;
pub use tuning::{GridSearch, Winner};

use self::cross_validation::CrossValidation;
use crate::data::Data;
use crate::presets::{RadiusGrid, Request, Summary, table};
use crate::{Observer, Result};

/// `request` with the best radius of `grid`, and for the preset for tables with a size.
pub fn choose_radius_and_size(
    grid: &RadiusGrid,
    request: &Request,
    data: &Data,
    seed: u64,
    observer: &dyn Observer,
) -> Result<Request> {
    let folds = CrossValidation::new(data, request.method, seed, observer).with_columns_of(data);
    let summary = Summary::of(data);
    let has_ladder = table::suits(&summary, request) && request.overrides.members.is_none();
    // One model tests a forecast and another makes it, and small networks differ too much beyond their last day.
    let keeps_largest = has_ladder && data.train.ties.is_dated();
    let largest = keeps_largest.then(|| table::on_fold(table::LADDER[0], &summary));
    let on_folds = Request { dimensions: largest.or(request.dimensions), ..request.clone() };
    let (radius, results) = radius::choose_radius(grid, &on_folds, &folds, observer)?;
    let mut chosen = Request { radius: Some(radius), ..request.clone() };
    if has_ladder && !keeps_largest && !results.is_empty() {
        chosen.dimensions = Some(ladder::choose_dimensions(&chosen, data, &folds, results, observer)?);
    }
    Ok(Request { radius: Some(radius::for_all_rows(radius, grid.candidates[0], data)), ..chosen })
}
