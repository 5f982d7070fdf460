//! All row splits: for testing, validation, cross-validation and target encoding.
//!
//! Every split keeps [tied](Ties) rows on one side, and holds out the latest rows if they are dated.

mod copies;
mod seen;
mod ties;

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::Arc;

use rand::seq::SliceRandom;

pub use self::copies::find_copies;
pub use self::seen::{Earlier, KeyOf, RowKeys, SeenRows, Use};
pub use self::ties::{Split, SplitKind, Ties};
use super::targets::Targets;
use crate::random::{Generator, Purpose, generator};

const TEST_FRACTION: f64 = 0.2;
pub const FOLDS: usize = 5;
/// A search samples at most this many rows.
pub const MAX_CROSS_VALIDATION_ROWS: usize = 20_000;

/// The training rows and the held-out rows, both ascending.
pub type Sides = (Vec<u32>, Vec<u32>);

/// Divides the rows of one file.
#[derive(Clone, Copy)]
pub struct Splitter<'a> {
    pub targets: &'a Targets,
    pub ties: &'a Ties,
}

impl Splitter<'_> {
    pub fn for_test(self, rows: &[u32], seed: u64) -> Sides {
        self.hold_out(rows, TEST_FRACTION, &mut generator(seed, Purpose::Split, 0))
    }

    /// What earlier runs did with a row, or with any of the `rows` that is tied to it.
    pub fn use_of_unit(self, rows: &[u32], uses: &[Use]) -> impl Fn(u32) -> Use {
        let mut of_units = vec![Use::New; uses.len()];
        for &row in rows {
            let of_unit = &mut of_units[self.ties.unit(row) as usize];
            *of_unit = uses[row as usize].max(*of_unit);
        }
        move |row| of_units[self.ties.unit(row) as usize]
    }

    /// As [`for_test`](Self::for_test), after earlier runs. Their test rows stay test rows, and new rows are divided.
    pub fn for_test_after(self, rows: &[u32], uses: &[Use], seed: u64) -> Sides {
        let use_of = self.use_of_unit(rows, uses);
        let new_rows: Vec<u32> = rows.iter().copied().filter(|&row| use_of(row) == Use::New).collect();
        let (_, drawn) = self.for_test(if self.ties.is_dated() { rows } else { &new_rows }, seed);
        let is_drawn = |row: u32| drawn.binary_search(&row).is_ok();
        rows.iter().partition(|&&row| match use_of(row) {
            Use::Trained => true,
            Use::Tested if !self.ties.is_dated() => false,
            _ => !is_drawn(row),
        })
    }

    /// The ties for a split within the training `rows`. Too few dates cannot be cut into folds.
    fn inner_ties(&self, rows: &[u32]) -> Cow<'_, Ties> {
        let has_few_dates = self.ties.is_dated() && self.ties.sorted_times(rows).chunk_by(u32::eq).count() <= FOLDS;
        if has_few_dates { Cow::Owned(self.ties.without_dates()) } else { Cow::Borrowed(self.ties) }
    }

    pub fn for_validation(self, rows: &[u32], fraction: f64, seed: u64) -> Sides {
        Splitter { ties: &self.inner_ties(rows), ..self }.hold_out(
            rows,
            fraction,
            &mut generator(seed, Purpose::Split, 1),
        )
    }

    /// As [`for_validation`](Self::for_validation), from the rows that are not `seen`, if there are enough.
    pub fn for_validation_after(self, rows: &[u32], seen: &[u32], fraction: f64, seed: u64) -> Sides {
        const MAX_SHARE: f64 = 0.25;
        const MIN_ROWS: f64 = 50.0;
        let new_rows: Vec<u32> = rows.iter().copied().filter(|row| seen.binary_search(row).is_err()).collect();
        let count = (fraction * rows.len() as f64).min(MAX_SHARE * new_rows.len() as f64);
        if seen.is_empty() || count < MIN_ROWS || self.ties.is_dated() {
            return self.for_validation(rows, fraction, seed);
        }
        let (_, held_out) = self.for_validation(&new_rows, count / new_rows.len() as f64, seed);
        rows.iter().partition(|row| held_out.binary_search(row).is_err())
    }

    /// The folds of a search, on a sample. A fold with too few rows to hold any out is scored on its training rows.
    pub fn search_folds(self, rows: &[u32], seed: u64) -> Vec<Sides> {
        let mut random = generator(seed, Purpose::Split, 2);
        let surplus = 1.0 - (MAX_CROSS_VALIDATION_ROWS as f64 / rows.len() as f64).min(1.0);
        let (sample, _) = self.stratified(rows, surplus, &mut random);
        let or_training_rows = |(train, held_out): Sides| match train.is_empty() || held_out.is_empty() {
            true => (sample.clone(), sample.clone()),
            false => (train, held_out),
        };
        Splitter { ties: &self.inner_ties(&sample), ..self }
            .folds(&sample, FOLDS, &mut random)
            .into_iter()
            .map(or_training_rows)
            .collect()
    }

    pub fn test_folds(self, rows: &[u32], count: usize, seed: u64) -> Vec<Sides> {
        self.folds(rows, count, &mut generator(seed, Purpose::Split, 3))
    }

    /// Dated rows make one more period than folds. The first fold holds out the latest, and each trains on earlier ones.
    fn folds(self, rows: &[u32], count: usize, random: &mut Generator) -> Vec<Sides> {
        let parts = count + usize::from(self.ties.is_dated());
        let mut not_yet_held = rows.to_vec();
        let fold = |fold: usize| {
            let held_out;
            (not_yet_held, held_out) = match parts - fold {
                1 => (Vec::new(), std::mem::take(&mut not_yet_held)),
                left => self.hold_out(&not_yet_held, 1.0 / left as f64, random),
            };
            let candidates = if self.ties.is_dated() { &not_yet_held } else { rows };
            (candidates.iter().copied().filter(|row| held_out.binary_search(row).is_err()).collect(), held_out)
        };
        (0..count).map(fold).collect()
    }

    /// The fold of each row of the file for out-of-fold target encoding, when `rows` are the training rows.
    pub fn encoding_folds(self, rows: &[u32]) -> Arc<[u8]> {
        let all = 0..self.targets.len() as u32;
        if self.inner_ties(rows).is_dated() {
            let period = self.ties.periods(rows, FOLDS);
            return all.map(|row| period(row) as u8).collect();
        }
        // Hashing lets rows that repeat periodically fill all folds.
        all.map(|row| ((self.ties.unit(row).wrapping_mul(0x9e37_79b9) >> 16) as usize % FOLDS) as u8).collect()
    }

    fn hold_out(self, rows: &[u32], fraction: f64, random: &mut Generator) -> Sides {
        if self.ties.is_dated() { self.latest(rows, fraction) } else { self.stratified(rows, fraction, random) }
    }

    /// Cuts between two dates, where that comes nearest to holding out `fraction`.
    fn latest(self, rows: &[u32], fraction: f64) -> Sides {
        let times = self.ties.sorted_times(rows);
        let wanted = (1.0 - fraction) * rows.len() as f64;
        let miss = |cut: &usize| (*cut as f64 - wanted).abs();
        let cuts = (1..times.len()).filter(|&cut| times[cut - 1] < times[cut]);
        let first_held = cuts.min_by(|a, b| miss(a).total_cmp(&miss(b))).map_or(u32::MAX, |cut| times[cut]);
        rows.iter().partition(|&&row| self.ties.times[row as usize] < first_held)
    }

    /// Holds out `fraction` of each stratum in whole units, but keeps at least one unit of it.
    fn stratified(self, rows: &[u32], fraction: f64, random: &mut Generator) -> Sides {
        let unit = |row: u32| self.ties.unit(row) as usize;
        let mut sizes = vec![0; self.targets.len()];
        let mut leaders = Vec::new();
        for &row in rows {
            leaders.extend((sizes[unit(row)] == 0).then_some(row));
            sizes[unit(row)] += 1;
        }

        let mut is_held = vec![false; sizes.len()];
        let mut passed_rows = 0;
        let mut held_rows = 0;
        for stratum in strata(leaders.clone(), self.targets, random) {
            passed_rows += stratum.iter().map(|&leader| sizes[unit(leader)]).sum::<usize>();
            // The rounding error carries over between strata, so that many small strata still give their fraction.
            let owed = (passed_rows as f64 * fraction).round() as usize;
            for &leader in &stratum[..stratum.len() - 1] {
                let size = sizes[unit(leader)];
                if held_rows + size.div_ceil(2) <= owed {
                    is_held[unit(leader)] = true;
                    held_rows += size;
                }
            }
        }
        // Among a few large groups, even the smallest may be more than is owed.
        if held_rows == 0 && fraction > 0.0 && (2..rows.len()).contains(&leaders.len()) {
            let smallest = leaders.into_iter().map(unit).min_by_key(|&unit| sizes[unit]);
            smallest.into_iter().for_each(|unit| is_held[unit] = true);
        }
        rows.iter().partition(|&&row| !is_held[unit(row)])
    }
}

