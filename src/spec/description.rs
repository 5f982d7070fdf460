use std::collections::BTreeMap;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::{Augment, LayerSpec, Method, Recipe, Scaling, parse_toml};
use crate::error::{listing, quoted, suggestion};
use crate::files::read_text;
use crate::{Error, Result};

const VERSION: u32 = 1;
const MOST_LAYERS: usize = 256;

const BUILT_IN: [(&str, &str); 4] = [
    ("mnist-mlp", include_str!("../../models/mnist-mlp.toml")),
    ("mnist-conv", include_str!("../../models/mnist-conv.toml")),
    ("cifar10-conv", include_str!("../../models/cifar10-conv.toml")),
    ("cifar10-vgg", include_str!("../../models/cifar10-vgg.toml")),
];

/// A network and the recipes to train it, as written in TOML.
///
/// ```
/// use sparsewolf::spec::Description;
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
    pub(crate) layers: Vec<LayerSpec>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(crate) recipes: BTreeMap<Method, Recipe>,
}

fn first_version() -> u32 {
    1
}

impl Description {
    pub(crate) fn new(name: &str, layers: Vec<LayerSpec>) -> Result<Self> {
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
        if !(1..=MOST_LAYERS).contains(&self.layers.len()) {
            return Err(format!("a network has 1 to {MOST_LAYERS} `[[layers]]`, not {}", self.layers.len()));
        }
        self.name_layers();
        for (index, layer) in self.layers.iter().enumerate() {
            let is_last = index + 1 == self.layers.len();
            layer.check(is_last).map_err(|problem| format!("layer {}: {problem}", quoted(&layer.name)))?;
            if self.layers[..index].iter().any(|earlier| earlier.name == layer.name) {
                return Err(format!("two layers are named `{}`; rename one", layer.name));
            }
        }
        for (&method, recipe) in &self.recipes {
            let in_recipe = |problem| format!("[recipes.{method}]: {problem}");
            recipe.check(method).map_err(in_recipe)?;
            recipe.apply(&mut self.layers.clone()).map_err(in_recipe)?;
        }
        Ok(self)
    }

    /// Named layers count too, so that naming one does not rename the others.
    fn name_layers(&mut self) {
        let mut counts = BTreeMap::new();
        for layer in &mut self.layers {
            let stem = layer.kind.name_stem();
            let count = counts.entry(stem).or_insert(0);
            *count += 1;
            if layer.name.is_empty() {
                layer.name = format!("{stem}{count}");
            }
        }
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
