//! `--init` learns what is new in the data, and tests on nothing that it has trained on.

use serde_json::Value;
use sparsewolf::model::Model;

use crate::common::{Scratch, date, noise, number, table};

const QUICK: &str = "--radius 4 --max-steps 400";

/// Trains on `old`, and then from there on `new`.
fn fine_tuned(old: &str, first_flags: &str, new: &str, flags: &str) -> (Scratch, Value) {
    let scratch = Scratch::new();
    scratch.write("table.csv", old);
    scratch.run(&format!("train --data table.csv --out old {QUICK} {first_flags}"));
    scratch.write("table.csv", new);
    let result = scratch.json(&format!("train --data table.csv --init old --out new {flags}"));
    (scratch, result)
}

fn rows(header: &str, numbers: std::ops::Range<usize>, line: impl Fn(usize, [f64; 2]) -> String) -> String {
    table(header, numbers.len(), |row, _| {
        line(numbers.start + row, [0, 1].map(|column| noise(numbers.start + row, column)))
    })
}

fn plain(numbers: std::ops::Range<usize>) -> String {
    rows("a,b,y", numbers, |_, [a, b]| format!("{a},{b},{}", a > 0.0))
}

#[track_caller]
fn assert_learns(result: &Value) {
    assert!(number(&result["start_accuracy"]) < 0.85 && number(&result["test_accuracy"]) > 0.92, "{result}");
}

#[test]
fn classes_are_added_or_replaced() {
    let more = rows("a,b,y", 400..900, |_, [a, b]| {
        format!("{a},{b},{}", if b > 0.3 { "maybe".into() } else { (a > 0.0).to_string() })
    });
    let others = rows("a,b,y", 400..900, |_, [a, b]| format!("{a},{b},{}", if b > 0.0 { "up" } else { "down" }));
    for (new, labels) in [(more, &["false", "true", "maybe"][..]), (others, &["down", "up"])] {
        let (scratch, result) = fine_tuned(&plain(0..400), "", &new, "");
        assert_learns(&result);
        assert_eq!(Model::load(scratch.path("new")).unwrap().schema().labels().unwrap(), labels);
    }
}

#[test]
fn a_new_column_is_learned_in_its_place_and_one_that_was_ignored_stays_out() {
    let old = rows("a,leak,y", 0..400, |_, [a, _]| format!("{a},{0},{0}", a > 0.0));
    let new = rows("b,leak,a,y", 400..900, |_, [a, b]| format!("{b},{0},{a},{0}", a + 2.0 * b > 0.0));
    let (scratch, result) = fine_tuned(&old, "--ignore leak", &new, "");
    assert_learns(&result);
    assert!(!result["ranked_columns"].to_string().contains("leak"));
    scratch.write("bare.csv", "0.5,true,-0.5\n-0.5,true,0.5\n");
    assert_eq!(scratch.json("predict new --data bare.csv")["predictions"], serde_json::json!(["true", "false"]));
    assert_eq!(scratch.json("train --resume new")["test"], result["test"]);
}

#[test]
fn new_categories_and_words_are_learned() {
    for (flags, cell) in [("", "t"), ("--text town", "from the town of ")] {
        let towns = |numbers, count: usize| {
            rows("town,a,y", numbers, |row, [a, _]| {
                format!("{cell}{},{a},{}", ["x", "y", "z", "w"][row % count], row % 2 == 0)
            })
        };
        assert_learns(&fine_tuned(&towns(0..400, 2), flags, &towns(400..900, 4), "").1);
    }
}

#[test]
fn new_libsvm_features_are_learned_whatever_their_numbers_and_units() {
    for [kept, added] in [[2, 3], [2, 900_000], [900_000, 2]] {
        let line = |row: usize, unit: f64| {
            let [a, b] = [0, 1].map(|column| noise(row, column));
            let mut entries = vec![(1, noise(row, 2)), (kept, a), (added, unit * b)];
            entries.retain(|entry| entry.1 != 0.0);
            entries.sort_by_key(|entry| entry.0);
            let entries: String = entries.iter().map(|(index, value)| format!(" {index}:{value}")).collect();
            format!("{}{entries}\n", u8::from(a + 2.0 * b * unit.min(1.0) > 0.0))
        };
        let scratch = Scratch::new();
        scratch.write("old.svm", (0..400).map(|row| line(row, 0.0)).collect::<String>());
        scratch.write("new.svm", (400..900).map(|row| line(row, 5000.0)).collect::<String>());
        scratch.run(&format!("train --data old.svm --hidden 32 --out old {QUICK}"));
        let result = scratch.json("train --data new.svm --init old --out new");
        assert_learns(&result);
        assert!(number(&result["start_accuracy"]) > 0.55, "{result}");
        assert_eq!(scratch.json("train --resume new")["test"], result["test"]);
    }
}

