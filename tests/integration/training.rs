//! `train`, `eval` and `tune`, and the contract that scripts rely on.

use crate::common::{SMALL_CONV, Scratch, number, write_stripes};

pub const METHODS: [&str; 7] = ["blended", "sfw", "sfw-if", "sgd", "adam", "gmp", "rigl"];

#[test]
fn the_default_command_gives_a_small_accurate_model_inside_its_balls() {
    let scratch = Scratch::new();
    let result = scratch.json("train");
    assert!(number(&result["test_accuracy"]) > 0.95 && number(&result["train_seconds"]) > 0.0);
    let layers = result["layers"].as_array().unwrap();
    assert_eq!(layers.iter().map(|layer| layer["constrained"] == true).collect::<Vec<_>>(), [true, true, false]);
    for layer in &layers[..2] {
        assert!((0.049..=0.05).contains(&(number(&layer["nonzeros"]) / number(&layer["weights"]))), "{layer}");
        assert!(number(&layer["max_l1"]) <= number(&layer["radius"]), "{layer}");
    }
    assert!(8 * scratch.read("runs/mnist-sample/model.safetensors").len() < 4 * (784 * 512 + 512 * 512 + 512 * 10));

    let table = scratch.json("eval runs/mnist-sample/model.safetensors --keep 100,1");
    assert_eq!(table["thresholds"][0]["accuracy"], result["test_accuracy"]);
    assert_eq!(
        (number(&table["thresholds"][1]["keep_percent"]), &table["thresholds"][1]["layers"][0]["nonzeros"]),
        (1.0, &4014.into())
    );
    assert_eq!(scratch.json("inspect runs/mnist-sample")["layers"], result["layers"]);
}

#[test]
fn every_method_trains_every_kind_of_layer() {
    let scratch = Scratch::new();
    write_stripes(&scratch, "stripes", 200);
    scratch.write("net.toml", SMALL_CONV);
    for method in METHODS {
        let result = scratch.json(&format!("train --data stripes --model net.toml --method {method} --batch-size 20 --epochs 30 --threads 1 --out {method}"));
        assert!(number(&result["test_accuracy"]) > 0.9, "{method}: {result}");
        let is_sparse = number(&result["layers"][1]["nonzeros"]) <= 0.3 * 216.0;
        assert!(is_sparse || !["blended", "gmp", "rigl"].contains(&method), "{method}: {result}");
        let first_epoch: serde_json::Value = serde_json::from_slice(
            scratch.read(&format!("{method}/metrics.jsonl")).split(|&byte| byte == b'\n').next().unwrap(),
        )
        .unwrap();
        assert_eq!(first_epoch["gap"].is_number(), method.starts_with("sfw"), "{method}");
    }
    assert_eq!(scratch.json("eval sfw-if sfw sgd")["runs"].as_array().unwrap().len(), 3);
}

#[test]
fn the_variants_of_the_paper_can_be_chosen_in_toml_and_each_changes_the_result() {
    let scratch = Scratch::with_customers();
    let recipes = [
        "",
        "joint = true",
        "in_face = 'frank-wolfe'",
        "norm = 'l1'",
        "batch_growth = 0.5",
        "random_iterate = true",
        "blocks = { permuted = 0.5 }",
        "step = 'short'",
    ];
    let sets = ["'l2'", "'l-infinity'", "{ k-sparse = 2 }", "'group-l1'", "'nuclear'"];
    let mut models = std::collections::HashSet::new();
    for (set, recipe) in recipes.map(|recipe| ("'l1'", recipe)).into_iter().chain(sets.map(|set| (set, ""))) {
        let hidden = format!(
            "{{ type = 'linear', outputs = 16, activation = 'relu', constrained = true, radius = 2, set = {set} }}"
        );
        scratch.write(
            "net.toml",
            format!("layers = [{hidden}, {{ type = 'linear' }}]\n[recipes.sfw-if]\nlipschitz = 2\n{recipe}"),
        );
        let result = scratch.json("train --data customers.csv --model net.toml --method sfw-if --batch-size 16 --epochs 60 --threads 1 --out run --overwrite");
        assert!(number(&result["test_accuracy"]) > 0.75, "{set} {recipe}: {result}");
        assert!(models.insert(result["test"]["loss"].to_string()), "{set} {recipe}");
    }
}

#[test]
fn the_same_seed_and_threads_give_the_same_bytes() {
    let scratch = Scratch::new();
    for (out, seed) in [("a", 1), ("b", 1), ("c", 2)] {
        scratch.run(&format!("train --hidden 300 --epochs 2 --threads 3 --seed {seed} --out {out}"));
    }
    for file in ["model.safetensors", "metrics.jsonl"] {
        let [a, b, c] = ["a", "b", "c"].map(|run| scratch.read(&format!("{run}/{file}")));
        assert!(a == b && a != c, "{file}");
    }
}

