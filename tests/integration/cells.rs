//! Cells keep their meaning, and what is said of them is true.

use sparsewolf::data::{Data, DataConfig};

use crate::common::{Notes, Scratch, npy, npz, number, table};

fn load(text: &str, change: impl FnOnce(&mut DataConfig)) -> (Data, String) {
    let scratch = Scratch::new();
    let mut config = DataConfig::new(scratch.write("table.csv", text));
    change(&mut config);
    let notes = Notes::default();
    (Data::load(&config, 0, &notes).unwrap_or_else(|error| panic!("{error}")), notes.text())
}

fn categories(cells: &[&str], rows: usize) -> (Vec<String>, String) {
    let text = table("c,y", rows, |row, _| format!("{},{}", cells[row % cells.len()], row % 7 % 2));
    let (data, notes) = load(&text, |config| config.categorical = vec!["c".into()]);
    (data.schema.columns()[0].1.unwrap().into(), notes)
}

#[test]
fn codes_stay_apart_and_spellings_of_one_value_meet_with_a_note() {
    let codes = ["007", "3.1", "3.10", "40012341", "40012342", "7"];
    assert_eq!(categories(&codes, 60).0, codes);
    assert_eq!(categories(&["", "None", "brick"], 60).0, ["", "brick", "None"]);
    let (merged, notes) = categories(&["yes", "yes", "Yes", "1", "1", "1.0"], 120);
    assert!(merged == ["1", "yes"] && notes.contains("`1`, `1.0` are taken for one value"), "{merged:?} {notes}");

    let (data, notes) = load(&table("x,y", 60, |row, x| format!("{x},{}", ["no", "NO", "no", "yes"][row % 4])), |_| {});
    assert!(data.schema.labels().unwrap() == ["no", "yes"] && notes.contains("`NO`, `no`"), "{notes}");
}

#[test]
fn numbers_keep_their_spelling_in_a_column_whose_words_come_late() {
    let cell = |row: usize| if row >= 70_000 { ["a", "b", "c"][row % 3] } else { ["3.1", "3.10"][row % 2] };
    let (data, _) = load(&table("c,y", 80_000, |row, _| format!("{},{}", cell(row), row % 2)), |_| {});
    assert_eq!(data.schema.columns()[0].1.unwrap(), ["3.1", "3.10", "a", "b", "c"]);
}

/// The accuracy, or the RMSE, after training on a table with no flags.
fn score(scratch: &Scratch, text: &str) -> f64 {
    scratch.write("table.csv", text);
    let result = scratch.json("train --data table.csv --out run --overwrite");
    result["test_accuracy"].as_f64().unwrap_or_else(|| number(&result["test_rmse"]))
}

#[test]
fn small_differences_of_large_numbers_survive() {
    let scratch = Scratch::new();
    assert!(score(&scratch, &table("t,y", 300, |_, x| format!("{},{}", 1.7e12 + 20.0 * x, 5e9 + 10.0 * x))) < 0.5);
    scratch.write("new.csv", "t\n1700000000010\n");
    assert!((number(&scratch.json("predict run --data new.csv")["predictions"][0]) - 5_000_000_005.0).abs() < 0.5);

    let values: Vec<u8> = (0..200).flat_map(|row| (1e12 + f64::from(row % 2)).to_le_bytes()).collect();
    let labels: Vec<u8> = (0..200).map(|row| row % 2).collect();
    scratch.write(
        "d.npz",
        npz(&[("x", npy("<f8", false, "(200, 1)", &values)), ("y", npy("|u1", false, "(200,)", &labels))]),
    );
    assert_eq!(scratch.json("train --data d.npz")["test_accuracy"], 1.0);
}

#[test]
fn a_lone_value_among_gaps_is_a_signal_and_rounding_noise_is_none() {
    let scratch = Scratch::new();
    assert_eq!(score(&scratch, &table("ticked,y", 200, |_, x| if x > 0.0 { "1,in" } else { ",out" }.into())), 1.0);
    let (_, notes) =
        load(&table("sum,x,y", 60, |row, x| format!("{},{x},{}", [0.3, 0.1 + 0.2][row % 2], row % 2)), |_| {});
    assert!(notes.contains("constant: `sum`"), "{notes}");
}

