//! What a table gets with no flags: its inputs, its target, its columns and its members.

use rand::RngExt;
use serde_json::Value;
use sparsewolf::data::{Data, DataConfig};
use sparsewolf::model::Model;
use sparsewolf::train::{TrainConfig, train};

use crate::common::{Scratch, number, random, table};

/// `columns` random columns named `x0`, `x1` and so on, and then the target `y`.
fn generated(rows: usize, columns: usize, target: impl Fn(&[f64]) -> String) -> String {
    let mut random = random(3);
    let header: String = (0..columns).map(|column| format!("x{column},")).collect();
    let row = |_| {
        let x: Vec<f64> = (0..columns).map(|_| random.random_range(-1.0..1.0)).collect();
        x.iter().map(|x| format!("{x:.3},")).collect::<String>() + &target(&x) + "\n"
    };
    header + "y\n" + &(0..rows).map(row).collect::<String>()
}

fn trained(text: String, flags: &str) -> (Scratch, Value) {
    let scratch = Scratch::new();
    scratch.write("table.csv", text);
    let result = scratch.json(&format!("train --data table.csv --out run {flags}"));
    (scratch, result)
}

fn ranked(result: &Value) -> Vec<&str> {
    result["ranked_columns"].as_array().unwrap().iter().map(|ranked| ranked["column"].as_str().unwrap()).collect()
}

#[test]
fn outliers_do_not_flatten_a_column_and_a_gap_is_a_value() {
    let ages =
        table("age,y", 400, |row, x| format!("{},{}", if row % 130 == 7 { 99999.0 } else { 50.0 + 30.0 * x }, x > 0.2));
    assert!(number(&trained(ages, "--radius 4").1["test_accuracy"]) > 0.95);
    let gaps = table("x,y", 400, |row, x| if row % 3 == 0 { "NA,gap".into() } else { format!("{x},value") });
    assert_eq!(trained(gaps, "--radius 4").1["test_accuracy"], 1.0);
}

#[test]
fn a_long_table_keeps_a_column_that_cycles_and_one_that_is_seldom_set() {
    let line = |row: usize, _| {
        let gap = if row == 77_777 { "NA" } else { "1" };
        format!("{},{},{gap},{}", row % 4, u8::from(row == 12_345), row % 4 == 1)
    };
    let (scratch, result) = trained(table("shift,seldom,gap,y", 100_000, line), "--test-data table.csv --max-steps 60");
    assert_eq!(result["test_accuracy"], 1.0);
    // The robust scaling and three ramps, one ramp, and one mark.
    assert_eq!(Model::load(scratch.path("run")).unwrap().schema().shape().size(), 6);
}

#[test]
fn a_heavy_tailed_target_is_never_negative_and_its_small_values_are_near() {
    let price = |x: f64| (6.0 * x).exp();
    let (scratch, _) = trained(table("x,price", 600, |_, x| format!("{x},{}", price(x))), "");
    let outputs = Model::load(scratch.path("run")).unwrap().predictor().outputs(&[-1e30, 0.0, 0.5, f32::MAX]).unwrap();
    scratch.run("train --data table.csv --method sfw --max-steps 50 --out sfw");
    scratch.write("debts.csv", table("x,price", 50, |_, x| format!("{x},{x}")));
    scratch.says("train --data debts.csv --init run", 2, &["positive numbers only"]);
    assert!(outputs.iter().all(|output| *output > 0.0 && output.is_finite()), "{outputs:?}");
    assert!(
        [(1, 0.0), (2, 0.5)].iter().all(|&(row, x)| (f64::from(outputs[row]) / price(x) - 1.0).abs() < 0.2),
        "{outputs:?}"
    );
}

#[test]
fn each_of_many_categories_can_have_its_own_slope_or_class() {
    let slope = |row: usize| if (row % 150).pow(2) % 7 < 2 { 1.0 } else { -1.0 };
    let slopes = table("shop,x,y", 4000, |row, x| format!("s{},{x},{}", row % 150, slope(row) * x));
    assert!(number(&trained(slopes, "--radius 8 --validation 0").1["test_r2"]) > 0.9);

    // Too few rows for a mark, so the means have to tell the classes apart.
    let departments = table("product,y", 1800, |row, _| format!("p{},d{}", row % 200, row % 20));
    assert!(number(&trained(departments, "--radius 8 --validation 0").1["test_accuracy"]) > 0.95);
}

