//! The 95% interval of a score. Tied rows count as one observation, and dated rows as a few periods.

use std::collections::BTreeMap;

use super::Row;
use crate::data::Dataset;

/// Errors on neighbouring dates are alike, so dated rows count as this many observations.
const PERIODS: usize = 5;

/// Rows whose errors are alike. Different clusters are taken to be independent.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Cluster {
    fold: usize,
    index: usize,
    is_period: bool,
}

impl Cluster {
    #[cfg(test)]
    pub fn alone(index: usize) -> Self {
        Self { fold: 0, index, is_period: false }
    }

    /// The cluster of each row of `data`.
    pub fn of_rows(data: &Dataset, fold: usize) -> Vec<Self> {
        let is_period = data.ties.is_dated();
        let period = is_period.then(|| data.ties.periods(&data.rows, PERIODS));
        let index = |&row: &u32| period.as_ref().map_or(data.ties.unit(row) as usize, |period| period(row));
        let mut indices: Vec<usize> = data.rows.iter().map(index).collect();
        if indices.windows(2).all(|pair| pair[0] == pair[1]) {
            indices = (0..data.rows()).collect();
        }
        indices.into_iter().map(|index| Self { fold, index, is_period }).collect()
    }
}

/// The losses of the scored rows, summed by cluster.
#[derive(Default)]
pub(super) struct Clusters {
    /// The weight and the weighted loss of each.
    totals: BTreeMap<Cluster, (f64, f64)>,
    squared_weights: f64,
    is_dated: bool,
}

impl Clusters {
    pub fn add(&mut self, row: &Row, loss: f64) {
        let Some(cluster) = row.cluster else { return };
        let (weight, total) = self.totals.entry(cluster).or_default();
        *weight += row.weight;
        *total += row.weight * loss;
        self.squared_weights += row.weight * row.weight;
        self.is_dated = cluster.is_period;
    }

    fn weight(&self) -> f64 {
        self.totals.values().map(|(weight, _)| weight).sum()
    }

    /// Kish's effective number of rows, which is their number if all weigh the same.
    fn rows(&self) -> f64 {
        self.weight().powi(2) / self.squared_weights
    }

    /// The mean loss, its cluster-robust variance, and the multiple of a standard error that covers 95%.
    fn estimate(&self) -> Option<(f64, f64, f64)> {
        let count = self.totals.len() as f64;
        let rows = self.weight();
        let mean = self.totals.values().map(|(_, total)| total).sum::<f64>() / rows;
        let squares: f64 = self.totals.values().map(|(rows, total)| (total - rows * mean).powi(2)).sum();
        // Student's quantile, within 2% from 3 degrees of freedom on.
        let freedom = count - 1.0;
        let quantile = 1.96 + 2.37 / freedom + 2.82 / freedom.powi(2) + 3.0 / freedom.powi(3);
        // The next period is as uncertain as the one that was scored.
        let widening = if self.is_dated { 2f64.sqrt() } else { 1.0 };
        (count >= 2.0 && mean.is_finite())
            .then(|| (mean, squares / rows.powi(2) * count / freedom, quantile * widening))
    }

    /// Wilson's interval on the effective number of rows. A row's loss must be 1 if it is right, and 0 if not.
    pub fn of_fraction(&self) -> Option<[f64; 2]> {
        let (accuracy, variance, z) = self.estimate()?;
        let rows = match accuracy * (1.0 - accuracy) {
            0.0 if !self.is_dated => self.totals.len() as f64,
            spread => (spread / variance).min(self.rows()),
        };
        let centre = accuracy + z * z / (2.0 * rows);
        let margin = z * (accuracy * (1.0 - accuracy) / rows + (z / (2.0 * rows)).powi(2)).sqrt();
        Some([centre - margin, centre + margin].map(|end| (end / (1.0 + z * z / rows)).clamp(0.0, 1.0)))
    }

    /// An interval of the mean loss that is symmetric in the logarithm.
    pub fn of_mean(&self) -> Option<[f64; 2]> {
        let (mean, variance, z) = self.estimate().filter(|&(mean, ..)| mean > 0.0)?;
        Some([-z, z].map(|z| mean * (z * variance.sqrt() / mean).exp()))
    }

    /// The same for the RMSE. A row's loss must be its squared error.
    pub fn of_rmse(&self) -> Option<[f64; 2]> {
        let (mean, variance, z) = self.estimate()?;
        // A sample that happens to lack large errors also underrates their variance, so that of normal errors is the least.
        let relative_error = (variance.sqrt() / mean).max((2.0 / self.rows()).sqrt());
        Some([-z, z].map(|z| mean.sqrt() * (z * relative_error / 2.0).exp()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn accuracy_interval(right: usize, wrong: usize, copies: f64) -> [f64; 2] {
        let totals =
            (0..right + wrong).map(|index| (Cluster::alone(index), (copies, if index < right { copies } else { 0.0 })));
        let squared_weights = (right + wrong) as f64 * copies;
        Clusters { totals: totals.collect(), squared_weights, is_dated: false }.of_fraction().unwrap()
    }

    #[test]
    fn the_interval_is_wilsons_and_copies_do_not_narrow_it() {
        // Newcombe (1998) gives 0.2553 to 0.3662 for 81 of 263.
        for copies in [1.0, 5.0] {
            let [low, high] = accuracy_interval(81, 182, copies);
            assert!((low - 0.2553).abs() < 1e-3 && (high - 0.3662).abs() < 1e-3, "{low} to {high}");
        }
    }
}
