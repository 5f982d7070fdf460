//! The layout and scaling of a model's input, and how they are learned from a file.

use serde::{Deserialize, Serialize};

use super::basis::{Basis, Function};
use super::columns::{Columns, Learned};
use super::{Field, Range};
use crate::Observer;
use crate::data::DataConfig;
use crate::data::cell::Notation;
use crate::data::read::{Array, Chunk, Dialect, Table, Values};
use crate::data::rules::{Rules, v1, v2};
use crate::kernel::Shape;
use crate::message::key::{CATEGORICAL, COLUMNS, IGNORE, TEXT};
use crate::spec::MAX_VALUES;

/// The network sees `(value - origin - offset) * scale` per channel (zero if missing), or else the terms of `basis`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Input {
    /// The shape after one-hot encoding.
    pub shape: Shape,
    pub layout: Layout,
    /// The non-zero origins, by index in a raw row. They are subtracted in `f64` as a row is read.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub origins: Vec<(usize, f64)>,
    /// The range of the scaled training inputs, for data that is not a table.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reach: Option<Range>,
    /// Whether pictures are read with 16 bits.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_deep: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub basis: Option<Basis>,
    #[serde(default = "v2::rules")]
    pub rules: Rules,
    /// A model file stores `offset` and `scale` as tensors.
    #[serde(skip)]
    pub offset: Vec<f32>,
    #[serde(skip)]
    pub scale: Vec<f32>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Layout {
    Array,
    Table {
        columns: Vec<Field>,
        /// The number of columns in the training file, excluding the target.
        width: usize,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        dialect: Option<Dialect>,
    },
    Sparse {
        /// The index of the first feature in LIBSVM files.
        first_index: u32,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        subset: Option<Subset>,
    },
}

/// The features that occur in training, if they are few among very many. A raw row then has only these.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Subset {
    /// The last feature of the training file.
    pub last_index: u32,
    /// Ascending, and numbered as in the training file.
    pub indices: Vec<u32>,
}

impl Subset {
    /// Adds the features of the `train` rows to `indices`. `None` if dropping the absent features would save little.
    fn of(chunks: &[Chunk], train: &[u32], mut indices: Vec<u32>, last_index: u32) -> Option<Self> {
        const MIN_FEATURES: u32 = 1 << 14;
        if last_index < MIN_FEATURES {
            return None;
        }
        for chunk in chunks {
            let Values::Sparse(rows) = &chunk.values else { continue };
            let training = (0..chunk.rows).filter(|row| train.binary_search(&((chunk.first_row + row) as u32)).is_ok());
            indices.extend(training.flat_map(|row| rows.row(row)).filter(|entry| entry.1 != 0.0).map(|entry| entry.0));
        }
        indices.sort_unstable();
        indices.dedup();
        (indices.len() < last_index as usize / 2).then_some(Self { last_index, indices })
    }
}

impl Input {
    pub fn unscaled(shape: Shape, layout: Layout) -> Self {
        let offset = vec![0.0; shape.channels];
        let scale = vec![1.0; shape.channels];
        Self {
            shape,
            layout,
            origins: Vec::new(),
            reach: None,
            is_deep: false,
            basis: None,
            rules: Rules::NEWEST,
            offset,
            scale,
        }
    }

    /// Empty unless the input is a table.
    pub fn fields(&self) -> &[Field] {
        if let Layout::Table { columns, .. } = &self.layout { columns } else { &[] }
    }

    pub fn fields_by_column(&self) -> impl Iterator<Item = &[Field]> {
        self.fields().chunk_by(|a, b| a.position == b.position)
    }

    /// The length of a raw row.
    pub fn width(&self) -> usize {
        match &self.layout {
            Layout::Table { columns, .. } => columns.iter().map(Field::width).sum(),
            _ => self.raw_shape().size(),
        }
    }

    /// The shape of a raw row, for data that is not a table.
    pub fn raw_shape(&self) -> Shape {
        self.basis.as_ref().map_or(self.shape, |basis| Shape::flat(basis.width))
    }