#[test]
fn early_stopping_never_keeps_a_model_short_of_its_sparsity() {
    let scratch = Scratch::with_customers();
    let network =
        "layers = [{ type = 'linear', outputs = 200, activation = 'relu', constrained = true }, { type = 'linear' }]";
    scratch.write(
        "net.toml",
        format!("{network}\nrecipes.gmp = {{ patience = 1, epochs = 60, batch_size = 32, learning_rate = 0.05 }}"),
    );
    let result = scratch.json("train --data customers.csv --model net.toml --method gmp");
    assert!(number(&result["layers"][0]["nonzeros"]) <= 60.0, "{result}");
    assert!(
        number(&result["epochs"]) < 60.0 && number(&result["kept_epoch"]) == number(&result["epochs"]) - 1.0,
        "{result}"
    );
}

#[test]
fn a_layer_wider_than_two_bytes_can_index_trains_saves_and_loads() {
    let scratch = Scratch::with_customers();
    let result =
        scratch.json("train --data customers.csv --hidden 66000,4 --sparsity 0.8,0.9 --max-steps 4 --out wide");
    assert_eq!(scratch.json("eval wide --keep 100")["thresholds"][0]["loss"], result["test"]["loss"]);
}

#[test]
fn bad_settings_are_named_and_leave_nothing_behind() {
    let scratch = Scratch::with_customers();
    scratch.says("train --sparsity 1.5", 2, &["--sparsity", "0.95"]);
    scratch.says("train --radius 1,2,3", 2, &["3 values", "`fc1`, `fc2`"]);
    scratch.says("train --model mnist-mpl", 1, &["did you mean `mnist-mlp`"]);
    scratch.says("train --data mnsit", 1, &["did you mean `mnist`"]);
    scratch.says("train --data customers.csv --model mnist-conv", 1, &["`conv1`", "5x5", "6x1x1"]);
    scratch.write("net.toml", "layers = [{ type = 'linear', outputs = 7, constrained = true }]");
    scratch.says("train --model net.toml", 1, &["`fc1` gives 7", "needs 10"]);
    scratch.says("train --hidden 16000000,16000000", 2, &["limit"]);
    if !cfg!(feature = "wgpu") {
        scratch.says("train --device wgpu", 1, &["--features wgpu"]);
    }
    assert_eq!(scratch.path("runs").read_dir().unwrap().count(), 0);
}

#[test]
fn a_run_survives_a_second_one_and_a_diverging_replacement() {
    let scratch = Scratch::with_customers();
    let files = || {
        ["model.safetensors", "config.toml", "metrics.jsonl", "checkpoint.safetensors"]
            .map(|name| scratch.read(&format!("run/{name}")))
    };
    scratch.run("train --data customers.csv --epochs 1 --out run");
    let before = files();
    scratch.says("train --data customers.csv --out run", 1, &["--overwrite"]);
    scratch.says(
        "train --data customers.csv --method sgd --learning-rate 1e20 --checkpoint-every 0 --out run --overwrite",
        1,
        &["diverged", "--learning-rate"],
    );
    assert!(files() == before);
    scratch.run("train --data customers.csv --epochs 2 --out run --overwrite");
    assert!(files().iter().zip(&before).all(|(new, old)| new != old));
}

#[test]
#[cfg(not(feature = "mpi"))]
fn without_mpi_several_ranks_are_refused() {
    let scratch = Scratch::new();
    let output = scratch.command("train").env("OMPI_COMM_WORLD_SIZE", "2").output().unwrap();
    assert!(output.status.code() == Some(1) && String::from_utf8_lossy(&output.stderr).contains("--features mpi"));
    assert!(!scratch.path("runs").exists());
}

#[test]
fn tuning_ignores_the_test_rows_resumes_and_writes_a_model_to_train() {
    let scratch = Scratch::with_customers();
    scratch
        .write("flipped.csv", crate::common::customers(50).replace("yes", "?").replace("no", "yes").replace('?', "no"));
    let search = "tune --data customers.csv --hidden 32 --epochs 8";
    let first = scratch.json(&format!("{search} --test-data customers.csv --out a.toml"));
    assert_eq!(first["candidates"], 20);

    let trials = String::from_utf8(scratch.read("a.toml.trials")).unwrap();
    assert_eq!(first["tried"], trials.lines().count());
    scratch.write("b.toml.trials", trials.lines().take(7).map(|line| format!("{line}\n")).collect::<String>());
    scratch.run(&format!("{search} --test-data flipped.csv --threads 1 --out b.toml"));
    assert_eq!(scratch.read("a.toml"), scratch.read("b.toml"));
    assert_eq!(scratch.read("b.toml.trials").len(), trials.len());

    assert_eq!(
        scratch.json("train --data customers.csv --model a.toml")["layers"][0]["radius"],
        first["best"]["radius"][0]
    );
    scratch.says(&format!("{search} --out customers.csv"), 1, &["no search wrote it"]);
}
