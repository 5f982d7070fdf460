//! Hard thresholding: its batch norms, its default levels, and the models that it saves.

use serde_json::Value;
use sparsewolf::model::Model;

use crate::common::{Scratch, npy, npz, number, stripes, write_stripes};

/// The mean of the norm's output is its bias only if its statistics are those of its input.
const NORM_LAST: &str =
    "layers = [{ type = 'linear', constrained = true, sparsity = 0, outputs = 2 }, { type = 'batch-norm' }]";

#[test]
fn batch_norms_are_measured_again_on_the_runs_rows_or_on_given_ones() {
    let scratch = Scratch::new();
    write_stripes(&scratch, "images", 200);
    scratch.write("net.toml", NORM_LAST);
    scratch.run("train --data images --test-data images --model net.toml --method adam --batch-size 20 --out run");
    let pixels = stripes(200).0;
    let rows: Vec<f32> = pixels.iter().copied().map(f32::from).collect();
    let moments = |model: &str| {
        let outputs = Model::load(scratch.path(model)).unwrap().predictor().outputs(&rows).unwrap();
        let mean = outputs.iter().step_by(2).sum::<f32>() / 200.0;
        [mean, (outputs.iter().step_by(2).map(|output| (output - mean).powi(2)).sum::<f32>() / 200.0).sqrt()]
    };
    scratch.run("export run --format model --keep 5 --out own.safetensors");
    assert!(moments("own.safetensors").iter().zip(moments("run")).all(|(a, b)| (a - b).abs() < 0.15));

    scratch.write("moved.safetensors", scratch.read("run/model.safetensors"));
    scratch.write("unlabelled.npz", npz(&[("x", npy("|u1", false, "(200, 12, 12)", &pixels))]));
    let export = "export moved.safetensors --format model --keep 5 --out given.safetensors";
    scratch.says(export, 2, &["batch norms", "--data"]);
    scratch.run(&format!("{export} --data unlabelled.npz"));
    assert!(moments("given.safetensors").iter().zip(moments("own.safetensors")).all(|(a, b)| (a - b).abs() < 1e-5));
}

#[test]
fn the_default_levels_end_where_accuracy_falls_and_match_the_exported_files() {
    let scratch = Scratch::new();
    scratch.run("train --hidden 64 --epochs 3 --out run");
    let Value::Array(levels) = scratch.json("eval run")["thresholds"].take() else { panic!() };
    let of = |key: &str| levels.iter().map(|level| number(&level[key])).collect::<Vec<_>>();
    assert_eq!(of("keep_percent")[..3], [100.0, 3.0, 2.0]);
    assert!(of("nonzeros").is_sorted_by(|a, b| a > b) && of("accuracy")[levels.len() - 1] < 0.55, "{levels:?}");

    assert_eq!(scratch.json("export run --format model --keep 2 --out small.safetensors")["bytes"], levels[2]["bytes"]);
    assert_eq!(
        scratch.json("eval small.safetensors --data mnist-sample")["thresholds"][0]["accuracy"],
        levels[2]["accuracy"]
    );
}

#[test]
fn the_papers_methods_end_at_a_given_sparsity_and_keep_it_when_resumed() {
    let scratch = Scratch::new();
    for network in ["--hidden 32", "--model mnist-mlp"] {
        let flags = format!("train {network} --method sfw-if --epochs 2 --overwrite --out run");
        let sparsity =
            |result: Value| 1.0 - number(&result["layers"][0]["nonzeros"]) / number(&result["layers"][0]["weights"]);
        assert!(sparsity(scratch.json(&flags)) < 0.995);
        assert!(sparsity(scratch.json(&format!("{flags} --sparsity 0.995"))) >= 0.995);
        assert!(sparsity(scratch.json("train --resume run")) >= 0.995);
    }
}
