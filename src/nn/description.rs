use std::collections::BTreeMap;
use std::path::Path;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{Method, Recipe};
use crate::error::{listing, suggestion};
use crate::files::read_text;
use crate::optim::Constraint;
use crate::{Error, Result};

const VERSION: u32 = 1;

const BUILT_IN: [(&str, &str); 4] = [
    ("mnist-mlp", include_str!("../../models/mnist-mlp.toml")),
    ("mnist-conv", include_str!("../../models/mnist-conv.toml")),
    ("cifar10-conv", include_str!("../../models/cifar10-conv.toml")),
    ("cifar10-vgg", include_str!("../../models/cifar10-vgg.toml")),
];

/// A network and the recipes to train it, as written in TOML.
///
/// ```
/// use sparsewolf::nn::Description;
///
/// let description: Description = r#"
///     [[layers]]
///     type = "linear"
///     outputs = 64
///     activation = "relu"
///     constrained = true
///
///     [[layers]]
///     type = "linear"
/// "#.parse()?;
/// assert!(description.to_toml().contains("fc2"));
/// # Ok::<(), sparsewolf::Error>(())
/// ```
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Description {
    #[serde(default = "first_version")]
    version: u32,
    #[serde(default)]
    pub(crate) name: String,
    pub(crate) scaling: Option<Scaling>,
    pub(crate) augment: Option<Augment>,
    pub(crate) layers: Vec<LayerDescription>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(crate) recipes: BTreeMap<Method, Recipe>,
}

fn first_version() -> u32 {
    1
}

/// How inputs are brought to a common size.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Scaling {
    /// Inputs and numeric targets as they are.
    None,
    /// Divided by 255 if they are bytes, and otherwise by their largest magnitude.
    Unit,
    /// Mean 0 and variance 1.
    Standard,
}

