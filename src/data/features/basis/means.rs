//! Target encoding: the mean target for each category, or for each leaf of a tree on one numeric column.

use std::ops::{Add, Range, Sub};
use std::sync::Arc;

use super::numbers::Distribution;
use super::rounded;
use crate::data::basis::{Lookup, TargetEncoding};
use crate::data::split::FOLDS;
use crate::data::{Dataset, Target};

/// Each class costs one input for every high-cardinality column.
const MAX_CLASSES: usize = 32;
/// A tree chooses its splits among this many bins.
const MAX_BINS: usize = 1024;
const MAX_LEAVES: usize = 64;
/// No mean covers fewer rows, since it could reveal a person's target.
const MIN_ROWS: f64 = 5.0;
/// In units of the signal's variance. The best of many splits gains about this much by chance.
const MIN_GAIN: f64 = 8.0;
/// Smoothing: each mean is shrunk as if it had this many more rows at the global mean.
const PRIOR_ROWS: f64 = 10.0;
/// In squared distance, means from as many different rows are 8 to 10 times as far off as out-of-fold means.
const MAX_DISTANCE_RATIO: f64 = 5.0;

/// The signals to average: numeric targets, or the indicators of classes or tags. All are standardised.
pub struct Signals<'a> {
    train: &'a Dataset,
    /// For each numeric target with a heavy tail, what is added before its logarithm is taken.
    log_floors: Vec<Option<f32>>,
    classes: Vec<Option<u32>>,
    /// The fold of each row of the file.
    pub folds: Arc<[u8]>,
}

impl<'a> Signals<'a> {
    pub fn new(target: &Target, train: &'a Dataset) -> Self {
        let log_floors = target.numbers().iter().map(|number| number.is_log.then_some(number.scale / 20.0)).collect();
        let totals = train.label_weights(target.outputs());
        let mut outputs: Vec<u32> = (0..target.outputs() as u32).collect();
        outputs.sort_by(|&a, &b| totals[b as usize].total_cmp(&totals[a as usize]));
        outputs.truncate(if matches!(target, Target::Classes { labels, .. } if labels.len() == 2) {
            1
        } else {
            MAX_CLASSES
        });
        let classes = if let Target::Number(_) = target { vec![None] } else { outputs.into_iter().map(Some).collect() };
        Self { train, log_floors, classes, folds: train.splitter().encoding_folds(&train.rows) }
    }

    /// The labels or the numeric targets that get a mean, or a single `None` for a lone number.
    pub fn classes(&self) -> Vec<Option<u32>> {
        self.classes.clone()
    }

    /// NaN for a row that lacks the target.
    fn standardised(&self, class: Option<u32>, rows: &[u32]) -> Vec<f64> {
        let (targets, index) = (&self.train.targets, class.unwrap_or(0));
        let signal = |&row: &u32| match targets.numbers().get(index as usize).zip(self.log_floors.get(index as usize)) {
            Some((numbers, Some(floor))) => f64::from(numbers[row as usize] + floor).ln(),
            Some((numbers, None)) => numbers[row as usize].into(),
            None => f64::from(targets.labels(row as usize).contains(&index)),
        };
        let signals: Vec<f64> = rows.iter().map(signal).collect();
        let present = || signals.iter().filter(|signal| !signal.is_nan());
        let count = present().count() as f64;
        let mean = present().sum::<f64>() / count;
        let deviation = (present().map(|signal| (signal - mean).powi(2)).sum::<f64>() / count).sqrt();
        signals.iter().map(|signal| if deviation > 0.0 { (signal - mean) / deviation } else { 0.0 }).collect()
    }

    /// Sums the signal by bin and fold. `values` has the column's value for each of `rows`.
    pub fn tally(&self, class: Option<u32>, rows: &[u32], values: &[f32], bins: Bins) -> Tally {
        let (bins, cuts) = match bins {
            Bins::Categories(count) => (count, None),
            Bins::Numbers(distribution) => {
                let cuts = distribution.cuts(MAX_BINS);
                (cuts.len() + 1, Some(cuts))
            }
        };
        let mut totals = vec![[Total::default(); FOLDS]; bins + 1];
        let signals = rows.iter().zip(values).zip(self.standardised(class, rows));
        for ((&row, &value), signal) in signals.filter(|(_, signal)| !signal.is_nan()) {
            let bin = match &cuts {
                _ if value.is_nan() => bins,
                Some(cuts) => cuts.partition_point(|&cut| cut < value),
                None => (value as usize).min(bins),
            };
            let total = &mut totals[bin][usize::from(self.folds[row as usize])];
            let weight = f64::from(self.train.weight(row as usize));
            *total = *total + Total { rows: 1.0, weight, sum: weight * signal };
        }
        Tally { cuts, totals }
    }
}

