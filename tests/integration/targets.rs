//! Several numbers, tags, quantiles and weights, from the file to the prediction.

use serde_json::{Value, json};

use crate::common::{Scratch, noise, npy, npz, number, table};

const QUICK: &str = "--radius 4 --max-steps 300";

/// Three inputs, and for each whether it is high.
fn inputs(row: usize) -> (String, [bool; 3]) {
    let values = [0, 1, 2].map(|column| noise(row, column));
    (values.map(|value| format!("{value:.4}")).join(","), values.map(|value| value > 0.2))
}

fn listed(row: usize, names: [&str; 3], separator: &str) -> String {
    let mut tags: Vec<&str> = names.into_iter().zip(inputs(row).1).filter(|tag| tag.1).map(|tag| tag.0).collect();
    if row.is_multiple_of(2) {
        tags.reverse();
    }
    tags.join(separator)
}

fn tag_table(rows: usize, cell: impl Fn(usize) -> String) -> String {
    table("a,b,c,tags", rows, |row, _| format!("{},\"{}\"", inputs(row).0, cell(row)))
}

/// Trains, and checks that `--resume`, `eval`, `report`, `--init` and `--max-size` work too.
#[track_caller]
fn trained_in_every_way(scratch: &Scratch, flags: &str) -> Value {
    let result = scratch.json(&format!("train {flags} {QUICK} --out run --overwrite"));
    assert_eq!(scratch.json("train --resume run")["test"], result["test"]);
    assert_eq!(scratch.json("eval run --keep 100")["thresholds"][0]["score"], result["test"]["score"]);
    scratch.run("report run --out page.html");
    let further = scratch.json(&format!("train {flags} --init run --max-steps 20"));
    assert_eq!(further["start"]["score"], result["test"]["score"]);
    let small = scratch.json(&format!("train {flags} --max-size 3kB --max-steps 40"));
    assert!(number(&small["flash_bytes"]) <= 3000.0 && small["test"]["measure"] == result["test"]["measure"]);
    result
}

#[test]
fn each_number_has_its_own_scale_and_score_and_a_missing_one_is_skipped() {
    let scratch = Scratch::new();
    let line = |row: usize, x: f64| {
        let mass = if row.is_multiple_of(3) { String::new() } else { (1e-3 * x).to_string() };
        format!("{mass},{x},{},{}", 2e9 + 50.0 * x * x, (4.0 * x).exp())
    };
    scratch.write("rows.csv", table("mass,x,time,count", 600, line));
    let result = trained_in_every_way(&scratch, "--data rows.csv --target mass,time,count");
    let targets = result["test"]["targets"].as_array().unwrap();
    assert!(targets.iter().all(|target| number(&target["r2"]) > 0.98), "{result}");
    assert!(number(&targets[0]["rows"]) < 90.0 && targets[1]["rows"] == 120);
    assert_eq!(result["ranked_columns"].as_array().unwrap().len(), 1);

    scratch.write("new.csv", "x\n0.5\n");
    let predicted = scratch.run("predict run --data new.csv");
    let (header, cells) = predicted.trim().split_once('\n').unwrap();
    assert_eq!(header, "prediction_mass,prediction_time,prediction_count");
    for (cell, (expected, tolerance)) in cells.split(',').zip([(5e-4, 1e-4), (2e9 + 12.5, 3.0), (7.39, 1.5)]) {
        assert!((cell.parse::<f64>().unwrap() - expected).abs() < tolerance, "{predicted}");
    }
}

