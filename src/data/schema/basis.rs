//! The input features of a sparse network. Each is a simple function of one raw value.
//!
//! A ramp is one piece of a piecewise-linear encoding. By picking ramps, the oracle chooses tree-like soft splits.

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::kernel::{LANES, Lanes};

/// Robustly scaled numbers stay within this many standard deviations.
pub const LIMIT: f32 = 3.0;

/// A scaled number is clamped to this before it is squared. The result has already reached [`LIMIT`] in `f32`.
pub const FAR: f32 = 1e5;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Basis {
    /// The length of a raw row.
    pub width: usize,
    /// Sorted by `raw_index`.
    pub terms: Vec<Term>,
    /// The importance of each column when training ended. Empty if it was not measured.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub importance: Vec<f32>,
    /// For out-of-fold target encoding, the fold of each row of the training file. Empty in a trained model.
    #[serde(skip)]
    pub folds: Arc<[u8]>,
}

/// One input of the network. A model file has thousands, so they are stored as tuples.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(from = "(usize, f32, Function)", into = "(usize, f32, Function)")]
pub struct Term {
    pub raw_index: usize,
    /// Approximate, and measured on the training rows.
    pub std_dev: f32,
    pub function: Function,
}

/// The function that a term applies to a raw value minus its origin. A missing value gives zero unless noted.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Function {
    /// `(x - offset) * scale`.
    Linear(f32, f32),
    /// Like `Linear`, but squashed smoothly to stay within [`LIMIT`].
    Robust(f32, f32),
    /// Goes linearly from 0 at the first value to 1 at the second, and is clamped. The second may be the smaller.
    Ramp(f32, f32),
    /// 1 for the category with this index.
    Is(u32),
    /// 1 for a missing value.
    Missing,
    Mean(Box<TargetEncoding>),
}

/// A target encoding: the mean target of the training rows with a similar value.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TargetEncoding {
    /// The class or tag whose frequency is encoded, or one of several numbers. `None` for a lone numeric target.
    pub class: Option<u32>,
    #[serde(flatten)]
    pub lookup: Lookup,
    /// The out-of-fold encoding for each fold's training rows. Empty in a trained model.
    #[serde(skip)]
    pub out_of_fold: Vec<Lookup>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Lookup {
    /// Bin edges: a number's index is the count of edges below it. `None` for a category, which is its own index.
    pub cuts: Option<Vec<f32>>,
    pub values: Vec<f32>,
    /// For a missing value, or an unknown category.
    pub otherwise: f32,
}

impl Lookup {
    #[inline]
    pub fn at(&self, x: f32) -> f32 {
        let index = match &self.cuts {
            Some(cuts) if !x.is_nan() => cuts.partition_point(|&cut| cut < x),
            None if x >= 0.0 => x as usize,
            _ => usize::MAX,
        };
        self.values.get(index).copied().unwrap_or(self.otherwise)
    }
}

#[inline(always)]
fn each<const N: usize>(mut values: [f32; N], function: impl Fn(f32) -> f32) -> [f32; N] {
    for value in &mut values {
        *value = if value.is_nan() { 0.0 } else { function(*value) };
    }
    values
}

impl Function {
    /// Applies the function to one value from each of `N` rows, which are in these `folds`.
    #[inline(always)]
    pub fn of<const N: usize>(&self, values: [f32; N], folds: &[u8; N]) -> [f32; N] {
        match *self {
            Self::Linear(offset, scale) => each(values, |x| (x - offset) * scale),
            Self::Robust(offset, scale) => each(values, |x| {
                let z = ((x - offset) * scale).clamp(-FAR, FAR);
                z / (1.0 + z * z / (LIMIT * LIMIT)).sqrt()
            }),
            Self::Ramp(foot, top) => {
                let slope = (top - foot).recip();
                each(values, |x| ((x - foot) * slope).clamp(0.0, 1.0))
            }
            Self::Is(index) => each(values, |x| f32::from(x == index as f32)),
            Self::Missing => values.map(|x| f32::from(x.is_nan())),
            Self::Mean(ref mean) => std::array::from_fn(|lane| {
                mean.out_of_fold.get(usize::from(folds[lane])).unwrap_or(&mean.lookup).at(values[lane])
            }),
        }
    }

    fn is_consistent(&self) -> bool {
        match self {
            Self::Linear(offset, scale) | Self::Robust(offset, scale) => offset.is_finite() && scale.is_normal(),
            Self::Ramp(foot, top) => (top - foot).recip().is_normal(),
            Self::Is(_) | Self::Missing => true,
            Self::Mean(mean) => {
                let Lookup { cuts, values, otherwise } = &mean.lookup;
                let fits = |cuts: &Vec<f32>| cuts.len() + 1 == values.len() && cuts.is_sorted();
                cuts.iter().all(fits) && values.iter().chain([otherwise]).all(|value| value.is_finite())
            }
        }
    }
}

impl Basis {
    pub fn new(width: usize, terms: Vec<Term>) -> Self {
        Self { width, terms, importance: Vec::new(), folds: Arc::default() }
    }

    #[inline]
    pub fn fold_of(&self, row: usize) -> u8 {
        self.folds.get(row).copied().unwrap_or(0)
    }

    pub fn terms_at(&self, raw_index: usize) -> Range<usize> {
        let first = self.terms.partition_point(|term| term.raw_index < raw_index);
        first..first + self.terms[first..].iter().take_while(|term| term.raw_index == raw_index).count()
    }

    /// Fills `tile` with the terms of a tile of raw values.
    #[inline(always)]
    pub fn fill_tile(&self, tile: &mut [Lanes], raw: &[Lanes], folds: &[u8; LANES]) {
        for (lanes, term) in tile.iter_mut().zip(&self.terms) {
            *lanes = term.function.of(raw[term.raw_index], folds);
        }
    }

    pub fn target_encodings(&mut self) -> impl Iterator<Item = (usize, &mut TargetEncoding)> {
        self.terms.iter_mut().filter_map(|term| match &mut term.function {
            Function::Mean(mean) => Some((term.raw_index, &mut **mean)),
            _ => None,
        })
    }

    pub(super) fn is_consistent(&self) -> bool {
        let fits =
            |term: &Term| term.raw_index < self.width && term.std_dev.is_finite() && term.function.is_consistent();
        self.terms.is_sorted_by_key(|term| term.raw_index) && self.terms.iter().all(fits)
    }
}

impl From<(usize, f32, Function)> for Term {
    fn from((raw_index, std_dev, function): (usize, f32, Function)) -> Self {
        Self { raw_index, std_dev, function }
    }
}

impl From<Term> for (usize, f32, Function) {
    fn from(Term { raw_index, std_dev, function }: Term) -> Self {
        (raw_index, std_dev, function)
    }
}
