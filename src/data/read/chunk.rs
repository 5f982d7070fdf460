//! Rows as a reader found them, before anything is learned from them.

use std::sync::Arc;

use super::cells::retain;
use super::{Cells, Numbers, Words};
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

    /// About as many as its values take.
    pub fn bytes(&self) -> usize {
        match &self.values {
            Values::Array(_, Array::Bytes(bytes)) => bytes.len(),
            Values::Array(_, Array::Deep(floats)) => size_of_val(&floats[..]),
            Values::Array(_, Array::Numbers(numbers)) => numbers.bytes(),
            Values::Table(table) => table.columns.iter().map(Cells::bytes).sum(),
            Values::Sparse(rows) => size_of_val(rows.entries()),
        }
    }

    /// Keeps the marked rows of a table.
    pub fn retain(&mut self, is_kept: &[bool]) {
        let Values::Table(table) = &mut self.values else { unreachable!("only a table has rows that are no data") };
        table.columns.iter_mut().for_each(|cells| cells.retain(is_kept));
        self.labels
            .iter_mut()
            .map(|labels| &mut labels.words)
            .chain(&mut self.kept)
            .for_each(|words| words.retain(is_kept));
        retain(&mut self.lines, is_kept);
        self.rows = is_kept.iter().filter(|&&is_kept| is_kept).count();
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
    /// `None` for a file or a frame that knows its types.
    pub delimiter: Option<char>,
    /// The decimal mark, if the user or the start of the file tells it.
    pub mark: Option<char>,
    /// That of a text file that is not Unicode.
    pub encoding: Option<&'static str>,
    /// Whether a row of units stood below the header.
    pub has_units: bool,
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

/// The target of each row, as spelled. It is empty where there is none.
pub struct Labels {
    /// The column's name, if it has one.
    pub name: String,
    pub words: Words,
    pub kind: LabelKind,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum LabelKind {
    /// The format leaves no doubt that they are classes.
    Classes,
    /// The same, and they are text even if they look like numbers.
    Names,
    /// The numbers that a frame is to learn.
    Numbers,
    /// A program stored them, so none is a word for "missing".
    Stored,
    /// They are cells of a table that marks what is missing by itself.
    Typed,
    /// They are cells of a text file.
    Written,
}

impl LabelKind {
    pub fn are_classes(self) -> bool {
        matches!(self, Self::Classes | Self::Names)
    }
}

impl Labels {
    pub fn unnamed(words: Words, kind: LabelKind) -> Self {
        Self { name: String::new(), words, kind }
    }
}
