//! Which lines of a table are rows, and that no row changes the meaning of another.

use serde_json::Value;
use sparsewolf::data::{Data, DataConfig};

use crate::common::{Scratch, number, table};

fn trained(text: impl AsRef<[u8]>) -> Scratch {
    let scratch = Scratch::new();
    scratch.write("table.csv", text);
    scratch.run("train --data table.csv --radius 4,3 --max-steps 100 --validation 0 --out run");
    scratch
}

fn predictions(scratch: &Scratch, text: impl AsRef<[u8]>) -> Vec<Value> {
    scratch.write("new.csv", text);
    scratch.json("predict run --data new.csv")["predictions"].as_array().unwrap().clone()
}

fn rows_read(text: &str) -> usize {
    let scratch = Scratch::new();
    let data = Data::load(&DataConfig::new(scratch.write("table.csv", text)), 0, &()).unwrap();
    data.train.rows() + data.test.rows()
}

fn review(row: usize) -> String {
    format!("{} of item {row} today", ["total waste", "good buy", "fine deal"][row % 3])
}

#[test]
fn text_after_a_blank_row_is_predicted_and_text_that_says_total_is_learned_from() {
    let text = table("review,label", 300, |row, x| format!("{},{}", review(row), if x < 0.5 { -1 } else { 1 }));
    assert_eq!(rows_read(&text), 300);
    let new = table("review,label", 9, |row, _| if row == 3 { ",".into() } else { review(row) + "," });
    assert_eq!(predictions(&trained(text), new).len(), 9);
}

#[test]
fn summaries_are_left_out_wherever_they_stand() {
    let line = |row: usize| format!("g{},{},{}\n", row / 4, 1 + row % 4, 10 + 2 * (row % 4));
    let rows: String = (0..40).map(line).collect();
    let pivot: String = (0..40).map(|row| line(row) + if row % 4 == 3 { "g Total,2.5,52\n" } else { "" }).collect();
    for body in [
        pivot,
        format!("All regions,100,520\n{rows}"),
        format!("{rows}Grand Total,101,530\n"),
        format!("{rows}\nMean,2.5,13\nStd. dev.,1.1,2.2\nCount,40,40\n"),
        format!("{rows}\nSource: survey, 2024\nNote: in EUR, excl. VAT, rounded\n"),
    ] {
        assert_eq!(rows_read(&format!("group,units,sales\n{body}")), 40, "{body}");
    }
    let scratch = Scratch::new();
    scratch.write("two.csv", format!("group,units,sales\n{rows}\nshop,staff,rent\n{rows}"));
    scratch.says("train --data two.csv", 1, &["line 43", "another table"]);
}

#[test]
fn a_first_row_that_the_model_can_read_is_no_row_of_units() {
    let code = |row: usize| ["A12", "1", "2", "3", "4"][row % 5];
    let scratch = trained(table("group,code,y", 90, |row, _| format!("g{},{},{}.5", row % 3, code(row), row % 15)));
    assert_eq!(predictions(&scratch, "group,code\ng0,A12\ng1,3\ng2,4\ng1,1\n").len(), 4);
}

#[test]
fn a_short_file_is_read_in_the_encoding_that_can_spell_the_models_categories() {
    let text =
        table("city,y", 90, |row, x| format!("{},{}", ["Tromsø", "Forlì", "Bonn"][row % 3], (row % 3) as f64 + x));
    let windows = |text: &str| encoding_rs::WINDOWS_1252.encode(text).0.into_owned();
    for scratch in [trained(&text), trained(windows(&text))] {
        for new in ["city\nTromsø\n", "city\nForlì\n"] {
            assert_eq!(predictions(&scratch, windows(new)), predictions(&scratch, new));
        }
    }
}

#[test]
fn one_date_in_another_order_does_not_reorder_the_others() {
    let scratch =
        trained(table("day,y", 200, |row, _| format!("{}/{}/2023,{}.5", 1 + row % 28, 1 + row % 12, row % 12)));
    scratch.write("new.csv", "day\n01/12/2023\n02/11/2023\n03/10/2023\n04/25/2023\n");
    scratch.says("predict run --data new.csv", 1, &["line 5", "--date-order mdy"]);
}

#[test]
fn open_ends_and_durations_are_numbers_in_the_target_too_and_a_stray_time_is_not() {
    let line = |row: usize, x: f64| {
        let dose = if row.is_multiple_of(10) { "<0.5".into() } else { format!("{:.2}", 0.5 + 9.0 * x) };
        format!("{:.0}%,{}:30:00,{dose}", 100.0 * x, (row % 60) as i64 - 30)
    };
    let scratch = trained(table("share,lag,dose", 300, line));
    let found = predictions(&scratch, "share,lag\n<10%,-1:30:00\n0.09,-5400\nMore than 90%,0\n91%,0\n");
    assert!((0..2).all(|pair| (number(&found[2 * pair]) - number(&found[2 * pair + 1])).abs() < 1e-4), "{found:?}");
    scratch.write("new.csv", "share,lag\n12:30:00,0\n");
    scratch.says("predict run --data new.csv", 1, &["`12:30:00` is not a number"]);
}
