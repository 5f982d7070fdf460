//! `predict --explain`.

use serde_json::Value;

use crate::common::{Scratch, noise, number, table, write_stripes};

/// The columns `a`, `b`, `kind` and `junk`, and the effects of the first three about their means.
fn row(row: usize) -> (String, [f64; 3]) {
    let [a, b, junk] = [0, 1, 2].map(|column| noise(row, column));
    (
        format!("{a},{b},{},{junk}", ["u", "v", "w"][row % 3]),
        [4.0 * a, 6.0 * (b * b - 1.0 / 3.0), [-2.0, 0.0, 2.0][row % 3]],
    )
}

#[track_caller]
fn assert_adds_up(explanation: &Value, output: f64) {
    let amounts: f64 = explanation["reasons"].as_array().unwrap().iter().map(|reason| number(&reason[1])).sum();
    let sum = number(&explanation["baseline"]) + amounts + number(&explanation["remainder"]);
    assert!((sum - output).abs() < 1e-4 * output.abs().max(1.0), "{explanation} for {output}");
}

#[test]
fn the_reasons_are_the_true_effects_and_add_up_to_the_prediction() {
    let scratch = Scratch::new();
    let line = |index: usize, _| format!("{},{}", row(index).0, 100.0 + row(index).1.iter().sum::<f64>());
    scratch.write("rows.csv", table("a,b,kind,junk,y", 1500, line));
    scratch.run("train --data rows.csv --radius 4 --max-steps 500 --out run");
    scratch.write("new.csv", table("a,b,kind,junk", 60, |index, _| row(5000 + index).0));
    for count in [1, 4] {
        let result = scratch.json(&format!("predict run --data new.csv --explain {count}"));
        for (index, explanation) in result["explanations"].as_array().unwrap().iter().enumerate() {
            assert_adds_up(explanation, number(&result["predictions"][index]));
            assert!(count == 1 || number(&explanation["remainder"]).abs() < 1e-3, "{explanation}");
            for reason in explanation["reasons"].as_array().unwrap() {
                let column = ["a", "b", "kind"].iter().position(|name| reason[0] == *name);
                let effect = column.map_or(0.0, |column| row(5000 + index).1[column]);
                assert!((number(&reason[1]) - effect).abs() < 0.5, "{explanation} for {effect}");
            }
        }
    }
    let text = scratch.run("predict run --data new.csv --explain 2");
    assert!(text.starts_with("prediction,baseline,reason_1,amount_1,reason_2,amount_2,remainder\n"), "{text}");
}

#[test]
fn classes_are_explained_in_log_odds_and_several_targets_each_by_itself() {
    let scratch = Scratch::new();
    let line =
        |index: usize, _| format!("{},{},{},{}", row(index).0, row(index).1[0] > 0.0, row(index).1[0], row(index).1[2]);
    scratch.write("rows.csv", table("a,b,kind,junk,class,y,z", 600, line));
    scratch.write("new.csv", "a,b,kind,junk\n-0.8,0.1,w,0.3\n");
    let explained = |flags: &str, more: &str| {
        scratch.run(&format!(
            "train --data rows.csv --columns a,b,kind,junk {flags} --radius 4 --max-steps 200 --out run --overwrite"
        ));
        scratch.json(&format!("predict run --data new.csv --explain 1 {more}"))
    };
    let result = explained("--target class", "--logits");
    let explanation = &result["explanations"][0];
    assert_adds_up(explanation, number(&result["logits"][0][0]) - number(&result["logits"][0][1]));
    assert!(explanation["reasons"][0][0] == "a" && number(&explanation["reasons"][0][1]) > 1.0, "{result}");

    let result = explained("--target y,z", "");
    for (target, column) in ["a", "kind"].into_iter().enumerate() {
        assert_adds_up(&result["explanations"][0][target], number(&result["predictions"][0][target]));
        assert_eq!(result["explanations"][0][target]["reasons"][0][0], column);
    }
    scratch.says("predict run --data new.csv --explain 1 --precision integer", 2, &["f32"]);
}

#[test]
fn sparse_rows_name_their_features_and_pictures_are_refused() {
    let scratch = Scratch::new();
    scratch.write(
        "rows.svm",
        (0..600).map(|row| format!("{} {}:1 {}:1\n", row % 2, 1 + row % 2, 3 + row % 199)).collect::<String>(),
    );
    scratch.run("train --data rows.svm --hidden 16 --epochs 20 --out run");
    let result = scratch.json("predict run --data rows.svm --explain 2");
    assert!((0..600).all(|row| number(&result["explanations"][row]["remainder"]).abs() < 1e-4));
    let names = [0, 1].map(|row| result["explanations"][row]["reasons"][0][0] == format!("feature {}", 1 + row));
    assert!(names.contains(&true), "{}", result["explanations"][0]);

    write_stripes(&scratch, "stripes", 20);
    scratch.run("train --data stripes --hidden 4 --max-steps 1 --out pictures");
    scratch.says("predict pictures --data stripes --explain 1", 2, &["no columns"]);
}
