//! What a table gets when the user names no network: its inputs, its columns and its recipe.

mod design;
mod pilot;
mod radius;
mod selection;
pub(super) mod validation;

use self::design::Design;
use super::init::Init;
use super::{Method, TrainConfig, defaults};
use crate::data::{Data, Layout, Targets};
use crate::error::require;
use crate::message::key::{INIT, MAX_INPUTS};
use crate::spec::{Description, Recipe, Scaling};
use crate::{Error, Observer, Result};

pub(super) fn is_table(data: &Data) -> bool {
    !data.schema.input.fields().is_empty()
}

/// Whether a table gets the network of [`Design`].
fn has_our_design(config: &TrainConfig) -> bool {
    config.method == Method::Blended && config.hidden.is_none() && !config.recipe.sets_sparsity()
}

/// The data with the inputs that `config` asks for. A basis that it has already stays.
pub(super) fn prepared(config: &TrainConfig, data: Data, init: Option<&Init>, observer: &dyn Observer) -> Result<Data> {
    config.recipe.check().map_err(Error::setting)?;
    let own_recipe = config.model.as_ref().map(|model| model.recipe(config.method)).unwrap_or_default();
    own_recipe.check().map_err(Error::setting)?;
    let recipe = own_recipe.overlaid(&config.recipe);
    let scaling = match &config.model {
        Some(model) => model.scaling,
        None => (is_table(&data) && init.is_none()).then_some(Scaling::Table),
    };
    let expands = scaling == Some(Scaling::Table);
    let has_basis = data.schema.input.basis.is_some();
    if !has_basis && !expands && recipe.max_inputs.is_none() {
        return Ok(data);
    }
    check(config, &data, init, expands)?;

    // Validation rows go first, so that nothing is learned from them.
    let has_default_recipe = config.model.is_none() && !(expands && has_our_design(config));
    let stops_early = recipe.patience.is_some() || (has_default_recipe && defaults::stops_early(&data, &recipe));
    let data = config.with_validation(data, stops_early)?;
    let mut schema = data.schema.clone();
    if has_basis {
        return Ok(Data { schema: schema.with_folds(&data.train), ..data });
    }

    let columns =
        selection::columns(&data, recipe.max_inputs, &Design::to_rank_columns(&recipe), config.seed, observer)?;
    let all = schema.input.columns().len();
    if columns.len() < all {
        observer
            .say(&format!("trial runs chose {} of the {all} columns; {MAX_INPUTS} sets their number", columns.len()));
    }
    if expands {
        schema = schema.expanded(&columns, config.method.may_take_log(), &data.train);
    } else {
        schema = schema.scaled(scaling, &data.train);
        schema.input = schema.input.restricted_to(&columns);
    }
    if schema.target.is_log() {
        observer.say("the target is never negative and has a heavy tail, so the network learns its logarithm; predictions keep its units");
    }
    Ok(Data { schema, ..data })
}

/// Fails unless the data can have a basis.
fn check(config: &TrainConfig, data: &Data, init: Option<&Init>, expands: bool) -> Result<()> {
    let input = &data.schema.input;
    require!(
        init.is_none() || (config.recipe.max_inputs.is_none() && input.basis.is_some()),
        "{INIT} keeps the inputs that its weights were trained on; leave out {MAX_INPUTS} and `scaling = \"table\"`"
    );
    require!(
        input.shape.positions() == 1,
        "{MAX_INPUTS} and `scaling = \"table\"` are for columns, and the data has pictures of {}; leave them out",
        input.shape
    );
    require!(
        !expands || !matches!(input.layout, Layout::Sparse { .. }),
        "`scaling = \"table\"` would fill in the zeros of LIBSVM rows; remove it"
    );
    let has_negative = |numbers: &[f32]| data.train.rows.iter().any(|&row| numbers[row as usize] < 0.0);
    require!(
        !data.schema.target.is_log()
            || !matches!(&*data.train.targets, Targets::Numbers(numbers) if has_negative(numbers)),
        "the model to start from predicts positive numbers only, and some targets are negative; leave out {INIT}"
    );
    Ok(())
}

/// The network for a table that has been [`prepared`], where the user names none.
pub(super) fn description(
    config: &TrainConfig,
    data: &Data,
    overrides: &mut Recipe,
    observer: &dyn Observer,
) -> Result<Description> {
    let mut description = if has_our_design(config) {
        let radius = match &overrides.radius {
            Some(radii) if !radii.is_empty() => radii[0],
            _ => radius::for_design(data, overrides, config.seed, observer)?,
        };
        Design::new(radius, overrides).description(data)?
    } else {
        let network = defaults::description(data, config.hidden.as_deref(), config.method, overrides, observer)?;
        radius::for_few_rows(network, config, data, overrides, observer)?
    };
    description.scaling = Some(Scaling::Table);
    Ok(description)
}
