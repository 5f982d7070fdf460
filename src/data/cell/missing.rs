//! The words that stand for a missing value.

use crate::message::key::MISSING;

const USUAL: [&str; 15] =
    ["na", "n/a", "#n/a", "n.a.", "<na>", "nan", "-nan", "null", "none", "\\n", "?", "-", "--", "\u{2013}", "\u{2014}"];
/// These mean a missing value only among numbers or dates. Elsewhere they could be real categories.
const AMONG_NUMBERS_ONLY: [&str; 3] = [".", "nat", "0000-00-00"];

/// The markers for a missing value. An empty cell is always missing.
#[derive(Clone, Debug, Default)]
pub struct Missing {
    given: Option<Vec<String>>,
    /// The user's numeric markers, such as -999, both exact and as rounded to `f32`.
    numbers: Vec<f64>,
}

impl Missing {
    pub fn new(given: Option<&[String]>) -> Self {
        let given: Option<Vec<String>> = given.map(|words| words.iter().map(|word| word.trim().into()).collect());
        let exact = given.iter().flatten().filter_map(|word| word.parse().ok());
        let numbers = exact.clone().chain(exact.filter_map(as_single)).collect();
        Self { given, numbers }
    }

    pub fn is_given(&self) -> bool {
        self.given.is_some()
    }

    /// Whether `cell` is missing in a column of categories or labels, where the user's markers replace the usual ones.
    pub fn among_words(&self, cell: &str) -> bool {
        cell.is_empty() || self.given.as_ref().map_or_else(|| has(&USUAL, cell), |given| has(given, cell))
    }

    /// Whether `cell` is missing in a column of numbers or dates, where the usual markers always apply.
    pub fn among_numbers(&self, cell: &str) -> bool {
        self.among_words(cell) || has(&USUAL, cell) || has(&AMONG_NUMBERS_ONLY, cell)
    }

    /// Every marker that [`among_words`](Self::among_words) accepts, ignoring case.
    pub fn words(&self) -> Vec<&str> {
        let listed = self.given.as_ref().map_or(USUAL.into(), |given| given.iter().map(String::as_str).collect());
        [vec![""], listed].concat()
    }

    pub fn words_among_numbers(&self) -> Vec<&str> {
        let given = self.given.iter().flatten().map(String::as_str);
        [""].into_iter().chain(USUAL).chain(AMONG_NUMBERS_ONLY).chain(given).collect()
    }

    /// The numbers that stand for a missing value.
    pub fn markers(&self) -> &[f64] {
        &self.numbers
    }

    /// Returns `number`, or NaN if it is a marker.
    #[inline]
    pub fn screened(&self, number: f64) -> f64 {
        if self.numbers.contains(&number) { f64::NAN } else { number }
    }

    /// The setting that makes `word` missing as well.
    pub fn flag_with(&self, word: &str) -> String {
        let words = self.given.iter().flatten().map(String::as_str).filter(|word| !word.is_empty());
        MISSING.is(crate::error::shortened(&words.chain([word]).collect::<Vec<_>>().join(",")))
    }
}

/// Rounds `marker` to `f32`. Returns `None` if the result could be a real value, as 1e8 from 99999999 could.
fn as_single(marker: f64) -> Option<f64> {
    let single = f64::from(marker as f32);
    let is_plain = single.fract() == 0.0 && single.abs() < 1e15;
    (single.is_finite() && !is_plain).then_some(single)
}

fn has(words: &[impl AsRef<str>], cell: &str) -> bool {
    words.iter().any(|word| word.as_ref().eq_ignore_ascii_case(cell))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_marker_matches_its_f32_rounding_unless_that_is_a_plain_number() {
        let missing = Missing::new(Some(&["-999.9", "1e20", "99999999"].map(String::from)));
        for marker in [-999.9, f64::from(-999.9_f32), f64::from(1e20_f32), 99999999.0] {
            assert!(missing.screened(marker).is_nan(), "{marker}");
        }
        assert_eq!(missing.screened(1e8), 1e8);
    }
}
