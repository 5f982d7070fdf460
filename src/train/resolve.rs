//! Turns a request and its data into a [`ResolvedRun`]: splits the rows, encodes the inputs, and applies a preset.

use super::request::TrainConfig;
use super::start;
use crate::data::{Data, Number};
use crate::error::require;
use crate::message::Key;
use crate::message::key::{INIT, MAX_INPUTS, RADIUS};
use crate::methods::Method;
use crate::model::Evaluation;
use crate::presets::{self, Design, NetworkChoice, Request, Summary, table};
use crate::spec::{Recipe, Scaling};
use crate::trainer::{Init, ResolvedRun};
use crate::{Error, Observer, Result, search};

pub struct Resolved {
    pub run: ResolvedRun,
    /// The data, split and scaled for the network.
    pub data: Data,
    /// The design that `run` was made from, which still has the recipes of other methods.
    pub design: Design,
    /// The request with every choice made. Resolving it again gives the same run, which is how a run is resumed.
    pub config: TrainConfig,
    /// The results of the weights to start from on the test rows, if there are both.
    pub start: Option<Evaluation>,
}

/// When a run resumes from a checkpoint, `init` is `None` and `data` has the checkpoint's schema.
pub fn resolve(config: &TrainConfig, data: Data, init: Option<&Init>, observer: &dyn Observer) -> Result<Resolved> {
    let request = request(config, &data, init, observer)?;

    let validation = config.validation.or(presets::validation_fraction(&Summary::of(&data), &request));
    let needs_all_rows =
        data.is_for_forecast() && request.full_recipe().patience.is_none() && !data.schema.target.needs_calibration();
    let mut data = match validation {
        Some(fraction) if fraction > 0.0 && data.validation.is_none() && !needs_all_rows => {
            data.with_validation(fraction, config.seed)?
        }
        _ => data,
    };

    let as_read = data.schema.clone();
    if let Some(own) = init.and_then(Init::schema) {
        data.schema = data.schema.extended(own, &data.train);
    }
    let data =
        with_best_features(with_inputs(data, &request, config.seed, observer)?, &request, config.seed, observer)?;
    let (mut design, mut data) = match request.budget() {
        Some(max_size) => search::fit_budget(&request, max_size, &data, config.seed, observer)?,
        None => (design(&request, &data, config.seed, observer)?, data),
    };
    if let Some(init) = init {
        start::adapt(init, &mut design, &data, observer)?;
    }
    let has_trained_scaling = config.init.is_some() && init.is_none_or(|init| init.schema().is_some());
    if data.schema.input.basis.is_none() && !has_trained_scaling {
        data.schema = match (design.network.scaling, init) {
            (None, Some(init)) => start::find_scaling(init, &design.network, &data, observer)?,
            (None, None) => data.schema,
            (scaling, _) => data.schema.scaled(scaling, &data.train),
        };
    }

    let mut run = ResolvedRun::new(&design, &data, config.seed, config.device)?;
    let mut start = None;
    if let Some(init) = init {
        if start::keep_sparsity_and_norms(init, &request, &run, &mut design)? {
            run = ResolvedRun::new(&design, &data, config.seed, config.device)?;
        }
        let model = start::model(init, &run.network, if has_trained_scaling { as_read } else { data.schema.clone() })?;
        start = Some(model.evaluate(&data.test)?).filter(|start| start.rows > 0 && start.loss.is_finite());
    }
    if let Some(thinner) = search::thinned_to_budget(&run, &request, &data)? {
        (run, design) = (ResolvedRun::new(&thinner, &data, config.seed, config.device)?, thinner);
    }
    let model = Some(run.network.clone());
    let config = TrainConfig { model, hidden: None, recipe: Recipe::default(), validation, ..config.clone() };
    Ok(Resolved { run, data, design, config, start })
}

impl Resolved {
    /// Estimates validation results for a table's ensemble, which holds out no rows unless there are very many.
    pub fn estimate_validation(&self, observer: &dyn Observer) -> Result<Option<Evaluation>> {
        let data = Summary::of(&self.data);
        let lacks_validation = self.config.validation.is_none() && data.validation_rows == 0;
        let is_needed =
            lacks_validation && data.has_rows_to_validate() && table::is_ensemble(&self.run.network, self.run.method);
        is_needed.then(|| search::estimate_validation(&self.run, &self.data, observer)).transpose()
    }
}

fn request(config: &TrainConfig, data: &Data, init: Option<&Init>, observer: &dyn Observer) -> Result<Request> {
    let method = config.method;
    // One set of flags may serve several methods, so an unused key gives a note and not an error.
    let unused = method.unused_keys(&config.recipe);
    unused.iter().for_each(|&key| observer.say(&format!("{method} has no use for {}", Key(key))));
    let network = match (config.checked_model().map_err(Error::setting)?, &config.hidden, init) {
        (Some(model), ..) => NetworkChoice::Given(model),
        (_, Some(widths), _) => NetworkChoice::Hidden(widths.clone()),
        (.., Some(init)) => NetworkChoice::Trained(init.network(data, observer)?),
        _ => NetworkChoice::Any,
    };
    let overrides = config.recipe.without(&unused);
    // A forecast needs its latest rows, and rows that the start has learned cannot validate anything.
    let trains_on_all_rows = data.train.ties.is_dated() || !data.seen.is_empty() || config.folds.is_some();
    Ok(Request { method, network, overrides, is_fine_tuning: init.is_some(), trains_on_all_rows, ..Request::default() })
}

