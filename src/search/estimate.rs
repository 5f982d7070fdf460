//! Validation results for an ensemble that trains on all rows.

use super::columns::{is_wide, select_again};
use super::cross_validation::CrossValidation;
use crate::data::Data;
use crate::message::key::VALIDATION;
use crate::model::Evaluation;
use crate::presets::Request;
use crate::trainer::ResolvedRun;
use crate::{Observer, Result};

/// Trains one member on one fold. If columns were selected, the fold selects as many without its held-out rows.
pub fn estimate_validation(run: &ResolvedRun, data: &Data, observer: &dyn Observer) -> Result<Evaluation> {
    observer
        .say(&format!("validation figures are those of one member on one fold; {VALIDATION} gives the model's own"));
    let mut fold = CrossValidation::spare(data, run.method, run.seed, observer);
    let mut columns = data.schema.input.columns_with_terms();
    if is_wide(data) || run.settings.recipe.max_inputs.is_some() {
        columns = select_again(&mut fold, data, &run.settings.recipe, columns.len())?;
    } else if run.settings.recipe.max_features.is_some() {
        columns = (0..data.schema.input.columns().len()).collect();
    }
    fold.use_columns(|_| &columns);

    if run.settings.recipe.max_features.is_some() {
        fold.rank_features(&run.settings.recipe)?;
    }

    let mut member = run.member.clone();
    member.recipes.values_mut().for_each(|recipe| recipe.members = None);
    let design = Request { method: run.method, ..Request::default() }.design(member);
    fold.run(|_| Ok(design.clone()))?[0].model.evaluate(fold.held_out(0))
}