pub enum Bins<'a> {
    /// The number of categories.
    Categories(usize),
    Numbers(&'a Distribution),
}

#[derive(Clone, Copy, Default)]
struct Total {
    rows: f64,
    weight: f64,
    sum: f64,
}

impl Add for Total {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { rows: self.rows + other.rows, weight: self.weight + other.weight, sum: self.sum + other.sum }
    }
}

impl Sub for Total {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self { rows: self.rows - other.rows, weight: self.weight - other.weight, sum: self.sum - other.sum }
    }
}

impl Total {
    /// The part of the sum of squares that the mean explains.
    fn explained(self) -> f64 {
        self.sum * self.sum / self.weight.max(1.0)
    }
}

pub struct Tally {
    /// The bin edges of a numeric column.
    cuts: Option<Vec<f32>>,
    /// The last bin is for missing values.
    totals: Vec<[Total; FOLDS]>,
}

impl Tally {
    pub fn mean(&self, class: Option<u32>) -> TargetEncoding {
        TargetEncoding { class, lookup: self.lookup(None), out_of_fold: self.out_of_fold() }
    }

    pub fn out_of_fold(&self) -> Vec<Lookup> {
        (0..FOLDS).map(|fold| self.lookup(Some(fold))).collect()
    }

    /// Whether `kept` was learned mostly from these rows, that is, lies about as near their means as the folds' means do.
    /// If not, out-of-fold encoding would train the network on different means from those it predicts with.
    pub fn is_source_of(&self, kept: &Lookup, folds_of_rows: impl Iterator<Item = u8>, values: &[f32]) -> bool {
        let own = self.lookup(None);
        let folds = self.out_of_fold();
        let distance = |lookup: &Lookup, value: f32| f64::from(lookup.at(value) - own.at(value)).powi(2);
        let to_kept: f64 = values.iter().map(|&value| distance(kept, value)).sum();
        let to_folds: f64 =
            folds_of_rows.zip(values).map(|(fold, &value)| distance(&folds[usize::from(fold)], value)).sum();
        to_kept <= MAX_DISTANCE_RATIO * to_folds
    }

    fn lookup(&self, left_out: Option<usize>) -> Lookup {
        let of_bin = |folds: &[Total; FOLDS]| {
            (0..FOLDS).filter(|&fold| Some(fold) != left_out).fold(Total::default(), |total, fold| total + folds[fold])
        };
        let mut bins: Vec<Total> = self.totals.iter().map(of_bin).collect();
        let all = bins.iter().fold(Total::default(), |all, &bin| all + bin);
        let overall = all.sum / all.weight.max(1.0);
        let shrunk =
            |total: Total| rounded(((total.sum - total.weight * overall) / (total.weight + PRIOR_ROWS)) as f32);

        let rows_of = |bin: usize| self.totals[bin].iter().map(|total| total.rows).sum::<f64>();
        // A rare category shares the mean of the unknown ones.
        let is_pooled = |bin: usize| bin + 1 == self.totals.len() || (self.cuts.is_none() && rows_of(bin) < MIN_ROWS);
        let pooled = || (0..bins.len()).filter(|&bin| is_pooled(bin));
        let pool = pooled().fold(Total::default(), |pool, bin| pool + bins[bin]);
        let otherwise = if pooled().map(rows_of).sum::<f64>() < MIN_ROWS { 0.0 } else { shrunk(pool) };
        bins.pop();
        let Some(cuts) = &self.cuts else {
            let value = |(bin, total)| if is_pooled(bin) { otherwise } else { shrunk(total) };
            return Lookup { cuts: None, values: bins.into_iter().enumerate().map(value).collect(), otherwise };
        };
        let tree = Tree::new(&bins);
        let leaves = tree.leaves();
        Lookup {
            cuts: Some(leaves[1..].iter().map(|leaf| cuts[leaf.start - 1]).collect()),
            values: leaves.into_iter().map(|leaf| shrunk(tree.total(leaf))).collect(),
            otherwise,
        }
    }
}

/// A regression tree on bins.
struct Tree {
    /// Prefix sums of the bins, from zero to the grand total.
    before: Vec<Total>,
}

impl Tree {
    fn new(bins: &[Total]) -> Self {
        let mut before = vec![Total::default()];
        bins.iter().for_each(|&bin| before.push(before[before.len() - 1] + bin));
        Self { before }
    }