    /// Whether array rows of `shape` fit this input. Pictures may come as vectors, and vectors as pictures.
    pub fn fits(&self, shape: Shape) -> bool {
        let wanted = self.raw_shape();
        let is_flat = |shape: Shape| shape.positions() == 1;
        shape == wanted || (shape.size() == wanted.size() && (is_flat(shape) || is_flat(wanted)))
    }

    /// The fields of each column that new data must have.
    pub fn needed_columns(&self) -> impl Iterator<Item = &[Field]> {
        self.fields_by_column().filter(|fields| !fields[0].is_unused)
    }

    pub fn has_categories(&self) -> bool {
        self.fields().iter().any(|field| field.categories.is_some())
    }

    /// A name for each channel of a flat input without a basis.
    pub fn channel_names(&self) -> Vec<String> {
        match &self.layout {
            Layout::Table { columns, .. } => columns.iter().flat_map(Field::channel_names).collect(),
            _ => self.column_names(),
        }
    }

    /// For each channel of a flat input, the index of its value in a raw row and the function applied to that value.
    pub fn functions(&self) -> Vec<(usize, Function)> {
        if let Some(basis) = &self.basis {
            return basis.terms.iter().map(|term| (term.raw_index, term.function.clone())).collect();
        }
        let mut functions = Vec::new();
        let mut categories = self.fields().iter().flat_map(|field| vec![field.categories.as_ref(); field.width()]);
        for raw_index in 0..self.width() {
            let channel = functions.len();
            match categories.next().flatten() {
                Some(names) => functions.extend((0..names.len() as u32).map(|index| (raw_index, Function::Is(index)))),
                None => functions.push((raw_index, Function::Linear(self.offset[channel], self.scale[channel]))),
            }
        }
        functions
    }

    pub fn raw_origins(&self) -> Vec<f64> {
        let mut all = vec![0.0; self.width()];
        self.origins.iter().for_each(|&(raw_index, origin)| all[raw_index] = origin);
        all
    }

    /// For each field with a category for missing values, its index in a raw row and the index of that category.
    pub fn missing_categories(&self) -> Vec<(usize, usize)> {
        let fields = self.fields().iter().flat_map(|field| std::iter::repeat_n(field, field.width()));
        fields.enumerate().filter_map(|(raw_index, field)| Some((raw_index, field.missing_category()?))).collect()
    }

    /// Restores the reading rules of an input that was just loaded from a file of `file_version`.
    pub fn migrate(&mut self, file_version: u32) {
        if v1::applies(file_version, matches!(self.layout, Layout::Table { dialect: None, .. })) {
            self.rules = v1::rules();
        }
    }

    pub(super) fn is_consistent(&self) -> bool {
        let is_range =
            |range: &Range| !range.is_empty() && (range.min as f32).is_finite() && (range.max as f32).is_finite();
        let fits_layout = match &self.layout {
            Layout::Array => self.origins.is_empty() || self.shape.positions() == 1,
            Layout::Sparse { first_index, subset } => {
                let fits = |Subset { last_index, indices }: &Subset| {
                    indices.len() == self.width()
                        && indices.is_sorted()
                        && indices.iter().all(|index| (first_index..=last_index).contains(&index))
                };
                subset.iter().all(fits) && *first_index <= 1 && self.shape.positions() == 1 && self.origins.is_empty()
            }
            Layout::Table { columns, width, .. } => {
                let fits = |field: &Field| {
                    let has_one_kind = field.words.is_none() || (field.categories.is_none() && field.date.is_none());
                    field.position < *width && field.channels() > 0 && has_one_kind && field.range.iter().all(is_range)
                };
                let is_one_column =
                    |fields: &[Field]| fields.len() == 1 || fields.iter().all(|field| field.date.is_some());
                (self.basis.is_some() || self.shape == Shape::flat(columns.iter().map(Field::channels).sum()))
                    && self.needed_columns().next().is_some()
                    && *width <= MAX_VALUES
                    && columns.iter().all(fits)
                    && self.fields_by_column().all(is_one_column)
            }
        };
        let width = self.width();
        let fits_basis = |basis: &Basis| {
            let fits_width = basis.width == width && (1..=MAX_VALUES).contains(&width);
            let is_fraction = |fraction: &f32| (0.0..=1.0).contains(fraction);
            let fits_columns =
                || basis.importance.len() == self.columns().len() && basis.importance.iter().all(is_fraction);
            fits_width
                && (basis.importance.is_empty() || fits_columns())
                && self.shape == Shape::flat(basis.terms.len())
                && basis.is_consistent()
        };
        fits_layout
            && self.basis.iter().all(fits_basis)
            && self.origins.iter().all(|&(raw_index, origin)| raw_index < width && (origin as f32).is_finite())
    }