#[test]
fn a_start_finds_its_targets_by_name() {
    let scratch = Scratch::new();
    scratch.write("rows.csv", table("x,up,down", 300, |_, x| format!("{x},{},{}", 5.0 * x, -x)));
    let first = scratch.json(&format!("train --data rows.csv --target up,down {QUICK} --out run"));
    let further = scratch.json("train --data rows.csv --target down,up --init run --max-steps 20");
    assert_eq!(further["start"]["targets"], first["test"]["targets"]);
    scratch.says("train --data rows.csv --target up,x --init run", 1, &["`x` is an input"]);

    scratch.write("half.csv", "x,up\n0.1,0.5\n");
    scratch.says("eval run --data half.csv", 1, &["no column `down`"]);
    scratch.write("gaps.csv", "x,up,down\n0.1,,-0.1\n0.3,,-0.3\n");
    let tested = scratch.json("train --data rows.csv --test-data gaps.csv --init run --max-steps 20 --out gaps");
    let [lacking, present] = [0, 1].map(|target| &tested["test"]["targets"][target]["score"]);
    assert!(lacking.is_null() && present.is_number(), "{tested}");
    scratch.run("report gaps --out page.html");
}

#[test]
fn lists_in_any_style_and_order_give_the_same_tags() {
    let scratch = Scratch::new();
    scratch.write("new.csv", "a,b,c\n0.9,-0.9,0.9\n-0.9,-0.9,-0.9\n");
    let mut scores = Vec::new();
    for (names, separator, brackets) in [
        (["app", "card", "fee"], "|", ["", ""]),
        (["app", "card", "fee"], "; ", ["", ""]),
        (["'app'", "'card'", "'fee'"], ", ", ["[", "]"]),
        (["'app'", "'card'", "'fee'"], ", ", ["(", ")"]),
        (["app", "card", "fee"], ",", ["{", "}"]),
        (["1", "2", "3"], ",", ["", ""]),
    ] {
        scratch.write("rows.csv", tag_table(500, |row| brackets.join(&listed(row, names, separator))));
        let result = scratch.json(&format!("train --data rows.csv {QUICK} --out run --overwrite"));
        assert_eq!(result["rows"]["left_out"], 0);
        scores.push(result["test"].clone());
        let [first, _, last] = names.map(|name| name.trim_matches('\''));
        let predicted = scratch.run("predict run --data new.csv").replace('"', "");
        let expected = [[first, last], [last, first]].map(|tags| format!("prediction\n{}\n\n", tags.join(separator)));
        assert!(expected.contains(&predicted), "{predicted}");
    }
    scratch.write("numpy.csv", tag_table(500, |row| format!("[{}]", listed(row, ["'a p'", "'c'", "'f'"], " "))));
    scores.push(scratch.json(&format!("train --data numpy.csv {QUICK} --out numpy"))["test"].clone());
    scratch.write("other.csv", tag_table(500, |row| listed(row, ["a p", "c", "f"], ";")));
    let on = |data: &str| scratch.json(&format!("eval numpy --data {data} --keep 100"))["thresholds"].clone();
    assert_eq!(on("other.csv"), on("numpy.csv"));
    assert!(number(&scores[0]["micro_f1"]) > 0.95 && scores.iter().all(|own| *own == scores[0]), "{scores:?}");
}

#[test]
fn columns_libsvm_and_matrices_hold_tags_too() {
    let scratch = Scratch::new();
    let ticked = |row| inputs(row).1.map(|has| if has { "1" } else { "0" }).join(",");
    scratch.write("columns.csv", table("a,b,c,p,q,r", 500, |row, _| format!("{},{}", inputs(row).0, ticked(row))));
    let line = |row| {
        format!("{} 0:{} 1:{} 2:{}\n", listed(row, ["0", "1", "2"], ","), noise(row, 0), noise(row, 1), noise(row, 2))
    };
    let lines: String = (0..500).map(line).collect();
    scratch.write("plain.svm", &lines);
    scratch.write("counted.svm", format!("500 3 3\n{lines}"));
    let x: Vec<f32> = (0..1500).map(|at| noise(at / 3, at % 3) as f32).collect();
    let y: Vec<u8> = (0..500).flat_map(|row| inputs(row).1.map(u8::from)).collect();
    let arrays =
        [("x", npy("<f4", false, "(500, 3)", bytemuck::cast_slice(&x))), ("y", npy("|u1", false, "(500, 3)", &y))];
    scratch.write("matrix.npz", npz(&arrays));

    let results = ["columns.csv --target p,q,r", "plain.svm", "counted.svm", "matrix.npz"]
        .map(|data| trained_in_every_way(&scratch, &format!("--data {data}")));
    assert!(results.iter().all(|result| number(&result["test_micro_f1"]) > 0.9), "{results:?}");
    assert_eq!(results[1]["test"], results[2]["test"]);
    let as_numbers = scratch.json(&format!("train --data matrix.npz --task regression {QUICK}"));
    assert_eq!(as_numbers["targets"], json!(["0", "1", "2"]));
}

