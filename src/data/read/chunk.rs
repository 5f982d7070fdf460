//! Rows as a reader found them, before anything is learned from them.

use std::collections::HashMap;
use std::sync::Arc;

use crate::kernel::{Shape, SparseRows};

/// About how many values make a chunk.
pub const CHUNK_VALUES: usize = 1 << 18;

pub struct Chunk {
    pub rows: usize,
    pub values: Values,
    pub labels: Option<Labels>,
    /// Each row's line, if the file is text or a sheet.
    pub lines: Vec<u64>,
    /// The rows of the file before this chunk.
    pub first_row: usize,
    /// Each row's file, if it has its own.
    pub files: Vec<String>,
    /// The columns that the user wants copied beside the predictions.
    pub kept: Vec<Words>,
}

pub enum Values {
    /// Channel first.
    Array(Shape, Array),
    Table(Table),
    /// With the features numbered as in the file.
    Sparse(SparseRows),
}

pub enum Array {
    Bytes(Vec<u8>),
    /// Pixels from 0 to 65,535.
    Deep(Vec<f32>),
    Numbers(Numbers),
}

impl Chunk {
    pub fn new(rows: usize, values: Values, labels: Option<Labels>) -> Self {
        Self { rows, values, labels, lines: Vec::new(), first_row: 0, files: Vec::new(), kept: Vec::new() }
    }

    /// Where a user finds a row: "line 12", or its file.
    pub fn place(&self, row: usize) -> String {
        match (self.lines.get(row), self.files.get(row)) {
            (Some(line), _) => format!("line {line}"),
            (_, Some(file)) => crate::error::quoted(file),
            _ => format!("the row at index {}", self.first_row + row),
        }
    }

    pub fn table(&self) -> Option<&Table> {
        if let Values::Table(table) = &self.values { Some(table) } else { None }
    }
}

/// The columns in use, without the target. For a trained model, they are those that it expects.
pub struct Table {
    pub heading: Arc<Heading>,
    pub columns: Vec<Cells>,
}

/// What all chunks of a table share.
pub struct Heading {
    pub names: Vec<String>,
    pub roles: Vec<Role>,
    /// Whether the names are the file's own, and not column numbers.
    pub has_header: bool,
    /// The target's place among all columns.
    pub target: Option<usize>,
    pub delimiter: Option<char>,
    /// The decimal mark, if the user or the start of the file tells it.
    pub mark: Option<char>,
}

/// What the user or the model has said of a column.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    Open,
    Ignored,
    /// To be used even if it looks like an identifier.
    Chosen,
    Category,
    Text,
}

/// One column of one chunk.
pub enum Cells {
    /// Every cell is missing or plainly a number, and one is a number.
    Numbers(Numbers),
    Words(Words),
    Unread,
}

impl Cells {
    /// The cells as text. Numbers have lost their spelling.
    pub fn to_words(&self) -> std::borrow::Cow<'_, Words> {
        match self {
            Self::Words(words) => std::borrow::Cow::Borrowed(words),
            Self::Numbers(numbers) => std::borrow::Cow::Owned(numbers.to_words()),
            Self::Unread => std::borrow::Cow::Owned(Words::default()),
        }
    }
}

/// NaN stands for a missing value.
pub enum Numbers {
    Single(Vec<f32>),
    Double(Vec<f64>),
}

impl Numbers {
    /// Values that lie within a share of `1 / NARROW` of their size are centred before they become `f32`.
    pub const NARROW: f64 = 256.0;

    /// Rows of `width` columns, in half the space unless a column has digits that matter and would be lost.
    pub fn compact(values: Vec<f64>, width: usize) -> Self {
        let needs_double = |column: usize| {
            let values = || values[column..].iter().step_by(width).copied().filter(|value| !value.is_nan());
            let least = values().fold(f64::INFINITY, f64::min);
            let most = values().fold(f64::NEG_INFINITY, f64::max);
            let size = most.max(-least);
            let is_fine =
                (most - least) * Self::NARROW <= size || (size >= 1e7 && values().all(|value| value.fract() == 0.0));
            is_fine && values().any(|value| f64::from(value as f32) != value)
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
            // Short of all its digits, a large whole number would be another one.
            Self::Single(values) if values[index].abs() < 1e7 => values[index].to_string(),
            _ => self.get(index).to_string(),
        };
        (0..self.len()).map(spell).collect()
    }
}

/// A text for each row. Each different one is stored once.
#[derive(Clone, Default)]
pub struct Words {
    pub list: Vec<String>,
    /// Each row's place in `list`.
    pub rows: Vec<u32>,
}

impl Words {
    pub fn of<'a>(cells: impl IntoIterator<Item = &'a str>) -> Self {
        let mut list = Vec::new();
        let mut places = HashMap::new();
        let mut place = |cell: &'a str| {
            *places.entry(cell).or_insert_with(|| {
                list.push(cell.to_owned());
                list.len() as u32 - 1
            })
        };
        let rows = cells.into_iter().map(&mut place).collect();
        Self { list, rows }
    }

    /// The rows of all `parts`, one after the other.
    pub fn joined(parts: &[&Self]) -> Self {
        let Self { list, rows: places } = Self::of(parts.iter().flat_map(|part| part.different()));
        let mut rows = Vec::new();
        let mut first = 0;
        for part in parts {
            rows.extend(part.rows.iter().map(|&word| places[first + word as usize]));
            first += part.list.len();
        }
        Self { list, rows }
    }

    pub fn different(&self) -> Vec<&str> {
        self.list.iter().map(String::as_str).collect()
    }

    pub fn get(&self, row: usize) -> &str {
        &self.list[self.rows[row] as usize]
    }

    /// How many rows have each of the list.
    pub fn counts(&self) -> Vec<usize> {
        let mut counts = vec![0; self.list.len()];
        self.rows.iter().for_each(|&word| counts[word as usize] += 1);
        counts
    }

    pub fn first_row_with(&self, word: usize) -> usize {
        self.rows.iter().take_while(|&&other| other as usize != word).count()
    }

    /// For each row, what `values` has for its word.
    pub fn spread<'a, T: Copy>(&'a self, values: &'a [T]) -> impl Iterator<Item = T> {
        self.rows.iter().map(|&word| values[word as usize])
    }
}

impl FromIterator<String> for Words {
    fn from_iter<I: IntoIterator<Item = String>>(cells: I) -> Self {
        Self::of(cells.into_iter().collect::<Vec<_>>().iter().map(String::as_str))
    }
}

/// The target of each row, as spelled. It is empty where there is none.
pub struct Labels {
    /// The column's name, if it has one.
    pub name: String,
    pub words: Words,
    pub kind: LabelKind,
}

#[derive(Clone, Copy, PartialEq)]
pub enum LabelKind {
    /// The format leaves no doubt that they are classes.
    Classes,
    /// A program stored them, so none is a word for "missing".
    Stored,
    /// They are cells of a table.
    Cells,
}

impl Labels {
    pub fn unnamed(words: Words, kind: LabelKind) -> Self {
        Self { name: String::new(), words, kind }
    }
}
