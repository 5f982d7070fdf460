use serde::{Deserialize, Serialize};

use super::description::{LayerDescription, is_radius, table};
use crate::error::{listing, suggestion};
use crate::fw::{BlockOrder, StepRule};
use crate::optim::{InFace, Norm};

/// A way to train a network.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[non_exhaustive]
pub enum Method {
    /// Steps on the support inside l1 balls, with Frank-Wolfe oracle rounds
    #[default]
    Blended,
    /// Stochastic Frank-Wolfe, as in the paper
    Sfw,
    /// Stochastic Frank-Wolfe with in-face steps, as in the paper
    SfwIf,
    /// Dense gradient descent
    Sgd,
    /// Dense Adam
    Adam,
    /// Gradual magnitude pruning
    Gmp,
    /// RigL: drops edges by weight and grows them by gradient
    Rigl,
}

impl Method {
    /// Whether it trains to a chosen sparsity.
    pub(crate) fn is_sparse(self) -> bool {
        matches!(self, Self::Blended | Self::Gmp | Self::Rigl)
    }

    /// Whether it keeps the constrained layers in their sets.
    pub(crate) fn has_sets(self) -> bool {
        matches!(self, Self::Blended | Self::Sfw | Self::SfwIf)
    }

    fn takes(self, key: &str) -> bool {
        let frank_wolfe = matches!(self, Self::Sfw | Self::SfwIf);
        match key {
            "learning_rate" => !frank_wolfe,
            "weight_decay" => !self.has_sets(),
            "radius" | "blocks" => self.has_sets(),
            "sparsity" | "oracle_interval" | "oracle_share" => self.is_sparse(),
            "turnover" => matches!(self, Self::Blended | Self::Rigl),
            "rate_ratio" | "offers" | "start_sparsity" => self == Self::Blended,
            "lipschitz" | "step" | "joint" | "norm" | "start_edges" | "start_norm" | "random_iterate" => frank_wolfe,
            "in_face" => self == Self::SfwIf,
            _ => true,
        }
    }
}

impl std::fmt::Display for Method {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.serialize(f)
    }
}

/// How the learning rate changes over a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum RateSchedule {
    /// Not at all.
    Constant,
    /// Along half a cosine, to zero.
    Cosine,
}

/// The settings of one method. What is left out comes from the layers or the method's defaults.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Recipe {
    /// Passes over the training rows.
    pub epochs: Option<usize>,
    /// A limit on the minibatches. Schedules span the shorter of this and the epochs.
    pub max_steps: Option<usize>,
    /// The most rows in a minibatch. An epoch's minibatches are as equal as can be.
    pub batch_size: Option<usize>,
    /// Rows added to the minibatch with each iteration.
    pub batch_growth: Option<f64>,
    /// The first learning rate. For `blended`, that of the free parameters.
    pub learning_rate: Option<f64>,
    /// How the rate changes.
    pub schedule: Option<RateSchedule>,
    /// Decoupled weight decay, for the methods without sets.
    pub weight_decay: Option<f64>,
    /// Stops after this many epochs without a better validation loss, and keeps the best model.
    pub patience: Option<usize>,
    /// The layers to constrain, in place of those marked so.
    pub constrained: Option<Vec<String>>,
    /// One radius for each constrained layer, or one for all.
    pub radius: Option<Vec<f64>>,
    /// One sparsity for each constrained layer, or one for all.
    pub sparsity: Option<Vec<f64>>,
    /// The sparsity that `blended` starts from, if the final one is higher.
    pub start_sparsity: Option<f64>,
    /// The rate of `blended`'s sparse layers over that of the free parameters.
    pub rate_ratio: Option<f64>,
    /// Steps between changes of the support.
    pub oracle_interval: Option<usize>,
    /// The share of the run in which the support changes.
    pub oracle_share: Option<f64>,
    /// The share of the edges that the first change replaces.
    pub turnover: Option<f64>,
    /// The most edges a node can gain in a round.
    pub offers: Option<usize>,
    /// The nodes that an oracle call covers.
    pub blocks: Option<BlockOrder>,
    /// The smoothness constant `L` of `sfw` and `sfw-if`.
    pub lipschitz: Option<f64>,
    /// Their step rule.
    pub step: Option<StepRule>,
    /// Whether all nodes share one step size.
    pub joint: Option<bool>,
    /// The direction of the in-face step.
    pub in_face: Option<InFace>,
    /// The norm of the free parameters' steepest descent.
    pub norm: Option<Norm>,
    /// The edges of each node at the start.
    pub start_edges: Option<usize>,
    /// The norm of the start, as a share of the radius.
    pub start_norm: Option<f64>,
    /// Whether to return a uniformly chosen iterate, and not the last.
    pub random_iterate: Option<bool>,
}

impl Recipe {
    pub(crate) fn defaults(method: Method) -> Self {
        let common =
            Self { epochs: Some(25), batch_size: Some(250), schedule: Some(RateSchedule::Cosine), ..Self::default() };
        let constant = Self { schedule: Some(RateSchedule::Constant), ..common.clone() };
        let rewired =
            Self { learning_rate: Some(0.003), oracle_interval: Some(25), oracle_share: Some(0.75), ..common.clone() };
        match method {
            Method::Blended => Self { learning_rate: Some(0.01), turnover: Some(0.05), ..rewired },
            Method::Gmp => rewired,
            Method::Rigl => Self { oracle_interval: Some(100), turnover: Some(0.3), ..rewired },
            Method::Adam => Self { learning_rate: Some(0.003), ..common },
            Method::Sgd => Self { learning_rate: Some(0.1), ..constant },
            Method::Sfw | Method::SfwIf => Self { lipschitz: Some(1.0), ..constant },
        }
    }