/// The rows of each class, or of each decile of the first numeric target, in random order.
fn strata(mut rows: Vec<u32>, targets: &Targets, random: &mut Generator) -> Vec<Vec<u32>> {
    rows.shuffle(random);
    match targets {
        Targets::Classes(classes) => {
            let mut strata: BTreeMap<u32, Vec<u32>> = BTreeMap::new();
            rows.into_iter().for_each(|row| strata.entry(classes[row as usize]).or_default().push(row));
            strata.into_values().collect()
        }
        Targets::Tags(_) => Vec::from_iter((!rows.is_empty()).then_some(rows)),
        Targets::Numbers(_) | Targets::Several(_) => {
            let numbers = &targets.numbers()[0];
            rows.sort_by(|&a, &b| numbers[a as usize].total_cmp(&numbers[b as usize]));
            let mut strata: Vec<Vec<u32>> = rows.chunks(rows.len().div_ceil(10).max(20)).map(<[u32]>::to_vec).collect();
            strata.iter_mut().for_each(|stratum| stratum.shuffle(random));
            strata
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::prelude::*;

    use super::*;

    /// Every kind of split of rows whose classes alternate.
    fn all_splits(ties: &Ties, rows: u32, seed: u64) -> Vec<Sides> {
        let rows: Vec<u32> = (0..rows).collect();
        let splitter = Splitter { targets: &Targets::Classes(rows.iter().map(|row| row % 2).collect()), ties };
        let single = vec![splitter.for_test(&rows, seed), splitter.for_validation(&rows, 0.3, seed)];
        [single, splitter.search_folds(&rows, seed), splitter.test_folds(&rows, 3, seed)].concat()
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]
        #[test]
        fn the_split_is_a_stratified_partition(sizes in prop::collection::vec(5..60usize, 1..6), seed: u64) {
            let classes: Vec<u32> = sizes.iter().zip(0..).flat_map(|(&size, class)| vec![class; size]).collect();
            let rows: Vec<u32> = (0..classes.len() as u32).collect();
            let splitter = Splitter { targets: &Targets::Classes(classes.clone()), ties: &Ties::default() };
            let (rest, held) = splitter.for_test(&rows, seed);
            for (&size, class) in sizes.iter().zip(0..) {
                let given = held.iter().filter(|&&row| classes[row as usize] == class).count();
                prop_assert!((given as f64 - 0.2 * size as f64).abs() <= 1.0);
            }
            let mut all = [rest, held].concat();
            all.sort();
            prop_assert_eq!(all, rows);
        }

        #[test]
        fn validation_rows_are_new_to_the_start_if_enough_are(seen in 100..700u32, seed: u64) {
            let rows: Vec<u32> = (0..1000).collect();
            let splitter = Splitter { targets: &Targets::Classes(vec![0; 1000]), ties: &Ties::default() };
            let (_, held) = splitter.for_validation_after(&rows, &rows[..seen as usize], 0.06, seed);
            prop_assert!(held.len() == 60 && held[0] >= seen);
            let with_few_new = splitter.for_validation_after(&rows, &rows[..990], 0.06, seed);
            prop_assert_eq!(with_few_new, splitter.for_validation(&rows, 0.06, seed));
        }

        #[test]
        fn no_split_parts_a_group(groups in prop::collection::vec(0..40u64, 150..300), seed: u64) {
            let ties = Ties::new(&[groups.iter().copied().map(Some).collect()]);
            let groups_of = |rows: &[u32]| rows.iter().map(|&row| groups[row as usize]).collect::<BTreeSet<_>>();
            for (train, held) in all_splits(&ties, groups.len() as u32, seed) {
                prop_assert!(!held.is_empty() && groups_of(&train).is_disjoint(&groups_of(&held)));
            }
            let rows: Vec<u32> = (0..groups.len() as u32).collect();
            let splitter = Splitter { targets: &Targets::Classes(vec![0; rows.len()]), ties: &ties };
            let mut tested: Vec<u32> = splitter.test_folds(&rows, 4, seed).into_iter().flat_map(|(_, held)| held).collect();
            tested.sort_unstable();
            prop_assert_eq!(&tested, &rows);
            let folds = splitter.encoding_folds(&rows);
            let pairs: BTreeSet<_> = groups.iter().zip(folds.iter()).collect();
            prop_assert_eq!(pairs.len(), groups_of(&rows).len());
        }

        #[test]
        fn every_held_out_row_is_later_than_every_training_row(days in prop::collection::vec(0..50u8, 100..200)) {
            let dates: Vec<f64> = days.iter().copied().map(f64::from).collect();
            let ties = Ties::default().dated("day", &dates).unwrap();
            for (train, held) in all_splits(&ties, days.len() as u32, 0) {
                let day = |&row: &u32| days[row as usize];
                prop_assert!(train.iter().map(day).max().unwrap() < held.iter().map(day).min().unwrap());
            }
        }
    }
}