#[test]
fn ranges_widen_to_a_later_period() {
    let sales = |days| {
        rows("day,load,sales", days, |day, [a, b]| {
            format!("{},{},{}", date(day), a * day as f64, 0.25 * day as f64 + (0.05 * a * day as f64).abs() + b)
        })
    };
    let (_, result) = fine_tuned(&sales(0..365), "", &sales(365..1095), "");
    assert!(number(&result["test_rmse"]) < 0.25 * number(&result["start_rmse"]), "{result}");
    assert_eq!(result["split"]["kind"], "time");
}

#[test]
fn no_test_row_is_one_that_an_earlier_run_trained_on() {
    // The target is a coin, so only a row that was trained on can be predicted.
    let coins = |numbers: std::ops::Range<usize>| {
        let first = numbers.start;
        let others = |row| (3..9).map(|column| format!("{},", noise(row, column))).collect::<String>();
        rows("id,a,b,c,d,e,f,g,h,y", numbers, |row, [a, b]| {
            format!("{},{a},{b},{}{}", row - first, others(row), noise(row, 2) > 0.0)
        })
    };
    let (scratch, result) = fine_tuned(&coins(100..400), "--epochs 40", &coins(0..400), "--seed 5 --max-steps 1");
    assert_eq!(result["test"]["rows"], 80);
    assert!(number(&result["start_accuracy"]) < 0.62, "{result}");
    assert!(number(&scratch.json("eval old --data table.csv --keep 100")["thresholds"][0]["accuracy"]) > 0.65);

    scratch.run("train --data table.csv --init new --seed 6 --max-steps 1 --out third");
    assert_eq!(scratch.json("eval new third --keep 100")["same_rows"], true);
    scratch.says("train --data table.csv --init new --folds 3", 2, &["was trained on some of these rows"]);

    let (_, result) = fine_tuned(&coins(0..400), "--split none", &coins(0..400), "--max-steps 1");
    assert!(result["split"]["kind"] == "none" && result["test"].is_null(), "{result}");
}

#[test]
fn a_sparse_start_stays_as_sparse() {
    let scratch = Scratch::new();
    let first = scratch.json("train --hidden 64,64 --sparsity 0.99,0.97 --epochs 2 --out run");
    scratch.run("export run --format safetensors --out state.safetensors");
    let second = scratch.json("train --init state.safetensors --epochs 2");
    for layer in 0..2 {
        assert!(
            number(&second["layers"][layer]["nonzeros"]) <= number(&first["layers"][layer]["nonzeros"]),
            "{second}"
        );
    }
}

#[test]
fn the_starts_groups_are_remembered() {
    let visits = |numbers, first_store: usize| {
        rows("store,a,b,y", numbers, |row, [a, b]| format!("s{},{a},{b},{}", first_store + row % 50, a > 0.0))
    };
    let (_, result) = fine_tuned(&visits(0..500, 0), "--group store", &visits(500..1000, 0), "--max-steps 1");
    assert_eq!(result["split"]["column"], "store");
    let (scratch, _) =
        fine_tuned(&visits(0..500, 0), "--group store --split none", &visits(500..1000, 0), "--max-steps 1");
    scratch.says("train --data table.csv --init old --max-steps 1", 0, &["or their groups, so none can be a test row"]);
}

#[test]
fn a_short_period_keeps_the_starts_trend_and_a_start_without_one_gains_it() {
    let sales =
        |days| rows("day,a,sales", days, |day, [a, b]| format!("{},{a},{}", date(day), 0.5 * day as f64 + 3.0 * a + b));
    for (first_flags, days) in [("", 600..630), ("", 570..630), ("--split random", 0..630)] {
        let (scratch, _) = fine_tuned(&sales(0..600), first_flags, &sales(days), "");
        scratch.write("next.csv", sales(630..690));
        let error = number(&scratch.json("eval new --data next.csv --keep 100")["thresholds"][0]["rmse"]);
        assert!(error < 3.0, "{first_flags}: {error}");
    }
}

#[test]
fn a_target_in_other_units_is_scaled_again() {
    let amounts = |numbers, unit: f64| rows("a,b,y", numbers, |_, [a, b]| format!("{a},{b},{}", unit * (a + b * b)));
    let (_, result) = fine_tuned(&amounts(0..400, 1.0), "", &amounts(400..800, 1000.0), "");
    assert!(number(&result["test_r2"]) > 0.98, "{result}");
}

#[test]
fn a_linear_model_regains_a_column_that_it_dropped_and_gains_others() {
    let scratch = Scratch::new();
    scratch.write("old.csv", plain(0..400));
    assert_eq!(scratch.json("fit --data old.csv --radius 0.5 --out old")["nonzeros"], 1);
    for (header, flags) in [("a,b,y", "--columns a,b"), ("a,c,y", "")] {
        scratch.write("new.csv", rows(header, 400..900, |_, [a, b]| format!("{a},{b},{}", b > 0.0)));
        assert_learns(&scratch.json(&format!(
            "train --data new.csv --test-data new.csv --init old --method adam --learning-rate 0.05 {flags}"
        )));
    }
}