    fn total(&self, bins: Range<usize>) -> Total {
        self.before[bins.end] - self.before[bins.start]
    }

    /// Grows the tree, largest gain first, and returns its leaves in ascending order.
    fn leaves(&self) -> Vec<Range<usize>> {
        let leaf = |bins: Range<usize>| (self.best_split(bins.clone()), bins);
        let mut leaves = vec![leaf(0..self.before.len() - 1)];
        while leaves.len() < MAX_LEAVES {
            let splits = leaves.iter().enumerate().filter_map(|(index, (split, _))| Some((index, (*split)?)));
            let best = splits.max_by(|(_, a), (_, b)| a.1.total_cmp(&b.1));
            let Some((index, (middle, _))) = best.filter(|(_, (_, gain))| *gain > MIN_GAIN) else { break };
            let Range { start, end } = leaves[index].1;
            leaves.splice(index..=index, [leaf(start..middle), leaf(middle..end)]);
        }
        leaves.into_iter().map(|(_, bins)| bins).collect()
    }

    /// The first bin of the right side, and the gain.
    fn best_split(&self, bins: Range<usize>) -> Option<(usize, f64)> {
        let whole = self.total(bins.clone());
        let split = |middle: usize| {
            let left = self.total(bins.start..middle);
            let right = whole - left;
            let gain = left.explained() + right.explained() - whole.explained();
            (left.rows.min(right.rows) >= MIN_ROWS).then_some((middle, gain))
        };
        (bins.start + 1..bins.end).filter_map(split).max_by(|a, b| a.1.total_cmp(&b.1))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::data::{Data, Shape, Task};

    fn fold_of(row: u32) -> usize {
        row as usize / 7 % FOLDS
    }

    fn weighted_tally(targets: Vec<f32>, weights: &[f32], values: &[f32], bins: Bins) -> Tally {
        let rows = (values.to_vec(), targets);
        let data = Data::from_rows(Shape::flat(1), Task::Regression, rows.clone(), rows).unwrap();
        let train = Dataset { weights: weights.into(), ..data.train };
        let folds = train.rows.iter().map(|&row| fold_of(row) as u8).collect();
        Signals { folds, ..Signals::new(&data.schema.target, &train) }.tally(None, &train.rows, values, bins)
    }

    fn tally(targets: Vec<f32>, values: &[f32], bins: Bins) -> Tally {
        weighted_tally(targets, &[], values, bins)
    }

    #[test]
    fn a_mean_follows_the_rows_that_weigh_most() {
        // Each category has both targets equally often, and one of them weighs more.
        let [categories, targets] =
            [1, 2].map(|period| (0..200).map(|row| (row / period % 2) as f32).collect::<Vec<f32>>());
        let weights: Vec<f32> = categories.iter().zip(&targets).map(|(a, b)| if a == b { 1.8 } else { 0.2 }).collect();
        let means = weighted_tally(targets, &weights, &categories, Bins::Categories(2)).mean(None).lookup.values;
        crate::testing::assert_close(&means, &[-80.0 / 110.0, 80.0 / 110.0], 1e-3);
    }

    #[test]
    fn a_tree_finds_a_narrow_bump_and_nothing_else() {
        let values: Vec<f32> = (0..400).map(|row| (row % 40) as f32).collect();
        let bump = values.iter().map(|&value| f32::from((3.0..6.0).contains(&value))).collect();
        assert_eq!(
            tally(bump, &values, Bins::Numbers(&Distribution::of(&values))).mean(None).lookup.cuts.unwrap(),
            [2.5, 5.5]
        );
    }

    #[test]
    fn out_of_fold_encoding_ignores_a_rows_own_target() {
        let values: Vec<f32> = (0..200).map(|row| (row % 20) as f32).collect();
        let targets: Vec<f32> = (0..200).map(|row| (row * row % 11) as f32).collect();
        // Swapping targets within a fold leaves the overall mean and standard deviation unchanged.
        let twin =
            (1..200).find(|&row| fold_of(row as u32) == fold_of(0) && row % 20 != 0 && targets[row] != targets[0]);
        let mut swapped = targets.clone();
        swapped.swap(0, twin.unwrap());
        let [before, after] = [targets, swapped].map(|targets| tally(targets, &values, Bins::Categories(20)));
        assert_eq!(before.out_of_fold()[fold_of(0)], after.out_of_fold()[fold_of(0)]);
        assert_ne!(before.mean(None).lookup, after.mean(None).lookup);
    }
}
