//! Inputs that suit a sparse network: each is a simple function of one raw value.
//!
//! An edge that picks a ramp is a soft split, as in a tree, and the oracle chooses it.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::data::split::fold_of;

use crate::kernel::{LANES, Lanes};

/// Robustly scaled numbers stay within this many deviations.
pub const LIMIT: f32 = 3.0;

/// Before it is squared, a scaled number is cut off here, where it has reached the [`LIMIT`] in `f32`.
pub const FAR: f32 = 1e5;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Basis {
    /// The values in a raw row.
    pub width: usize,
    /// By their place.
    pub terms: Vec<Term>,
    /// Of each column, as measured when training ended. Empty if it was not.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub importance: Vec<f32>,
}

/// One input of the network. A file has thousands, so it stores them without their keys.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(from = "(usize, f32, Function)", into = "(usize, f32, Function)")]
pub struct Term {
    /// That of its value in a raw row.
    pub place: usize,
    /// Its standard deviation in training, roughly.
    pub spread: f32,
    pub function: Function,
}

/// What a term makes of a raw value, less its origin. A missing value gives zero, unless it says otherwise.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Function {
    /// `(x - offset) * scale`.
    Linear(f32, f32),
    /// The same, bent smoothly to stay within [`LIMIT`].
    Robust(f32, f32),
    /// Zero up to the first value, and 1 from the second on. That may be the lesser.
    Ramp(f32, f32),
    /// 1 for the category with this index.
    Is(u32),
    /// 1 for a missing value.
    Missing,
    Mean(Box<TargetMean>),
}

/// What the target is on average, where the value is like this one.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TargetMean {
    /// The class whose share it is. `None` for a numeric target.
    pub class: Option<u32>,
    #[serde(flatten)]
    pub lookup: Lookup,
    /// For the training rows of each fold. A model has none.
    #[serde(skip)]
    pub without_fold: Vec<Lookup>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Lookup {
    /// A number's index is the count of these below it. `None` for a category, which is its own index.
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
    /// Its results for the values of `N` rows.
    #[inline(always)]
    pub fn of<const N: usize>(&self, values: [f32; N], rows: &[u32; N]) -> [f32; N] {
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
                mean.without_fold.get(fold_of(rows[lane])).unwrap_or(&mean.lookup).at(values[lane])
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
    /// The terms of the value at `place`.
    pub fn terms_at(&self, place: usize) -> Range<usize> {
        let first = self.terms.partition_point(|term| term.place < place);
        first..first + self.terms[first..].iter().take_while(|term| term.place == place).count()
    }

    /// Fills a tile from one of raw values.
    #[inline(always)]
    pub fn fill_tile(&self, tile: &mut [Lanes], raw: &[Lanes], rows: &[u32; LANES]) {
        for (lanes, term) in tile.iter_mut().zip(&self.terms) {
            *lanes = term.function.of(raw[term.place], rows);
        }
    }

    pub fn target_means(&mut self) -> impl Iterator<Item = (usize, &mut TargetMean)> {
        self.terms.iter_mut().filter_map(|term| match &mut term.function {
            Function::Mean(mean) => Some((term.place, &mut **mean)),
            _ => None,
        })
    }

    pub(super) fn is_consistent(&self) -> bool {
        let fits = |term: &Term| term.place < self.width && term.spread.is_finite() && term.function.is_consistent();
        self.terms.is_sorted_by_key(|term| term.place) && self.terms.iter().all(fits)
    }
}

impl From<(usize, f32, Function)> for Term {
    fn from((place, spread, function): (usize, f32, Function)) -> Self {
        Self { place, spread, function }
    }
}

impl From<Term> for (usize, f32, Function) {
    fn from(Term { place, spread, function }: Term) -> Self {
        (place, spread, function)
    }
}