    pub(in crate::data) fn learn(table: &Columns, observer: &dyn Observer) -> Result<Self, String> {
        let Columns { chunks, train, notation, options, .. } = *table;
        let (shape, layout) = match &chunks[0].values {
            Values::Table(Table { heading, .. }) => {
                let width = heading.names.len();
                let Learned { fields: columns, constant } = table.learn(0..width, observer)?;
                if columns.is_empty() {
                    return Err(format!(
                        "no column is left to learn from; check the file's delimiter, {COLUMNS} and {IGNORE}"
                    ));
                }
                let is_left_out = |&(position, _): &(usize, &String)| {
                    columns.binary_search_by_key(&position, |field| field.position).is_err()
                };
                let left_out =
                    heading.names.iter().enumerate().filter(is_left_out).map(|(_, name)| name.clone()).collect();
                let dialect = Some(Dialect { left_out, constant, ..dialect_of(&chunks[0], notation, options.config) });
                let shape = Shape::flat(columns.iter().map(Field::channels).sum());
                (shape, Layout::Table { columns, width, dialect })
            }
            _ if names_columns(options.config) => {
                return Err(format!(
                    "it has no named columns; name none as the target, or in {COLUMNS}, {IGNORE}, {CATEGORICAL} or {TEXT}"
                ));
            }
            Values::Array(shape, _) => (*shape, Layout::Array),
            Values::Sparse(_) => {
                let indices = feature_numbers(chunks);
                let first_index = indices.min.min(1.0) as u32;
                let subset = Subset::of(chunks, train, Vec::new(), indices.max as u32);
                let all = ((indices.max + 1.0) as usize).saturating_sub(first_index as usize);
                (
                    Shape::flat(subset.as_ref().map_or(all, |subset| subset.indices.len())),
                    Layout::Sparse { first_index, subset },
                )
            }
        };
        if !(1..=MAX_VALUES).contains(&shape.size()) {
            let size = shape.size();
            return Err(format!(
                "a row has {size} features, and there must be 1 to {MAX_VALUES}; renumber or select them"
            ));
        }
        let mut input = Self::unscaled(shape, layout);
        input.is_deep = matches!(chunks[0].values, Values::Array(_, Array::Deep(_)));
        let ranges = match input.layout {
            Layout::Array if shape.positions() == 1 => ranges_of_columns(chunks, train, shape.size()),
            _ => input
                .fields()
                .iter()
                .flat_map(|field| vec![field.range.unwrap_or(Range::EMPTY); field.width()])
                .collect(),
        };
        input.origins =
            ranges.into_iter().map(Range::origin).enumerate().filter(|&(_, origin)| origin != 0.0).collect();
        Ok(input)
    }

    /// The number that a LIBSVM file gives each value of a raw row. Empty for other data.
    pub(super) fn feature_indices(&self) -> Vec<u32> {
        match &self.layout {
            Layout::Sparse { subset: Some(subset), .. } => subset.indices.clone(),
            Layout::Sparse { first_index, .. } => (*first_index..).take(self.width()).collect(),
            _ => Vec::new(),
        }
    }

