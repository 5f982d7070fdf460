//! The default size of a table's network: the smallest that cross-validation cannot tell from the best.

use super::cross_validation::{CrossValidation, FoldResult, mean};
use crate::data::Data;
use crate::data::split::MAX_CROSS_VALIDATION_ROWS;
use crate::presets::table::{self, FIRST_RUNG, LADDER};
use crate::presets::{Dimensions, Request};
use crate::{Error, Observer, Result};

/// The largest network takes as long as all others, so it is tried only if the step down has raised the loss this much.
const STEEP: f64 = 1.1;

/// `request` has the radius, and `first` are the results of the first rung at that radius.
pub(super) fn choose_dimensions(
    request: &Request,
    data: &Data,
    folds: &CrossValidation,
    first: Vec<FoldResult>,
    observer: &dyn Observer,
) -> Result<Dimensions> {
    let rung = match choose_rung(request, folds, first, observer) {
        Err(Error::Diverged { .. }) => FIRST_RUNG,
        rung => rung?,
    };
    // The folds are a sample of a large table. Four times the rows can tell half the difference.
    let steps_up = (data.train.rows() / MAX_CROSS_VALIDATION_ROWS).max(1).ilog(4);
    Ok(LADDER[rung.saturating_sub(steps_up as usize)])
}

fn choose_rung(
    request: &Request,
    folds: &CrossValidation,
    first: Vec<FoldResult>,
    observer: &dyn Observer,
) -> Result<usize> {
    let train = |rung: usize| {
        observer.progress("choosing the size", rung as u64, LADDER.len() as u64);
        folds.run(|fold| {
            let dimensions = Some(table::on_fold(LADDER[rung], fold));
            table::design(fold, &Request { dimensions, is_fold: true, ..request.clone() })
        })
    };
    let loss = |results: &[FoldResult]| mean(results, |losses| losses.loss);

    let (mut chosen, mut best) = (FIRST_RUNG, first);
    for rung in FIRST_RUNG + 1..LADDER.len() {
        let smaller = train(rung)?;
        if folds.can_tell(&best, &smaller)? {
            let wants_more = chosen == FIRST_RUNG && loss(&smaller) > STEEP * loss(&best);
            return Ok(if wants_more && folds.can_tell(&train(0)?, &best)? { 0 } else { chosen });
        }
        chosen = rung;
        if loss(&smaller) < loss(&best) {
            best = smaller;
        }
    }
    Ok(chosen)
}
