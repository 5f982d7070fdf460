//! What earlier releases stored must open in this one. The fixtures are never regenerated.

use burn::optim::GradientsParams;
use burn::prelude::*;
use burn::store::ModuleRecord;
use sparsewolf::model::Model;
use sparsewolf::nn::{SparseConv2dConfig, SparseLinearConfig};
use sparsewolf::optim::{BlendedConfig, Layers};
use sparsewolf::spec::Description;

use crate::burn_modules::{device, values};
use crate::common::{Scratch, number, source};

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

#[test]
fn burns_records_of_a_first_release_layer_and_its_optimizer_resume_to_where_that_release_ended() {
    let record = ModuleRecord::load(source("tests/fixtures/v1/sparse_linear.bpk")).unwrap();
    let mut layer = SparseLinearConfig::new(6, 4).with_sparsity(0.5).init(&device()).load_record(record);
    let config = BlendedConfig::new(12).with_oracle_interval(2).with_layers(Layers::at("weight").with_sparsity(0.7));
    let mut optimizer = config.init(&layer).unwrap().load(source("tests/fixtures/v1/blended.bpk")).unwrap();
    for step in 5..12 {
        let input = Tensor::<2>::from_floats([[1.0, -2.0, 3.0, 0.5, -1.5, step as f32 / 4.0]], &device());
        let gradients = GradientsParams::from_grads((layer.forward(input) - 1.0).square().sum().backward(), &layer);
        layer = optimizer.step(0.02, layer, gradients);
    }
    let outputs = values(layer.forward(Tensor::<2>::ones([1, 6], &device())));
    let expected = [1.4711272, -1.4208673, -0.57567024, 2.746547];
    assert!(outputs.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-4), "{outputs:?}");
}

#[test]
fn a_version_2_model_gives_the_outputs_that_pytorch_computes_from_its_weights() {
    let model = Model::load(source("tests/fixtures/v2/residual.safetensors")).unwrap();
    let outputs = model.predictor().outputs(&(0..36).map(|pixel| 7.0 * pixel as f32).collect::<Vec<_>>()).unwrap();
    assert!(outputs.iter().zip([-2.55382, 1.49577]).all(|(a, b): (&f32, f32)| (a - b).abs() < 1e-4), "{outputs:?}");
}

#[test]
fn records_that_tell_their_slots_load_into_layers_with_others() {
    // Both were converted from layers whose weights were all 0.5, and whose biases were 1.
    let record = |name: &str| ModuleRecord::load(source("tests/fixtures/v2").join(name)).unwrap();
    let linear = SparseLinearConfig::new(6, 2).init(&device()).load_record(record("converted_linear.bpk"));
    assert_eq!(values(linear.forward(Tensor::<1>::ones([6], &device()))), [4.0; 2]);
    let conv = SparseConv2dConfig::new([1, 2], [2, 3]).init(&device()).load_record(record("sparse_conv.bpk"));
    assert_eq!(values(conv.forward(Tensor::ones([1, 1, 2, 3], &device()))), [4.0; 2]);
}

#[test]
fn a_version_1_model_reads_codes_and_gaps_as_its_release_did() {
    let scratch = Scratch::new();
    scratch.write("new.csv", "code,x\n40012341,1.5\n3.10,NA\nNone,2.5\nRED,1\n1,1\n");
    let model = source("tests/fixtures/v1/codes.safetensors");
    let predictions = scratch.json(&format!("predict {} --data new.csv", model.display()))["predictions"].clone();
    let expected = [3.42911, 0.95882, 2.60145, 4.77410, 3.21533];
    assert!(
        expected.iter().enumerate().all(|(row, expected)| (number(&predictions[row]) - expected).abs() < 1e-4),
        "{predictions}"
    );
}

#[test]
fn a_version_2_model_of_dates_and_text_predicts_as_its_release_did() {
    let scratch = Scratch::new();
    let model = source("tests/fixtures/v2/orders/model.safetensors");
    let predictions = scratch.json(&format!(
        "predict {} --data {} --logits",
        model.display(),
        source("tests/fixtures/tables/orders.csv").display()
    ));
    assert!((number(&predictions["logits"][0][0]) - 0.31836).abs() < 1e-4, "{}", predictions["logits"][0]);

    scratch.write("orders.csv", std::fs::read(source("tests/fixtures/tables/orders.csv")).unwrap());
    scratch.write("run/config.toml", std::fs::read(source("tests/fixtures/v2/orders/config.toml")).unwrap());
    scratch.says("train --resume run", 0, &["from 6 columns"]);
}

