//! The schema: what a data set's cells mean. It is learned from the training rows and stored in the model.

pub(crate) mod basis;
mod columns;
mod field;
mod grow;
mod input;
mod range;
mod selection;
mod target;
mod trend;

use serde::{Deserialize, Serialize};

pub(super) use self::columns::{Columns, Survey, to_read_as_text};
pub(super) use self::field::DateField;
pub(crate) use self::field::{DatePart, Field};
pub(crate) use self::input::{Input, Layout};
pub(super) use self::input::{Subset, dialect_of};
pub(super) use self::range::Range;
pub(crate) use self::target::{Number, Quantile, Tags, Target};
pub(super) use self::target::{has_lists, label_numbers, not_a_number, separator_in, tags_in, tags_of, ticks};
pub(crate) use self::trend::Slope;
use super::cell::Notation;
use super::read::{Chunk, Expected, ExpectedColumn, Form, Options};
use super::{Dataset, Shape, Task};
use crate::error::listing;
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
    /// The name of the column, of a date part, or of a word in a text column.
    pub name: &'a str,
    /// The table column that the value comes from.
    pub column: &'a str,
    /// The column's type: `number`, `category`, `date`, `time` or `text`.
    #[serde(rename = "type")]
    pub kind: &'static str,
    /// For a categorical value, the categories that it indexes.
    pub categories: Option<&'a [String]>,
    /// How to compute the value, in words.
    pub given_as: &'static str,
    /// Whether the model uses the column. If not, any value will do, such as NaN.
    pub used: bool,
}

impl Schema {
    /// The shape of the first layer's input. One table column may give several channels.
    pub fn shape(&self) -> Shape {
        self.input.shape
    }

    /// The length of a raw row: one value for each pixel, feature or entry of [`raw_values`](Self::raw_values).
    pub fn width(&self) -> usize {
        self.input.width()
    }

    /// The name of each value of a raw row, with its categories if it has any. Empty unless the data was a table.
    pub fn columns(&self) -> Vec<(&str, Option<&[String]>)> {
        self.raw_values().into_iter().map(|value| (value.name, value.categories)).collect()
    }

    /// As [`columns`](Self::columns), with more detail. A date gives several values, and text one for each word.
    pub fn raw_values(&self) -> Vec<RawValue<'_>> {
        self.input.fields().iter().flat_map(Field::raw_values).collect()
    }

    /// What the model predicts.
    pub fn task(&self) -> Task {
        self.target.task()
    }

    /// The classes or tags in the order of the outputs, as spelled in the training data. `None` for regression.
    pub fn labels(&self) -> Option<&[String]> {
        self.target.labels()
    }

    /// The names of a regression's targets. Each has an output, unless there are [`quantiles`](Self::quantiles).
    pub fn targets(&self) -> Vec<&str> {
        self.target.numbers().iter().map(|number| &*number.column).collect()
    }

    /// The levels of the quantiles, in the order of the outputs. Empty if the model predicts none.
    pub fn quantiles(&self) -> Vec<f64> {
        self.target.quantiles().iter().map(|quantile| quantile.level).collect()
    }

    /// For tags, what stood between two in training, and the probability above which a row has one.
    pub fn separator_and_threshold(&self) -> Option<(&str, f32)> {
        if let Target::Tags(tags) = &self.target { Some((&tags.separator, tags.threshold)) } else { None }
    }

    /// Whether the labels were given as text. If not, labels that look numeric may have been numbers.
    pub fn has_text_labels(&self) -> bool {
        matches!(self.target, Target::Classes { are_names: true, .. })
    }

    /// For sparse data that uses few of very many features: the total number of features, and the zero-based feature
    /// index of each value of a raw row. `None` if a raw row has all features.
    pub fn used_features(&self) -> Option<(usize, Vec<u32>)> {
        let Layout::Sparse { first_index, subset: Some(subset) } = &self.input.layout else { return None };
        let indices = subset.indices.iter().map(|index| index - first_index).collect();
        Some(((subset.last_index - first_index) as usize + 1, indices))
    }

    pub(crate) fn scaled(&self, scaling: Option<Scaling>, train: &Dataset) -> Self {
        Self { input: self.input.scaled(scaling, train), target: self.target.scaled(scaling, train) }
    }

    /// The schema as a model stores it, without the out-of-fold target encodings that only training uses.
    pub(crate) fn without_folds(&self) -> Self {
        let mut schema = self.clone();
        if let Some(basis) = &mut schema.input.basis {
            basis.target_encodings().for_each(|(_, mean)| mean.out_of_fold.clear());
            basis.folds = Default::default();
        }
        schema
    }

    /// Whether the parts agree with each other, which a damaged file's may not.
    pub(crate) fn is_consistent(&self) -> bool {
        let fits = |slope: &Slope| slope.raw_index < self.width() && self.input.basis.is_some();
        self.input.is_consistent() && self.target.is_consistent() && self.target.trend().iter().all(fits)
    }

    /// The format that a reader should expect of new data.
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
            targets: self.target.columns().into_iter().map(String::from).collect(),
            task: Some(self.task()),
            labels: self.labels().unwrap_or_default().into(),
            declined: self.input.declined_columns(),
            rules: self.input.rules,
        }
    }
}

impl std::fmt::Display for Schema {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let of = match &self.target.columns()[..] {
            [""] => String::new(),
            columns => format!(" of {}", listing(columns)),
        };
        match &self.target {
            Target::Classes { labels, .. } => {
                write!(f, "classification{of} into {} classes ({})", labels.len(), listing(labels))?
            }
            Target::Tags(Tags { column, labels, .. }) => {
                let of = if column.is_some() { &of } else { "" };
                write!(f, "multi-label classification{of} with {} tags ({})", labels.len(), listing(labels))?;
            }
            _ if self.quantiles().is_empty() => write!(f, "regression{of}")?,
            _ => write!(f, "quantile regression{of}")?,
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
    /// The initial number notation of the file whose first chunk is `first`.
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

    /// Looks in `chunk` for a cell that reveals the decimal mark.
    pub(super) fn observe_chunk(&mut self, chunk: &Chunk) -> Result<(), String> {
        use super::read::{Cells, LabelKind, Role};
        let Some(table) = chunk.table() else { return Ok(()) };
        let columns = table.columns.iter().zip(&table.heading.roles).filter_map(|column| match column {
            (Cells::Words(words), Role::Open | Role::Chosen) => Some(words),
            _ => None,
        });
        let labels =
            chunk.all_labels().filter(|labels| !matches!(labels.kind, LabelKind::Lists | LabelKind::Indicators(_)));
        let columns = columns.chain(labels.map(|labels| &labels.words));
        self.observe(|| columns.map(|words| Self::votes(words.different())).sum())
    }
}
