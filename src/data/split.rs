use std::collections::BTreeMap;

use rand::seq::SliceRandom;

use super::Targets;
use crate::random::Generator;

/// Splits off `share` of `rows`, and returns the rest and that share, both ascending.
///
/// Each class gives its share, and keeps at least one row in the rest. Numbers are stratified by rank.
pub(super) fn stratified(rows: &[u32], targets: &Targets, share: f64, random: &mut Generator) -> (Vec<u32>, Vec<u32>) {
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
        // Rounding carries over from stratum to stratum, so that many small ones still give their share.
        let owed = ((rest.len() + held.len() + stratum.len()) as f64 * share).round() as usize;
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
    use crate::random::{Purpose, generator};

    proptest! {
        #![proptest_config(crate::testing::seeded())]
        #[test]
        fn every_row_lands_once_and_every_class_gives_its_share(sizes in prop::collection::vec(5..60usize, 1..6), seed: u64) {
            let classes: Vec<u32> = sizes.iter().zip(0..).flat_map(|(&size, class)| vec![class; size]).collect();
            let rows: Vec<u32> = (0..classes.len() as u32).collect();
            let (rest, held) = stratified(&rows, &Targets::Classes(classes.clone()), 0.2, &mut generator(seed, Purpose::Split, 0));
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
