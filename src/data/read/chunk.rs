//! Chunks of raw rows, as a reader produces them, before any preprocessing.

use std::sync::Arc;

use super::cells::retain;
use super::{Cells, Numbers, Words};
use crate::kernel::{Shape, SparseRows};

pub const CHUNK_VALUES: usize = 1 << 18;

pub struct Chunk {
    pub rows: usize,
    pub values: Values,
    pub labels: Option<Labels>,
    /// The further targets, if there are several.
    pub more_labels: Vec<Labels>,
    pub weights: Option<Labels>,
    /// Each row's line number, if the file is text or a sheet.
    pub lines: Vec<u64>,
    /// The index of this chunk's first row in the file.
    pub first_row: usize,
    /// Each row's file name, if every row is a file of its own.
    pub files: Vec<String>,
    /// The columns that the user wants copied beside the predictions.
    pub kept: Vec<Words>,
}

pub enum Values {
    /// In channel-first order.
    Array(Shape, Array),
    Table(Table),
    /// Features keep the indices that they have in the file.
    Sparse(SparseRows),
}

pub enum Array {
    Bytes(Vec<u8>),
    /// 16-bit pixels, from 0 to 65,535.
    Deep(Vec<f32>),
    Numbers(Numbers),
}

impl Chunk {
    pub fn new(rows: usize, values: Values, labels: Option<Labels>) -> Self {
        let (more_labels, lines, files, kept) = Default::default();
        Self { rows, values, labels, more_labels, weights: None, lines, first_row: 0, files, kept }
    }

    /// This chunk with one or several targets.
    pub fn with_labels(self, all: impl IntoIterator<Item = Labels>) -> Self {
        let mut all = all.into_iter();
        Self { labels: all.next(), more_labels: all.collect(), ..self }
    }

    pub fn all_labels(&self) -> impl Iterator<Item = &Labels> {
        self.labels.iter().chain(&self.more_labels)
    }

    /// Each target of the file that `chunks` make up.
    pub fn label_columns(chunks: &[Self]) -> Vec<Vec<(&Self, &Labels)>> {
        let mut columns = vec![Vec::new(); chunks.iter().map(|chunk| chunk.all_labels().count()).min().unwrap_or(0)];
        for chunk in chunks {
            columns.iter_mut().zip(chunk.all_labels()).for_each(|(column, labels)| column.push((chunk, labels)));
        }
        columns
    }

    /// Describes a row's location for a message, such as "line 12" or a file name.
    pub fn place(&self, row: usize) -> String {
        match (self.lines.get(row), self.files.get(row)) {
            (Some(line), _) => format!("line {line}"),
            (_, Some(file)) => crate::error::quoted(file),
            _ => format!("the row at index {}", self.first_row + row),
        }
    }

    /// As [`place`](Self::place), for a row of the file that `chunks` make up.
    pub fn place_among(chunks: &[Self], row: usize) -> String {
        let chunk = &chunks[chunks.partition_point(|chunk| chunk.first_row <= row) - 1];
        chunk.place(row - chunk.first_row)
    }

    /// The approximate memory size of the values.
    pub fn bytes(&self) -> usize {
        match &self.values {
            Values::Array(_, Array::Bytes(bytes)) => bytes.len(),
            Values::Array(_, Array::Deep(floats)) => size_of_val(&floats[..]),
            Values::Array(_, Array::Numbers(numbers)) => numbers.bytes(),
            Values::Table(table) => table.columns.iter().map(Cells::bytes).sum(),
            Values::Sparse(rows) => size_of_val(rows.entries()),
        }
    }

    pub fn retain(&mut self, is_kept: &[bool]) {
        let Values::Table(table) = &mut self.values else { unreachable!("only a table has rows that are no data") };
        table.columns.iter_mut().for_each(|cells| cells.retain(is_kept));
        self.labels
            .iter_mut()
            .chain(&mut self.more_labels)
            .chain(&mut self.weights)
            .map(|labels| &mut labels.words)
            .chain(&mut self.kept)
            .for_each(|words| words.retain(is_kept));
        retain(&mut self.lines, is_kept);
        self.rows = is_kept.iter().filter(|&&is_kept| is_kept).count();
    }

    /// Marks a table's column as ignored.
    pub fn ignore(&mut self, position: usize) {
        if let Values::Table(table) = &mut self.values {
            Arc::make_mut(&mut table.heading).roles[position] = Role::Ignored;
        }
    }

    /// Keeps only a table's columns at `positions`, in that order. With none, it stays as it is.
    pub fn select(&mut self, positions: &[usize]) {
        if let (Values::Table(table), [_, ..]) = (&mut self.values, positions) {
            let take = |&position: &usize| std::mem::replace(&mut table.columns[position], Cells::Unread);
            table.columns = positions.iter().map(take).collect();
        }
    }

    pub fn table(&self) -> Option<&Table> {
        if let Values::Table(table) = &self.values { Some(table) } else { None }
    }
}

/// A chunk's columns, without the target. For a trained model, these are the columns that the model expects.
pub struct Table {
    pub heading: Arc<Heading>,
    pub columns: Vec<Cells>,
}

/// The metadata common to all chunks of a table.
#[derive(Clone)]
pub struct Heading {
    pub names: Vec<String>,
    /// Each column's position in the file, not counting the target.
    pub positions: Vec<usize>,
    pub roles: Vec<Role>,
    /// Whether the names come from a header. Otherwise they are column numbers.
    pub has_header: bool,
    /// The target's index among all columns.
    pub target: Option<usize>,
    /// `None` for a typed file or a frame.
    pub delimiter: Option<char>,
    /// The decimal mark, if the user gave it or the first rows reveal it.
    pub mark: Option<char>,
    /// The encoding of a text file that is not Unicode.
    pub encoding: Option<&'static str>,
    pub has_units: bool,
}

impl Heading {
    pub fn used_columns(&self) -> usize {
        self.roles.iter().filter(|&&role| role != Role::Ignored).count()
    }
}

/// How the user or the model asks for a column to be used. `Open` leaves that to inference.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    Open,
    Ignored,
    /// Used even if the column looks like an identifier.
    Chosen,
    Category,
    Text,
}

/// One target in each chunk of a file.
pub type Labelled<'a> = [(&'a Chunk, &'a Labels)];

/// Each row's target as text, which is empty for a row without a target.
pub struct Labels {
    pub name: String,
    pub words: Words,
    pub kind: LabelKind,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum LabelKind {
    /// The format implies that the labels are classes.
    Classes,
    /// Classes whose labels are text, even if they look like numbers.
    Names,
    /// A frame's regression targets.
    Numbers,
    /// Labels written by a program, so no word stands for a missing value.
    Stored,
    /// Cells of a typed table, which has its own nulls.
    Typed,
    /// Cells of a text file.
    Written,
    /// Cells of a table that are known to be lists of tags.
    Lists,
    /// The rows of a matrix of 0s and 1s of this width, each as a list of the indices of its 1s.
    Indicators(usize),
}

impl LabelKind {
    pub fn are_classes(self) -> bool {
        matches!(self, Self::Classes | Self::Names | Self::Indicators(_))
    }
}

impl Labels {
    pub fn unnamed(words: Words, kind: LabelKind) -> Self {
        Self { name: String::new(), words, kind }
    }
}