#[test]
fn the_tag_scores_are_those_of_the_predictions() {
    let scratch = Scratch::new();
    let names = ["app", "card", "fee"];
    let truth = |row: usize| listed(if row.is_multiple_of(4) { row + 1 } else { row }, names, "|");
    scratch.write("rows.csv", tag_table(400, truth));
    let result = scratch.json(&format!("train --data rows.csv --test-data rows.csv {QUICK} --out run"));
    let lists = |flags: &str| {
        scratch.json(&format!("predict run --data rows.csv {flags}"))["predictions"].as_array().unwrap().clone()
    };
    let count = |lists: &[Value], holds: &dyn Fn(usize, &str) -> bool| {
        let tags =
            lists.iter().enumerate().flat_map(|(row, tags)| tags.as_array().unwrap().iter().map(move |tag| (row, tag)));
        tags.filter(|(row, tag)| holds(*row, tag.as_str().unwrap())).count() as f64
    };
    let is_right = |row: usize, tag: &str| truth(row).contains(tag);
    let f1 = |wanted: &dyn Fn(&str) -> bool| {
        let present =
            (0..400).flat_map(|row| names.map(|tag| wanted(tag) && is_right(row, tag))).filter(|&has| has).count();
        let predicted = lists("");
        2.0 * count(&predicted, &|row, tag| wanted(tag) && is_right(row, tag))
            / (present as f64 + count(&predicted, &|_, tag| wanted(tag)))
    };
    for (key, expected) in [
        ("precision_at_1", count(&lists("--top 1"), &is_right) / 400.0),
        ("precision_at_5", count(&lists("--top 5"), &is_right) / 2000.0),
        ("micro_f1", f1(&|_| true)),
        ("macro_f1", names.map(|name| f1(&|tag| tag == name)).iter().sum::<f64>() / 3.0),
    ] {
        assert!((number(&result["test"][key]) - expected).abs() < 1e-9, "{key}: {expected} in {result}");
    }
    assert_ne!(result["threshold"], 0.5);
}

#[test]
fn a_doubtful_list_is_an_error_and_plain_decimals_or_names_are_no_lists() {
    let scratch = Scratch::new();
    let task = |flags: &str| {
        scratch.json(&format!("train --data rows.csv --radius 4 --max-steps 1 {flags}"))["test"]["measure"].clone()
    };
    scratch.write("rows.csv", tag_table(200, |row| ["2,3", "1", "3", "1,2", "2"][row % 5].into()));
    scratch.says("train --data rows.csv", 1, &["`1,2`", "1.2", "--task regression", "--task multi-label"]);
    assert_eq!([task("--task regression"), task("--task multi-label")], ["rmse", "precision_at_1"]);

    scratch.write("rows.csv", tag_table(200, |row| format!("{},{}", row % 7, row % 9)));
    assert_eq!(task(""), "rmse");
    for (cells, measure) in [
        (&["Austin, TX", "Dallas, TX", "Reno, NV", "Reno"][..], "accuracy"),
        (&["Buffalo, New York", "New York, New York"], "accuracy"),
        (&["[0, 10]", "[10, 20]", "[20, 30]"], "accuracy"),
        (&["A|A", "A|G", "G|A", "G|G"], "accuracy"),
        (&["home", "home|garden", "home|garden|tools", "car|tyres"], "accuracy"),
        (&["a|b", "b|a", "a|c", "c|b"], "precision_at_1"),
        (&["news", "news|hot", "sport|hot|video", "sport|video", "sport", "news|video"], "precision_at_1"),
    ] {
        scratch.write("rows.csv", tag_table(200, |row| cells[row % cells.len()].into()));
        assert_eq!(task(""), measure, "{cells:?}");
    }
    let names = ["Henry, Thomas", "Thomas, James", "James, Henry", "Henry, James"];
    scratch.write("rows.csv", tag_table(200, |row| names[row % 4].into()));
    scratch.says("train --data rows.csv", 1, &["--task classification", "--task multi-label"]);
}

