//! Validation figures for a table's network of members. It does not stop early, so it gives up few rows or none.

use super::pilot::{MOST_ROWS, Pilot};
use super::{has_our_design, is_table};
use crate::data::Data;
use crate::message::key::VALIDATION;
use crate::model::Evaluation;
use crate::spec::{Description, Scaling};
use crate::train::defaults::ROWS_TO_VALIDATE;
use crate::train::{Method, TrainConfig};
use crate::{Observer, Result};

/// The share of the rows to set aside, if the table is so long that a trial would see only some.
pub fn spare_share(config: &TrainConfig, data: &Data) -> Option<f64> {
    const SHARE: f64 = 0.025;
    let has_members = match &config.model {
        Some(network) => members(network, config.method).is_some(),
        None => is_table(data) && config.init.is_none() && has_our_design(config),
    };
    let stops_early = config.recipe.patience.is_some();
    (has_members && !stops_early && data.train.rows() > MOST_ROWS).then_some(SHARE)
}

/// The results of one member in a trial, if the run itself trains on all rows. `config` must be resolved.
pub fn by_trial(config: &TrainConfig, data: &Data, observer: &dyn Observer) -> Result<Option<Evaluation>> {
    let is_settled = data.validation.is_some() || config.validation.is_some();
    if is_settled || !(ROWS_TO_VALIDATE..=MOST_ROWS).contains(&data.train.rows()) {
        return Ok(None);
    }
    let network = config.model.as_ref().expect("a resolved config has a model");
    let Some(members) = members(network, config.method) else { return Ok(None) };
    let mut member = network.member(members)?;
    member.recipes.values_mut().for_each(|recipe| recipe.members = None);
    observer
        .say(&format!("validation figures are those of one member in a trial run; {VALIDATION} gives the model's own"));
    Pilot::evaluate(member, data, config.seed, observer).map(Some)
}

/// Their number, if the network is like a table's default: with its inputs and its method, and no early stopping.
fn members(network: &Description, method: Method) -> Option<usize> {
    let recipe = network.recipe(method);
    let has_table_inputs = network.scaling == Some(Scaling::Table);
    recipe.members.filter(|_| has_table_inputs && method == Method::Blended && recipe.patience.is_none())
}
