//! `sfw` and `sfw-if` with no `L`.

use burn::nn::{BatchNorm, BatchNormConfig, Linear};
use burn::optim::GradientsParams;
use burn::prelude::*;
use sparsewolf::fw::StepRule;
use sparsewolf::optim::*;

use crate::burn_modules::{device, linear, values, wave};
use crate::common::{Scratch, number, table};

/// Its curvature is `scale²` times one in the weights, and exactly 2 in the bias of a single node.
fn loss(model: &Linear, scale: f32, step: usize) -> Tensor<1> {
    let inputs = wave([16, 5], step);
    (model.forward(inputs.clone() * scale) - inputs.narrow(1, 0, 1) - 1.0).square().mean()
}

fn trained(mut model: Linear, optimizer: &mut AdaptiveSfw, scale: f32, steps: std::ops::Range<usize>) -> Linear {
    for step in steps {
        let gradients = GradientsParams::from_grads(loss(&model, scale, step).backward(), &model);
        let damping = 1.0 - step as f64 / 300.0;
        model = optimizer.step(damping, model, gradients, |model| loss(model, scale, step).into_scalar()).unwrap();
    }
    model
}

fn config() -> SfwConfig {
    SfwConfig::new().with_in_face(InFace::Away).with_layers(Layers::at("weight").with_radius(2.0))
}

#[test]
fn each_part_finds_its_own_l_whatever_the_scale_of_the_inputs() {
    let found = [1.0, 100.0].map(|scale| {
        let mut optimizer = config().init_adaptive(&linear(5, 1)).unwrap();
        let model = trained(linear(5, 1), &mut optimizer, scale, 0..20);
        let found: Vec<(&str, f64)> = optimizer.lipschitz().collect();
        let [("free parameters", free), ("weight", weight)] = found[..] else { panic!("{found:?}") };
        // The step `h/(2L)` passes the lowest point unless `2L` is the curvature or more.
        assert!((0.95..2.1).contains(&free), "{free}");

        let model = trained(model, &mut optimizer, scale, 20..300);
        assert!(loss(&model, scale, 0).into_scalar::<f32>() < 0.01, "at scale {scale}");
        assert!(summary(&model, config().layers()).unwrap()[0].max_l1 <= 2.0);
        weight
    });
    assert!(found[1] > 1000.0 * found[0], "{found:?}");
}

#[test]
fn an_optimizer_that_was_saved_between_the_steps_of_an_iteration_goes_on_exactly() {
    let mut optimizer = config().init_adaptive(&linear(5, 1)).unwrap();
    let model = trained(linear(5, 1), &mut optimizer, 3.0, 0..25);
    let scratch = Scratch::new();
    optimizer.state().save(scratch.path("optimizer.json")).unwrap();
    let mut loaded = config().init_adaptive(&model).unwrap();
    loaded.restore(AdaptiveState::load(scratch.path("optimizer.json")).unwrap());
    let [unbroken, resumed] =
        [&mut optimizer, &mut loaded].map(|optimizer| trained(model.clone(), optimizer, 3.0, 25..45));
    assert_eq!(values(unbroken.weight.val()), values(resumed.weight.val()));
}

#[test]
fn trial_steps_leave_the_running_statistics_alone() {
    let model: (Linear, BatchNorm) = (linear(5, 3), BatchNormConfig::new(3).init(&device()));
    let inputs = wave([16, 5], 0) + 2.0;
    let loss = |(linear, norm): &(Linear, BatchNorm)| {
        (norm.forward(linear.forward(inputs.clone())) - wave([16, 3], 1)).square().mean()
    };
    let gradients = GradientsParams::from_grads(loss(&model).backward(), &model);
    let before = values(model.1.running_mean.value_sync());
    let mut optimizer = SfwConfig::new().with_layers(Layers::at("0.weight")).init_adaptive(&model).unwrap();
    let model = optimizer.step(1.0, model, gradients, |model| loss(model).into_scalar()).unwrap();
    assert!(before.iter().any(|&mean| mean != 0.0) && optimizer.lipschitz().count() == 2);
    assert_eq!(values(model.1.running_mean.value_sync()), before);
}

#[test]
fn a_search_names_its_l_and_a_scheduled_step_has_none_to_find() {
    let scratch = Scratch::with_customers();
    let search = scratch.json("tune --data customers.csv --method sfw --hidden 8 --radius 5 --max-steps 4");
    assert!(search["tried"] == 8 && search["best"]["lipschitz"].is_number(), "{search}");

    let layers = "layers = [{ type = 'linear', outputs = 8, constrained = true }, { type = 'linear' }]";
    scratch.write("net.toml", format!("{layers}\nrecipes.sfw.step = 'recursive'"));
    scratch.run("train --data customers.csv --model net.toml --method sfw --max-steps 2 --out run");
    assert!(scratch.run("inspect run --toml").contains("lipschitz = 1.0"));
    assert!(config().with_step_rule(StepRule::Recursive).init_adaptive(&linear(5, 1)).is_err());
}

#[test]
fn a_few_noisy_rows_get_a_small_ball() {
    let scratch = Scratch::new();
    let noise = |row: usize, column: usize| (row * 31 + column).pow(3) % 101;
    let row =
        |row: usize, x: f64| format!("{x},{},{},{}", noise(row, 1), noise(row, 2), noise(row, 3) as f64 + 9.0 * x);
    scratch.write("table.csv", table("x,a,b,y", 100, row));
    let train = "train --data table.csv --method sfw --hidden 32";
    let chosen = scratch.json(train);
    let large = scratch.json(&format!("{train} --radius 20"));
    assert!(number(&chosen["layers"][0]["radius"]) <= 1.0, "{chosen}");
    assert!(number(&chosen["test_rmse"]) < number(&large["test_rmse"]), "{chosen} {large}");
}

#[test]
fn with_no_flags_both_learn_a_regression_and_a_given_l_has_a_constant_rate() {
    let scratch = Scratch::new();
    let row = |row: usize, x: f64| format!("{x},{},{}", row % 7, 500.0 + 90.0 * x * x + (row % 7) as f64 * 20.0 * x);
    scratch.write("table.csv", table("x,z,y", 600, row));
    for method in ["sfw", "sfw-if"] {
        let result = scratch.json(&format!("train --data table.csv --method {method} --hidden 64,64 --out {method}"));
        assert!(number(&result["test_r2"]) > 0.9, "{method}: {result}");
    }
    scratch.says(
        "train --data table.csv --method sfw --max-steps 2 --out short",
        0,
        &["L found: free", "fc1 ", "fc2 "],
    );
    scratch.run("train --data table.csv --method sfw --lipschitz 50 --max-steps 2 --out given");
    assert!(scratch.run("inspect given --toml").contains("schedule = \"constant\""));
}

#[test]
fn a_given_l_that_learns_nothing_gets_a_remedy() {
    let scratch = Scratch::new();
    scratch.write("table.csv", table("x,y", 200, |row, x| format!("{x},{}", row % 7 * 1000 + row)));
    let command = "train --data table.csv --task regression --method sfw --lipschitz 1e9 --max-steps 5";
    scratch.says(command, 0, &["better than always giving the mean", "leave out --lipschitz"]);
}
