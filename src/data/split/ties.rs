//! What a split must respect, and how it is reported.

use std::collections::HashMap;
use std::fmt;

use serde::{Deserialize, Serialize};

use crate::error::quoted;

/// How the test rows are chosen.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[non_exhaustive]
pub enum SplitKind {
    /// At random, with identical rows on one side
    Random,
    /// Whole groups, such as customers
    Group,
    /// The latest rows
    Time,
    /// The data comes with its test rows
    #[cfg_attr(feature = "cli", value(skip))]
    Given,
    /// No test rows
    None,
}

/// How a data set's test rows were chosen.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Split {
    /// The rule.
    pub kind: SplitKind,
    /// The column of the groups or the dates.
    pub column: Option<String>,
}

impl Split {
    pub(crate) const fn plain(kind: SplitKind) -> Self {
        Self { kind, column: None }
    }
}

impl fmt::Display for Split {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let column = self.column.as_deref().map(quoted).unwrap_or_default();
        match self.kind {
            SplitKind::Random => write!(f, "random"),
            SplitKind::Group if column.is_empty() => write!(f, "by group"),
            SplitKind::Group => write!(f, "by group, with each {column} on one side"),
            SplitKind::Time => write!(f, "by time, with the latest {column} held out"),
            SplitKind::Given => write!(f, "given with the data"),
            SplitKind::None => write!(f, "none, so there is no test score"),
        }
    }
}

/// The dependence among a file's rows. By default there is none.
#[derive(Clone, Debug, Default)]
pub struct Ties {
    /// For each row, the first row of its unit: a group, or a row and its copies. Empty if every row is its own unit.
    pub units: Vec<u32>,
    /// For each row, the rank of its unit's latest date. Empty unless the rows are dated.
    pub times: Vec<u32>,
    pub time_column: Option<String>,
}

impl Ties {
    /// Rows that have the same key in any of `keys` make a unit.
    ///
    /// A later list is passed over if it would chain so many rows together that they could not be held out.
    pub fn new(keys: &[Vec<Option<u64>>]) -> Self {
        let mut units: Vec<u32> = (0..keys.first().map_or(0, Vec::len) as u32).collect();
        for (index, keys) in keys.iter().enumerate() {
            let joined = joined(&units, keys);
            if index == 0 || largest_unit(&joined) <= largest_unit(&units).max(units.len() / 5) {
                units = joined;
            }
        }
        if units.iter().copied().eq(0..units.len() as u32) {
            units = Vec::new();
        }
        Self { units, ..Self::default() }
    }

    /// Orders the units by their latest `dates`, of which NaN is the earliest. `None` if most rows would be the latest.
    pub fn dated(&self, column: &str, dates: &[f64]) -> Option<Self> {
        let units = || (0..dates.len() as u32).map(|row| self.unit(row) as usize);
        let mut latest = vec![f64::NEG_INFINITY; dates.len()];
        units().zip(dates).for_each(|(unit, &date)| latest[unit] = latest[unit].max(date));
        let mut sorted: Vec<f64> = units().map(|unit| latest[unit]).collect();
        sorted.sort_unstable_by(f64::total_cmp);
        let times: Vec<u32> = units().map(|unit| sorted.partition_point(|&date| date < latest[unit]) as u32).collect();
        let earlier_rows = *times.iter().max()? as usize;
        (3 * earlier_rows >= dates.len()).then(|| Self {
            units: self.units.clone(),
            times,
            time_column: Some(column.into()),
        })
    }

    pub fn unit(&self, row: u32) -> u32 {
        self.units.get(row as usize).copied().unwrap_or(row)
    }

    pub fn is_dated(&self) -> bool {
        !self.times.is_empty()
    }

    pub fn without_dates(&self) -> Self {
        Self { units: self.units.clone(), ..Self::default() }
    }

    /// Whether these can be the ties of a file with this many rows.
    pub fn fit(&self, rows: usize) -> bool {
        let fits = |list: &[u32]| list.is_empty() || list.len() == rows;
        fits(&self.units) && fits(&self.times) && self.units.iter().all(|&unit| (unit as usize) < rows)
    }

    pub(super) fn sorted_times(&self, rows: &[u32]) -> Vec<u32> {
        let mut times: Vec<u32> = rows.iter().map(|&row| self.times[row as usize]).collect();
        times.sort_unstable();
        times
    }

    /// Cuts the time of `rows` into `count` periods with about as many rows each, and gives any row's period.
    pub fn periods(&self, rows: &[u32], count: usize) -> impl Fn(u32) -> usize + use<'_> {
        let times = self.sorted_times(rows);
        let starts: Vec<u32> =
            (1..count).filter_map(|period| times.get(period * times.len() / count).copied()).collect();
        move |row| starts.partition_point(|&start| start <= self.times[row as usize])
    }
}

/// Union-find, in which a unit's first row is its root.
fn joined(units: &[u32], keys: &[Option<u64>]) -> Vec<u32> {
    fn root(parents: &mut [u32], mut row: u32) -> u32 {
        while parents[row as usize] != row {
            parents[row as usize] = parents[parents[row as usize] as usize];
            row = parents[row as usize];
        }
        row
    }
    let mut parents = units.to_vec();
    let mut first_rows = HashMap::new();
    for (row, key) in (0..).zip(keys).filter_map(|(row, key)| Some((row, (*key)?))) {
        let [one, other] = [row, *first_rows.entry(key).or_insert(row)].map(|row| root(&mut parents, row));
        parents[one.max(other) as usize] = one.min(other);
    }
    (0..units.len() as u32).map(|row| root(&mut parents, row)).collect()
}

fn largest_unit(units: &[u32]) -> usize {
    let mut sizes = vec![0; units.len()];
    units.iter().for_each(|&unit| sizes[unit as usize] += 1);
    sizes.into_iter().max().unwrap_or(0)
}
