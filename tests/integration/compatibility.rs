//! What earlier releases stored must open in this one. The fixtures are never regenerated.

use sparsewolf::model::Model;
use sparsewolf::nn::Description;

use crate::common::{Scratch, source};

#[test]
fn a_version_1_description_opens() {
    assert_eq!(Description::load(source("tests/fixtures/v1/network.toml")).unwrap().name(), "fixture");
}

#[test]
fn a_version_1_model_gives_the_outputs_that_pytorch_computes_from_its_weights() {
    let model = Model::load(source("tests/fixtures/v1/run")).unwrap();
    assert_eq!(model.schema().labels().unwrap(), ["no", "yes"]);
    let outputs = model.predictor().outputs(&[40.0, 120.5, 1.0, f32::NAN]).unwrap();
    assert!(
        outputs
            .iter()
            .zip([-0.193_751_3, -0.614_506_8])
            .all(|(actual, expected): (&f32, f32)| (actual - expected).abs() < 1e-4),
        "{outputs:?}"
    );
}

#[test]
fn a_version_1_checkpoint_resumes_to_where_its_run_ended() {
    let scratch = Scratch::new();
    scratch.write("customers.csv", std::fs::read(source("tests/fixtures/v1/customers.csv")).unwrap());
    for name in ["config.toml", "checkpoint.safetensors"] {
        scratch.write(&format!("run/{name}"), std::fs::read(source("tests/fixtures/v1/run").join(name)).unwrap());
    }
    scratch.says("train --resume run", 0, &["from step"]);
    let [resumed, stored] = [scratch.path("run"), source("tests/fixtures/v1/run")]
        .map(|run| Model::load(run).unwrap().predictor().outputs(&[40.0, 120.5, 1.0, 3.0]).unwrap());
    assert!(resumed.iter().zip(&stored).all(|(a, b)| (a - b).abs() < 1e-3), "{resumed:?} against {stored:?}");
}