#[test]
fn many_categories_are_learned_from_without_a_leak() {
    // Each shop has about three rows. A mean with a row's own target in it would fit those, and hide `x`.
    let noise = table("shop,x,y", 1500, |row, x| format!("s{},{x},{}", row % 500, (x > 0.0) != (row * row % 7 == 1)));
    let (scratch, result) = trained(noise, "--radius 8 --epochs 10");
    let history = sparsewolf::train::SavedRun::open(scratch.path("run")).unwrap().history().unwrap();
    assert!(number(&result["test_accuracy"]) > 0.64 && history[9].loss > 0.4, "{result} {}", history[9].loss);

    scratch.run("train --data table.csv --init run --epochs 1 --out again");
    assert!(sparsewolf::train::SavedRun::open(scratch.path("again")).unwrap().history().unwrap()[0].loss > 0.4);

    let signal = table("shop,x,y", 3000, |row, x| format!("s{},{x},{}", row % 300, (row % 300).pow(2) % 7 < 2));
    let (scratch, result) = trained(signal, "--radius 8 --epochs 5");
    assert!(number(&result["test_accuracy"]) > 0.98, "{result}");
    assert!(Model::load(scratch.path("run")).unwrap().schema().shape().size() < 100);
}

#[test]
fn a_start_on_other_rows_trains_with_the_means_that_it_predicts_with() {
    let shops = |flipped: bool| {
        table("shop,x,y", 3000, |row, x| format!("s{},{x},{}", row % 300, ((row % 300).pow(2) % 7 < 2) != flipped))
    };
    let (scratch, _) = trained(shops(false), "--radius 8 --epochs 5");
    scratch.write("later.csv", shops(true));
    let result = scratch.json("train --data later.csv --init run --epochs 15 --out later");
    assert!(number(&result["test_accuracy"]) > 0.95, "{result}");
}

#[test]
fn a_wide_table_drops_its_noise_and_predict_does_without() {
    let (scratch, result) = trained(generated(500, 70, |x| (x[3] + x[60] > 0.0).to_string()), "--max-steps 150");
    let columns = ranked(&result);
    assert!(columns.len() < 20 && columns[..2].contains(&"x3") && columns[..2].contains(&"x60"), "{columns:?}");
    assert!(scratch.run("inspect run").contains("Not used: "));

    let text = String::from_utf8(scratch.read("table.csv")).unwrap();
    let only_those = |line: &str| {
        let cells = line.split(',').enumerate().filter(|(place, _)| columns.contains(&&*format!("x{place}")));
        cells.map(|(_, cell)| cell).collect::<Vec<_>>().join(",") + "\n"
    };
    scratch.write("few.csv", text.lines().map(only_those).collect::<String>());
    assert_eq!(
        scratch.run("predict run --data few.csv --logits"),
        scratch.run("predict run --data table.csv --logits")
    );
    assert_eq!(scratch.json("eval run")["thresholds"][0]["accuracy"], result["test_accuracy"]);

    // A row in memory keeps all its places.
    let raw: Vec<f32> = text.lines().nth(1).unwrap().split(',').filter_map(|cell| cell.parse().ok()).collect();
    let mut predictor = Model::load(scratch.path("run")).unwrap().predictor();
    let expected = number(&scratch.json("predict run --data few.csv --logits")["logits"][0][0]);
    assert!((f64::from(predictor.output(&raw).unwrap()[0]) - expected).abs() < 1e-4);
}

#[test]
fn a_rare_flag_that_decides_the_class_ranks_far_above_noise() {
    let text = generated(2000, 8, |x| {
        let is_flagged = (x[0] * 1e9).fract().abs() < 0.02;
        let is_stray = (x[1] * 1e9).fract().abs() < 0.003;
        format!("{},{}", u8::from(is_flagged), is_flagged || is_stray)
    });
    let (_, result) = trained(text.replacen("y\n", "flag,y\n", 1), "--radius 4 --validation 0");
    let first = &result["ranked_columns"][0];
    assert!(first["column"] == "flag" && number(&first["importance"]) > 0.6, "{}", result["ranked_columns"]);
}

