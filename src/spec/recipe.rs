//! One `[recipes.METHOD]` table.

use std::f64::consts::PI;

use serde::{Deserialize, Serialize};

use super::{LayerSpec, Size};
use crate::bounds::{ABOVE_ZERO, BELOW_ONE, COUNT, FRACTION, NON_NEGATIVE, POSITIVE, SPARSITIES};
use crate::error::{listing, suggestion};
use crate::fw::{BlockOrder, StepRule};
use crate::message::Key;
use crate::message::key::{NETWORK_SPARSITY, RADIUS, SPARSITY};

/// How the learning rate changes over a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum RateSchedule {
    /// The rate stays constant.
    Constant,
    /// The rate decays to zero along half a cosine.
    Cosine,
    /// The rate decays linearly to zero.
    Linear,
}

impl RateSchedule {
    /// The factor on the initial rate at `step` of `steps`, counted from 0.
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

/// How classes are weighted in the loss.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[non_exhaustive]
pub enum ClassWeight {
    /// Each class has the same total weight, however few rows it has
    Balanced,
}

/// Defines [`Recipe`] from one line for each key: `key: Type`, and `where BOUNDS` if it has a range.
macro_rules! recipe {
    ($($(#[$doc:meta])+ $key:ident: $type:ty $(where $bounds:expr)?,)+) => {
        /// The settings of one method. An unset key takes its value from the layers or the method's defaults.
        #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
        #[serde(deny_unknown_fields)]
        #[non_exhaustive]
        pub struct Recipe {
            $($(#[$doc])+ pub $key: Option<$type>,)+
        }

        impl Recipe {
            /// The keys that are set.
            pub(crate) fn keys(&self) -> Vec<&'static str> {
                [$(self.$key.as_ref().map(|_| stringify!($key))),+].into_iter().flatten().collect()
            }

            pub(crate) fn without(&self, keys: &[&str]) -> Self {
                Self { $($key: self.$key.clone().filter(|_| !keys.contains(&stringify!($key)))),+ }
            }

            fn or(self, fallback: Self) -> Self {
                Self { $($key: self.$key.or(fallback.$key)),+ }
            }

            fn check_bounds(&self) -> Result<(), String> {
                $($($bounds.check(Key(stringify!($key)), &self.$key)?;)?)+
                Ok(())
            }
        }
    };
}

// A key applies to all methods, unless some method in `methods/` reads it.
recipe! {
    /// Passes over the training rows.
    epochs: usize where COUNT,
    /// The maximum number of steps. Schedules span the shorter of this and the epochs.
    max_steps: usize where COUNT,
    /// The maximum minibatch size. An epoch's minibatches are as equal in size as possible.
    batch_size: usize where COUNT,
    /// Rows added to the minibatch with each iteration.
    batch_growth: f64 where NON_NEGATIVE,
    /// The initial learning rate. For `blended`, this is the rate of the free parameters.
    learning_rate: f64 where POSITIVE,
    /// The learning rate schedule.
    schedule: RateSchedule,
    /// Decoupled weight decay. Under `blended` only the free parameters have it.
    weight_decay: f64 where NON_NEGATIVE,
    /// Stops after this many epochs without a better validation loss, and keeps the best model.
    patience: usize where COUNT,
    /// Whether sparse linear layers on the CPU read their activations and gradients as `bf16`, which is faster.
    bf16: bool,
    /// The layers to constrain, instead of those with `constrained = true`.
    constrained: Vec<String>,
    /// One radius for each constrained layer, or one for all.
    radius: Vec<f64> where POSITIVE,
    /// One sparsity for each constrained layer, or one for all.
    sparsity: Vec<f64> where SPARSITIES,
    /// The sparsity of the random initialisation, if the final sparsity is higher.
    start_sparsity: f64 where SPARSITIES,
    /// The learning rate of `blended`'s sparse layers, divided by the rate of the free parameters.
    rate_ratio: f64 where POSITIVE,
    /// Steps between changes of the support.
    oracle_interval: usize where COUNT,
    /// The fraction of the run in which the support changes.
    oracle_share: f64 where ABOVE_ZERO,
    /// The fraction of the edges that the first oracle round replaces.
    turnover: f64 where FRACTION,
    /// The maximum number of edges that a node can gain in a round.
    offers: usize,
    /// The nodes that an oracle call covers.
    blocks: BlockOrder,
    /// The smoothness constant `L` of `sfw` and `sfw-if`. If unset, it is estimated for each layer.
    lipschitz: f64 where POSITIVE,
    /// The step size rule of `sfw` and `sfw-if`.
    step: StepRule,
    /// Whether all nodes share one step size.
    joint: bool,
    /// The direction of the in-face step.
    in_face: InFace,
    /// The norm of the free parameters' steepest descent.
    norm: Norm,
    /// The initial number of edges of each node.
    start_edges: usize where COUNT,
    /// The norm of the initial weights, as a fraction of the radius.
    start_norm: f64 where ABOVE_ZERO,
    /// Whether to return a uniformly chosen iterate, and not the last.
    random_iterate: bool,
    /// Trains a perceptron as an ensemble of this many narrower ones, whose outputs are averaged.
    members: usize where COUNT,
    /// The maximum number of columns or features to use. Cross-validation chooses them.
    max_inputs: usize where COUNT,
    /// The maximum number of features that the columns expand to. A short run on all features ranks them.
    max_features: usize where COUNT,
    /// The maximum flash of the model as C with 8-bit weights. The network is fitted to it, and saved with such weights.
    max_size: Size,
    /// How classes are weighted. By default all rows have the same weight.
    class_weight: ClassWeight,
    /// The fraction of a label that is distributed over the classes, in proportion to their total training weight.
    label_smoothing: f64 where BELOW_ONE,
    /// The fraction of the run over which the learning rate rises from zero to its scheduled value.
    warm_up: f64 where BELOW_ONE,
    /// The final fraction of the run over which the model's parameters are averaged.
    averaging: f64 where BELOW_ONE,
    /// The fraction of zeros in all weights, instead of `sparsity`. The constrained layers divide up the edges.
    network_sparsity: f64 where SPARSITIES,
}

impl Recipe {
    /// This recipe, overridden by the keys that `other` sets.
    pub(crate) fn overlaid(&self, other: &Self) -> Self {
        let replaced: &[&str] = if other.sets_sparsity() { &["sparsity", "network_sparsity"] } else { &[] };
        other.clone().or(self.without(replaced))
    }

    pub(crate) fn sets_sparsity(&self) -> bool {
        self.sparsity.is_some() || self.network_sparsity.is_some()
    }

    /// Fails if a value is out of range, or conflicts with another.
    pub(crate) fn check(&self) -> Result<(), String> {
        self.check_bounds()?;
        if self.sparsity.is_some() && self.network_sparsity.is_some() {
            return Err(format!("give {SPARSITY} or {NETWORK_SPARSITY}, not both"));
        }
        let blocks = self.blocks.unwrap_or_default();
        let step = self.step.unwrap_or_default();
        blocks.check().and_then(|()| step.check(blocks.share())).map_err(|error| error.to_string())
    }

    /// Writes the choice of layers, the radii and the sparsities into `layers`.
    pub(crate) fn apply(&self, layers: &mut [LayerSpec]) -> Result<(), String> {
        let mut layers: Vec<&mut LayerSpec> = layers.iter_mut().filter(|layer| layer.has_weights()).collect();
        if let Some(names) = &self.constrained {
            constrain_only(names, &mut layers)?;
        }
        layers.retain(|layer| layer.is_constrained());
        let radii = one_for_each(RADIUS, self.radius.as_deref(), &layers)?;
        let sparsities = one_for_each(SPARSITY, self.sparsity.as_deref(), &layers)?;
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

/// The value of `key` for each of `layers`, from a list of either one value or one for each layer.
fn one_for_each(key: Key, values: Option<&[f64]>, layers: &[&mut LayerSpec]) -> Result<Vec<Option<f64>>, String> {
    match values {
        None => Ok(vec![None; layers.len()]),
        Some(&[value]) => Ok(vec![Some(value); layers.len()]),
        Some(values) if values.len() == layers.len() => Ok(values.iter().copied().map(Some).collect()),
        Some(values) => {
            let names = listing(layers.iter().map(|layer| &layer.name));
            Err(format!("{key} has {} values; give one, or one for each constrained layer: {names}", values.len()))
        }
    }
}
