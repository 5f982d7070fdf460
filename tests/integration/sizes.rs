//! Training to a budget of bytes, sweeps, and the default size.

use serde_json::Value;

use crate::common::{Scratch, date, noise, number, table, write_stripes};

const QUICK: &str = "--max-steps 150";

/// The flash that `export` gives for a run.
fn flash(scratch: &Scratch, run: &str) -> f64 {
    number(&scratch.json(&format!("export {run} --format c --precision int8 --out net.c"))["flash_bytes"])
}

fn waves(rows: usize) -> String {
    let line = |row: usize, x: f64| {
        let (z, kind) = (noise(row, 0), ["a", "b", "c"][row % 3]);
        format!("{x},{z},{kind},{},{}", noise(row, 1), (9.0 * x * z).sin() + (row % 3) as f64 * x)
    };
    table("x,z,kind,noise,y", rows, line)
}

#[test]
fn every_kind_of_data_and_method_fills_its_budget_and_resumes_to_the_same_model() {
    let scratch = Scratch::with_customers();
    write_stripes(&scratch, "stripes", 100);
    scratch.write("waves.csv", waves(400));
    let sparse_row = |row: usize| format!("{} {}:1 {}:0.5\n", row % 2, row % 6 + 1, row % 200 + 10);
    scratch.write("rows.svm", (0..400).map(sparse_row).collect::<String>());
    for (flags, budget) in [
        ("--data customers.csv", 2500.0),
        ("--data waves.csv", 5000.0),
        ("--data waves.csv --method adam", 3000.0),
        ("--data waves.csv --method gmp", 3000.0),
        ("--data waves.csv --hidden 64,64", 3000.0),
        ("--data rows.svm", 3000.0),
        ("--data stripes", 6000.0),
    ] {
        let result = scratch.json(&format!("train {flags} {QUICK} --max-size {budget} --out run --overwrite"));
        let flash = flash(&scratch, "run");
        assert!(
            flash == number(&result["flash_bytes"]) && (0.5 * budget..=budget).contains(&flash),
            "{flags}: {flash}"
        );
        assert!(result["test_accuracy"].as_f64().is_none_or(|accuracy| accuracy > 0.85), "{flags}: {result}");

        // With and without a checkpoint.
        let model = scratch.read("run/model.safetensors");
        for _ in 0..2 {
            scratch.run("train --resume run");
            assert!(scratch.read("run/model.safetensors") == model, "{flags}");
            std::fs::remove_file(scratch.path("run/checkpoint.safetensors")).unwrap();
        }
    }
}

#[test]
fn a_budget_that_is_too_small_is_refused_with_the_least_that_would_do() {
    let scratch = Scratch::with_customers();
    write_stripes(&scratch, "stripes", 40);
    for flags in ["--data customers.csv", "--data stripes", "--data customers.csv --hidden 32"] {
        let train = |size: usize| format!("train {flags} --max-steps 20 --max-size {size}");
        let message = String::from_utf8(scratch.command(&train(100)).output().unwrap().stderr).unwrap();
        let least: usize = message.trim().rsplit_once("--max-size ").expect(&message).1.parse().unwrap();
        scratch.says(&train(least - 1), 2, &["too small", &least.to_string()]);
        assert!(number(&scratch.json(&train(least))["flash_bytes"]) <= least as f64);
    }
    scratch.says("train --data customers.csv --hidden 300 --sparsity 0.5 --max-size 2kB", 2, &["--sparsity"]);
    scratch.says("train --data customers.csv --radius 4,3 --max-size 9kB", 2, &["--radius one value"]);
    scratch.says("train --max-size 16kg", 2, &["16kB"]);
}

#[test]
fn a_trend_keeps_its_column_in_the_smallest_model() {
    let scratch = Scratch::new();
    let row = |day: usize, x: f64| format!("{},{x},{}", date(day), 0.5 * day as f64 + 9.0 * x + noise(day, 0));
    scratch.write("sales.csv", table("day,x,sales", 500, row));
    let result = scratch.json("train --data sales.csv --max-size 1500 --max-steps 400 --out run");
    assert!(number(&result["test_rmse"]) < 3.0 && flash(&scratch, "run") <= 1500.0, "{result}");
}

