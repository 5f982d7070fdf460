//! `blended` with a budget of nodes, or a rank.

use burn::optim::GradientsParams;
use burn::prelude::*;
use serde_json::Value;
use sparsewolf::nn::SparseLinearConfig;
use sparsewolf::optim::*;

use crate::burn_modules::{device, linear, values, wave};
use crate::common::{Scratch, number, write_stripes};

const GROUP: &str = "constrained = true, set = 'group-l1', nodes";
const NUCLEAR: &str = "constrained = true, set = 'nuclear', rank";

fn widths(result: &Value) -> String {
    let width = |layer: &Value| format!("{} {}", layer["name"].as_str().unwrap(), layer["nodes"]);
    result["layers"].as_array().unwrap().iter().map(width).collect::<Vec<_>>().join(", ")
}

#[test]
fn least_squares_ends_at_the_best_matrix_within_the_budget() {
    // The nodes' targets have lengths 1 to 5, and are orthogonal. So both budgets keep the last two.
    let diagonal = |lengths: [f32; 5]| -> Vec<f32> {
        (0..35).map(|at| if at / 5 == at % 5 { lengths[at % 5] } else { 0.0 }).collect()
    };
    let target = Tensor::<2>::from_data(TensorData::new(diagonal([1.0, 2.0, 3.0, 4.0, 5.0]), [7, 5]), &device());
    for layers in [Layers::at("weight").with_nodes(2), Layers::at("weight").with_rank(2)] {
        let config = BlendedConfig::new(600).with_oracle_interval(50).with_layers(layers.with_radius(100.0));
        let mut model = linear(7, 5);
        model.weight = burn::module::Param::from_tensor((target.clone() + wave([7, 5], 3) / 4.0).detach());
        let mut optimizer = config.init(&model).unwrap();
        for step in 0..600 {
            // Noise keeps the second moments alike, as minibatches do.
            let noise = wave([7, 5], step / 2) * if step % 2 == 0 { 1.0 } else { -1.0 };
            let loss = (model.weight.val() - target.clone() + noise).square().sum();
            let gradients = GradientsParams::from_grads(loss.backward(), &model);
            model = optimizer.step(0.02 * (1.0 - step as f64 / 600.0), model, gradients);
        }
        let weights = values(model.weight.val());
        let is_near = |(actual, best): (&f32, f32)| (actual - best).abs() < 0.1;
        assert!(weights.iter().zip(diagonal([0.0, 0.0, 0.0, 4.0, 5.0])).all(is_near), "{weights:?}");
    }
}

#[test]
fn filters_vanish_before_a_padded_conv_and_a_low_rank_is_saved_as_two_factors() {
    let scratch = Scratch::new();
    write_stripes(&scratch, "stripes", 200);
    let network = format!(
        "layers = [
            {{ type = 'conv', outputs = 12, kernel = 3, padding = 1, bias = false, {GROUP} = 3 }},
            {{ type = 'batch-norm', activation = 'gelu' }},
            {{ type = 'conv', outputs = 10, kernel = 3, padding = 1, stride = 3, bias = false, activation = 'relu', {NUCLEAR} = 2 }},
            {{ type = 'linear', outputs = 20, activation = 'relu', {NUCLEAR} = 4 }},
            {{ type = 'linear' }},
        ]
        recipes.blended = {{ epochs = 12, batch_size = 16, oracle_interval = 5, patience = 50 }}"
    );
    scratch.write("net.toml", network);
    let result = scratch.json("train --data stripes --model net.toml --out run");
    assert_eq!(widths(&result), "conv1 3, conv2-factor 2, conv2 10, fc1-factor 4, fc1 20, fc2 2");
    assert!(number(&result["test_accuracy"]) > 0.95, "{result}");

    // The log has the loss of the network before it was made smaller.
    let metrics = String::from_utf8(scratch.read("run/metrics.jsonl")).unwrap();
    let kept: Value =
        serde_json::from_str(metrics.lines().nth(number(&result["kept_epoch"]) as usize - 1).unwrap()).unwrap();
    let saved = scratch.json("eval run --keep 100")["thresholds"][0]["loss"].clone();
    assert!((number(&kept["test_loss"]) - number(&saved)).abs() < 1e-4, "{kept} {saved}");
    scratch.run("export run --format onnx --out run.onnx");
}

