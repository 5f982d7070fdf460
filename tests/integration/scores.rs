//! The printed score holds on fresh rows, however the rows of the file depend on each other.

use serde_json::{Value, json};
use sparsewolf::data::{Column, Data, DataConfig, Frame};
use sparsewolf::train::{TrainConfig, train};

use crate::common::{Scratch, date, noise, number, table};

/// Large balls and enough steps to memorise, so that any leak shows.
const QUICK: &str = "--radius 8 --max-steps 300 --overwrite --out run";

/// Three measurements of someone, with an error of `jitter`, and a coin as the target.
fn coin(someone: usize, jitter: f64) -> String {
    let [a, b, c] = [0, 1, 2].map(|column| noise(someone, column) + 0.01 * jitter);
    format!("{a:.4},{b:.4},{c:.4},{}", noise(someone, 3) > 0.0)
}

fn trained(text: &str, flags: &str) -> (Scratch, Value) {
    let scratch = Scratch::new();
    scratch.write("table.csv", text);
    let result = scratch.json(&format!("train --data table.csv {QUICK} {flags}"));
    (scratch, result)
}

#[track_caller]
fn assert_covers(scores: &Value, fresh: f64) {
    assert!((number(&scores["interval"][0])..number(&scores["interval"][1])).contains(&fresh), "{scores}");
}

fn panel(name: &str) -> String {
    table(&format!("{name},a,b,c,y"), 1000, |row, x| format!("K{},{}", row % 200, coin(row % 200, x)))
}

fn split_of(text: &str) -> Value {
    let scratch = Scratch::new();
    json!(Data::load(&DataConfig::new(scratch.write("table.csv", text)), 0, &()).unwrap().split)
}

#[test]
fn copies_of_a_row_stay_together_whatever_their_identifiers() {
    let copies = table("id,a,b,c,y", 1500, |row, _| format!("{row},{}", coin(row % 300, 0.0)));
    let (_, result) = trained(&copies, "");
    assert_eq!(result["split"], json!({ "kind": "random", "column": null }));
    assert_covers(&result["test"], 0.5);
    assert_covers(&result["validation"], 0.5);
}

#[test]
fn copies_stay_together_across_groups_sources_and_dates() {
    type Cell = fn(usize) -> String;
    let cells: [(&str, Cell); 3] = [
        ("id", |row| row.max(1).to_string()),
        ("source", |row| format!("s{}", row / 300)),
        ("loaded_at", |row| date((1000.0 * noise(row, 8).abs()) as usize).to_string()),
    ];
    for (name, cell) in cells {
        let copies = table(&format!("{name},a,b,c,y"), 900, |row, _| format!("{},{}", cell(row), coin(row % 300, 0.0)));
        assert_covers(&trained(&copies, "").1["test"], 0.5);
    }
}

#[test]
fn equal_rows_of_a_few_categories_are_on_both_sides() {
    let pick = |row, column| ((noise(row, column) + 1.0) * 3.0) as usize;
    let lookup = table("p,q,y", 800, |row, _| {
        format!("p{},q{},{}", pick(row, 0), pick(row, 1), noise(pick(row, 0), pick(row, 1)) > 0.0)
    });
    assert!(number(&trained(&lookup, "").1["test_accuracy"]) > 0.95);
}

#[test]
fn an_entity_is_a_group_even_if_it_is_ignored_and_the_user_can_overrule_that() {
    for flags in ["", "--ignore patient", "--split group"] {
        let (_, result) = trained(&panel("patient"), flags);
        assert_eq!(result["split"], json!({ "kind": "group", "column": "patient" }));
        assert!(!result["ranked_columns"].to_string().contains("patient"));
        assert_covers(&result["test"], 0.5);
    }
    assert!(number(&trained(&panel("patient"), "--split random").1["test_accuracy"]) > 0.85);
    assert_covers(&trained(&panel("store"), "--group store").1["test"], 0.5);
}

