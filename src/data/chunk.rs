//! Rows as a reader found them, before anything is learned from them.

use std::collections::HashMap;

use super::Features;
use crate::kernel::{Shape, SparseRows};

/// About how many values make a chunk.
pub(super) const CHUNK_VALUES: usize = 1 << 18;

pub(super) struct Chunk {
    pub rows: usize,
    pub values: Values,
    pub labels: Option<Labels>,
    /// Each row's line, if the file is text.
    pub lines: Vec<u64>,
    /// Each row's file, if it has its own.
    pub files: Vec<String>,
}

pub(super) enum Values {
    /// Channel first, as bytes or floats.
    Array(Shape, Features),
    Table(Table),
    /// With the features numbered as in the file.
    Sparse(SparseRows),
}

impl Chunk {
    pub fn new(rows: usize, values: Values, labels: Option<Labels>) -> Self {
        Self { rows, values, labels, lines: Vec::new(), files: Vec::new() }
    }

    /// "line 12: ", if the row has a line.
    pub fn place(&self, row: usize) -> String {
        self.lines.get(row).map_or_else(String::new, |line| format!("line {line}: "))
    }
}

/// Strings, each stored once and known by its number.
#[derive(Default)]
pub(super) struct Words {
    list: Vec<String>,
    numbers: HashMap<String, u32>,
}

impl Words {
    pub fn intern(&mut self, word: &str) -> u32 {
        self.numbers.get(word).copied().unwrap_or_else(|| {
            self.numbers.insert(word.into(), self.list.len() as u32);
            self.list.push(word.into());
            self.list.len() as u32 - 1
        })
    }

    pub fn list(&self) -> &[String] {
        &self.list
    }
}

/// The target of each row, as spelled.
#[derive(Default)]
pub(super) struct Labels {
    /// The column's name, if it has one.
    pub name: String,
    pub words: Words,
    /// Each word's value, if it is a number.
    pub numbers: Vec<Option<f64>>,
    /// Each row's word. `None` where the target is missing.
    pub rows: Vec<Option<u32>>,
    /// Whether the format leaves no doubt that these are classes.
    pub are_classes: bool,
}

impl Labels {
    pub fn classes<T: AsRef<str>>(labels: impl IntoIterator<Item = T>) -> Self {
        let mut classes = Self { are_classes: true, ..Self::default() };
        labels.into_iter().for_each(|label| classes.push_text(label.as_ref()));
        classes
    }

    pub fn push(&mut self, text: &str, number: Option<f64>) {
        let word = self.words.intern(text);
        self.numbers.resize(self.words.list().len(), number);
        self.rows.push(Some(word));
    }

    pub fn push_text(&mut self, text: &str) {
        self.push(text, text.parse().ok().filter(|number: &f64| number.is_finite()));
    }
}

/// Columns whose types are not known yet, without the target.
#[derive(Default)]
pub(super) struct Table {
    pub names: std::sync::Arc<Vec<String>>,
    /// Whether the names are the file's own, and not column numbers.
    pub has_header: bool,
    /// Row by row, packed by [`Cell::pack`].
    pub cells: Vec<f32>,
    pub words: Words,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Cell {
    Missing,
    Number(f32),
    Word(u32),
}

impl Cell {
    const QUIET_NAN: u32 = 0x7fc0_0000;

    /// A word rides in the payload of a NaN, so that a table takes four bytes a cell.
    /// A chunk has fewer cells than the payload has values.
    pub fn pack(self) -> f32 {
        match self {
            Self::Number(number) if !number.is_nan() => number,
            Self::Word(word) => f32::from_bits(Self::QUIET_NAN | (word + 1)),
            _ => f32::from_bits(Self::QUIET_NAN),
        }
    }

    #[inline]
    pub fn unpack(packed: f32) -> Self {
        match packed.to_bits() ^ Self::QUIET_NAN {
            _ if !packed.is_nan() => Self::Number(packed),
            0 => Self::Missing,
            payload => Self::Word(payload - 1),
        }
    }
}

impl Table {
    /// A table of numbers whose columns are named by their place, from 1.
    pub fn numbered(cells: impl Iterator<Item = f32>, names: impl Iterator<Item = usize>) -> Self {
        let names = names.map(|number| number.to_string()).collect::<Vec<_>>().into();
        Self { names, cells: cells.map(|cell| Cell::Number(cell).pack()).collect(), ..Self::default() }
    }

    pub fn row(&self, row: usize) -> &[f32] {
        &self.cells[row * self.names.len()..][..self.names.len()]
    }

    /// A cell as the name of a category. A missing one is the empty name.
    pub fn category(&self, packed: f32) -> std::borrow::Cow<'_, str> {
        match Cell::unpack(packed) {
            Cell::Missing => "".into(),
            Cell::Number(number) => number.to_string().into(),
            Cell::Word(word) => self.words.list()[word as usize].as_str().into(),
        }
    }
}

/// Column names are compared in this form, without regard to case or stray spaces.
pub(super) fn name_key(name: &str) -> String {
    name.split_whitespace().collect::<Vec<_>>().join(" ").to_lowercase()
}

/// The column called `wanted`: spelled exactly so, or else nearly.
pub(super) fn find_column(names: &[String], wanted: &str) -> Option<usize> {
    let key = name_key(wanted);
    names.iter().position(|name| name == wanted).or_else(|| names.iter().position(|name| name_key(name) == key))
}

pub(super) fn no_such_column(names: &[String], wanted: &str) -> String {
    use crate::error::{listing, quoted, suggestion};
    format!(
        "there is no column {}; the columns are {}{}",
        quoted(wanted),
        listing(names),
        suggestion(wanted, names.iter().map(String::as_str))
    )
}
