//! The command with `--device wgpu`.

use std::sync::atomic::{AtomicU64, Ordering};

use sparsewolf::model::Model;
use sparsewolf::train::{Destination, Run};
use sparsewolf::{Cluster, Error, Observer};

use crate::assert_close;
use crate::common::{SMALL_CONV, Scratch, number, source, table, write_stripes};

fn with_stripes(recipes: &str) -> Scratch {
    let scratch = Scratch::new();
    write_stripes(&scratch, "stripes", 100);
    scratch.write("net.toml", format!("{}\n{recipes}", SMALL_CONV.replace("flip = true", "flip = true, cutout = 3")));
    scratch
}

/// The two runs must end with the same edges, and nearly the same weights on them.
#[track_caller]
fn assert_same_model(scratch: &Scratch, runs: [&str; 2], what: &str) {
    let [actual, expected] = runs.map(|run| Model::load(scratch.path(run)).unwrap().weights());
    for (actual, expected) in actual.iter().zip(&expected) {
        let what = format!("{what}, {}", expected.name);
        assert_eq!((&actual.offsets, &actual.inputs), (&expected.offsets, &expected.inputs), "{what}");
        assert_close(&actual.values, &expected.values, 1e-4, &what);
        assert_close(actual.bias.as_deref().unwrap_or(&[]), expected.bias.as_deref().unwrap_or(&[]), 1e-4, &what);
    }
}

#[track_caller]
fn assert_devices_agree(scratch: &Scratch, flags: &str) {
    let runs = ["wgpu", "cpu"];
    let [on_gpu, on_cpu] = runs.map(|device| {
        scratch.json(&format!("train {flags} --max-steps 30 --epochs 30 --device {device} --out {device} --overwrite"));
        let metrics = String::from_utf8(scratch.read(&format!("{device}/metrics.jsonl"))).unwrap();
        let epochs = metrics.lines().map(|line| serde_json::from_str::<serde_json::Value>(line).unwrap());
        let readings = epochs.flat_map(|epoch| ["loss", "gap", "test_loss"].map(|key| epoch[key].as_f64()));
        readings.map(|value| value.unwrap_or(-1.0) as f32).collect::<Vec<_>>()
    });
    assert_close(&on_gpu, &on_cpu, 1e-4, flags);
    assert_same_model(scratch, runs, flags);
}

#[test]
fn thirty_steps_of_each_method_are_those_of_the_cpu() {
    let scratch = with_stripes(
        "recipes.blended = { oracle_interval = 4, averaging = 0.5, label_smoothing = 0.1, start_sparsity = 0.3 }
         recipes.gmp = { oracle_interval = 4, weight_decay = 0.1 }
         recipes.rigl.oracle_interval = 4",
    );
    for method in
        ["blended", "sfw", "sfw-if", "sfw --lipschitz 2", "sfw-if --lipschitz 2", "sgd", "adam", "gmp", "rigl"]
    {
        assert_devices_agree(&scratch, &format!("--data stripes --model net.toml --batch-size 15 --method {method}"));
    }
}

#[test]
fn so_are_those_of_the_other_settings() {
    let mlp = |set: &str| {
        format!(
            "layers = [{{ type = 'linear', outputs = 12, activation = 'gelu', constrained = true, {set} }}, {{ type = 'linear' }}]"
        )
    };
    let scratch = Scratch::new();
    scratch.write(
        "curve.csv",
        table("x,kind,y", 150, |row, x| format!("{x},{},{}", ["a", "b", "c"][row % 3], x * x + (row % 3) as f64)),
    );
    scratch.write("wide.svm", table("", 150, |row, x| format!("{} {}:{x} {}:1", row % 2, 1 + row % 7, 300 + row % 2)));
    for (data, set, method, recipe) in [
        ("curve.csv --target y", "sparsity = 0.5", "blended", "members = 2, oracle_interval = 4, blocks.cyclic = 0.5"),
        ("wide.svm", "sparsity = 0.9", "blended", "oracle_interval = 4, offers = 100, turnover = 0.9"),
        ("wide.svm", "set = 'group-l1', nodes = 5", "blended", "oracle_interval = 4"),
        ("curve.csv --target y", "radius = 2", "sfw-if", "lipschitz = 1, joint = true, norm = 'l1'"),
        ("curve.csv --target y", "radius = 2", "sfw-if", "lipschitz = 4, step = 'short', in_face = 'frank-wolfe'"),
        (
            "curve.csv --target y",
            "radius = 2",
            "sfw",
            "lipschitz = 200, step = 'recursive', blocks.random = 0.5, norm = 'l-infinity'",
        ),
        ("curve.csv --target y", "radius = 2, set = 'l2'", "sfw", "lipschitz = 8"),
    ] {
        scratch.write("net.toml", format!("{}\nrecipes.{method} = {{ batch_size = 20, {recipe} }}", mlp(set)));
        println!("{recipe}");
        assert_devices_agree(&scratch, &format!("--data {data} --model net.toml --method {method}"));
    }
}