/// Selects columns and learns their encoding. An encoding that was learned before is kept.
fn with_inputs(data: Data, request: &Request, seed: u64, observer: &dyn Observer) -> Result<Data> {
    let recipe = request.full_recipe();
    let scaling = request.scaling(&Summary::of(&data));
    let expands = scaling == Some(Scaling::Table);
    let has_basis = data.schema.input.basis.is_some();
    if !has_basis && !expands && recipe.max_inputs.is_none() {
        return Ok(data);
    }
    check_inputs(&data, request, expands)?;
    if has_basis {
        return Ok(Data { schema: data.schema.with_folds(&data.train), ..data });
    }

    let columns = search::select_columns(&data, &recipe, seed, observer)?;
    let (kept, all) = (columns.len(), data.schema.input.columns().len());
    if kept < all {
        observer.say(&format!("cross-validation chose {kept} of the {all} columns; {MAX_INPUTS} sets their number"));
    }
    let mut schema;
    if expands {
        schema = data.schema.expanded(&columns, request.method.may_take_log(), &data.train);
    } else {
        schema = data.schema.scaled(scaling, &data.train);
        schema.input = schema.input.restricted_to(&columns);
    }
    if schema.target.is_log() {
        observer.say("a target is never negative and has a heavy tail, so the network learns its logarithm; predictions keep its units");
    }
    Ok(Data { schema, ..data })
}

/// Keeps the recipe's `max_features`, unless a search for a size will.
fn with_best_features(data: Data, request: &Request, seed: u64, observer: &dyn Observer) -> Result<Data> {
    let recipe = request.full_recipe();
    let Some(count) = recipe.max_features.filter(|&count| count < data.schema.shape().size()) else { return Ok(data) };
    require!(
        data.schema.input.basis.is_some() || Summary::of(&data).is_sparse,
        "`max_features` is for LIBSVM rows and for `scaling = \"table\"`; remove it"
    );
    require!(
        !request.is_fine_tuning,
        "{INIT} keeps the inputs that its weights were trained on; remove `max_features`"
    );
    if request.budget().is_some() {
        return Ok(data);
    }
    Ok(search::Ranking::of(&data, &recipe, seed, observer)?.best(Some(count), &data))
}

fn check_inputs(data: &Data, request: &Request, expands: bool) -> Result<()> {
    let summary = Summary::of(data);
    require!(
        !request.is_fine_tuning || (request.overrides.max_inputs.is_none() && data.schema.input.basis.is_some()),
        "{INIT} keeps the inputs that its weights were trained on; leave out {MAX_INPUTS} and `scaling = \"table\"`"
    );
    require!(
        summary.is_flat(),
        "{MAX_INPUTS} and `scaling = \"table\"` are for columns, and the data has pictures of {}; leave them out",
        summary.shape
    );
    require!(!expands || !summary.is_sparse, "`scaling = \"table\"` would fill in the zeros of LIBSVM rows; remove it");
    let is_out_of_reach = |(number, values): (&Number, &Vec<f32>)| {
        let mut values = data.train.rows.iter().map(|&row| values[row as usize]).filter(|value| !value.is_nan());
        number.is_log && !values.all(|value| number.log_link_reaches(value))
    };
    require!(
        !data.schema.target.numbers().iter().zip(data.train.targets.numbers()).any(is_out_of_reach),
        "the model to start from predicts positive numbers only, and some targets are negative or zero; leave out {INIT}"
    );
    Ok(())
}

/// The preset's design, with the radius and the size chosen by cross-validation if the preset asks for that.
fn design(request: &Request, data: &Data, seed: u64, observer: &dyn Observer) -> Result<Design> {
    let summary = &Summary::of(data);
    let mut design = presets::design(summary, request)?;
    if let Some(grid) = &design.radii {
        let request = search::choose_radius_and_size(grid, request, data, seed, observer)?;
        design = presets::design(summary, &request)?;
        let mut radii: Vec<String> =
            design.network.layers.iter().filter_map(|layer| Some(layer.radius?.to_string())).collect();
        radii.dedup();
        let flag = RADIUS.is(radii.join(","));
        observer.say(&match request.dimensions {
            Some(_) => {
                format!("cross-validation chose the radius and the size; {flag} skips that, and takes the largest size")
            }
            None => format!("cross-validation chose the radius; {flag} skips that"),
        });
    }
    design.note.iter().for_each(|note| observer.say(note));
    if request.method != Method::Blended && design.network.layers.iter().any(|layer| layer.budget().is_some()) {
        observer.say(&format!("{} has no use for `nodes` and `rank`; only blended keeps to them", request.method));
    }
    Ok(design)
}
