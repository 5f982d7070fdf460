//! The area under the ROC curve.

/// The probability that a positive row scores above a negative one, with ties counting half. `None` without both.
/// Each row has its score, whether it is positive, and its weight.
pub(super) fn area(mut rows: Vec<(f32, bool, f32)>) -> Option<f64> {
    rows.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    let mut positives = 0.0;
    let mut negatives = 0.0;
    let mut pairs_in_order = 0.0;
    for tied in rows.chunk_by(|a, b| a.0 == b.0) {
        let weight_of = |kind: bool| tied.iter().filter(|row| row.1 == kind).map(|row| f64::from(row.2)).sum::<f64>();
        let [tied_positives, tied_negatives] = [true, false].map(weight_of);
        pairs_in_order += tied_positives * (negatives + tied_negatives / 2.0);
        positives += tied_positives;
        negatives += tied_negatives;
    }
    (positives > 0.0 && negatives > 0.0).then(|| pairs_in_order / (positives * negatives))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::testing::seeded())]
        #[test]
        fn the_area_is_the_fraction_of_ordered_pairs(rows in prop::collection::vec((0..6u8, any::<bool>()), 0..40)) {
            let scores = |kind: bool| rows.iter().filter(move |row| row.1 == kind).map(|row| row.0);
            let credit = |a: u8, b: u8| f64::from(a > b) + f64::from(a == b) / 2.0;
            let credits: Vec<f64> = scores(true).flat_map(|a| scores(false).map(move |b| credit(a, b))).collect();
            let expected = (!credits.is_empty()).then(|| credits.iter().sum::<f64>() / credits.len() as f64);
            prop_assert_eq!(super::area(rows.iter().map(|&(score, kind)| (score.into(), kind, 1.0)).collect()), expected);
        }
    }
}