#[test]
fn new_tags_are_learned_and_a_wide_last_layer_is_sparse() {
    let scratch = Scratch::new();
    let line = |row: usize, tags: usize| format!("{0},{1} {0}:1 {2}:1\n", row % tags, (row + 1) % tags, 200 + row % 11);
    scratch.write("old.svm", (0..1500).map(|row| line(row, 150)).collect::<String>());
    scratch.write("new.svm", (0..1800).map(|row| line(row, 180)).collect::<String>());
    let old = scratch.json("train --data old.svm --test-data old.svm --out old");
    let last = old["layers"].as_array().unwrap().last().unwrap();
    assert!(
        4.0 * number(&last["nonzeros"]) < number(&last["weights"]) && number(&old["test_precision_at_1"]) > 0.9,
        "{}",
        old["test"]
    );
    let new = scratch.json("train --data new.svm --test-data new.svm --init old");
    assert!(
        number(&new["start_precision_at_1"]) < 0.87 && number(&new["test_precision_at_1"]) > 0.93,
        "{} after {}",
        new["test"],
        new["start"]
    );
}

#[test]
fn thousands_of_rare_tags_stay_unlikely_as_training_goes_on() {
    let scratch = Scratch::new();
    let line = |row: usize| format!("{},{} {}:1 {}:1\n", row % 8, 8 + row, 1 + row % 8, 20 + row % 7);
    scratch.write("rare.svm", (0..3000).map(line).collect::<String>());
    let short = "--max-steps 400 --batch-size 16 --learning-rate 0.03";
    let test = &scratch.json(&format!("train --data rare.svm --test-data rare.svm --validation 0 {short}"))["test"];
    assert!(number(&test["log_loss"]) < 0.85 * number(&test["baseline_log_loss"]), "{test}");
}

#[test]
fn quantiles_follow_the_spread_never_cross_and_cover() {
    let scratch = Scratch::new();
    scratch.write("rows.csv", table("x,y", 3000, |row, x| format!("{x},{}", 3.0 * x + (1.2 + x) * noise(row, 0))));
    let result = trained_in_every_way(&scratch, "--data rows.csv --quantiles 0.95,0.05,0.5,0.501");
    assert!((0.86..0.94).contains(&number(&result["test_coverage"])), "{result}");
    assert!((number(&result["validation"]["quantiles"][0]["below"]) - 0.05).abs() < 0.003, "{result}");

    let rows = scratch.json("predict run --data rows.csv")["predictions"].as_array().unwrap().clone();
    assert!(rows.iter().all(|row| row.as_array().unwrap().iter().map(number).is_sorted()));
    scratch.write("new.csv", "x\n-0.8\n0.8\n");
    assert!(
        scratch
            .run("predict run --data new.csv")
            .starts_with("quantile_0.05,quantile_0.5,quantile_0.501,quantile_0.95\n")
    );
    let ends = &scratch.json("predict run --data new.csv")["predictions"];
    for (row, width) in [(0, 0.72), (1, 3.6)] {
        assert!((number(&ends[row][3]) - number(&ends[row][0]) - width).abs() < 0.35, "{ends}");
    }

    scratch.run(&format!("train --data rows.csv {QUICK} --out mean"));
    let from_mean = scratch.json("train --data rows.csv --init mean --quantiles 0.1,0.9 --max-steps 200");
    assert!((0.75..0.85).contains(&number(&from_mean["test_coverage"])), "{from_mean}");
}