#[test]
fn inspect_names_the_columns_that_a_model_reads_to_no_effect() {
    let scratch = Scratch::new();
    scratch.write("table.csv", generated(200, 3, |x| format!("{:.3}", x[1])));
    scratch.run("fit --data table.csv --radius 0.1 --out run");
    assert!(scratch.run("inspect run").contains("Not used: x0, x2"));
}

#[test]
fn max_inputs_keeps_the_columns_that_matter_in_any_flat_data() {
    let text = generated(400, 9, |x| format!("{:.3}", 3.0 * x[7] - x[2]));
    let (scratch, result) = trained(text.clone(), "--max-inputs 2 --max-steps 150");
    assert_eq!(ranked(&result), ["x7", "x2"]);
    scratch.write("net.toml", "layers = [{ type = 'linear', constrained = true, sparsity = 0 }]");
    assert_eq!(
        ranked(&scratch.json("train --data table.csv --model net.toml --max-inputs 1 --max-steps 150 --out own")),
        ["x7"]
    );

    let as_libsvm = |line: &str| {
        let (features, target) = line.rsplit_once(',').unwrap();
        target.to_owned()
            + &features.split(',').zip(1..).map(|(value, index)| format!(" {index}:{value}")).collect::<String>()
            + "\n"
    };
    scratch.write("rows.libsvm", text.lines().skip(1).map(as_libsvm).collect::<String>());
    let result = scratch.json("train --data rows.libsvm --max-inputs 2 --max-steps 150 --out sparse");
    assert_eq!(ranked(&result), ["feature 8", "feature 3"]);
    assert_eq!(scratch.json("eval sparse")["thresholds"][0]["rmse"], result["test_rmse"]);
    scratch.says("train --max-inputs 5", 2, &["pictures"]);
}

#[test]
fn a_rare_class_is_predicted_as_seldom_as_it_occurs() {
    let rare = table("x,y", 5000, |row, x| format!("{x},{}", row % 250 == 0));
    let (scratch, _) = trained(rare, "--radius 2 --test-data table.csv");
    let predictions = scratch.json("predict run --data table.csv --probabilities");
    let share = (0..5000).map(|row| number(&predictions["probabilities"][row][1])).sum::<f64>() / 5000.0;
    assert!((share - 0.004).abs() < 0.002, "{share}");
}

#[test]
fn balanced_classes_find_the_rare_one() {
    let rare = || table("x,y", 1500, |row, x| format!("{x},{}", x > 0.5 && row % 4 == 0));
    let (scratch, plain) = trained(rare(), "--radius 1");
    assert!(number(&plain["test_balanced_accuracy"]) < 0.65);
    scratch.says("eval run", 0, &["better than always naming"]);

    let (scratch, balanced) = trained(rare(), "--radius 1 --class-weight balanced");
    assert!(number(&balanced["test_balanced_accuracy"]) > 0.8);
    let run = sparsewolf::train::SavedRun::open(scratch.path("run")).unwrap();
    let test = run.model().evaluate(&run.test_data(None, &()).unwrap()).unwrap();
    assert!(test.accuracy.unwrap() < test.baseline && test.warning().is_none(), "{test:?}");
}