#[test]
fn the_decimal_mark_of_training_settles_a_later_doubt() {
    let scratch = Scratch::new();
    scratch
        .write("rents.csv", table("area;rent", 300, |_, x| format!("{:.3};{:.0}", 5.0 + 4.0 * x, 500.0 + 400.0 * x)));
    scratch.says("train --data rents.csv", 1, &["line 2", "--decimal"]);
    scratch.run("train --data rents.csv --decimal , --out run");
    let predicted = |text: &str| {
        scratch.write("new.csv", text);
        number(&scratch.json("predict run --data new.csv")["predictions"][0])
    };
    assert!((predicted("area;note\n8.500;1.5\n") - 850.0).abs() < 20.0);
    assert_eq!(predicted("area;note\n8.500;1.5\n"), predicted("note,area\nx,8500.0\n"));
}

#[test]
fn truths_stand_for_the_zeros_and_ones_of_training_and_for_no_other_numbers() {
    let scratch = Scratch::new();
    scratch.write("table.csv", table("flag,x,y", 100, |row, x| format!("{},{},{}", row % 2, x, x + (row % 2) as f64)));
    scratch.run("train --data table.csv --target y --radius 2 --epochs 3 --out run");
    scratch.write("digits.csv", "flag,x\n1,0.5\n0,0.5\n");
    scratch.write("truths.csv", "flag,x\nTrue,0.5\nFALSE,0.5\n");
    assert_eq!(scratch.run("predict run --data truths.csv"), scratch.run("predict run --data digits.csv"));
    scratch.says("predict run --data truths.csv", 0, &["`True` is read as `1`"]);
    scratch.write("wrong.csv", "flag,x\n1,True\n0,0.5\n");
    scratch.says("predict run --data wrong.csv", 1, &["`True` is not a number"]);
}

#[test]
fn a_first_row_that_counts_from_zero_is_pointed_out() {
    let scratch = Scratch::new();
    scratch.write("table.csv", table("0.5,0.5,1", 100, |row, x| format!("{x},{},{}", row % 3, x + (row % 3) as f64)));
    scratch.run("train --data table.csv --no-header --radius 2 --epochs 3 --out run");
    for frame in ["0,1\n0.5,2\n", ",0,1\n0,0.5,2\n"] {
        scratch.write("frame.csv", frame);
        scratch.says("predict run --data frame.csv", 0, &["line 1 is taken for data", "header=False"]);
    }
}

#[test]
fn a_packed_date_is_read_in_any_spelling_of_its_number() {
    let scratch = Scratch::new();
    let line = |row: usize, x: f64| format!("2022{:02}{:02},{x},{}", 1 + row % 12, 1 + row % 28, x + (row % 12) as f64);
    scratch.write("table.csv", table("day,x,y", 200, line));
    scratch.run("train --data table.csv --target y --radius 2 --epochs 3 --out run");
    let predicted = |day: &str| {
        scratch.write("new.csv", format!("day,x\n{day},0.5\n"));
        scratch.run("predict run --data new.csv")
    };
    for day in ["20220305", "20220305.0", "2.022030500000000000e+07"] {
        assert_eq!(predicted(day), predicted("2022-03-05"), "{day}");
    }
}

#[test]
fn dates_give_a_trend_and_a_weekday_in_any_spelling() {
    let scratch = Scratch::new();
    // 2024 began on a Monday.
    let sales = |day: usize| day + if day % 7 >= 5 { 40 } else { 0 };
    let date = |day: usize| chrono::NaiveDate::from_yo_opt(2024, day as u32 + 1).unwrap();
    assert!(score(&scratch, &table("day,sales", 300, |day, _| format!("{},{}", date(day), sales(day)))) < 4.0);
    let predict = |cell: &str, flags: &str| {
        scratch.write("new.csv", format!("day\n{cell}\n"));
        number(&scratch.json(&format!("predict run --data new.csv {flags}"))["predictions"][0])
    };
    let saturday = predict("2024-11-02", "");
    assert!((saturday - sales(306) as f64).abs() < 15.0, "{saturday}");
    assert_eq!(
        [predict("Nov 2, 2024", ""), predict("20241102", ""), predict("02/11/2024", "--date-order dmy")],
        [saturday; 3]
    );
    scratch.says("predict run --data new.csv", 1, &["line 2", "`02/11/2024`", "--date-order dmy or --date-order mdy"]);
    scratch.says("export run --format onnx --out net.onnx", 0, &["days since 1970-01-01"]);
}