#[test]
fn and_those_of_the_other_targets_and_of_weights() {
    let scratch = Scratch::new();
    let line = |row: usize, x: f64| format!("{x},{},{},{},{}", x * x, u8::from(x > 0.0), row % 2, 1 + row % 3);
    scratch.write("rows.csv", table("x,y,p,q,w", 150, line));
    for target in ["y,p", "p,q", "y --quantiles 0.1,0.9", "y --weight w", "p --weight w"] {
        assert_devices_agree(
            &scratch,
            &format!("--data rows.csv --columns x --hidden 12 --radius 2 --target {target}"),
        );
    }
}

#[test]
fn a_round_looks_at_all_inputs_of_a_large_layer_that_reads_sparse_rows() {
    let scratch = Scratch::new();
    scratch.write(
        "wide.svm",
        table("", 40, |row, x| format!("{} {}:{x} {}:1", row % 2, 1 + 997 * row, 139_999 + row % 2)),
    );
    let layers = "{ type = 'linear', outputs = 121, constrained = true, sparsity = 0.9999 }, { type = 'linear' }";
    scratch.write("net.toml", format!("layers = [{layers}]\nrecipes.blended = {{ batch_size = 4, turnover = 0.5 }}"));
    assert_devices_agree(&scratch, "--data wide.svm --model net.toml");
}

#[test]
fn the_default_run_ends_within_half_a_point_and_predicts_alike_on_both_devices() {
    let scratch = Scratch::new();
    let [on_gpu, on_cpu] =
        ["wgpu", "cpu"].map(|device| scratch.json(&format!("train --device {device} --out {device}")));
    let accuracy = number(&on_gpu["test_accuracy"]);
    assert!((accuracy - number(&on_cpu["test_accuracy"])).abs() <= 0.005, "{on_gpu} {on_cpu}");
    assert!(on_gpu["adapter"]["name"].is_string() && on_cpu["adapter"].is_null());

    let scores = ["wgpu", "cpu"].map(|device| scratch.json(&format!("eval wgpu --keep 100,1 --device {device}")));
    let [on_gpu, on_cpu] = scores.map(|json| [0, 1].map(|keep| number(&json["thresholds"][keep]["loss"]) as f32));
    assert_close(&on_gpu, &on_cpu, 1e-5, "eval");

    let digits = source("datasets/mnist-sample/test-images-idx3-ubyte.gz");
    let [on_gpu, on_cpu] = ["wgpu", "cpu"]
        .map(|device| scratch.run(&format!("predict wgpu --data {} --device {device}", digits.display())));
    assert_eq!((on_gpu.lines().count(), &on_gpu), (2001, &on_cpu));
}

#[test]
fn a_network_of_281_million_weights_takes_the_memory_of_its_edges_and_activations() {
    let scratch = Scratch::new();
    write_stripes(&scratch, "stripes", 100);
    let flags = "--hidden 16384,16384 --sparsity 0.999 --batch-size 16 --max-steps 4";
    let summary = scratch.json(&format!("train --data stripes {flags} --device wgpu"));
    assert_eq!(summary["layers"][1]["weights"], 1 << 28);
    // One dense copy of that layer would take 1,024 MiB.
    assert!(number(&summary["adapter"]["reserved_bytes"]) < f64::from(400 << 20), "{summary}");
}