#[test]
fn the_measures_are_those_of_the_predictions() {
    let targets = |text: &str| -> Vec<f64> {
        text.lines().skip(1).map(|line| line.rsplit(',').next().unwrap().parse().unwrap()).collect()
    };
    let mean = |values: &mut dyn Iterator<Item = f64>| values.sum::<f64>() / 100.0;
    let flags = "--test-data table.csv --max-steps 10";

    let text = generated(100, 2, |x| format!("{:.3}", x[0] * x[1]));
    let y = targets(&text);
    let (scratch, result) = trained(text, flags);
    let predictions = scratch.json("predict run --data table.csv");
    let errors = || (0..100).map(|row| number(&predictions["predictions"][row]) - y[row]);
    let variance = mean(&mut y.iter().map(|y| y * y)) - mean(&mut y.iter().copied()).powi(2);
    let least_mae = y.iter().map(|guess| mean(&mut y.iter().map(|y| (y - guess).abs()))).fold(f64::INFINITY, f64::min);
    assert!((number(&result["test_mae"]) - mean(&mut errors().map(f64::abs))).abs() < 1e-5);
    assert!(
        (number(&result["test_r2"]) - (1.0 - mean(&mut errors().map(|error| error * error)) / variance)).abs() < 1e-5
    );
    assert!((number(&result["test"]["baseline_mae"]) - least_mae).abs() < 1e-5);

    let text = generated(100, 2, |x| u8::from(x[0] * x[1] > 0.1).to_string());
    let y = targets(&text);
    let (scratch, result) = trained(text, flags);
    let predictions = scratch.json("predict run --data table.csv --probabilities");
    let probability = |row: usize, class: usize| number(&predictions["probabilities"][row][class]);
    let pairs: Vec<(usize, usize)> =
        (0..100).flat_map(|a| (0..100).map(move |b| (a, b))).filter(|&(a, b)| y[a] > y[b]).collect();
    let in_order = pairs.iter().filter(|&&(a, b)| probability(a, 1) > probability(b, 1)).count();
    let share = mean(&mut y.iter().copied());
    assert!((number(&result["test_roc_auc"]) - in_order as f64 / pairs.len() as f64).abs() < 1e-3);
    assert!(
        (number(&result["test_log_loss"]) - mean(&mut (0..100).map(|row| -probability(row, y[row] as usize).ln())))
            .abs()
            < 1e-5
    );
    assert!(
        (number(&result["test"]["baseline_log_loss"]) + share * share.ln() + (1.0 - share) * (1.0 - share).ln()).abs()
            < 1e-9
    );
}

#[test]
fn noise_gets_smaller_balls_than_signal_and_both_stay_inside_them() {
    let radius = |text: String| {
        let (_, result) = trained(text, "");
        let layers = result["layers"].as_array().unwrap();
        assert!(layers[..2].iter().all(|layer| number(&layer["max_l1"]) <= number(&layer["radius"])), "{result}");
        assert!(result["validation"].is_null());
        number(&layers[0]["radius"])
    };
    let noise = generated(300, 4, |x| format!("{:.3}", (x[0] * 1e9).fract().abs()));
    assert!(4.0 * radius(noise) <= radius(generated(300, 4, |x| format!("{:.3}", (4.0 * (x[0] + x[1])).sin()))));
}

#[test]
fn a_table_of_a_thousand_rows_has_validation_figures_from_rows_that_were_held_out() {
    let coin_tosses = |rows| generated(rows, 4, |x| ((x[0] * 1e9).fract().abs() < 0.5).to_string());
    let (scratch, short) = trained(coin_tosses(1000), "--test-data table.csv --radius 8");
    assert_eq!(short["validation"]["rows"], 200);
    assert!(number(&short["validation_accuracy"]) < 0.62 && number(&short["test_accuracy"]) > 0.7, "{short}");
    scratch.says("train --resume run", 0, &["had already ended", "on one fold"]);
    assert_eq!(scratch.json("train --resume run")["validation"], short["validation"]);

    let edited = scratch.run("inspect run --toml").replace("outputs = 512", "outputs = 64");
    scratch.write("edited.toml", edited);
    let narrow = scratch.json("train --data table.csv --test-data table.csv --model edited.toml --out narrow");
    assert!(number(&narrow["validation_log_loss"]) < number(&short["validation_log_loss"]), "{narrow}");

    let (scratch, long) = trained(coin_tosses(24_000), "--test-data table.csv --max-steps 10");
    scratch.write("same.toml", scratch.run("inspect run --toml"));
    let again = scratch.json("train --data table.csv --test-data table.csv --model same.toml --out again");
    assert!(long["validation"]["rows"] == 600 && again["validation"] == long["validation"], "{long} {again}");
    let (_, without) = trained(coin_tosses(1000), "--test-data table.csv --max-steps 10 --radius 8 --validation 0");
    assert!(without["validation"].is_null());
}

#[test]
fn a_note_names_the_radii_and_the_saved_description_gives_the_same_model() {
    let (scratch, result) = trained(generated(100, 2, |x| format!("{:.3}", x[0] * x[1])), "--max-steps 30");
    let radius = |layer: usize| number(&result["layers"][layer]["radius"]);
    let flag = format!("--radius {},{}", radius(0), radius(1));
    scratch.says("train --data table.csv --max-steps 30 --out searched", 0, &[&flag]);
    scratch.write("net.toml", scratch.run("inspect run --toml"));
    scratch.run("train --data table.csv --model net.toml --out given");
    assert!(scratch.read("given/model.safetensors") == scratch.read("run/model.safetensors"));
}

