//! One `[[layers]]` table.

use serde::{Deserialize, Serialize};

use super::{Budget, Constraint, MAX_VALUES, set_keys};
use crate::bounds::{BELOW_ONE, POSITIVE, SPARSITIES};
use crate::error::listing;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Kind {
    #[default]
    Linear,
    Conv,
    MaxPool,
    AvgPool,
    GlobalMaxPool,
    GlobalAvgPool,
    BatchNorm,
    Add,
}

/// The keys of every type of layer.
const COMMON_KEYS: &[&str] = &["name", "type", "input", "activation", "dropout"];

impl Kind {
    /// The keys of this type, beyond the common ones.
    fn keys(self) -> &'static [&'static str] {
        match self {
            Self::Linear => &["outputs", "bias", "constrained", "set", "radius", "sparsity", "nodes", "rank"],
            Self::Conv => &[
                "outputs",
                "kernel",
                "stride",
                "padding",
                "bias",
                "whiten",
                "constrained",
                "set",
                "radius",
                "sparsity",
                "nodes",
                "rank",
            ],
            Self::MaxPool | Self::AvgPool => &["kernel", "stride"],
            Self::GlobalMaxPool | Self::GlobalAvgPool | Self::BatchNorm => &[],
            Self::Add => &["with"],
        }
    }

    /// The prefix of an unnamed layer's default name, which a number follows.
    pub(super) fn name_stem(self) -> &'static str {
        match self {
            Self::Linear => "fc",
            Self::Conv => "conv",
            Self::MaxPool | Self::AvgPool | Self::GlobalMaxPool | Self::GlobalAvgPool => "pool",
            Self::BatchNorm => "norm",
            Self::Add => "add",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Activation {
    Relu,
    Sigmoid,
    Tanh,
    Gelu,
    Silu,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct LayerSpec {
    #[serde(default)]
    pub name: String,
    #[serde(rename = "type")]
    pub kind: Kind,
    pub input: Option<String>,
    pub with: Option<String>,
    pub outputs: Option<usize>,
    pub kernel: Option<usize>,
    pub stride: Option<usize>,
    pub padding: Option<usize>,
    pub bias: Option<bool>,
    pub whiten: Option<bool>,
    pub activation: Option<Activation>,
    pub dropout: Option<f64>,
    pub constrained: Option<bool>,
    pub set: Option<Constraint>,
    pub radius: Option<f64>,
    pub sparsity: Option<f64>,
    pub nodes: Option<usize>,
    pub rank: Option<usize>,
}

impl LayerSpec {
    pub fn linear(outputs: Option<usize>) -> Self {
        Self { outputs, ..Self::default() }
    }

    /// This layer as a hidden layer of a perceptron: constrained, and with a ReLU.
    pub fn as_hidden(&self) -> Self {
        Self { activation: Some(Activation::Relu), constrained: Some(true), ..self.clone() }
    }

    pub fn is_constrained(&self) -> bool {
        self.constrained == Some(true)
    }

    /// Whether the filters are computed from the data instead of trained.
    pub fn whitens(&self) -> bool {
        self.whiten == Some(true)
    }

    /// The number of whitening filters for this many channels: one of each sign for each value of a patch.
    pub(crate) fn whitening_filters(&self, channels: usize) -> usize {
        self.side().saturating_pow(2).saturating_mul(2 * channels)
    }

    pub fn budget(&self) -> Option<Budget> {
        self.nodes.map(Budget::Nodes).or(self.rank.map(Budget::Rank))
    }

    /// Whether the name has the form of a default name, such as `fc2`.
    pub fn has_default_name(&self) -> bool {
        self.name.strip_prefix(self.kind.name_stem()).is_some_and(|number| number.parse::<usize>().is_ok())
    }

    pub fn has_weights(&self) -> bool {
        self.takes("constrained")
    }

    pub fn has_relu(&self) -> bool {
        self.activation == Some(Activation::Relu)
    }

    /// The kernel size.
    pub fn side(&self) -> usize {
        self.kernel.unwrap_or(1)
    }

    /// By default a convolution moves by one pixel, and a pool by its whole window.
    pub fn stride(&self) -> usize {
        let default = if self.kind == Kind::Conv { 1 } else { self.side() };
        // Any longer stride gives the same single position.
        self.stride.unwrap_or(default).min(MAX_VALUES)
    }

    pub fn padding(&self) -> usize {
        self.padding.unwrap_or(0)
    }

    fn takes(&self, key: &str) -> bool {
        COMMON_KEYS.contains(&key) || self.kind.keys().contains(&key)
    }

    /// Checks everything that does not depend on the other layers or the data.
    pub(super) fn check(&self, is_last: bool) -> Result<(), String> {
        if let Some(key) = set_keys(self).keys().find(|key| !self.takes(key)) {
            let keys = listing(COMMON_KEYS.iter().chain(self.kind.keys()));
            return Err(format!("`{key}` means nothing for this type of layer; its keys are {keys}"));
        }
        rule(!self.takes("with") || self.with.is_some(), "`with` is missing; name the layer to add to its input")?;
        self.check_sizes(is_last)?;
        self.check_constraint()?;
        BELOW_ONE.check("`dropout`", &self.dropout)?;
        rule(
            self.name.chars().all(|c| c.is_alphanumeric() || "_-.".contains(c)),
            "a name may have letters, digits, `_`, `-` and `.`",
        )
    }

    fn check_sizes(&self, is_last: bool) -> Result<(), String> {
        let lacks_outputs = self.takes("outputs") && self.outputs.is_none() && !self.whitens();
        let lacks_kernel = self.takes("kernel") && self.kernel.is_none();
        let has_zero = [self.outputs, self.kernel, self.stride].contains(&Some(0));
        rule(!lacks_outputs || is_last, "`outputs` is missing; only the last layer takes it from the data")?;
        rule(!is_last || self.nodes.is_none(), "the last layer needs all its nodes; remove `nodes`")?;
        rule(!lacks_kernel, "`kernel` is missing; give the side of the window")?;
        rule(!has_zero, "`outputs`, `kernel` and `stride` must be at least 1")?;
        rule(self.padding.is_none() || self.padding < self.kernel, "`padding` must be smaller than `kernel`")
    }

    fn check_constraint(&self) -> Result<(), String> {
        let has_settings = self.radius.is_some() || self.sparsity.is_some() || self.set.is_some();
        SPARSITIES.check("`sparsity`", &self.sparsity)?;
        POSITIVE.check("`radius`", &self.radius)?;
        rule(!matches!(self.set, Some(Constraint::KSparse(0))), "a k-sparse polytope needs k of at least 1")?;
        rule(!self.whitens() || !self.is_constrained(), "a layer with `whiten` is not trained; remove `constrained`")?;
        rule(self.budget().map(Budget::count) != Some(0), "`nodes` and `rank` must be at least 1")?;
        rule(
            self.nodes.is_none() || matches!(self.set, Some(Constraint::GroupL1)),
            "`nodes` needs `set = \"group-l1\"`",
        )?;
        rule(self.rank.is_none() || matches!(self.set, Some(Constraint::Nuclear)), "`rank` needs `set = \"nuclear\"`")?;
        rule(self.budget().is_none() || self.sparsity.is_none(), "give one of `sparsity`, `nodes` and `rank`")?;
        rule(self.constrained.is_some() || !has_settings, "`radius`, `sparsity` and `set` need `constrained = true`")
    }
}

fn rule(holds: bool, problem: &str) -> Result<(), String> {
    if holds { Ok(()) } else { Err(problem.into()) }
}