#[test]
fn free_text_is_learned_from_by_its_words() {
    let scratch = Scratch::new();
    let fillers = ["the", "parcel", "came", "on", "monday", "and", "we", "found", "it", "quite", "so"];
    let review = |row: usize, x: f64| {
        let word = if x > 0.0 { ["great", "Lovely"][row % 2] } else { ["broken", "LATE"][row % 2] };
        format!(
            "\"{} {}, {word}: {}!\",{},{}",
            fillers[row % 11],
            fillers[row / 11 % 11],
            fillers[row / 121],
            ["a", "b"][row % 5 % 2],
            x > 0.0
        )
    };
    assert_eq!(score(&scratch, &table("review,shop,happy", 400, review)), 1.0);
    scratch.write("new.csv", "shop,review\na,\"LOVELY,\nthanks\"\nb,it came late\n");
    assert_eq!(scratch.run("predict run --data new.csv"), "prediction\ntrue\nfalse\n");
}

#[test]
fn only_an_identifier_is_called_one() {
    let header = "customerID,AMOUNT_PAID,price,ratio,weight,code,y";
    let row = |row: usize, x: f64| {
        let ratio = if row.is_multiple_of(6) { "inf".into() } else { x.to_string() };
        format!(
            "{},{},₹{:.2},{ratio},{:.1} kg,c-{row},{}",
            row * 7919 % 1009,
            row * 7919 % 10_007,
            900.0 * x,
            90.0 * x,
            row % 3 % 2
        )
    };
    let (data, notes) = load(&table(header, 100, row), |_| {});
    assert_eq!(data.schema.columns(), ["AMOUNT_PAID", "price", "ratio", "weight"].map(|name| (name, None)));
    assert!(notes.contains("identifiers: `customerID`, `code`\n"), "{notes}");
}

#[test]
fn row_numbers_that_predict_are_pointed_out_and_totals_are_left_out() {
    let sorted =
        |name: &str| table(&format!("{name},x,y"), 100, |row, x| format!("{},{x},{}", 3 * row + row % 2, row / 50));
    assert_eq!(["ticket", "lfd", "day"].map(|name| load(&sorted(name), |_| {}).0.schema.width()), [1, 1, 2]);
    let by_size = table("size_rank,lot,y", 100, |row, _| format!("{row},{},{}", row.pow(3), row / 50));
    assert!(load(&by_size, |_| {}).1.contains("name them in `ignore`): `lot`"));
    let (data, notes) = load(&sorted("order_no"), |_| {});
    assert!(data.schema.width() == 1 && notes.contains("the order of the rows predicts the target"), "{notes}");

    let shops = table("staff,sales", 40, |row, _| format!("{},{}", 1 + row % 4, 10 * (row % 8) + 5));
    assert!(!load(&shops, |_| {}).1.contains("totals"));
    assert!(load(&(shops + "100,1600\n"), |_| {}).1.contains("left out as totals of other rows: 1 (line 42)"));
}

#[test]
fn a_useless_model_and_far_values_are_pointed_out() {
    let scratch = Scratch::new();
    scratch.write("table.csv", table("x,y", 200, |_, x| format!("{x},{}", 2.0 * x)));
    scratch.says(
        "train --data table.csv --learning-rate 1000 --max-steps 50",
        0,
        &["no better than always giving the mean"],
    );
    let good = scratch.command("train --data table.csv --out run").output().unwrap();
    assert!(!String::from_utf8_lossy(&good.stderr).contains("better than"));
    scratch.write("new.csv", "x\n0.5\n500\n");
    scratch.says("predict run --data new.csv", 0, &["`x` lies far outside the range of training: 1 (line 3)"]);
}

#[test]
fn many_numbered_classes_are_classes_and_a_count_is_a_number() {
    let is_classified = |target: fn(usize) -> usize| {
        load(&table("x,y", 1300, |row, x| format!("{x},{}", target(row))), |_| {}).0.schema.labels().is_some()
    };
    assert!(is_classified(|row| row % 26));
    assert!(!is_classified(|row| if row < 40 { row } else { row % 12 }));
}
