//! Each key of a recipe does something, or is said to be unused.

use std::sync::Mutex;

use clap::ValueEnum;
use sparsewolf::Observer;
use sparsewolf::data::{Data, DataConfig};
use sparsewolf::spec::Recipe;
use sparsewolf::train::{Method, TrainConfig, train};

/// For each key of a recipe, a value that is no method's default.
const CHANGES: &str = "epochs = 3
        max_steps = 5
        batch_size = 77
        batch_growth = 90.0
        learning_rate = 0.02
        weight_decay = 0.5
        patience = 1
        bf16 = true
        constrained = ['fc2']
        radius = [0.3]
        sparsity = [0.999]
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
        network_sparsity = 0.985";

#[derive(Default)]
struct Notes(Mutex<String>);

impl Observer for Notes {
    fn note(&self, message: &str) {
        self.0.lock().unwrap().push_str(message);
    }
}

#[test]
fn every_key_that_a_method_takes_changes_what_it_learns() {
    let data = Data::load(&DataConfig::new("mnist-sample"), 0, &()).unwrap();
    let model = "layers = [{ type = 'linear', outputs = 8, constrained = true, sparsity = 0.9 }, { type = 'linear' }]";
    // The outputs, and whether the method has taken all keys.
    let run = |method: Method, change: &str| {
        let mut keys: toml::Table = "epochs = 1\nbatch_size = 500\noracle_interval = 2".parse().unwrap();
        keys.extend(change.parse::<toml::Table>().unwrap());
        let mut config = TrainConfig::default();
        (config.method, config.recipe, config.model) = (method, keys.try_into().unwrap(), model.parse().ok());
        let notes = Notes::default();
        let outputs = train(&config, data.clone(), &notes).unwrap().model.predictor().outputs(&[99.0; 784]).unwrap();
        let key = change.split_whitespace().next().unwrap_or_default();
        (outputs, !notes.0.into_inner().unwrap().contains(&format!("no use for `{key}`")))
    };
    // The last three have tests of their own, on tables.
    let all_keys = toml::from_str::<Recipe>(&format!(
        "{CHANGES}\nschedule = 'cosine'\nmax_inputs = 1\nmax_features = 1\nmax_size = 1"
    ))
    .unwrap();
    assert!(!serde_json::to_string(&all_keys).unwrap().contains("null"), "add the new key to `CHANGES`");
    for &method in Method::value_variants() {
        let (plain, _) = run(method, "");
        for change in CHANGES.lines().chain(["schedule = 'linear'"]) {
            // One set of flags may name the layers for a sparse method and for its dense baseline.
            let is_moot = change.contains("constrained") && matches!(method, Method::Sgd | Method::Adam);
            let (outputs, is_taken) = run(method, change);
            assert_eq!(outputs != plain, is_taken && !is_moot, "{method} with {change}");
        }
    }
}

#[test]
fn a_description_that_serde_made_is_checked_before_training() {
    let data = Data::load(&Default::default(), 0, &()).unwrap();
    for (model, expected) in [
        ("layers = [{ type = 'add' }]", "`with` is missing"),
        ("layers = [{ type = 'global-avg-pool' }]", "no layer has weights"),
        ("layers = [{ type = 'linear' }]\nrecipes.sfw_if = {}", "`sfw-if`"),
    ] {
        let config = toml::from_str(&format!("[model]\n{model}")).unwrap();
        let message = train(&config, data.clone(), &()).unwrap_err().to_string();
        assert!(message.contains(expected), "{message}");
    }
}
