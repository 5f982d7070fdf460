//! All row splits: for testing, validation, cross-validation and target encoding.

use std::collections::BTreeMap;

use rand::seq::SliceRandom;

use super::dataset::Targets;
use crate::random::{Generator, Purpose, generator};

const TEST_FRACTION: f64 = 0.2;
pub const FOLDS: usize = 5;
/// Cross-validation samples at most this many rows.
pub const MAX_CROSS_VALIDATION_ROWS: usize = 20_000;

/// The training rows and the held-out rows, both ascending.
pub type Split = (Vec<u32>, Vec<u32>);

pub fn for_test(rows: &[u32], targets: &Targets, seed: u64) -> Split {
    stratified(rows, targets, TEST_FRACTION, &mut generator(seed, Purpose::Split, 0))
}

pub fn for_validation(rows: &[u32], targets: &Targets, fraction: f64, seed: u64) -> Split {
    stratified(rows, targets, fraction, &mut generator(seed, Purpose::Split, 1))
}

/// A fold with too few rows to hold any out is scored on its training rows.
pub fn folds(rows: &[u32], targets: &Targets, seed: u64) -> impl Iterator<Item = Split> {
    let mut random = generator(seed, Purpose::Split, 2);
    let surplus = 1.0 - (MAX_CROSS_VALIDATION_ROWS as f64 / rows.len() as f64).min(1.0);
    let (sample, _) = stratified(rows, targets, surplus, &mut random);
    let mut not_yet_held = sample.clone();
    (0..FOLDS).map(move |fold| {
        let held_out;
        (not_yet_held, held_out) = stratified(&not_yet_held, targets, 1.0 / (FOLDS - fold) as f64, &mut random);
        let train: Vec<u32> = sample.iter().copied().filter(|row| held_out.binary_search(row).is_err()).collect();
        if held_out.is_empty() { (train.clone(), train) } else { (train, held_out) }
    })
}

/// A row's fold for out-of-fold target encoding. Hashing lets rows that repeat periodically fill all folds.
#[inline]
pub fn fold_of(row: u32) -> usize {
    (row.wrapping_mul(0x9e37_79b9) >> 16) as usize % FOLDS
}

/// Holds out `fraction` of each class, but keeps at least one row of it. Numeric targets are stratified by rank.
fn stratified(rows: &[u32], targets: &Targets, fraction: f64, random: &mut Generator) -> Split {
    let mut shuffled = rows.to_vec();
    shuffled.shuffle(random);
    let strata: Vec<Vec<u32>> = match targets {
        Targets::Classes(classes) => {
            let mut strata: BTreeMap<u32, Vec<u32>> = BTreeMap::new();
            shuffled.into_iter().for_each(|row| strata.entry(classes[row as usize]).or_default().push(row));
            strata.into_values().collect()
        }
        Targets::Numbers(numbers) => {
            shuffled.sort_by(|&a, &b| numbers[a as usize].total_cmp(&numbers[b as usize]));
            let mut strata: Vec<Vec<u32>> =
                shuffled.chunks(rows.len().div_ceil(10).max(20)).map(<[u32]>::to_vec).collect();
            strata.iter_mut().for_each(|stratum| stratum.shuffle(random));
            strata
        }
    };
    let mut rest = Vec::new();
    let mut held = Vec::new();
    for stratum in strata {
        // The rounding error carries over between strata, so that many small strata still give their fraction.
        let owed = ((rest.len() + held.len() + stratum.len()) as f64 * fraction).round() as usize;
        let (out, kept) = stratum.split_at(owed.saturating_sub(held.len()).min(stratum.len() - 1));
        held.extend(out);
        rest.extend(kept);
    }
    rest.sort_unstable();
    held.sort_unstable();
    (rest, held)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded())]
        #[test]
        fn the_split_is_a_stratified_partition(sizes in prop::collection::vec(5..60usize, 1..6), seed: u64) {
            let classes: Vec<u32> = sizes.iter().zip(0..).flat_map(|(&size, class)| vec![class; size]).collect();
            let rows: Vec<u32> = (0..classes.len() as u32).collect();
            let (rest, held) = for_test(&rows, &Targets::Classes(classes.clone()), seed);
            for (&size, class) in sizes.iter().zip(0..) {
                let given = held.iter().filter(|&&row| classes[row as usize] == class).count();
                prop_assert!((given as f64 - 0.2 * size as f64).abs() <= 1.0);
            }
            let mut all = [rest, held].concat();
            all.sort();
            prop_assert_eq!(all, rows);
        }
    }
}
