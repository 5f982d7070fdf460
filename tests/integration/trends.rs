//! Predictions beyond the range of training.

use std::f64::consts::TAU;

use sparsewolf::model::Model;

use crate::common::{Scratch, date, noise, number, table};

/// The RMSE on the 90 days after two and a half years of daily sales, whose noise has an RMSE of 1.7.
fn forecast_error(level: impl Fn(f64) -> f64) -> f64 {
    let scratch = Scratch::new();
    let row = |day: usize| {
        format!("{},{},{:.2}", date(day), day % 3, level(day as f64) + 5.0 * (day % 3) as f64 + 3.0 * noise(day, 0))
    };
    scratch.write("past.csv", table("day,offer,sales", 900, |day, _| row(day)));
    scratch.write("next.csv", table("day,offer,sales", 90, |day, _| row(900 + day)));
    number(&scratch.json("train --data past.csv --test-data next.csv --radius 2")["test_rmse"])
}

#[test]
fn a_trend_goes_on_through_the_seasons() {
    // Holding the last level would be off by 13, and by 19.
    assert!(forecast_error(|day| 100.0 + 0.25 * day) < 2.5);
    assert!(forecast_error(|day| 100.0 + 0.1 * day + 30.0 * (TAU * day / 365.25).sin()) < 6.0);
}

#[test]
fn a_trend_goes_on_through_weeks_quarters_and_months() {
    type Spelling = fn(usize, usize) -> String;
    let calendars: [(&str, usize, Spelling); 3] = [
        ("week", 52, |year, week| format!("{year}-W{week:02}")),
        ("quarter", 4, |year, quarter| format!("Q{quarter} {year}")),
        ("year,month", 12, |year, month| format!("{year},{month}")),
    ];
    for (header, per_year, period) in calendars {
        let row = |row: usize| {
            let time = row * per_year / 156;
            let sales = 100.0 + 40.0 * time as f64 / per_year as f64 + 5.0 * (row % 3) as f64 + noise(row, 0);
            format!("{},{},{sales:.2}", period(2015 + time / per_year, time % per_year + 1), row % 3)
        };
        let scratch = Scratch::new();
        scratch.write("past.csv", table(&format!("{header},offer,sales"), 702, |index, _| row(index)));
        scratch.write("next.csv", table(&format!("{header},offer,sales"), 156, |index, _| row(702 + index)));
        let error = number(&scratch.json("train --data past.csv --test-data next.csv --radius 2")["test_rmse"]);
        // Holding the last level would be off by 23 or more.
        assert!(error < 5.0, "{header}: {error}");
    }
}

#[test]
fn growth_by_a_factor_goes_on_too() {
    // Holding the last level would be off by 180.
    assert!(forecast_error(|day| 20.0 * (day / 250.0).exp()) < 40.0);
}

#[test]
fn the_last_level_is_held_after_a_jump() {
    assert!(forecast_error(|day| if day < 885.0 { -20.0 } else { 40.0 }) < 10.0);
}

#[test]
fn a_line_goes_on_for_the_width_of_its_range_and_a_plateau_does_not() {
    let scratch = Scratch::new();
    let row = |row, x: f64| format!("{x},{},{}", noise(row, 0), 3.0 * x + 4.0 * noise(row, 0).min(0.0));
    scratch.write("table.csv", table("load,dose,y", 600, row));
    scratch.run("train --data table.csv --radius 8 --out run");
    let rows = [[2.0, 0.0], [-2.5, 0.0], [1e6, 0.0], [0.0, 2.5], [0.0, -2.0]];
    let outputs = Model::load(scratch.path("run")).unwrap().predictor().outputs(rows.as_flattened()).unwrap();
    let expected = [6.0, -7.5, 9.0, 0.0, -8.0];
    assert!(
        outputs.iter().zip(expected).all(|(output, expected): (_, f32)| (output - expected).abs() < 0.5),
        "{outputs:?}"
    );
}
