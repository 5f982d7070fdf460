//! Descriptions that are built in or come from a file, with each recipe checked against its method.

use std::path::Path;

use serde::Deserialize;
use serde::de::value::StrDeserializer;

use super::Method;
use crate::error::{listing, suggestion};
use crate::files::read_text;
use crate::spec::{Description, Recipe, with_suggestion};
use crate::{Error, Result};

const BUILT_IN: [(&str, &str); 5] = [
    ("mnist-mlp", include_str!("../../models/mnist-mlp.toml")),
    ("mnist-conv", include_str!("../../models/mnist-conv.toml")),
    ("cifar10-conv", include_str!("../../models/cifar10-conv.toml")),
    ("cifar10-vgg", include_str!("../../models/cifar10-vgg.toml")),
    ("cifar10-resnet", include_str!("../../models/cifar10-resnet.toml")),
];

impl Description {
    /// The built-in network of this name, or else the TOML file at this path.
    pub fn load(name_or_path: impl AsRef<Path>) -> Result<Self> {
        let path = name_or_path.as_ref();
        if let Some((_, text)) = BUILT_IN.iter().find(|(name, _)| Path::new(name) == path) {
            return text.parse();
        }
        if !path.exists() {
            let names = BUILT_IN.map(|(name, _)| name);
            let hint = suggestion(&path.to_string_lossy(), names);
            let problem = format!("no such file, and not one of the built-in models {}{hint}", listing(names));
            return Err(Error::file(path, problem));
        }
        let description = Self::from_toml(&read_text(path)?).and_then(Self::with_usable_recipes);
        let mut description = description.map_err(|problem| Error::file(path, problem))?;
        if description.name.is_empty() {
            description.name = path.file_stem().unwrap_or_default().to_string_lossy().into();
        }
        Ok(description)
    }

    /// Fails unless each recipe is for a known method, and has only keys that the method takes.
    pub(crate) fn with_usable_recipes(self) -> Result<Self, String> {
        for (name, recipe) in &self.recipes {
            let in_recipe = |problem| format!("[recipes.{name}]: {problem}");
            let method = Method::deserialize(StrDeserializer::<serde::de::value::Error>::new(name))
                .map_err(|error| in_recipe(with_suggestion(&error.to_string())))?;
            if let Some(key) = method.unused_keys(recipe).first() {
                return Err(in_recipe(format!("`{key}` means nothing for {method}; remove it")));
            }
        }
        Ok(self)
    }

    /// The recipe for `method`, which is empty if the description has none.
    pub(crate) fn recipe(&self, method: Method) -> Recipe {
        self.recipes.get(&method.to_string()).cloned().unwrap_or_default()
    }

    /// Replaces all recipes by `recipe`, without the keys that are for other methods.
    pub(crate) fn set_recipe(&mut self, method: Method, recipe: Recipe) {
        self.recipes = [(method.to_string(), recipe.without(&method.unused_keys(&recipe)))].into();
    }
}

impl std::str::FromStr for Description {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::from_toml(text).and_then(Self::with_usable_recipes).map_err(Error::setting)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_recipe_is_checked_against_its_method() {
        let cases = [
            ("sgd.sparsity = [0.5]", "`sparsity` means nothing for sgd"),
            ("sfw.in_face = 'away'", "`in_face` means nothing for sfw"),
            ("gmp.turnover = 0.1", "`turnover` means nothing for gmp"),
            ("adam.radius = [1]", "`radius` means nothing for adam"),
            ("blendd.epochs = 1", "did you mean `blended`?"),
        ];
        for (recipe, expected) in cases {
            let text = format!("layers = [{{ type = 'linear' }}]\nrecipes.{recipe}");
            let message = text.parse::<Description>().unwrap_err().to_string();
            assert!(message.starts_with("[recipes.") && message.contains(expected), "{message}");
        }
    }
}
