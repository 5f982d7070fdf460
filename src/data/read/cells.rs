//! One column of one chunk.

use std::borrow::Cow;
use std::collections::HashMap;

use super::Options;
use crate::data::cell::{Instant, Typed};

pub enum Cells {
    /// Every cell is missing or a plain number, and at least one is a number.
    Numbers(Numbers),
    /// Every cell is missing or was stored as a date or a time, and at least one is not missing.
    Instants(Vec<Option<Instant>>),
    Words(Words),
    Unread,
}

impl Cells {
    /// Builds a column from typed cells. It becomes text if the types are mixed or `as_text` is set.
    pub fn of_typed(cells: &[Typed], as_text: bool, options: &Options) -> Self {
        // Among numbers or dates, a word such as `NA` can only mean a missing value.
        let is_missing = |cell: &Typed| match cell {
            Typed::Text(text) => options.missing.among_numbers(text.trim()),
            cell => *cell == Typed::Null,
        };
        let mut filled = cells.iter().filter(|cell| !is_missing(cell));
        let instant = |cell: &Typed| if let Typed::Instant(instant) = cell { Some(*instant) } else { None };
        match filled.next().filter(|_| !as_text) {
            Some(first) if first.number().is_some() && filled.clone().all(|cell| cell.number().is_some()) => {
                let number = |cell: &Typed| options.missing.screened(cell.number().unwrap_or(f64::NAN));
                Self::Numbers(Numbers::stored(options, cells.iter().map(number).collect(), 1))
            }
            Some(Typed::Instant(_)) if filled.all(|cell| instant(cell).is_some()) => {
                Self::Instants(cells.iter().map(instant).collect())
            }
            _ => {
                Self::Words(Words::of(cells.iter().map(Typed::spelling).collect::<Vec<_>>().iter().map(|cell| &**cell)))
            }
        }
    }

    pub fn bytes(&self) -> usize {
        match self {
            Self::Numbers(numbers) => numbers.bytes(),
            Self::Instants(instants) => size_of_val(&instants[..]),
            Self::Words(words) => size_of_val(&words.rows[..]) + words.list.iter().map(String::len).sum::<usize>(),
            Self::Unread => 0,
        }
    }

    pub fn retain(&mut self, is_kept: &[bool]) {
        match self {
            Self::Numbers(Numbers::Single(values)) => retain(values, is_kept),
            Self::Numbers(Numbers::Double(values)) => retain(values, is_kept),
            Self::Instants(instants) => retain(instants, is_kept),
            Self::Words(words) => words.retain(is_kept),
            Self::Unread => {}
        }
    }

    /// The cells as text. Numbers are formatted anew, since their original spelling is not kept.
    pub fn to_words(&self) -> Cow<'_, Words> {
        match self {
            Self::Words(words) => Cow::Borrowed(words),
            Self::Numbers(numbers) => Cow::Owned(numbers.to_words()),
            Self::Instants(instants) => Cow::Owned(
                instants.iter().map(|instant| instant.map(|instant| instant.to_string()).unwrap_or_default()).collect(),
            ),
            Self::Unread => Cow::Owned(Words::default()),
        }
    }
}

pub(super) fn retain<T>(rows: &mut Vec<T>, is_kept: &[bool]) {
    let mut flags = is_kept.iter();
    rows.retain(|_| flags.next() == Some(&true));
}

/// NaN stands for a missing value.
pub enum Numbers {
    Single(Vec<f32>),
    Double(Vec<f64>),
}

impl Numbers {
    /// Values whose range is at most `1 / NARROW` of their magnitude are centred before conversion to `f32`.
    pub const NARROW: f64 = 256.0;

    /// Stores rows of `width` numbers. Prediction keeps `f64`: it holds few rows at once, and must lose no digit.
    pub fn stored(options: &Options, numbers: Vec<f64>, width: usize) -> Self {
        if options.is_to_predict { Self::Double(numbers) } else { Self::compact(numbers, width) }
    }