#[test]
fn groups_and_dates_are_told_from_codes_and_attributes() {
    let with = |name: &str, cell: &dyn Fn(usize) -> String| {
        let split =
            split_of(&table(&format!("{name},a,b,c,y"), 600, |row, _| format!("{},{}", cell(row), coin(row, 0.0))));
        split["kind"].as_str().unwrap().to_owned()
    };
    let drawn = |row: usize, values: f64| ((noise(row, 9) + 1.0) / 2.0 * values) as usize;
    assert_eq!(split_of(&panel("pferd"))["kind"], "group");
    assert_eq!(with("userId", &|row| drawn(row, 200.0).to_string()), "group");
    assert_eq!(with("colour", &|row| format!("c{}", drawn(row, 100.0))), "random");
    assert_eq!(with("store_id", &|row| (row / 30).to_string()), "random");
    assert_eq!(with("customer_age", &|row| drawn(row, 60.0).to_string()), "random");
    assert_eq!(with("datum", &|row| date(drawn(row, 900.0)).to_string()), "time");
    assert_eq!(with("timestamp", &|row| (1_700_000_000 + 977 * row).to_string()), "time");
    assert_eq!(with("week", &|row| format!("{}-W{:02}", 2020 + row / 200, 1 + row % 200 / 4)), "time");
    assert_eq!(with("year,month", &|row| format!("{},{}", 2020 + row / 120, 1 + row % 120 / 10)), "time");
    assert_eq!(with("subject", &|row| (row / 60).to_string()), "group");
    assert_eq!(split_of(&panel("nummer").replace('K', "10"))["kind"], "group");
    assert_eq!(with("birthday", &|row| date(row).to_string()), "random");
    assert_eq!(with("geboren", &|row| date(drawn(row, 25_000.0)).to_string()), "random");

    let visits = |day: fn(usize) -> usize| {
        table("customer,day,a,b,c,y", 600, |row, x| format!("C{},{},{}", row / 4, date(day(row)), coin(row, x)))
    };
    assert_eq!(split_of(&visits(|row| row % 4 * 90))["kind"], "group");
    assert_eq!(split_of(&visits(|row| row / 4))["kind"], "time");
}

#[test]
fn a_split_by_time_scores_a_model_that_never_saw_the_latest_rows_and_saves_one_that_did() {
    // The rule flips in the last fifth, and a new shop opens.
    let row = |row: usize, x: f64| {
        format!("{},{x},{},{}", date(row), ["a", "b", "new"][row % 2 + row / 400], (x > 0.0) != (row >= 400))
    };
    let (scratch, result) = trained(&table("day,x,shop,y", 500, row), "");
    assert_eq!(result["split"], json!({ "kind": "time", "column": "day" }));
    assert!(number(&result["test_accuracy"]) < 0.2, "{result}");
    assert_eq!(scratch.json("eval run --keep 100")["thresholds"][0]["accuracy"], result["test_accuracy"]);
    assert!(number(&scratch.json("eval run --keep 100 --data table.csv")["thresholds"][0]["accuracy"]) > 0.9);

    let model = scratch.read("run/model.safetensors");
    assert_eq!(scratch.json("train --resume run")["test"], result["test"]);
    std::fs::remove_file(scratch.path("run/checkpoint.safetensors")).unwrap();
    assert_eq!(scratch.json("train --resume run")["test"], result["test"]);
    assert!(scratch.read("run/model.safetensors") == model);
}

#[test]
fn a_few_dates_leave_the_searches_rows_to_validate_on() {
    let (_, result) =
        trained(&table("month,a,b,c,y", 1500, |row, _| format!("{},{}", date(row / 500 * 31), coin(row, 0.0))), "");
    assert_eq!((&result["split"]["kind"], &result["test"]["rows"]), (&json!("time"), &json!(500)));
    assert_eq!(result["validation"]["rows"], 300);
}

