//! From a recipe, in which any key may be set, to the typed settings of one method.
//!
//! A method takes a key only by having a field of that name, so no list of keys can fall out of step.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::{Method, Strategy};
use crate::spec::{ClassWeight, Recipe, set_keys};

/// The keys that the training loop reads, whatever the method.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(default)]
pub struct LoopSettings {
    pub epochs: usize,
    pub max_steps: Option<usize>,
    pub batch_size: usize,
    pub batch_growth: Option<f64>,
    pub patience: Option<usize>,
    pub members: Option<usize>,
    pub max_inputs: Option<usize>,
    pub class_weight: Option<ClassWeight>,
    pub label_smoothing: Option<f64>,
    pub warm_up: Option<f64>,
    pub averaging: Option<f64>,
}

impl Default for LoopSettings {
    fn default() -> Self {
        Self {
            epochs: 25,
            max_steps: None,
            batch_size: 250,
            batch_growth: None,
            patience: None,
            members: None,
            max_inputs: None,
            class_weight: None,
            label_smoothing: None,
            warm_up: None,
            averaging: None,
        }
    }
}

pub(in crate::train) struct Settings {
    pub common: LoopSettings,
    pub strategy: Box<dyn Strategy>,
    /// Every field of those two, by name.
    fields: Map<String, Value>,
}

impl Settings {
    pub(super) fn read<S: Strategy + Serialize + DeserializeOwned + 'static>(recipe: &Recipe) -> Self {
        let keys = Value::Object(set_keys(recipe));
        let common = LoopSettings::deserialize(&keys).expect("the fields have the recipe's types");
        let strategy = S::deserialize(&keys).expect("the fields have the recipe's types").completed();
        let fields = fields(&common).into_iter().chain(fields(&strategy)).collect();
        Self { common, strategy: Box::new(strategy), fields }
    }

    fn takes(&self, key: &str) -> bool {
        // These move into the layers, where the method finds them.
        match key {
            "constrained" => true,
            "radius" => self.strategy.has_sets(),
            "sparsity" | "network_sparsity" => self.strategy.has_sparsity(),
            _ => self.fields.contains_key(key),
        }
    }

    /// The learning rate at `step` of `steps`, counted from 0.
    pub fn rate(&self, step: usize, steps: usize) -> f64 {
        let (highest, schedule) = self.strategy.rate();
        let warm_up_steps = self.common.warm_up.unwrap_or(0.0) * steps as f64;
        let warmth = ((step + 1) as f64 / warm_up_steps).min(1.0);
        highest * schedule.factor(step, steps) * warmth
    }

    /// The settings as a recipe, with the defaults filled in.
    pub fn to_recipe(&self) -> Recipe {
        Recipe::from_keys(self.fields.clone())
    }
}

fn fields(settings: &impl Serialize) -> Map<String, Value> {
    serde_json::to_value(settings).and_then(serde_json::from_value).expect("settings are a struct of plain data")
}

impl Method {
    /// Fails if a value is out of range, or a key means nothing to this method.
    pub(in crate::train) fn settings(self, recipe: &Recipe) -> Result<Settings, String> {
        if let Some(key) = self.unused_keys(recipe).first() {
            return Err(format!("`{key}` means nothing for {self}; remove it"));
        }
        recipe.check()?;
        Ok(self.read(recipe))
    }

    pub(in crate::train) fn default_settings(self) -> Settings {
        self.read(&Recipe::default())
    }

    /// The keys that `recipe` sets, and this method has no use for.
    pub(in crate::train) fn unused_keys(self, recipe: &Recipe) -> Vec<String> {
        let settings = self.default_settings();
        set_keys(recipe).into_iter().map(|(key, _)| key).filter(|key| !settings.takes(key)).collect()
    }
}

#[cfg(all(test, feature = "cli"))]
mod tests {
    use super::*;
    use crate::data::{Data, DataConfig};
    use crate::train::{TrainConfig, train};

    /// For each key of a recipe, a value that is no method's default.
    const CHANGES: &str = "epochs = 3
        max_steps = 5
        batch_size = 77
        batch_growth = 90.0
        learning_rate = 0.02
        weight_decay = 0.5
        patience = 1
        constrained = ['fc2']
        radius = [0.3]
        sparsity = [0.7]
        start_sparsity = 0.2
        rate_ratio = 0.5
        oracle_interval = 3
        oracle_share = 0.4
        turnover = 0.6
        offers = 1
        blocks = { random = 0.3 }
        lipschitz = 7.0
        step = 'short'
        joint = true
        in_face = 'frank-wolfe'
        norm = 'l1'
        start_edges = 2
        start_norm = 0.5
        random_iterate = true
        members = 2
        class_weight = 'balanced'
        label_smoothing = 0.2
        warm_up = 0.5
        averaging = 0.5
        network_sparsity = 0.6";

    #[test]
    fn the_rate_rises_in_a_line_through_the_warm_up() {
        let recipe = toml::from_str("learning_rate = 2.0\nschedule = 'constant'\nwarm_up = 0.4").unwrap();
        let settings = Method::Adam.settings(&recipe).unwrap();
        assert_eq!([0, 1, 2, 3, 4, 9].map(|step| settings.rate(step, 10)), [0.5, 1.0, 1.5, 2.0, 2.0, 2.0]);
    }

    #[test]
    fn a_linear_schedule_falls_by_equal_steps_and_needs_version_2() {
        let recipe = toml::from_str("learning_rate = 2.0\nschedule = 'linear'").unwrap();
        let settings = Method::Adam.settings(&recipe).unwrap();
        assert_eq!([0, 1, 2, 3].map(|step| settings.rate(step, 4)), [2.0, 1.5, 1.0, 0.5]);
        assert_eq!(recipe.version("adam"), 2);
    }

    #[test]
    fn every_key_that_a_method_takes_changes_what_it_learns() {
        let data = Data::load(&DataConfig::new("mnist-sample"), 0, &()).unwrap();
        let model =
            "layers = [{ type = 'linear', outputs = 8, constrained = true, sparsity = 0.9 }, { type = 'linear' }]";
        let outputs = |method: Method, recipe: &Recipe| {
            let config =
                TrainConfig { method, recipe: recipe.clone(), model: model.parse().ok(), ..Default::default() };
            train(&config, data.clone(), &()).unwrap().model.predictor().outputs(&[99.0; 784]).unwrap()
        };
        // `max_inputs` is not for pictures.
        let all_keys = toml::from_str::<Recipe>(&format!("{CHANGES}\nschedule = 'cosine'\nmax_inputs = 1")).unwrap();
        assert_eq!(set_keys(&all_keys).len(), fields(&all_keys).len(), "a key of the recipe has no change");
        for &method in <Method as clap::ValueEnum>::value_variants() {
            let short: Recipe = toml::from_str("epochs = 1\nbatch_size = 500\noracle_interval = 2").unwrap();
            let plain = outputs(method, &short);
            let is_constant = method.default_settings().strategy.rate().1 == crate::spec::RateSchedule::Constant;
            let schedule = if is_constant { "schedule = 'cosine'" } else { "schedule = 'constant'" };
            for change in CHANGES.lines().chain([schedule]) {
                let recipe: Recipe = toml::from_str(change).unwrap();
                // One set of flags may name the layers for a sparse method and for its dense baseline.
                let is_moot = recipe.constrained.is_some() && matches!(method, Method::Sgd | Method::Adam);
                let has_effect = outputs(method, &short.overlaid(&recipe)) != plain;
                assert_eq!(has_effect, method.settings(&recipe).is_ok() && !is_moot, "{method} with {change}");
            }
        }
    }
}