#[test]
fn a_table_resumes_to_the_same_bytes_from_any_moment_and_on_any_threads() {
    use std::sync::atomic::{AtomicUsize, Ordering};

    use sparsewolf::train::{Destination, Run, RunConfig};
    use sparsewolf::{Cluster, Error, Observer};
    struct StopIn(&'static str, AtomicUsize);
    impl Observer for StopIn {
        fn progress(&self, task: &str, _: u64, _: u64) {
            self.1.fetch_add(usize::from(task == self.0), Ordering::Relaxed);
        }
        fn should_stop(&self) -> bool {
            self.1.load(Ordering::Relaxed) >= if self.0 == "training" { 17 } else { 1 }
        }
    }
    let line = |row: usize, x: f64| {
        format!("s{},{x},{},{},{}", row % 30, row % 7, row % 11, (3.0 * x).exp() * (row % 30) as f64)
    };
    let text = table("shop,a,b,c,y", 1300, line);
    for (task, hidden, flags) in
        [("choosing columns", None, ""), ("training", None, ""), ("training", Some(vec![8]), "--hidden 8")]
    {
        let (scratch, _) = trained(text.clone(), &format!("--max-inputs 2 --max-steps 40 --threads 1 {flags}"));
        let mut config = RunConfig::new(DataConfig::new(scratch.path("table.csv")), TrainConfig::default());
        config.train.recipe.max_inputs = Some(2);
        config.train.recipe.max_steps = Some(40);
        // Members take a thread each, so their number changes no sum.
        config.threads = if hidden.is_none() { 3 } else { 1 };
        config.train.hidden = hidden;
        let folder = scratch.path("stopped");
        let run = Run::create(&Destination::New(folder.clone()), config, &Cluster::alone()).unwrap();
        assert!(matches!(run.train(&StopIn(task, 0.into())), Err(Error::Interrupted)));
        let resumed = Run::resume(&folder, &Cluster::alone()).unwrap().train(&()).unwrap();
        assert!(resumed.model.to_bytes() == scratch.read("run/model.safetensors"), "{task} {flags}");
    }
}

#[test]
fn a_model_and_its_export_start_another_run_as_the_same_function() {
    let scratch = Scratch::with_customers();
    scratch.run("train --data customers.csv --max-inputs 3 --max-steps 40 --out run");
    scratch.run("export run --format safetensors --out dense.safetensors");
    let logit =
        |run: &str| number(&scratch.json(&format!("predict {run} --data customers.csv --logits"))["logits"][0][0]);
    scratch.write("network.toml", scratch.run("inspect run --toml"));
    for init in ["run", "run --model network.toml", "dense.safetensors"] {
        scratch.run(&format!("train --data customers.csv --init {init} --method adam --learning-rate 1e-12 --max-steps 1 --seed 1 --out next --overwrite"));
        assert!((logit("next") - logit("run")).abs() < 1e-4, "{init}");
    }
}

#[test]
fn rows_that_were_read_before_training_still_fit_its_model() {
    let scratch = Scratch::with_customers();
    let data = Data::load(&DataConfig::new(scratch.path("customers.csv")), 0, &()).unwrap();
    let mut config = TrainConfig::default();
    config.recipe.max_steps = Some(20);
    config.recipe.max_inputs = Some(1);
    let outcome = train(&config, data.clone(), &()).unwrap();
    assert_eq!(outcome.model.schema().width(), data.schema.width());
    assert_eq!(outcome.model.evaluate(&data.test).unwrap(), outcome.test);
}

#[test]
fn an_ensemble_is_compared_with_the_weights_that_its_members_could_have() {
    let (_, result) = trained(generated(200, 3, |x| format!("{:.3}", x[1])), "--radius 4,3 --max-steps 5");
    let weights = [0, 1, 2].map(|layer| number(&result["layers"][layer]["weights"]));
    assert_eq!(weights[1], 4.0 * 128.0 * 128.0);
    assert_eq!(number(&result["dense_bytes"]), 4.0 * (weights.iter().sum::<f64>() + 512.0 + 512.0 + 1.0));
}
