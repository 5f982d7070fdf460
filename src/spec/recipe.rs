//! One `[recipes.METHOD]` table.

use std::f64::consts::PI;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::layer::{is_positive, is_share};
use super::{LayerSpec, set_keys};
use crate::error::{listing, suggestion};
use crate::fw::{BlockOrder, StepRule};

/// How the learning rate changes over a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum RateSchedule {
    /// Not at all.
    Constant,
    /// Along half a cosine, to zero.
    Cosine,
    /// Along a straight line, to zero.
    Linear,
}

impl RateSchedule {
    /// The share of the first rate that is left at `step` of `steps`, counted from 0.
    pub(crate) fn factor(self, step: usize, steps: usize) -> f64 {
        match self {
            Self::Constant => 1.0,
            Self::Cosine => (1.0 + (PI * step as f64 / steps as f64).cos()) / 2.0,
            Self::Linear => 1.0 - step as f64 / steps as f64,
        }
    }
}

/// The direction of the second step of `sfw-if`, which stays in the current face.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum InFace {
    /// Away from the face's worst vertex. A full step makes a weight exactly zero.
    #[default]
    Away,
    /// Toward the face's best vertex.
    FrankWolfe,
}

/// The norm in which a descent step is steepest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Norm {
    /// Plain gradient descent: `y ← y - lr h`.
    #[default]
    L2,
    /// Greedy coordinate descent: only the entry with the largest `|h|` moves, by `-lr h`.
    L1,
    /// Sign descent: `y ← y - lr |h|₁ sign(h)`.
    LInfinity,
}

/// How much the rows of each class count in the loss.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[non_exhaustive]
pub enum ClassWeight {
    /// Each class counts the same, however few rows it has
    Balanced,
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
    /// The learning rate that the schedule starts from. For `blended`, that of the free parameters.
    pub learning_rate: Option<f64>,
    /// How the rate changes.
    pub schedule: Option<RateSchedule>,
    /// Decoupled weight decay. Under `blended` only the free parameters have it.
    pub weight_decay: Option<f64>,
    /// Stops after this many epochs without a better validation loss, and keeps the best model.
    pub patience: Option<usize>,
    /// The layers to constrain, in place of those marked so.
    pub constrained: Option<Vec<String>>,
    /// One radius for each constrained layer, or one for all.
    pub radius: Option<Vec<f64>>,
    /// One sparsity for each constrained layer, or one for all.
    pub sparsity: Option<Vec<f64>>,
    /// The sparsity of the random start, if the final one is higher.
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
    /// The smoothness constant `L` of `sfw` and `sfw-if`. Without one, each layer finds its own.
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
    // Keys since version 2 are left out unless set, so that the checksum of a search stays the same.
    /// Trains a perceptron as this many narrower ones side by side, whose outputs are averaged.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub members: Option<usize>,
    /// The most columns or features to use. Short trial runs choose them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_inputs: Option<usize>,
    /// How much the rows of each class count. By default all rows count the same.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub class_weight: Option<ClassWeight>,
    /// The share of a row's label that is spread over the classes, by their weight in the training rows.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub label_smoothing: Option<f64>,
    /// The share of the run over which the rate rises from zero to that of its schedule.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub warm_up: Option<f64>,
    /// The last share of the run, over whose steps the model's parameters are averaged.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub averaging: Option<f64>,
    /// The share of zeros in all weights, in place of `sparsity`. The constrained layers share the edges out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub network_sparsity: Option<f64>,
}

impl Recipe {
    /// The first version of the format in which it can be written, as the recipe of `method`.
    pub(crate) fn version(&self, method: &str) -> u32 {
        const LATER_KEYS: [&str; 7] =
            ["members", "max_inputs", "class_weight", "label_smoothing", "warm_up", "averaging", "network_sparsity"];
        let keys = set_keys(self);
        let has_later_key = LATER_KEYS.iter().any(|&key| keys.contains_key(key));
        let has_key_new_to_method = match method {
            "blended" => self.weight_decay.is_some(),
            _ => self.start_sparsity.is_some(),
        };
        let has_later_schedule = self.schedule == Some(RateSchedule::Linear);
        if has_later_key || has_key_new_to_method || has_later_schedule { 2 } else { 1 }
    }

    /// From keys of recipes that have passed their checks.
    pub(crate) fn from_keys(keys: Map<String, Value>) -> Self {
        serde_json::from_value(keys.into()).expect("finite settings survive a round trip")
    }

    /// This recipe, with whatever `other` sets taken from there. Both must have passed their checks.
    pub(crate) fn overlaid(&self, other: &Self) -> Self {
        let both = Self::from_keys(set_keys(self).into_iter().chain(set_keys(other)).collect());
        if other.sets_sparsity() {
            Self { sparsity: other.sparsity.clone(), network_sparsity: other.network_sparsity, ..both }
        } else {
            both
        }
    }

    /// In either of the two ways.
    pub(crate) fn sets_sparsity(&self) -> bool {
        self.sparsity.is_some() || self.network_sparsity.is_some()
    }

    /// This recipe without these keys. It must have passed its check.
    pub(crate) fn without(&self, keys: &[String]) -> Self {
        Self::from_keys(set_keys(self).into_iter().filter(|(key, _)| !keys.contains(key)).collect())
    }