#[test]
fn a_version_2_run_of_members_with_a_basis_predicts_and_resumes_as_its_release_did() {
    let scratch = Scratch::new();
    for name in ["config.toml", "checkpoint.safetensors", "model.safetensors"] {
        scratch.write(&format!("run/{name}"), std::fs::read(source("tests/fixtures/v2/members").join(name)).unwrap());
    }
    scratch.write("shops.csv", std::fs::read(source("tests/fixtures/v2/members/shops.csv")).unwrap());
    scratch.write("new.csv", "shop,x\ns3,0.5\nnew,\n");
    let assert_as_released = || {
        let predictions = scratch.json("predict run --data new.csv")["predictions"].clone();
        let expected = [28.69303, 28.74334];
        assert!((0..2).all(|row| (number(&predictions[row]) - expected[row]).abs() < 1e-3), "{predictions}");
    };
    assert_as_released();
    scratch.says("train --resume run", 0, &["had already ended"]);
    assert_as_released();
}

#[test]
fn stored_runs_of_each_kind_of_optimizer_state_resume_to_where_they_ended() {
    for run in ["v1/sfw-if", "v1/rigl", "v2/given-l", "v2/found-l", "v2/budgets", "v2/averaged"] {
        let scratch = Scratch::new();
        let stored = source("tests/fixtures").join(run);
        scratch.write("customers.csv", std::fs::read(source("tests/fixtures/v1/customers.csv")).unwrap());
        for name in ["config.toml", "checkpoint.safetensors"] {
            scratch.write(&format!("run/{name}"), std::fs::read(stored.join(name)).unwrap());
        }
        scratch.says("train --resume run --checkpoint-every 60", 0, &["from step"]);
        let [resumed, stored] = [scratch.path("run"), stored]
            .map(|run| Model::load(run).unwrap().predictor().outputs(&[40.0, 120.5, 1.0, 3.0]).unwrap());
        assert!(resumed.iter().zip(&stored).all(|(a, b)| (a - b).abs() < 1e-3), "{run}: {resumed:?}, {stored:?}");
    }
}

#[test]
fn a_search_of_the_first_release_is_run_again_and_its_trials_are_kept() {
    let scratch = Scratch::new();
    for name in ["customers.csv", "network.toml", "tuned.toml.trials"] {
        scratch.write(name, std::fs::read(source("tests/fixtures/v1").join(name)).unwrap());
    }
    let stored = scratch.read("tuned.toml.trials");
    scratch.run("tune --data customers.csv --model network.toml --method sgd --max-steps 20");
    assert!(scratch.read("tuned.toml.trials").starts_with(&stored));
}

#[test]
fn a_version_3_run_with_a_trend_predicts_scores_resumes_and_knows_its_rows() {
    let scratch = Scratch::new();
    for entry in std::fs::read_dir(source("tests/fixtures/v3/sales")).unwrap().flatten() {
        scratch.write(&format!("run/{}", entry.file_name().display()), std::fs::read(entry.path()).unwrap());
    }
    scratch.write("sales.csv", scratch.read("run/sales.csv"));
    scratch.write("new.csv", "day,shop\n2021-05-01,north\n2021-02-01,\n");
    let assert_as_released = || {
        let predictions = scratch.json("predict run --data new.csv")["predictions"].clone();
        let expected = [177.1255, 86.3772];
        assert!((0..2).all(|row| (number(&predictions[row]) - expected[row]).abs() < 1e-3), "{predictions}");
        assert!((number(&scratch.json("eval run")["thresholds"][0]["rmse"]) - 4.713).abs() < 1e-3);
    };
    assert_as_released();
    scratch.says("train --resume run", 0, &["had already ended"]);
    assert_as_released();
    scratch.says("train --data sales.csv --init run --max-steps 1", 0, &["none can be a test row"]);
}
