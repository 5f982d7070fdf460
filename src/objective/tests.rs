//! Losses against their formulas and finite differences, and weighted scores against repeated rows.

use proptest::prelude::*;

use super::*;
use crate::data::{Data, Quantile, Shape, TagRows, Tags, Task};
use crate::testing::assert_close;

const ROWS: usize = 12;

/// A target of each kind with three outputs, or one for a lone number, and the targets of [`ROWS`] rows.
fn kinds() -> Vec<(Target, Targets)> {
    let labels = || ["a", "b", "c"].map(String::from).to_vec();
    let number = |is_log| Number { is_log, offset: f32::from(!is_log), ..Number::new("y".into(), 2.0, 0.0) };
    let values = |step: usize| (0..ROWS).map(|row| (row * step % 7) as f32).collect::<Vec<f32>>();
    let quantiles = [0.1, 0.5, 0.8].map(|level| Quantile { level, shift: 0.0 }).to_vec();
    let mut tags = TagRows::default();
    (0..ROWS).for_each(|row| tags.push((0..3).filter(|tag| row >> tag & 1 == 1)));
    let with_gaps = values(2).into_iter().map(|value| if value == 4.0 { f32::NAN } else { value }).collect();
    let mut kinds = vec![
        (
            Target::Classes { column: "y".into(), labels: labels(), are_names: false },
            Targets::Classes((0..ROWS as u32).map(|row| row % 3).collect()),
        ),
        (
            Target::Tags(Tags { column: None, labels: labels(), separator: "|".into(), threshold: 0.4 }),
            Targets::Tags(tags),
        ),
        (
            Target::Several(vec![number(false), number(true), number(false)]),
            Targets::Several(vec![values(1), values(3), with_gaps]),
        ),
    ];
    for (is_log, quantiles) in [(false, Vec::new()), (true, Vec::new()), (false, quantiles.clone()), (true, quantiles)]
    {
        kinds.push((Target::Number(Number { quantiles, ..number(is_log) }), Targets::Numbers(values(3))));
    }
    kinds
}

fn loss_of(target: &Target, targets: Targets) -> Arc<dyn Loss> {
    let rows = (vec![0.0; ROWS], vec![0.0; ROWS]);
    let train = Data::from_rows(Shape::flat(1), Task::Regression, rows.clone(), rows).unwrap().train;
    let recipe = Recipe { label_smoothing: Some(0.3), ..Recipe::default() };
    target.loss(Dataset { targets: targets.into(), ..train }, &recipe)
}

#[test]
fn each_loss_is_its_formula() {
    // Row 1 has the class `b`, the tag `a`, and the numbers 1, 3 and 2. A lone number is 3.
    let outputs = [0.5f32, -1.0, 2.0];
    let exp = outputs.map(f32::exp);
    let poisson = |prediction: f32| 2.0 * (1.5 * (1.5 / prediction).ln() - 1.5 + prediction);
    let expected = [
        exp.iter().sum::<f32>().ln() - (0.1 * 0.5 - 0.8 + 0.1 * 2.0),
        exp.iter().map(|exp| exp.ln_1p()).sum::<f32>() - 0.5,
        (0.25 + poisson(exp[1]) + 2.25) / 3.0,
        0.25,
        poisson(exp[0]),
        (0.1 * 0.5 + 0.5 * 2.0 + 0.2 * 1.0) / 3.0,
        (0.9 * (exp[0] - 1.5) + 0.5 * (1.5 - exp[1]) + 0.2 * (exp[2] - 1.5)) / 3.0,
    ];
    let loss = |(target, targets): (Target, Targets)| {
        loss_of(&target, targets).of_row(1, &mut outputs[..target.outputs()].to_vec())
    };
    assert_close(&kinds().into_iter().map(loss).collect::<Vec<_>>(), &expected, 1e-5);
}

#[test]
fn each_gradient_is_the_finite_difference() {
    const STEP: f32 = 0.004;
    for (target, targets) in kinds() {
        let loss = loss_of(&target, targets);
        for (row, outputs) in (0..ROWS).map(|row| (row, &[0.3, -1.2, 0.8][..target.outputs()])) {
            let moved = |index: usize, step: f32| {
                let mut outputs = outputs.to_vec();
                outputs[index] += step;
                loss.of_row(row, &mut outputs)
            };
            let differences: Vec<f32> =
                (0..outputs.len()).map(|index| (moved(index, STEP) - moved(index, -STEP)) / (2.0 * STEP)).collect();
            let mut gradient = outputs.to_vec();
            loss.of_row(row, &mut gradient);
            assert_close(&gradient, &differences, 2e-3);
        }
    }
}

#[test]
fn one_far_row_decides_the_loss_of_a_number_but_not_its_robust_loss() {
    let target = Target::Number(Number::new("y".into(), 2.0, 0.0));
    let targets = Targets::Numbers(vec![0.0; 200]);
    let losses = |usual_miss: f32, far_miss: f32| {
        let mut tally = target.tally();
        for index in 0..200 {
            let row = Row { target: &target, targets: &targets, index, weight: 1.0, cluster: None };
            tally.add(&row, &mut [if index == 0 { far_miss } else { usual_miss }]);
        }
        tally.finish().by_row
    };
    let (close, coarse) = (losses(1.0, 30.0), losses(2.0, 10.0));
    assert!(coarse.loss < close.loss && close.robust < coarse.robust);
}

/// Every number of an evaluation but its counts of rows and its intervals.
fn figures(json: serde_json::Value) -> Vec<f32> {
    match json {
        serde_json::Value::Object(all) => all
            .into_iter()
            .filter(|(key, _)| !["rows", "confusion", "interval"].contains(&&**key))
            .flat_map(|(_, value)| figures(value))
            .collect(),
        serde_json::Value::Array(all) => all.into_iter().flat_map(figures).collect(),
        other => Vec::from_iter(other.as_f64().map(|number| number as f32)),
    }
}

proptest! {
    #![proptest_config(crate::testing::seeded())]
    #[test]
    fn a_weight_counts_as_so_many_copies(rows in prop::collection::vec((1..4usize, prop::array::uniform3(-3.0..6.0f32)), ROWS)) {
        for (target, targets) in kinds() {
            let scores = |as_copies: bool| {
                let mut tally = target.tally();
                for (index, &(count, outputs)) in rows.iter().enumerate() {
                    let (copies, weight) = if as_copies { (count, 1.0) } else { (1, count as f64) };
                    let row = Row { target: &target, targets: &targets, index, weight, cluster: Some(Cluster::alone(index)) };
                    (0..copies).for_each(|_| tally.add(&row, &mut outputs[..target.outputs()].to_vec()));
                }
                let evaluation = tally.finish();
                [evaluation.calibration.clone(), figures(serde_json::json!(evaluation))].concat()
            };
            assert_close(&scores(false), &scores(true), 1e-5);
        }
    }

    #[test]
    fn the_top_outputs_are_the_first_of_a_stable_sort(outputs in prop::collection::vec(-9..9i8, 1..60), count in 1..70usize) {
        let mut expected: Vec<usize> = (0..outputs.len()).collect();
        expected.sort_by_key(|&index| -outputs[index]);
        expected.truncate(count);
        prop_assert_eq!(top(&outputs.into_iter().map(f32::from).collect::<Vec<_>>(), count), expected);
    }
}