#[test]
fn folds_test_each_row_once_and_save_the_model_of_all_rows() {
    let (scratch, result) = trained(&panel("patient"), "--folds 3");
    let scores: Vec<f64> = (0..3).map(|fold| number(&result["folds"]["scores"][fold]["accuracy"])).collect();
    assert!((number(&result["folds"]["mean"]) - scores.iter().sum::<f64>() / 3.0).abs() < 1e-12);
    assert_eq!(result["test"]["rows"], 1000);
    assert_covers(&result["test"], 0.5);
    assert_eq!(scratch.json("eval run --keep 100")["thresholds"][0]["accuracy"], result["test_accuracy"]);

    let model = scratch.read("run/model.safetensors");
    let untested = scratch.json(&format!("train --data table.csv --split none {QUICK}"));
    assert!(untested["split"]["kind"] == "none" && untested["test"].is_null());
    assert!(scratch.read("run/model.safetensors") == model);
}

#[test]
fn a_frames_groups_divide_its_validation_rows() {
    let column = |index| Column::Numbers((0..1000).map(|row| noise(row % 200, index) + 0.01 * noise(row, 7)).collect());
    let classes = (0..1000).map(|row| (noise(row % 200, 3) > 0.0).to_string()).collect();
    let frame = Frame::unnamed_table([0, 1, 2].map(column).into()).unwrap().with_classes("y", classes).unwrap();
    let groups: Vec<String> = (0..1000).map(|row| (row % 200).to_string()).collect();
    let accuracy = |frame: &Frame| {
        let mut config = TrainConfig::default();
        (config.validation, config.recipe.radius) = (Some(0.3), Some(vec![8.0]));
        let data = Data::from_frame(frame, &DataConfig::default(), &()).unwrap();
        train(&config, data, &()).unwrap().validation.unwrap().accuracy.unwrap()
    };
    assert!(accuracy(&frame) > 0.85 && accuracy(&frame.with_groups(&groups).unwrap()) < 0.68);
}

#[test]
fn eval_refuses_changed_data_and_says_when_test_rows_differ() {
    let rows = |count| table("a,b,c,y", count, |row, _| coin(row, 0.0));
    let (scratch, _) = trained(&rows(200), "");
    scratch.run("train --data table.csv --hidden 8 --epochs 1 --out same");
    scratch.run("train --data table.csv --hidden 8 --epochs 1 --seed 1 --out other");
    assert_eq!(
        ["same", "other"].map(|run| scratch.json(&format!("eval run {run}"))["same_rows"].clone()),
        [true, false]
    );
    scratch.says("eval run other", 0, &["test rows differ"]);

    scratch.run("fit --data table.csv --out linear");
    scratch.run("report linear");
    let page = String::from_utf8(scratch.read("report.html")).unwrap();
    assert!(page.contains("no test score") && !page.contains("Log loss"));
    assert!(scratch.run("eval linear").contains("training rows"));
    assert_eq!(scratch.json("fit --data table.csv --split random")["test"]["rows"], 40);

    scratch.write("table.csv", rows(201));
    for command in ["eval run", "report run", "eval linear"] {
        scratch.says(command, 1, &["not the data that the run was tested on", "--data"]);
    }
}

#[test]
fn a_split_that_cannot_be_made_is_refused() {
    let scratch = Scratch::with_customers();
    let refuses =
        |flags: &str, code, words: &str| scratch.says(&format!("train --data customers.csv {flags}"), code, &[words]);
    refuses("--split time", 1, "no column holds dates");
    refuses("--split group", 1, "name one with --group");
    refuses("--group cty", 1, "did you mean `city`");
    refuses("--time city", 1, "cannot order the rows");
    refuses("--group churn", 1, "is the target");
    refuses("--split random --group city", 2, "contradicts --group");
    refuses("--group city --folds 4", 2, "too few rows, groups or dates");
}

#[test]
fn one_wild_target_is_left_out_and_named() {
    let text = table("x,y", 300, |row, x| format!("{x},{}", if row == 17 { 99999.0 } else { 3.0 * x }));
    let (scratch, result) = trained(&text, "");
    assert!(number(&result["test_rmse"]) < 0.2 && result["rows"]["left_out"] == 1, "{result}");
    scratch.says("fit --data table.csv", 0, &["(line 19)"]);
}
