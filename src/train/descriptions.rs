//! Descriptions as training takes them: built in or from a file, with each recipe held to its method.

use std::path::Path;

use serde::Deserialize;
use serde::de::value::StrDeserializer;

use super::Method;
use super::methods::Settings;
use crate::error::{listing, require, suggestion};
use crate::files::read_text;
use crate::message::key::SPARSITY;
use crate::spec::{Description, Recipe, default_radius, with_suggestion};
use crate::{Error, Result};

const BUILT_IN: [(&str, &str); 5] = [
    ("mnist-mlp", include_str!("../../models/mnist-mlp.toml")),
    ("mnist-conv", include_str!("../../models/mnist-conv.toml")),
    ("cifar10-conv", include_str!("../../models/cifar10-conv.toml")),
    ("cifar10-vgg", include_str!("../../models/cifar10-vgg.toml")),
    ("cifar10-resnet", include_str!("../../models/cifar10-resnet.toml")),
];

pub(super) const DEFAULT_SPARSITY: f64 = 0.95;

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

    /// Fails unless each recipe is for a method that exists, and has only keys that it takes.
    pub(super) fn with_usable_recipes(self) -> Result<Self, String> {
        for (name, recipe) in &self.recipes {
            let in_recipe = |problem| format!("[recipes.{name}]: {problem}");
            let method = Method::deserialize(StrDeserializer::<serde::de::value::Error>::new(name))
                .map_err(|error| in_recipe(with_suggestion(&error.to_string())))?;
            method.settings(recipe).map_err(in_recipe)?;
        }
        Ok(self)
    }

    /// Empty if the description has none for `method`.
    pub(super) fn recipe(&self, method: Method) -> Recipe {
        self.recipes.get(&method.to_string()).cloned().unwrap_or_default()
    }

    pub(super) fn settings(&self, method: Method) -> Result<Settings> {
        method.settings(&self.recipe(method)).map_err(Error::setting)
    }

    /// The description for one method alone. Its recipe is complete, and what the recipe and
    /// `overrides` say of radii and sparsity has moved into the layers.
    pub(super) fn resolved(&self, method: Method, overrides: &Recipe) -> Result<Self> {
        let own = self.recipe(method);
        let mut resolved = self.clone();
        for recipe in [&own, overrides] {
            recipe.check().and_then(|()| recipe.apply(&mut resolved.layers)).map_err(Error::setting)?;
        }
        let settings = method.settings(&own.overlaid(overrides)).map_err(Error::setting)?;
        for layer in &mut resolved.layers {
            let has_set = layer.is_constrained() && settings.strategy.has_sets();
            let has_sparsity = layer.is_constrained() && settings.strategy.has_sparsity();
            layer.nodes = layer.nodes.filter(|_| has_set && has_sparsity);
            layer.rank = layer.rank.filter(|_| has_set && has_sparsity);
            layer.set = layer.set.take().filter(|_| has_set);
            layer.radius = has_set.then(|| layer.radius.unwrap_or(default_radius(layer.budget())));
            let has_sparsity = has_sparsity && layer.budget().is_none();
            layer.sparsity = has_sparsity.then(|| layer.sparsity.unwrap_or(DEFAULT_SPARSITY));
        }
        require!(
            overrides.sparsity.is_none()
                || resolved.layers.iter().all(|layer| layer.budget().is_none())
                || resolved.layers.iter().any(|layer| layer.sparsity.is_some()),
            "{SPARSITY} counts edges, and the constrained layers count `nodes` or `rank`; change those in the model's file"
        );
        resolved.recipes = [(method.to_string(), settings.to_recipe())].into();
        Ok(resolved.stamped())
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
    fn a_recipe_is_held_to_its_method() {
        let cases = [
            ("sfw.sparsity = [0.5]", "`sparsity` means nothing for sfw"),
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

    #[test]
    fn a_description_that_serde_made_is_checked_before_training() {
        let data = crate::data::Data::load(&Default::default(), 0, &()).unwrap();
        for (model, expected) in [
            ("layers = [{ type = 'add' }]", "`with` is missing"),
            ("layers = [{ type = 'global-avg-pool' }]", "no layer has weights"),
            ("layers = [{ type = 'linear' }]\nrecipes.sfw_if = {}", "`sfw-if`"),
        ] {
            let config = toml::from_str(&format!("[model]\n{model}")).unwrap();
            let message = crate::train::train(&config, data.clone(), &()).unwrap_err().to_string();
            assert!(message.contains(expected), "{message}");
        }
    }

    #[test]
    fn a_flag_beats_the_recipe_which_beats_the_layer() {
        let text = "layers = [{ type = 'linear', constrained = true, radius = 1, sparsity = 0.5 }]
            recipes.blended = { radius = [2], epochs = 3 }";
        let description: Description = text.parse().unwrap();
        let flags = Recipe { radius: Some(vec![4.0]), ..Recipe::default() };
        let plain = description.resolved(Method::Blended, &Recipe::default()).unwrap();
        let flagged = description.resolved(Method::Blended, &flags).unwrap();

        assert_eq!(plain.layers[0].radius, Some(2.0));
        assert_eq!(flagged.layers[0].radius, Some(4.0));
        assert_eq!(flagged.layers[0].sparsity, Some(0.5));
        assert_eq!(flagged.recipe(Method::Blended).epochs, Some(3));
        assert_eq!(flagged.resolved(Method::Blended, &Recipe::default()).unwrap().to_toml(), flagged.to_toml());
    }
}