    /// This recipe, with whatever `other` sets taken from there. Both must have passed their checks.
    pub(crate) fn overlaid(&self, other: &Self) -> Self {
        let merged: serde_json::Map<_, _> = table(self).into_iter().chain(table(other)).collect();
        serde_json::from_value(merged.into()).expect("finite settings survive a round trip")
    }

    /// Removes the settings that `method` has no use for, and returns their names.
    pub(crate) fn drop_unused(&mut self, method: Method) -> Vec<String> {
        let (used, unused): (serde_json::Map<_, _>, serde_json::Map<_, _>) =
            table(self).into_iter().partition(|(key, _)| method.takes(key));
        if !unused.is_empty()
            && let Ok(recipe) = serde_json::from_value(used.into())
        {
            *self = recipe;
        }
        unused.into_iter().map(|(key, _)| key).collect()
    }

    pub(crate) fn check(&self, method: Method) -> Result<(), String> {
        if let Some(key) = table(self).keys().find(|key| !method.takes(key)) {
            return Err(format!("`{key}` means nothing for {method}; remove it"));
        }
        let counts = [
            ("epochs", self.epochs),
            ("max_steps", self.max_steps),
            ("batch_size", self.batch_size),
            ("patience", self.patience),
            ("oracle_interval", self.oracle_interval),
            ("start_edges", self.start_edges),
        ];
        if let Some((key, _)) =
            counts.iter().find(|(_, count)| count.is_some_and(|count| !(1..=1_000_000_000).contains(&count)))
        {
            return Err(format!("`{key}` must be from 1 to a billion"));
        }
        type Range = (&'static str, fn(f64) -> bool);
        let positive: Range = ("positive and finite", is_radius);
        let not_negative: Range = ("finite and not negative", |value| value >= 0.0 && value.is_finite());
        let below_one: Range = ("a share from 0 to below 1, such as 0.95", |value| (0.0..1.0).contains(&value));
        let up_to_one: Range = ("above 0 and at most 1", |value| value > 0.0 && value <= 1.0);
        let numbers = [
            ("learning_rate", self.learning_rate.as_slice(), positive),
            ("lipschitz", self.lipschitz.as_slice(), positive),
            ("rate_ratio", self.rate_ratio.as_slice(), positive),
            ("radius", self.radius.as_deref().unwrap_or_default(), positive),
            ("batch_growth", self.batch_growth.as_slice(), not_negative),
            ("weight_decay", self.weight_decay.as_slice(), not_negative),
            ("sparsity", self.sparsity.as_deref().unwrap_or_default(), below_one),
            ("start_sparsity", self.start_sparsity.as_slice(), below_one),
            ("turnover", self.turnover.as_slice(), below_one),
            ("oracle_share", self.oracle_share.as_slice(), up_to_one),
            ("start_norm", self.start_norm.as_slice(), up_to_one),
        ];
        for (key, values, (range, holds)) in numbers {
            if let Some(value) = values.iter().find(|&&value| !holds(value)) {
                return Err(format!("`{key}` must be {range}, not {value}"));
            }
        }
        let blocks = self.blocks.unwrap_or_default();
        blocks
            .check()
            .and_then(|()| self.step.unwrap_or_default().check(blocks.share()))
            .map_err(|error| error.to_string())
    }

    /// Writes the choice of layers, the radii and the sparsities into `layers`.
    pub(super) fn apply(&self, layers: &mut [LayerDescription]) -> Result<(), String> {
        let mut layers: Vec<&mut LayerDescription> = layers.iter_mut().filter(|layer| layer.has_weights()).collect();
        if let Some(names) = &self.constrained {
            let known = || layers.iter().map(|layer| layer.name.as_str());
            if let Some(name) = names.iter().find(|name| !known().any(|known| known == *name)) {
                return Err(format!(
                    "`{name}` is not one of the layers with weights, {}{}",
                    listing(known()),
                    suggestion(name, known())
                ));
            }
            layers.iter_mut().for_each(|layer| layer.constrained = Some(names.contains(&layer.name)));
        }
        layers.retain(|layer| layer.is_constrained());
        let names = listing(layers.iter().map(|layer| &layer.name));
        let spread = |key: &str, values: &Option<Vec<f64>>, count: usize| match values.as_deref() {
            None => Ok(vec![None; count]),
            Some(&[value]) => Ok(vec![Some(value); count]),
            Some(values) if values.len() == count => Ok(values.iter().copied().map(Some).collect()),
            Some(values) => Err(format!(
                "`{key}` has {} values; give one, or one for each constrained layer: {names}",
                values.len()
            )),
        };
        let (radii, sparsities) =
            (spread("radius", &self.radius, layers.len())?, spread("sparsity", &self.sparsity, layers.len())?);
        for ((layer, radius), sparsity) in layers.into_iter().zip(radii).zip(sparsities) {
            (layer.radius, layer.sparsity) = (radius.or(layer.radius), sparsity.or(layer.sparsity));
        }
        Ok(())
    }
}
