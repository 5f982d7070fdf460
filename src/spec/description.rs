use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::document::check_version;
use super::{Augment, LayerSpec, Recipe, Scaling, in_running_order, parse_toml};
use crate::error::quoted;
use crate::{Error, FORMAT_VERSION, Message, Result};

const MAX_LAYERS: usize = 256;

/// A network and the recipes to train it, as written in TOML.
///
/// Create one with [`load`](Self::load) or `parse`, which also check each recipe against its method.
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
    #[serde(default)]
    pub(crate) version: u32,
    #[serde(default)]
    pub(crate) name: String,
    pub(crate) scaling: Option<Scaling>,
    pub(crate) augment: Option<Augment>,
    pub(crate) layers: Vec<LayerSpec>,
    /// Keyed by method name.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(crate) recipes: BTreeMap<String, Recipe>,
}

impl Description {
    pub(crate) fn new(name: &str, layers: Vec<LayerSpec>) -> Result<Self> {
        let description = Self {
            version: FORMAT_VERSION,
            name: name.into(),
            scaling: None,
            augment: None,
            layers,
            recipes: BTreeMap::new(),
        };
        description.checked().map_err(Error::setting)
    }

    /// Parses and checks a description, but does not check that each recipe suits its method.
    pub(crate) fn from_toml(text: &str) -> Result<Self, String> {
        parse_toml::<Self>(text)?.checked()
    }

    /// The network's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The description as TOML, which [`load`](Self::load) can read.
    pub fn to_toml(&self) -> String {
        toml::to_string(&Self { version: FORMAT_VERSION, ..self.clone() }).expect("a description is plain data")
    }

    /// Names the unnamed layers, and checks everything that does not depend on the data.
    pub(crate) fn checked(mut self) -> Result<Self, String> {
        check_version(self.version.into())?;
        if !(1..=MAX_LAYERS).contains(&self.layers.len()) {
            return Err(format!("a network has 1 to {MAX_LAYERS} `[[layers]]`, not {}", self.layers.len()));
        }
        self.name_layers();
        for (index, layer) in self.layers.iter().enumerate() {
            let is_last = index + 1 == self.layers.len();
            layer.check(is_last).map_err(|problem| format!("layer {}: {problem}", quoted(&layer.name)))?;
            if self.layers[..index].iter().any(|earlier| earlier.name == layer.name) {
                return Err(format!("two layers are named `{}`; rename one", layer.name));
            }
        }
        in_running_order(&self.layers)?;
        for (method, recipe) in &self.recipes {
            // The error is about a file, so settings are shown as keys and not as flags.
            let in_recipe = |problem| format!("[recipes.{method}]: {}", Message::from(problem));
            recipe.check().map_err(in_recipe)?;
            recipe.apply(&mut self.layers.clone()).map_err(in_recipe)?;
        }
        Ok(Self { version: FORMAT_VERSION, ..self })
    }

    pub(crate) fn with_layer_replaced(&self, name: &str, others: [LayerSpec; 2]) -> Result<Self, String> {
        let replace = |layer: &LayerSpec| if layer.name == name { others.to_vec() } else { vec![layer.clone()] };
        Self { layers: self.layers.iter().flat_map(replace).collect(), ..self.clone() }.checked()
    }

    /// This network with the layers' `names` changed wherever they occur.
    pub(crate) fn renamed(&self, names: &BTreeMap<&str, &str>) -> Result<Self, String> {
        let mut renamed = self.clone();
        let in_layers = renamed
            .layers
            .iter_mut()
            .flat_map(|layer| [&mut layer.name].into_iter().chain(&mut layer.input).chain(&mut layer.with));
        let in_recipes = renamed.recipes.values_mut().flat_map(|recipe| recipe.constrained.iter_mut().flatten());
        for name in in_layers.chain(in_recipes) {
            names.get(&**name).into_iter().for_each(|new| *name = (*new).into());
        }
        renamed.checked()
    }

    /// Named layers are counted too, so that naming one layer does not rename the others.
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
}
