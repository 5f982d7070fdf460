use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::init::Init;
use super::{DeviceKind, Method, defaults, tables};
use crate::data::Data;
use crate::error::require;
use crate::message::key::INIT;
use crate::spec::{Description, Recipe};
use crate::{Error, Observer, Result};

/// The share of the training rows that validates, where some must and none is given.
pub(super) const DEFAULT_VALIDATION: f64 = 0.1;

/// What to train, and how. What is left out is chosen to suit the data.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct TrainConfig {
    /// The method.
    pub method: Method,
    /// Seeds the start, the order of the rows, dropout and the splits.
    pub seed: u64,
    /// Where to compute.
    pub device: DeviceKind,
    /// The share of the training rows to set aside for validation.
    pub validation: Option<f64>,
    /// A saved model, or PyTorch's safetensors, to start from.
    pub init: Option<PathBuf>,
    /// The widths of a multilayer perceptron, in place of `model`.
    pub hidden: Option<Vec<usize>>,
    /// Settings that override the model's recipe for the method.
    pub recipe: Recipe,
    /// The network.
    pub model: Option<Description>,
}

impl TrainConfig {
    /// The network with all its recipes, and the overrides that remain to be applied to it.
    pub(super) fn description(
        &self,
        data: &Data,
        init: Option<&Init>,
        observer: &dyn Observer,
    ) -> Result<(Description, Recipe)> {
        require!(self.model.is_none() || self.hidden.is_none(), "give a model or hidden widths, not both");
        self.recipe.check().map_err(Error::setting)?;
        // One set of flags may serve several methods, so here a spare key is worth a note only.
        let unused = self.method.unused_keys(&self.recipe);
        for key in &unused {
            observer.say(&format!("{} has no use for the setting `{key}`", self.method));
        }
        let mut overrides = self.recipe.without(&unused);
        let description = match (&self.model, &self.hidden, init) {
            // serde may have made it, without a look at its layers or recipes.
            (Some(model), ..) => {
                model.clone().checked().and_then(Description::with_usable_recipes).map_err(Error::setting)?
            }
            (_, None, Some(init)) => init.description(data, self.method, &mut overrides, observer)?,
            (_, _, None) if tables::is_table(data) => tables::description(self, data, &mut overrides, observer)?,
            (_, hidden, _) => defaults::description(data, hidden.as_deref(), self.method, &mut overrides, observer)?,
        };
        let has_budget = description.layers.iter().any(|layer| layer.budget().is_some());
        if has_budget && self.method != Method::Blended {
            observer.say(&format!("{} has no use for `nodes` and `rank`; only blended keeps to them", self.method));
        }
        Ok((description, overrides))
    }

    fn validation_share(&self, stops_early: bool) -> Option<f64> {
        self.validation.or(stops_early.then_some(DEFAULT_VALIDATION))
    }

    /// The data with validation rows, if the run needs some and it has none.
    pub(super) fn with_validation(&self, data: Data, stops_early: bool) -> Result<Data> {
        match self.validation_share(stops_early) {
            Some(share) if share != 0.0 && data.validation.is_none() => data.with_validation(share, self.seed),
            _ => Ok(data),
        }
    }

    /// The config with every choice made, and the data split and scaled to match.
    /// Resolving the result again changes nothing.
    pub(super) fn resolved(&self, data: Data, init: Option<&Init>, observer: &dyn Observer) -> Result<(Self, Data)> {
        if let (None, Some(share)) = (self.validation, tables::validation::spare_share(self, &data)) {
            return Self { validation: Some(share), ..self.clone() }.resolved(data, init, observer);
        }
        let data = tables::prepared(self, data, init, observer)?;
        let (description, overrides) = self.description(&data, init, observer)?;
        let overrides = description.with_edges_shared_out(self.method, overrides, &data)?;
        let mut model = description.resolved(self.method, &overrides)?;
        let init_with_schema = init.filter(|init| init.schema().is_some());
        if let Some(init) = init_with_schema {
            if model.scaling.is_some() && model.scaling != init.scaling() {
                observer.say(&format!(
                    "{INIT} keeps the scaling that its weights were trained on; the network's `scaling` is not used"
                ));
            }
            model.scaling = init.scaling();
        }
        // Past its first checkpoint a run does not open `init` again, and has its scaling from that checkpoint.
        let resumes_from_init = self.init.is_some() && init.is_none();
        let keeps_scaling = init_with_schema.is_some() || resumes_from_init || data.schema.input.basis.is_some();
        if init.is_some() && model.recipes.values_mut().any(|recipe| recipe.members.take().is_some()) {
            observer.say("the members of a trained network go on as one");
        }
        let stops_early = model.recipe(self.method).patience.is_some();
        let validation = self.validation_share(stops_early);
        let mut data = self.with_validation(data, stops_early)?;
        if model.scaling.is_some() && !keeps_scaling {
            data.schema = data.schema.scaled(model.scaling, &data.train);
        }
        Ok((
            Self { model: Some(model.stamped()), hidden: None, recipe: Recipe::default(), validation, ..self.clone() },
            data,
        ))
    }
}
