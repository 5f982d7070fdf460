//! What the cells of a data set mean. It is learned from the training rows, and kept in the model.

pub(crate) mod basis;
mod columns;
mod field;
mod input;
mod range;
mod selection;
mod target;

use serde::{Deserialize, Serialize};

pub(super) use self::columns::to_read_as_text;
pub(super) use self::field::DateField;
pub(crate) use self::field::{DatePart, Field};
pub(crate) use self::input::{Input, Layout};
pub(super) use self::input::{Subset, dialect_of};
pub(super) use self::range::Range;
pub(crate) use self::target::Target;
pub(super) use self::target::{label_numbers, not_a_number};
use super::cell::Notation;
use super::read::{Chunk, Expected, ExpectedColumn, Form, Options};
use super::{Dataset, Shape};
use crate::error::{listing, quoted};
use crate::spec::Scaling;

/// How rows become a network's inputs, and its outputs become labels or numbers.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Schema {
    pub(crate) input: Input,
    pub(crate) target: Target,
}

/// One value of a raw row, as [`Predictor::outputs`](crate::model::Predictor::outputs) and the exports take it.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct RawValue<'a> {
    /// Its column's name, or that of a part of a date, or a word.
    pub name: &'a str,
    /// The column of the table that it comes from.
    pub column: &'a str,
    /// What that column holds: `number`, `category`, `date`, `time` or `text`.
    #[serde(rename = "type")]
    pub kind: &'static str,
    /// If it has any, the value is the index of one.
    pub categories: Option<&'a [String]>,
    /// How to work it out, in words.
    pub given_as: &'static str,
    /// Whether the model uses its column. If not, any value will do, such as NaN.
    pub used: bool,
}

impl Schema {
    /// What the first layer reads. A table's column may give it several channels.
    pub fn shape(&self) -> Shape {
        self.input.shape
    }

    /// The values in a raw row: one for each pixel or feature, or those of [`raw_values`](Self::raw_values).
    pub fn width(&self) -> usize {
        self.input.width()
    }

    /// The values of a raw row, each with its categories if it has any. Empty unless the data was a table.
    pub fn columns(&self) -> Vec<(&str, Option<&[String]>)> {
        self.raw_values().into_iter().map(|value| (value.name, value.categories)).collect()
    }

    /// As [`columns`](Self::columns), with more about each. A date gives several values, and text one for each word.
    pub fn raw_values(&self) -> Vec<RawValue<'_>> {
        self.input.fields().iter().flat_map(Field::raw_values).collect()
    }

    /// The classes in the order of the outputs, as spelled in the training data. `None` for regression.
    pub fn labels(&self) -> Option<&[String]> {
        if let Target::Classes { labels, .. } = &self.target { Some(labels) } else { None }
    }

    /// Whether the labels were given as text. If not, those that look like numbers may have been numbers.
    pub fn has_text_labels(&self) -> bool {
        matches!(self.target, Target::Classes { are_names: true, .. })
    }

    /// For sparse data that uses few of very many features: how many it has, and the place among them, from 0, of each value of a
    /// raw row. `None` where a raw row has all features.
    pub fn used_features(&self) -> Option<(usize, Vec<u32>)> {
        let Layout::Sparse { first_index, subset: Some(subset) } = &self.input.layout else { return None };
        let places = subset.indices.iter().map(|index| index - first_index).collect();
        Some(((subset.last_index - first_index) as usize + 1, places))
    }

    pub(crate) fn scaled(&self, scaling: Option<Scaling>, train: &Dataset) -> Self {
        Self { input: self.input.scaled(scaling, train), target: self.target.scaled(scaling, train) }
    }

    /// As a model keeps it: without what only the training rows see.
    pub(crate) fn without_folds(&self) -> Self {
        let mut schema = self.clone();
        let means = schema.input.basis.iter_mut().flat_map(|basis| basis.target_means());
        means.for_each(|(_, mean)| mean.without_fold.clear());
        schema
    }

    /// Whether its parts fit together, as those of a damaged file may not.
    pub(crate) fn is_consistent(&self) -> bool {
        self.input.is_consistent() && self.target.is_consistent()
    }

    /// What a reader should look for in a later file.
    pub(super) fn expected(&self) -> Expected {
        let form = match &self.input.layout {
            Layout::Array => Form::Array { shape: self.input.raw_shape(), is_deep: self.input.is_deep },
            &Layout::Sparse { first_index, .. } => Form::Sparse { first_index },
            Layout::Table { width, dialect, .. } => {
                let column = |fields: &[Field]| ExpectedColumn {
                    name: fields[0].column().into(),
                    position: fields[0].position,
                    is_numeric: fields[0].is_number(),
                    is_date: fields[0].date.is_some(),
                    is_text: fields[0].words.is_some(),
                };
                Form::Table {
                    columns: self.input.needed_columns().map(column).collect(),
                    width: *width,
                    dialect: dialect.clone(),
                }
            }
        };
        let names: String = self.input.needed_columns().flatten().flat_map(Field::channel_names).collect();
        let (_, _, is_unmappable) = encoding_rs::WINDOWS_1252.encode(&names);
        Expected {
            form,
            is_western: !names.is_ascii() && !is_unmappable,
            target: self.target.column().into(),
            labels: self.labels().unwrap_or_default().into(),
            rules: self.input.rules,
        }
    }
}

impl std::fmt::Display for Schema {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let of = match self.target.column() {
            "" => String::new(),
            column => format!(" of {}", quoted(column)),
        };
        match self.labels() {
            Some(labels) => write!(f, "classification{of} into {} classes ({})", labels.len(), listing(labels))?,
            None => write!(f, "regression{of}")?,
        }
        let all = self.input.fields_by_column().count();
        match (&self.input.layout, self.input.needed_columns().count()) {
            (Layout::Table { .. }, used) if used < all => write!(f, " from {used} of {all} columns"),
            (Layout::Table { .. }, 1) => write!(f, " from 1 column"),
            (Layout::Table { .. }, columns) => write!(f, " from {columns} columns"),
            _ => write!(f, " from {} inputs", self.input.raw_shape()),
        }
    }
}

impl Notation {
    /// For the file that `first` is from.
    pub(super) fn starting_with(first: &Chunk, options: &Options) -> Self {
        let heading = first.table().map(|table| &table.heading);
        Self {
            given: options.config.decimal.filter(|_| heading.is_some()),
            proven: heading.map_or(Some('.'), |heading| heading.mark),
            remembered: options.dialect().and_then(|dialect| Some((dialect.decimal?, dialect.delimiter))),
            delimiter: heading.and_then(|heading| heading.delimiter),
            trusts_points: !options.rules().matches_spellings,
            ignores_percent: !options.rules().scales_percent,
            assumed: Default::default(),
        }
    }

    /// Looks for a cell in `chunk` that tells the mark.
    pub(super) fn observe_chunk(&mut self, chunk: &Chunk) -> Result<(), String> {
        use super::read::{Cells, Role};
        let Some(table) = chunk.table() else { return Ok(()) };
        let columns = table.columns.iter().zip(&table.heading.roles).filter_map(|column| match column {
            (Cells::Words(words), Role::Open | Role::Chosen) => Some(words),
            _ => None,
        });
        let columns = columns.chain(chunk.labels.as_ref().map(|labels| &labels.words));
        self.observe(|| columns.map(|words| Self::votes(words.different())).sum())
    }
}
