//! Choosing a table's radii by trial runs. They are what keeps a network from learning the noise.

use super::design::{Design, SECOND_RADIUS};
use super::pilot::{MOST_ROWS, Pilot, mean};
use crate::data::Data;
use crate::message::key::RADIUS;
use crate::spec::{Description, Recipe};
use crate::train::TrainConfig;
use crate::train::defaults::ROWS_TO_VALIDATE;
use crate::{Error, Observer, Result};

/// Halves the largest radius for as long as that lowers the validation loss. Many rows keep it.
pub(super) fn for_design(data: &Data, given: &Recipe, seed: u64, observer: &dyn Observer) -> Result<f64> {
    const RADII: [f64; 5] = [8.0, 4.0, 2.0, 1.0, 0.5];
    let mut best_radius = RADII[0];
    if data.train.rows() > MOST_ROWS {
        return Ok(best_radius);
    }
    let pilot = Pilot::new(data, seed, observer).with_same_columns(data);
    let mut least_loss = f64::INFINITY;
    for (tried, radius) in (0..).zip(RADII) {
        observer.progress("choosing the radius", tried, RADII.len() as u64);
        let loss = mean(&pilot.fly(&Design::new(radius, given))?, |losses| losses.loss);
        if loss >= least_loss {
            break;
        }
        best_radius = radius;
        least_loss = loss;
    }
    let second_radius = SECOND_RADIUS * best_radius;
    observer.say(&format!(
        "trial runs chose the radii; {} skips them",
        RADIUS.is(format!("{best_radius},{second_radius}"))
    ));
    Ok(best_radius)
}

/// A method that finds its `L` gets large balls, and stops early. Where there are too few rows for that, smaller
/// balls are tried. The loss is flat among those that are too large, so all are.
pub(super) fn for_few_rows(
    mut network: Description,
    config: &TrainConfig,
    data: &Data,
    given: &Recipe,
    observer: &dyn Observer,
) -> Result<Description> {
    let largest = config.method.settings(given).map_err(Error::setting)?.strategy.least_radius();
    let has_few_rows = data.validation.is_none() && data.train.rows() < ROWS_TO_VALIDATE;
    if largest == 0.0 || given.radius.is_some() || !has_few_rows {
        return Ok(network);
    }
    let radii = [largest, 3.0, 1.0, 0.4];
    observer.say(
        "there are too few rows to stop early, so cross-validation chooses the radius; that takes most of the time",
    );
    let pilot = Pilot::new(data, config.seed, observer).with_method(config.method).with_same_columns(data);
    let mut best_radius = largest;
    let mut least_loss = f64::INFINITY;
    for (tried, radius) in (0..).zip(radii) {
        observer.progress("choosing the radius", tried, radii.len() as u64);
        let recipe = Recipe { radius: Some(vec![radius]), ..given.clone() };
        let loss = match pilot.fly_network(&network.resolved(config.method, &recipe)?) {
            Err(Error::Diverged { .. }) => continue,
            findings => mean(&findings?, |losses| losses.loss),
        };
        if loss < least_loss {
            best_radius = radius;
            least_loss = loss;
        }
    }
    observer.say(&format!("trial runs chose the radius; {} skips them", RADIUS.is(best_radius)));
    network.layers.iter_mut().filter(|layer| layer.is_constrained()).for_each(|layer| layer.radius = Some(best_radius));
    Ok(network)
}