#[test]
fn the_next_layer_spends_its_edges_on_the_nodes_that_stay() {
    let scratch = Scratch::with_customers();
    for activation in ["relu", "sigmoid"] {
        let network = format!(
            "layers = [
                {{ type = 'linear', outputs = 64, activation = '{activation}', {GROUP} = 8 }},
                {{ type = 'linear', outputs = 20, activation = 'tanh', bias = false, constrained = true, sparsity = 0.95 }},
                {{ type = 'linear' }},
            ]
            recipes.blended = {{ max_steps = 400, epochs = 100, batch_size = 16, oracle_interval = 5 }}"
        );
        scratch.write("net.toml", network);
        let result = scratch.json("train --data customers.csv --model net.toml");
        assert_eq!(widths(&result), "fc1 8, fc2 20, fc3 2");
        // Of 64 edges at random, 8 would come from those nodes.
        assert!(activation != "relu" || number(&result["layers"][1]["nonzeros"]) > 48.0, "{result}");
    }
}

#[test]
fn training_goes_on_from_a_run_or_its_export_with_the_same_layers() {
    let scratch = Scratch::with_customers();
    let network = format!(
        "layers = [
            {{ type = 'linear', outputs = 16, activation = 'tanh', {GROUP} = 9 }},
            {{ type = 'linear', outputs = 12, activation = 'tanh', {NUCLEAR} = 2, radius = 70 }},
            {{ type = 'linear' }},
        ]"
    );
    scratch.write("net.toml", network);
    let train = "train --data customers.csv --max-steps 20";
    let notes = ["`fc1` keeps 9 of its 16 nodes", "`fc2` is saved as two thin layers", "weights in place of"];
    scratch.says(&format!("{train} --model net.toml --out run"), 0, &notes);
    scratch.run("export run --format safetensors --out dense.safetensors");
    scratch.write("printed.toml", scratch.run("inspect run --toml"));
    assert_eq!(scratch.json("inspect run")["layers"][1]["radius"], 70.0);
    for start in ["--init run", "--init dense.safetensors", "--model printed.toml"] {
        let result = scratch.json(&format!("{train} {start}"));
        assert_eq!(widths(&result), "fc1 9, fc2-factor 2, fc2 12, fc3 2", "{start}");
        assert_eq!(result["network_sparsity"], 0.0, "{start}");
    }
    scratch.says(&format!("{train} --init run --sparsity 0.5"), 2, &["--sparsity counts edges"]);
    scratch.says(&format!("{train} --model net.toml --method gmp"), 0, &["no use for `nodes` and `rank`"]);
}

#[test]
fn a_budget_that_cannot_be_kept_is_refused() {
    let scratch = Scratch::with_customers();
    for (keys, flags, code, expected) in [
        ("constrained = true, set = 'group-l1'", "", 2, "needs `nodes`"),
        ("constrained = true, set = 'l2'", "", 2, "l1, group and nuclear"),
        ("constrained = true, rank = 2", "", 1, "`rank` needs `set = \"nuclear\"`"),
        (&format!("{GROUP} = 2, sparsity = 0.5"), "", 1, "give one of"),
        (&format!("{GROUP} = 0"), "", 1, "at least 1"),
        (&format!("{GROUP} = 2"), "--sparsity 0.5", 2, "--sparsity counts edges"),
    ] {
        scratch
            .write("net.toml", format!("layers = [{{ type = 'linear', outputs = 8, {keys} }}, {{ type = 'linear' }}]"));
        scratch.says(&format!("train --data customers.csv --model net.toml {flags}"), code, &[expected]);
    }
    let sparse = SparseLinearConfig::new(30, 8).init(&device());
    let refusal = BlendedConfig::new(9).with_layers(Layers::at("weight").with_rank(2)).init(&sparse).err().unwrap();
    assert!(refusal.to_string().contains("train it as a Linear"));
}