    /// This LIBSVM input with the features that `table` adds, unscaled. `None` if there are none to add.
    pub(super) fn with_more_features(&self, table: &Columns) -> Option<Self> {
        let (&Layout::Sparse { first_index, ref subset }, None) = (&self.layout, &self.basis) else { return None };
        let (known, found) = (self.feature_indices(), feature_numbers(table.chunks));
        let old_last = subset.as_ref().map_or(*known.last()?, |subset| subset.last_index);
        let last_index = old_last.max(found.max as u32);
        // The encoder refuses a file that merely counts from 1.
        let may_be_shifted = first_index == 0 && found.min > 0.0 && last_index == old_last + 1;
        let subset = Subset::of(table.chunks, table.train, known.clone(), last_index);
        let width = subset.as_ref().map_or((last_index + 1 - first_index) as usize, |subset| subset.indices.len());
        let has_grown = (known.len() + 1..=MAX_VALUES).contains(&width) && found.min >= first_index.into();
        (has_grown && !may_be_shifted).then(|| Self {
            rules: self.rules,
            ..Self::unscaled(Shape::flat(width), Layout::Sparse { first_index, subset })
        })
    }

    /// This flat input with the offsets and scales of `old`, for the values that both have.
    pub(in crate::data) fn scaled_like(mut self, old: &Self) -> Self {
        for (channel, new) in self.values_from(old).into_iter().enumerate() {
            new.into_iter()
                .for_each(|new| (self.offset[new], self.scale[new]) = (old.offset[channel], old.scale[channel]));
        }
        self
    }

    /// Lets a LIBSVM input begin at feature 0 if `chunks`, from another file of the same data, use that feature.
    pub(in crate::data) fn widen_to_feature_zero(&mut self, chunks: &[Chunk], observer: &dyn Observer) {
        if let Layout::Sparse { first_index: 1, subset } = self.layout.clone()
            && feature_numbers(chunks).min == 0.0
        {
            observer.say("only the test file has a feature 0, so both files are taken to count from 0");
            let shape = Shape::flat(self.shape.size() + usize::from(subset.is_none()));
            *self = Self::unscaled(shape, Layout::Sparse { first_index: 0, subset });
        }
    }
}

pub(in crate::data) fn dialect_of(first: &Chunk, notation: &Notation, config: &DataConfig) -> Dialect {
    let heading = first.table().map(|table| &table.heading);
    Dialect {
        header: heading.is_some_and(|heading| heading.has_header),
        target_position: heading.and_then(|heading| heading.target).unwrap_or(0),
        delimiter: notation.delimiter,
        decimal: notation.mark(),
        missing: config.missing.clone(),
        encoding: heading.and_then(|heading| heading.encoding).map(String::from),
        left_out: Vec::new(),
        constant: Vec::new(),
        has_totals: false,
        weight: config.weight.clone(),
        has_units: heading.is_some_and(|heading| heading.has_units),
    }
}

fn names_columns(config: &DataConfig) -> bool {
    let lists = [&config.columns, &config.ignore, &config.categorical, &config.text];
    config.target.is_some() || lists.iter().any(|names| !names.is_empty())
}

fn feature_numbers(chunks: &[Chunk]) -> Range {
    let entries =
        chunks.iter().flat_map(|chunk| if let Values::Sparse(rows) = &chunk.values { rows.entries() } else { &[] });
    Range::of(entries.map(|&(index, _)| index.into()))
}

fn ranges_of_columns(chunks: &[Chunk], train: &[u32], width: usize) -> Vec<Range> {
    let mut ranges = vec![Range::EMPTY; width];
    let mut train = train.iter().map(|&row| row as usize).peekable();
    for chunk in chunks {
        let Values::Array(_, Array::Numbers(numbers)) = &chunk.values else { return Vec::new() };
        while let Some(row) = train.next_if(|&row| row < chunk.first_row + chunk.rows) {
            for (range, index) in ranges.iter_mut().zip((row - chunk.first_row) * width..) {
                *range = range.with(numbers.get(index));
            }
        }
    }
    ranges
}