    /// Fails if a value is out of its range.
    pub(crate) fn check(&self) -> Result<(), String> {
        self.check_counts()?;
        self.check_numbers()?;
        if self.sparsity.is_some() && self.network_sparsity.is_some() {
            return Err("give `sparsity` or `network_sparsity`, not both".into());
        }
        let blocks = self.blocks.unwrap_or_default();
        let step = self.step.unwrap_or_default();
        blocks.check().and_then(|()| step.check(blocks.share())).map_err(|error| error.to_string())
    }

    fn check_counts(&self) -> Result<(), String> {
        let counts = [
            ("epochs", self.epochs),
            ("max_steps", self.max_steps),
            ("batch_size", self.batch_size),
            ("patience", self.patience),
            ("oracle_interval", self.oracle_interval),
            ("start_edges", self.start_edges),
            ("members", self.members),
            ("max_inputs", self.max_inputs),
        ];
        for (key, count) in counts {
            if count.is_some_and(|count| !(1..=1_000_000_000).contains(&count)) {
                return Err(format!("`{key}` must be from 1 to a billion"));
            }
        }
        Ok(())
    }

    fn check_numbers(&self) -> Result<(), String> {
        type Range = (&'static str, fn(f64) -> bool);
        let positive: Range = ("positive and finite in single precision", is_positive);
        let not_negative: Range = ("finite and not negative", |value| value >= 0.0 && value.is_finite());
        let large_share: Range = ("a share from 0 to below 1, such as 0.95", is_share);
        let small_share: Range = ("a share from 0 to below 1, such as 0.1", is_share);
        let up_to_one: Range = ("above 0 and at most 1", |value| value > 0.0 && value <= 1.0);
        let numbers = [
            ("learning_rate", self.learning_rate.as_slice(), positive),
            ("lipschitz", self.lipschitz.as_slice(), positive),
            ("rate_ratio", self.rate_ratio.as_slice(), positive),
            ("radius", self.radius.as_deref().unwrap_or_default(), positive),
            ("batch_growth", self.batch_growth.as_slice(), not_negative),
            ("weight_decay", self.weight_decay.as_slice(), not_negative),
            ("sparsity", self.sparsity.as_deref().unwrap_or_default(), large_share),
            ("network_sparsity", self.network_sparsity.as_slice(), large_share),
            ("start_sparsity", self.start_sparsity.as_slice(), large_share),
            ("turnover", self.turnover.as_slice(), small_share),
            ("label_smoothing", self.label_smoothing.as_slice(), small_share),
            ("warm_up", self.warm_up.as_slice(), small_share),
            ("averaging", self.averaging.as_slice(), small_share),
            ("oracle_share", self.oracle_share.as_slice(), up_to_one),
            ("start_norm", self.start_norm.as_slice(), up_to_one),
        ];
        for (key, values, (range, holds)) in numbers {
            if let Some(value) = values.iter().find(|&&value| !holds(value)) {
                return Err(format!("`{key}` must be {range}, not {value:?}"));
            }
        }
        Ok(())
    }

    /// Writes the choice of layers, the radii and the sparsities into `layers`.
    pub(crate) fn apply(&self, layers: &mut [LayerSpec]) -> Result<(), String> {
        let mut layers: Vec<&mut LayerSpec> = layers.iter_mut().filter(|layer| layer.has_weights()).collect();
        if let Some(names) = &self.constrained {
            constrain_only(names, &mut layers)?;
        }
        layers.retain(|layer| layer.is_constrained());
        let radii = one_for_each("radius", self.radius.as_deref(), &layers)?;
        let sparsities = one_for_each("sparsity", self.sparsity.as_deref(), &layers)?;
        for (index, layer) in layers.into_iter().enumerate() {
            layer.radius = radii[index].or(layer.radius);
            layer.sparsity = sparsities[index].or(layer.sparsity);
        }
        Ok(())
    }
}

fn constrain_only(names: &[String], layers: &mut [&mut LayerSpec]) -> Result<(), String> {
    let known: Vec<&str> = layers.iter().map(|layer| layer.name.as_str()).collect();
    if let Some(name) = names.iter().find(|name| !known.contains(&name.as_str())) {
        let hint = suggestion(name, known.iter().copied());
        return Err(format!("`{name}` is not one of the layers with weights, {}{hint}", listing(known)));
    }
    for layer in layers {
        layer.constrained = Some(names.contains(&layer.name));
        if layer.whitens() && layer.is_constrained() {
            return Err(format!("`{}` has `whiten` and is not trained; take it out of `constrained`", layer.name));
        }
    }
    Ok(())
}

/// The value of `key` for each of `layers`, from a list that has one for all or one for each.
fn one_for_each(key: &str, values: Option<&[f64]>, layers: &[&mut LayerSpec]) -> Result<Vec<Option<f64>>, String> {
    match values {
        None => Ok(vec![None; layers.len()]),
        Some(&[value]) => Ok(vec![Some(value); layers.len()]),
        Some(values) if values.len() == layers.len() => Ok(values.iter().copied().map(Some).collect()),
        Some(values) => {
            let names = listing(layers.iter().map(|layer| &layer.name));
            Err(format!("`{key}` has {} values; give one, or one for each constrained layer: {names}", values.len()))
        }
    }
}
