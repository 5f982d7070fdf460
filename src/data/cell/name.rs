//! Matches different spellings of the same category, label or column name.

use std::collections::HashMap;

use unicode_normalization::UnicodeNormalization;

use super::number::Readings;
use crate::error::{listing, quoted, suggestion};

/// Normalises text to lower case, single spaces and Unicode NFC.
pub fn folded(text: &str) -> String {
    let spaced = text.split_whitespace().collect::<Vec<_>>().join(" ");
    if spaced.is_ascii() { spaced.to_ascii_lowercase() } else { spaced.to_lowercase().nfc().collect() }
}

/// A category's canonical spelling. `Yes` is `yes` and `1.0` is `1`, but `3.10` is not `3.1`, nor is `007` `7`.
pub fn identity(cell: &str) -> String {
    let (whole, zeros) = cell.split_once(['.', ',']).unwrap_or((cell, ""));
    let digits = whole.strip_prefix(['+', '-']).unwrap_or(whole);
    let is_whole = !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit());
    // Three zeros may be a group of thousands.
    if is_whole && zeros.len() != 3 && zeros.bytes().all(|byte| byte == b'0') {
        return whole.trim_start_matches('+').into();
    }
    folded(cell)
}

/// NumPy puts `# ` before a header.
fn column_key(name: &str) -> String {
    folded(name.strip_prefix('#').filter(|rest| !rest.is_empty()).unwrap_or(name))
}

pub struct ColumnNames<'a> {
    names: &'a [String],
    exact: HashMap<&'a str, usize>,
    loose: HashMap<String, usize>,
}

impl<'a> ColumnNames<'a> {
    pub fn new(names: &'a [String]) -> Self {
        let reversed = || names.iter().enumerate().rev();
        Self {
            names,
            exact: reversed().map(|(column, name)| (name.as_str(), column)).collect(),
            loose: reversed().map(|(column, name)| (column_key(name), column)).collect(),
        }
    }

    /// The index of the first exact match, or else of the first match after normalising.
    pub fn position(&self, wanted: &str) -> Option<usize> {
        self.exact.get(wanted).or_else(|| self.loose.get(&column_key(wanted))).copied()
    }

    pub fn find(&self, wanted: &str) -> Result<usize, String> {
        self.position(wanted).ok_or_else(|| {
            let hint = suggestion(wanted, self.names.iter().map(String::as_str));
            format!("there is no column {}; the columns are {}{hint}", quoted(wanted), listing(self.names))
        })
    }
}

/// Finds a cell among a model's categories or labels.
pub struct Lookup {
    exact: HashMap<String, u32>,
    by_identity: HashMap<String, u32>,
    /// `None` where two categories mean the same.
    by_meaning: HashMap<Meaning, Option<u32>>,
}

/// A cell's value, however it is spelled.
#[derive(PartialEq, Eq, Hash)]
enum Meaning {
    Number(u64),
    Truth(bool),
    /// Without the full stop that ends some files' lines.
    Phrase(String),
}

fn meanings(cell: &str) -> impl Iterator<Item = Meaning> {
    // A longer code would lose digits as a number.
    let digits = cell.split(['e', 'E']).next().unwrap_or(cell).trim_end_matches(['0', '.']).len();
    let number = Readings::of(cell).any();
    let numbers = number.filter(|_| digits <= 15).into_iter().chain(number.and_then(before_widening));
    let truth = match identity(cell).as_str() {
        "true" | "t" | "yes" | "y" | "1" => Some(true),
        "false" | "f" | "no" | "n" | "0" => Some(false),
        _ => None,
    };
    let numbers = numbers.map(|number| Meaning::Number((number + 0.0).to_bits()));
    numbers.chain(truth.map(Meaning::Truth)).chain([Meaning::Phrase(folded(cell.trim_end_matches('.')))])
}

/// Undoes widening from `f32`: 0.1 for 0.10000000149011612. Returns `None` for any other number.
fn before_widening(number: f64) -> Option<f64> {
    let single = number as f32;
    let is_widened = f64::from(single) == number && number.fract() != 0.0;
    is_widened.then(|| single.to_string().parse().ok())?.filter(|&short| short != number)
}

impl Lookup {
    pub fn new(known: &[String]) -> Self {
        let codes = || known.iter().zip(0..known.len() as u32).rev();
        // Among more than two categories, `1` or `n` may be anything.
        let is_binary = known.iter().filter(|name| !name.is_empty()).count() == 2
            && [true, false].iter().all(|&truth| {
                known.iter().flat_map(|name| meanings(name)).any(|meaning| meaning == Meaning::Truth(truth))
            });
        let mut by_meaning = HashMap::new();
        for (name, code) in codes().filter(|(name, _)| !name.is_empty()) {
            for meaning in meanings(name).filter(|meaning| is_binary || !matches!(meaning, Meaning::Truth(_))) {
                by_meaning.entry(meaning).and_modify(|only| *only = None).or_insert(Some(code));
            }
        }
        Self {
            exact: codes().map(|(name, code)| (name.clone(), code)).collect(),
            by_identity: codes().map(|(name, code)| (identity(name), code)).collect(),
            by_meaning,
        }
    }

    /// Finds the category that matches `cell` exactly or by [`identity`].
    pub fn same(&self, cell: &str) -> Option<u32> {
        self.exact.get(cell).or_else(|| self.by_identity.get(&identity(cell))).copied()
    }

    /// Finds the only category with `cell`'s value: `0.5` for `0,50`, or `True` for `1`. Such a match deserves a note.
    pub fn alike(&self, cell: &str) -> Option<u32> {
        meanings(cell).find_map(|meaning| *self.by_meaning.get(&meaning)?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_one_value_match_and_codes_stay_distinct() {
        for (a, b) in [("1", "1.0"), ("+1", "1,00"), ("YES", "yes"), ("Ko\u{308}ln", "köln"), ("a\u{a0} b", "a b")] {
            assert_eq!(identity(a), identity(b));
        }
        for (a, b) in [("3.1", "3.10"), ("007", "7"), ("1,000", "1"), ("12345678901234567890", "12345678901234567891")]
        {
            assert_ne!(identity(a), identity(b));
        }
    }

    #[test]
    fn a_meaning_counts_only_if_one_category_has_it() {
        let lookup = |known: &[&str]| Lookup::new(&known.iter().map(|&name| name.into()).collect::<Vec<String>>());
        assert_eq!(lookup(&["", "False", "True"]).alike("1"), Some(2));
        assert_eq!(lookup(&["f", "m"]).alike("0"), None);
        assert_eq!(lookup(&["020", "030"]).alike("30"), Some(1));
        assert_eq!(lookup(&["3.1", "3.10"]).alike("3.100"), None);
        assert_eq!(lookup(&["0.1", "0.2"]).alike("0.20000000298023224"), Some(1));
        assert_eq!(lookup(&["0.10000000149011612", "0.20000000298023224"]).alike("0.2"), Some(1));
        assert_eq!(lookup(&["0.1", "0.2"]).alike("0.20000000298023"), None);
        assert_eq!(lookup(&["0.5", "9999.9"]).alike("9999.900390625"), Some(1));
        assert_eq!(lookup(&["0.5", "9999.9"]).alike("0,50"), Some(0));
        assert_eq!(lookup(&["<=50K", ">50K"]).alike(">50K."), Some(1));
    }
}