    /// Stores rows of `width` numbers as `f32`, unless a column would lose digits that matter.
    pub fn compact(values: Vec<f64>, width: usize) -> Self {
        let needs_double = |column: usize| {
            let values = || values[column..].iter().step_by(width).copied().filter(|value| !value.is_nan());
            let min = values().fold(f64::INFINITY, f64::min);
            let max = values().fold(f64::NEG_INFINITY, f64::max);
            let size = max.max(-min);
            let needs_precision =
                (max - min) * Self::NARROW <= size || (size >= 1e7 && values().all(|value| value.fract() == 0.0));
            needs_precision && values().any(|value| f64::from(value as f32) != value)
        };
        if (0..width.min(values.len())).any(needs_double) {
            return Self::Double(values);
        }
        Self::Single(values.iter().map(|&value| value as f32).collect())
    }

    pub fn len(&self) -> usize {
        match self {
            Self::Single(values) => values.len(),
            Self::Double(values) => values.len(),
        }
    }

    pub fn bytes(&self) -> usize {
        match self {
            Self::Single(values) => size_of_val(&values[..]),
            Self::Double(values) => size_of_val(&values[..]),
        }
    }

    #[inline]
    pub fn get(&self, index: usize) -> f64 {
        match self {
            Self::Single(values) => values[index].into(),
            Self::Double(values) => values[index],
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = f64> {
        (0..self.len()).map(|index| self.get(index))
    }

    pub fn to_words(&self) -> Words {
        let spell = |index: usize| match self {
            _ if self.get(index).is_nan() => String::new(),
            // The shortest `f32` spelling of a large integer would name a different integer.
            Self::Single(values) if values[index].abs() < 1e7 => values[index].to_string(),
            _ => self.get(index).to_string(),
        };
        (0..self.len()).map(spell).collect()
    }
}

/// A dictionary-encoded column of strings: each distinct string is stored once.
#[derive(Clone, Debug, Default)]
pub struct Words {
    pub list: Vec<String>,
    /// Each row's index into `list`.
    pub rows: Vec<u32>,
}

impl Words {
    pub fn of<'a>(cells: impl IntoIterator<Item = &'a str>) -> Self {
        let mut list = Vec::new();
        let mut indices = HashMap::new();
        let mut index_of = |cell: &'a str| {
            *indices.entry(cell).or_insert_with(|| {
                list.push(cell.to_owned());
                list.len() as u32 - 1
            })
        };
        let rows = cells.into_iter().map(&mut index_of).collect();
        Self { list, rows }
    }

    /// Concatenates the rows of all `parts`.
    pub fn joined(parts: &[&Self]) -> Self {
        let Self { list, rows: indices } = Self::of(parts.iter().flat_map(|part| part.different()));
        let mut rows = Vec::new();
        let mut first = 0;
        for part in parts {
            rows.extend(part.rows.iter().map(|&word| indices[first + word as usize]));
            first += part.list.len();
        }
        Self { list, rows }
    }

    pub fn retain(&mut self, is_kept: &[bool]) {
        *self = Self::of((0..self.rows.len()).filter(|&row| is_kept[row]).map(|row| self.get(row)));
    }

    pub fn different(&self) -> Vec<&str> {
        self.list.iter().map(String::as_str).collect()
    }

    pub fn get(&self, row: usize) -> &str {
        &self.list[self.rows[row] as usize]
    }

    /// The number of rows for each entry of `list`.
    pub fn counts(&self) -> Vec<usize> {
        let mut counts = vec![0; self.list.len()];
        self.rows.iter().for_each(|&word| counts[word as usize] += 1);
        counts
    }

    pub fn first_row_with(&self, word: usize) -> usize {
        self.rows.iter().take_while(|&&other| other as usize != word).count()
    }

    /// Expands `values`, which has one entry per entry of `list`, to one value per row.
    pub fn per_row<'a, T: Copy>(&'a self, values: &'a [T]) -> impl Iterator<Item = T> {
        self.rows.iter().map(|&word| values[word as usize])
    }
}

impl FromIterator<String> for Words {
    fn from_iter<I: IntoIterator<Item = String>>(cells: I) -> Self {
        Self::of(cells.into_iter().collect::<Vec<_>>().iter().map(String::as_str))
    }
}