/// Asks a run to stop at a step.
struct StopAt(u64, AtomicU64);

impl Observer for StopAt {
    fn progress(&self, task: &str, done: u64, _: u64) {
        self.1.store(if task == "training" { done } else { 0 }, Ordering::Relaxed);
    }

    fn should_stop(&self) -> bool {
        self.1.load(Ordering::Relaxed) + 1 >= self.0
    }
}

#[test]
fn a_run_resumes_on_the_other_device_and_on_its_own_with_the_same_bytes() {
    let scratch =
        with_stripes("recipes.blended = { oracle_interval = 4, averaging = 0.8 }\nrecipes.rigl.oracle_interval = 4");
    for method in ["blended", "sfw-if", "rigl"] {
        let flags = format!("--data stripes --model net.toml --batch-size 15 --max-steps 24 --method {method}");
        for (first, then) in [("cpu", "wgpu"), ("wgpu", "cpu"), ("wgpu", "wgpu")] {
            scratch.run(&format!("train {flags} --device {first} --out whole --overwrite"));
            let config = Run::resume(&scratch.path("whole"), &Cluster::alone()).unwrap().config_mut().clone();
            let run = Run::create(&Destination::Replace(scratch.path("broken")), config, &Cluster::alone()).unwrap();
            let folder = run.folder().unwrap().to_owned();
            assert!(matches!(run.train(&StopAt(10, 0.into())), Err(Error::Interrupted)));
            scratch.says(&format!("train --resume {} --device {then}", folder.display()), 0, &["from step 10"]);
            assert_same_model(&scratch, ["broken", "whole"], &format!("{method} from {first} to {then}"));
            let has_same_bytes = scratch.read("broken/model.safetensors") == scratch.read("whole/model.safetensors");
            assert_eq!(has_same_bytes, first == then, "{method} from {first} to {then}");
        }
    }
}

#[test]
fn a_run_that_diverges_names_the_step_as_on_the_cpu() {
    let scratch = Scratch::new();
    scratch.write("line.csv", table("x,y", 200, |_, x| format!("{x},{}", 3.0 * x)));
    for method in ["blended", "sgd", "rigl"] {
        let flags =
            format!("--data line.csv --target y --hidden 8,8 --method {method} --learning-rate 1e30 --batch-size 2");
        let [on_gpu, on_cpu] = ["wgpu", "cpu"].map(|device| {
            let output = scratch.command(&format!("train {flags} --device {device}")).output().unwrap();
            String::from_utf8(output.stderr).unwrap().lines().last().unwrap().to_owned()
        });
        assert!(on_gpu.contains("diverged"), "{on_gpu}");
        assert_eq!(on_gpu, on_cpu);
    }
}

#[test]
fn a_missing_adapter_or_a_buffer_past_its_limit_is_an_error_that_keeps_the_checkpoint() {
    let scratch = with_stripes("");
    scratch.run("train --data stripes --model net.toml --epochs 1 --out run");
    let files = || ["run/checkpoint.safetensors", "run/config.toml"].map(|name| scratch.read(name));
    let before = files();
    for arguments in ["train --resume run", "eval run", "predict run --data stripes"] {
        let mut command = scratch.command(&format!("{arguments} --device wgpu"));
        let output = command.env("CUBECL_WGPU_DEFAULT_DEVICE", "DiscreteGpu(99)").output().unwrap();
        let message = String::from_utf8(output.stderr).unwrap();
        assert!(output.status.code() == Some(1) && message.contains("no adapter"), "{arguments}: {message}");
        assert!(message.contains("--device cpu"), "{arguments}: {message}");
    }
    assert!(files() == before);

    let flags = "--hidden 1000000 --sparsity 0.999 --batch-size 8000";
    scratch.says(&format!("train {flags} --device wgpu"), 1, &["layer `fc1`", "MiB", "lower --batch-size"]);
}