/// Random changes to training images.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Augment {
    /// The most pixels by which an image is shifted.
    pub crop: u16,
    pub flip: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Kind {
    #[default]
    Linear,
    Conv,
    MaxPool,
    AvgPool,
    BatchNorm,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Activation {
    Relu,
    Sigmoid,
    Tanh,
}

impl Activation {
    #[inline]
    pub fn of(self, x: f32) -> f32 {
        match self {
            Self::Relu if x < 0.0 => 0.0,
            Self::Relu => x,
            Self::Sigmoid => 1.0 / (1.0 + (-x).exp()),
            Self::Tanh => x.tanh(),
        }
    }

    pub fn apply(self, values: &mut [f32]) {
        values.iter_mut().for_each(|value| *value = self.of(*value));
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct LayerDescription {
    #[serde(default)]
    pub name: String,
    #[serde(rename = "type")]
    pub kind: Kind,
    pub outputs: Option<usize>,
    pub kernel: Option<usize>,
    pub stride: Option<usize>,
    pub padding: Option<usize>,
    pub bias: Option<bool>,
    pub activation: Option<Activation>,
    pub dropout: Option<f64>,
    pub constrained: Option<bool>,
    pub set: Option<Constraint>,
    pub radius: Option<f64>,
    pub sparsity: Option<f64>,
}

impl LayerDescription {
    pub fn linear(outputs: Option<usize>) -> Self {
        Self { outputs, ..Self::default() }
    }

    pub fn is_constrained(&self) -> bool {
        self.constrained == Some(true)
    }

    pub fn has_weights(&self) -> bool {
        matches!(self.kind, Kind::Linear | Kind::Conv)
    }

    fn check(&self, is_last: bool) -> Result<(), String> {
        let own_keys: &[&str] = match self.kind {
            Kind::Linear => &["outputs", "bias", "constrained", "set", "radius", "sparsity"],
            Kind::Conv => {
                &["outputs", "kernel", "stride", "padding", "bias", "constrained", "set", "radius", "sparsity"]
            }
            Kind::MaxPool | Kind::AvgPool => &["kernel", "stride"],
            Kind::BatchNorm => &[],
        };
        let allowed = [&["name", "type", "activation", "dropout"], own_keys].concat();
        if let Some(key) = table(self).keys().find(|key| !allowed.contains(&key.as_str())) {
            return Err(format!("`{key}` means nothing for this type of layer; its keys are {}", listing(allowed)));
        }
        let sizes = [self.outputs, self.kernel, self.stride];
        let share = |value: Option<f64>| value.is_none_or(|value| (0.0..1.0).contains(&value));
        let rules = [
            (
                self.outputs.is_some() || !self.has_weights() || is_last,
                "`outputs` is missing; only the last layer takes it from the data",
            ),
            (
                self.kernel.is_some() || !own_keys.contains(&"kernel"),
                "`kernel` is missing; give the side of the window",
            ),
            (!sizes.contains(&Some(0)), "`outputs`, `kernel` and `stride` must be at least 1"),
            (self.padding.is_none() || self.padding < self.kernel, "`padding` must be smaller than `kernel`"),
            (share(self.dropout), "`dropout` must be from 0 to below 1"),
            (share(self.sparsity), "`sparsity` must be a share from 0 to below 1, such as 0.95"),
            (self.radius.is_none_or(is_radius), "`radius` must be positive and finite"),
            (!matches!(self.set, Some(Constraint::KSparse(0))), "a k-sparse polytope needs k of at least 1"),
            (
                self.name.chars().all(|c| c.is_alphanumeric() || "_-.".contains(c)),
                "a name may have letters, digits, `_`, `-` and `.`",
            ),
            (
                self.constrained.is_some() || (self.radius.is_none() && self.sparsity.is_none() && self.set.is_none()),
                "`radius`, `sparsity` and `set` need `constrained = true`",
            ),
        ];
        rules.into_iter().find(|(holds, _)| !holds).map_or(Ok(()), |(_, problem)| Err(problem.into()))
    }
}

pub(super) fn is_radius(radius: f64) -> bool {
    radius as f32 > 0.0 && (radius as f32).is_finite()
}

/// The keys that are set in a struct of options, with their values.
pub(crate) fn table(value: &impl Serialize) -> serde_json::Map<String, serde_json::Value> {
    let mut table: serde_json::Map<_, _> =
        serde_json::to_value(value).and_then(serde_json::from_value).unwrap_or_default();
    table.retain(|_, value| !value.is_null());
    table
}

impl Description {
    pub(crate) fn new(name: &str, layers: Vec<LayerDescription>) -> Result<Self> {
        let description = Self {
            version: VERSION,
            name: name.into(),
            scaling: None,
            augment: None,
            layers,
            recipes: BTreeMap::new(),
        };
        description.checked().map_err(Error::Setting)
    }

    /// The built-in network of this name, or else the TOML file at this path.
    pub fn load(name_or_path: impl AsRef<Path>) -> Result<Self> {
        let path = name_or_path.as_ref();
        if let Some((_, text)) = BUILT_IN.iter().find(|(name, _)| Path::new(name) == path) {
            return text.parse();
        }
        if !path.exists() {
            let (name, names) = (path.to_string_lossy(), BUILT_IN.map(|(name, _)| name));
            let problem = format!(
                "no such file, and not one of the built-in models {}{}",
                listing(names),
                suggestion(&name, names)
            );
            return Err(Error::file(path, problem));
        }
        let mut description = Self::from_toml(&read_text(path)?).map_err(|problem| Error::file(path, problem))?;
        if description.name.is_empty() {
            description.name = path.file_stem().unwrap_or_default().to_string_lossy().into();
        }
        Ok(description)
    }

    fn from_toml(text: &str) -> Result<Self, String> {
        parse_toml::<Self>(text, VERSION)?.checked()
    }

    /// The network's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The text that [`load`](Self::load) reads.
    pub fn to_toml(&self) -> String {
        toml::to_string(self).expect("a description is plain data")
    }

    /// Names the unnamed layers, and checks all that can be checked without the data.
    pub(crate) fn checked(mut self) -> Result<Self, String> {
        const MOST_LAYERS: usize = 256;
        if !(1..=MOST_LAYERS).contains(&self.layers.len()) {
            return Err(format!("a network has 1 to {MOST_LAYERS} `[[layers]]`, not {}", self.layers.len()));
        }
        let (mut counts, last) = (BTreeMap::new(), self.layers.len() - 1);
        for index in 0..=last {
            let (earlier, [layer, ..]) = self.layers.split_at_mut(index) else { break };
            let stem = match layer.kind {
                Kind::Linear => "fc",
                Kind::Conv => "conv",
                Kind::MaxPool | Kind::AvgPool => "pool",
                Kind::BatchNorm => "norm",
            };
            let count = counts.entry(stem).and_modify(|count| *count += 1).or_insert(1);
            if layer.name.is_empty() {
                layer.name = format!("{stem}{count}");
            }
            layer
                .check(index == last)
                .map_err(|problem| format!("layer {}: {problem}", crate::error::quoted(&layer.name)))?;
            if earlier.iter().any(|other| other.name == layer.name) {
                return Err(format!("two layers are named `{}`; rename one", layer.name));
            }
        }
        for (&method, recipe) in &self.recipes {
            recipe
                .check(method)
                .and_then(|()| recipe.apply(&mut self.layers.clone()))
                .map_err(|problem| format!("[recipes.{method}]: {problem}"))?;
        }
        Ok(self)
    }

    /// The description for one method alone. Its recipe is complete, and what the recipe and
    /// `overrides` say of radii and sparsity has moved into the layers.
    pub(crate) fn resolved(&self, method: Method, overrides: &Recipe) -> Result<Self> {
        overrides.check(method).map_err(Error::Setting)?;
        let own = self.recipes.get(&method).cloned().unwrap_or_default();
        let (mut layers, recipe) = (self.layers.clone(), Recipe::defaults(method).overlaid(&own).overlaid(overrides));
        recipe
            .check(method)
            .and_then(|()| own.apply(&mut layers))
            .and_then(|()| overrides.apply(&mut layers))
            .map_err(Error::Setting)?;
        for layer in layers.iter_mut().filter(|layer| layer.has_weights()) {
            let constrained = layer.is_constrained();
            layer.radius = (constrained && method.has_sets()).then(|| layer.radius.unwrap_or(5.0));
            layer.set = layer.set.take().filter(|_| constrained && method.has_sets());
            layer.sparsity = (constrained && method.is_sparse()).then(|| layer.sparsity.unwrap_or(0.95));
        }
        let recipe = Recipe { constrained: None, radius: None, sparsity: None, ..recipe };
        Ok(Self { layers, recipes: [(method, recipe)].into(), ..self.clone() })
    }
}

impl std::str::FromStr for Description {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::from_toml(text).map_err(Error::Setting)
    }
}

/// Parses a document whose `version` is at most `newest`. An unknown word gets a suggestion.
pub(crate) fn parse_toml<T: DeserializeOwned>(text: &str, newest: u32) -> Result<T, String> {
    let version = text.parse::<toml::Table>().ok().and_then(|table| table.get("version")?.as_integer());
    if let Some(version) = version.filter(|&version| version > i64::from(newest)) {
        return Err(format!(
            "its format is version {version}, and this sparsewolf reads up to {newest}; update sparsewolf"
        ));
    }
    toml::from_str(text).map_err(|error: toml::de::Error| {
        let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or_default();
        let (line, message) =
            (before.matches('\n').count() + 1, error.message().trim_end().replace("unknown field", "unknown key"));
        // serde's messages quote the unknown word first, and then the known ones.
        let mut words = message.split('`').skip(1).step_by(2);
        let hint = words
            .next()
            .filter(|_| message.starts_with("unknown"))
            .map(|word| suggestion(word, words))
            .unwrap_or_default();
        format!("line {line}: {message}{hint}")
    })
}