#[test]
fn lines_beyond_the_range_and_a_column_of_years_do_not_crowd_out_the_weights() {
    let scratch = Scratch::new();
    let line = |row: usize, _| {
        let values: Vec<f64> = (0..12).map(|column| noise(row, column)).collect();
        let cells: String = values.iter().map(|value| format!("{value},")).collect();
        format!("{cells}{},{}", 2000 + row % 5, values.iter().sum::<f64>() + (row % 5) as f64)
    };
    scratch.write("rows.csv", table("a,b,c,d,e,f,g,h,i,j,k,l,built,y", 900, line));
    let result = scratch.json("train --data rows.csv --max-size 2kB --max-steps 600");
    assert!(number(&result["test_r2"]) > 0.95, "{result}");
}

#[test]
fn max_features_keeps_those_that_matter() {
    let scratch = Scratch::new();
    let line = |row: usize, x: f64| format!("{},{x},{},{}", noise(row, 0), noise(row, 1), x > 0.3);
    scratch.write("rows.csv", table("a,x,b,y", 600, line));
    let layers = "layers = [{ type = 'linear', outputs = 8, activation = 'relu', constrained = true, sparsity = 0 }, { type = 'linear' }]";
    scratch.write(
        "net.toml",
        format!("scaling = 'table'\n{layers}\nrecipes.blended = {{ max_features = 2, batch_size = 32 }}"),
    );
    let result = scratch.json("train --data rows.csv --model net.toml");
    assert_eq!(result["layers"][0]["weights"], 16);
    assert!(result["ranked_columns"][0]["column"] == "x" && number(&result["test_accuracy"]) > 0.95, "{result}");
}

#[test]
fn a_sweep_goes_on_where_it_stopped_and_its_report_has_the_plot() {
    let scratch = Scratch::new();
    scratch.write("waves.csv", waves(400));
    let sweep = |flags: &str| format!("sweep --data waves.csv {QUICK} --out sizes {flags}");
    scratch.says(&sweep("--sizes 100,2kB"), 2, &["too small"]);
    let first = scratch.json(&sweep("--sizes 2kB"));
    std::fs::remove_file(scratch.path("sizes/default/model.safetensors")).unwrap();

    let second = scratch.json(&sweep("--sizes 6kB,2000 --threads 1"));
    let budgets: Vec<&Value> = second["runs"].as_array().unwrap().iter().map(|run| &run["max_size"]).collect();
    assert_eq!(budgets, [&2000.into(), &6000.into(), &Value::Null]);
    assert!(second["runs"][0] == first["runs"][0] && second["runs"][2] == first["runs"][1]);
    assert_eq!(number(&second["runs"][1]["flash_bytes"]), flash(&scratch, "sizes/6kB"));
    scratch.says(&sweep("--sizes 2kB --seed 1"), 1, &["other settings"]);

    scratch.says("sweep --data waves.csv --out .", 1, &["other files"]);

    scratch.run("report sizes --out page.html");
    let page = String::from_utf8(scratch.read("page.html")).unwrap();
    assert!(
        ["RMSE against bytes", "trivial guess\n</text>", "default\n</text>", "6kB"]
            .iter()
            .all(|part| page.contains(part))
    );
    assert!(scratch.read("sizes/report.html") == page.as_bytes());
}

#[test]
fn the_default_size_follows_the_data() {
    let scratch = Scratch::new();
    scratch.write("waves.csv", waves(1500));
    scratch.write("coins.csv", table("x,y", 1500, |row, x| format!("{x},{}", x + 2.0 * noise(row, 0) > 0.0)));
    let day = |row: usize| format!("{}-{:02}-{:02}", 2020 + row / 336, 1 + row / 28 % 12, 1 + row % 28);
    scratch.write("days.csv", table("date,x,y", 600, |row, x| format!("{},{x},{}", day(row), x + noise(row, 0))));
    let nodes = |data: &str| number(&scratch.json(&format!("train --data {data}.csv"))["layers"][0]["nodes"]);
    assert!(nodes("coins") <= 96.0 && nodes("waves") >= 256.0);
    assert_eq!(nodes("days"), 512.0);
}