#[test]
fn an_interval_covers_a_skewed_target_that_is_often_zero() {
    let scratch = Scratch::new();
    let claim = |row: usize, x: f64| if noise(row, 1) < 0.0 { 0.0 } else { (2.0 * x + 2.0 * noise(row, 0)).exp() };
    scratch.write("rows.csv", table("x,y", 3000, |row, x| format!("{x},{}", claim(row, x))));
    let result = scratch.json(&format!("train --data rows.csv --quantiles 0.05,0.95 {QUICK}"));
    assert!((0.86..0.97).contains(&number(&result["test_coverage"])), "{result}");
}

#[test]
fn weights_decide_the_fit_and_the_score_and_are_no_input() {
    let scratch = Scratch::new();
    // The light rows say the opposite, and are twice as many.
    let line = |row: usize, x: f64| {
        let (weight, is_light) = if row.is_multiple_of(3) { (18, false) } else { (usize::from(row > 9), true) };
        format!("{weight},{x},{}", (x > 0.0) != is_light)
    };
    scratch.write("rows.csv", table("w,x,y", 900, line));
    let result = trained_in_every_way(&scratch, "--data rows.csv --weight w");
    assert!((0.85..0.94).contains(&number(&result["test_accuracy"])) && result["rows"]["left_out"] == 6, "{result}");
    assert_eq!(result["ranked_columns"].as_array().unwrap().len(), 1);

    scratch.write("bare.csv", table("x,y", 900, |row, x| line(row, x).split_once(',').unwrap().1.into()));
    scratch.says("eval run --data bare.csv", 0, &["without column `w`"]);
    let accuracy =
        |data: &str| number(&scratch.json(&format!("eval run --data {data} --keep 100"))["thresholds"][0]["accuracy"]);
    assert!(accuracy("bare.csv") < 0.4 && accuracy("rows.csv") > 0.85);

    scratch.write("last.csv", table("x,y,w", 90, |row, x| format!("{x},{},{}", x > 0.0, 1 + row % 3)));
    scratch.says(&format!("train --data last.csv --weight w {QUICK}"), 0, &["`y`, is the target"]);
}

#[test]
fn what_makes_no_sense_is_refused_with_its_reason() {
    let scratch = Scratch::new();
    let line = |row: usize, x: f64| {
        format!("{x},{},{},{},{}", 2.0 * x, row % 2, ["u", "v", "w"][row % 3], if row == 7 { -1 } else { 1 })
    };
    scratch.write("rows.csv", table("x,y,bit,kind,w", 60, line));
    for (flags, code, words) in [
        ("train --target y,kind", 1, "a model of its own"),
        ("train --target y,y", 1, "named twice"),
        ("train --target y,bit --quantiles 0.5", 1, "for one number"),
        ("train --target y,bit --task multi-label", 1, "takes 0 or 1"),
        ("train --target y,bit --task classification", 1, "one class"),
        ("train --target y,bit --class-weight balanced", 2, "one class a row"),
        ("train --target kind --task classification --quantiles 0.5", 1, "probabilities"),
        ("train --target y --quantiles 5,95", 2, "fractions"),
        ("train --target y --weight w", 1, "line 9"),
        ("train --target y --weight mass", 1, "no column `mass`"),
        ("train --target y --weight bit --group bit", 1, "has the weights"),
        ("fit --target y --weight bit", 2, "use `train`"),
    ] {
        scratch.says(&format!("{flags} --data rows.csv"), code, &[words]);
    }
}
