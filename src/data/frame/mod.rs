//! In-memory data, which is read by the same rules as files.

mod chunks;
mod number_table;

use super::read::{Axes, LabelKind, Labels, Words};
use super::{DataConfig, Input, Layout, Task};
use crate::error::{quoted, require};
use crate::spec::MAX_VALUES;
use crate::{Error, Result};

/// Rows in memory, for [`Data::from_frame`](super::Data::from_frame) and
/// [`predict_frame`](crate::model::Predictor::predict_frame).
///
/// ```
/// use sparsewolf::data::{Column, Data, DataConfig, Frame};
/// use sparsewolf::train::{TrainConfig, train};
///
/// let table = |sizes: Vec<f64>, colours: Vec<String>| {
///     Frame::table([("size", Column::Numbers(sizes)), ("colour", Column::Text(colours))])
/// };
/// let sizes: Vec<f64> = (0..200).map(|row| f64::from(row * 7 % 20)).collect();
/// let colours = (0..200).map(|row| ["red", "green", ""][row % 3].into()).collect();
/// let kinds = sizes.iter().map(|&size| if size < 10.0 { "small" } else { "large" }.into()).collect();
/// let frame = table(sizes, colours)?.with_classes("kind", kinds)?;
///
/// let config = DataConfig::default();
/// let data = Data::from_frame(&frame, &config, &())?;
/// let model = train(&TrainConfig::default(), data, &())?.model;
/// model.predictor().predict_frame(&table(vec![3.0], vec!["red".into()])?, &config, &(), |predictions| {
///     assert_eq!(predictions.label(0), Some("small"));
///     Ok(())
/// })?;
/// # Ok::<(), sparsewolf::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Frame<'a> {
    rows: usize,
    content: Content<'a>,
    targets: Vec<Target>,
    weights: Option<Target>,
    groups: Option<Words>,
}

#[derive(Clone, Debug)]
enum Content<'a> {
    Table { names: Vec<String>, has_header: bool, columns: Vec<Column> },
    Array(Axes, Elements<'a>),
    Sparse(Sparse<'a>),
}

/// One column of a table.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Column {
    /// NaN is a missing value.
    Numbers(Vec<f64>),
    /// Categories, dates, free text or numbers, spelled as in a file. Only an empty cell is a missing category.
    Text(Vec<String>),
    /// Dates or times. NaN is a missing value.
    Instants {
        /// Seconds since 1970-01-01, in local time.
        seconds: Vec<f64>,
        /// The seconds by which each local time is ahead of UTC. Empty if there is no time zone.
        utc_offsets: Vec<f64>,
    },
}

/// The values of an array in row-major order. NaN is a missing value.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Elements<'a> {
    /// Bytes, which in pictures are scaled as pixels.
    U8(&'a [u8]),
    /// Single precision.
    F32(&'a [f32]),
    /// Double precision.
    F64(&'a [f64]),
}

#[derive(Clone, Copy, Debug)]
struct Sparse<'a> {
    width: usize,
    offsets: &'a [usize],
    columns: &'a [u32],
    values: &'a [f32],
}

/// A column of labels or weights.
#[derive(Clone, Debug)]
struct Target {
    name: String,
    cells: Vec<String>,
    kind: LabelKind,
}

impl<'a> Frame<'a> {
    /// A table, whose columns a model finds by their names.
    pub fn table(columns: impl IntoIterator<Item = (impl Into<String>, Column)>) -> Result<Self> {
        let (names, columns) = columns.into_iter().map(|(name, column)| (name.into().trim().into(), column)).unzip();
        Self::of_columns(names, true, columns)
    }

    /// A table without a header. Its columns are matched by position, and are named `1`, `2` and so on.
    pub fn unnamed_table(columns: Vec<Column>) -> Result<Self> {
        Self::of_columns(numbered(columns.len()), false, columns)
    }

    fn of_columns(names: Vec<String>, has_header: bool, columns: Vec<Column>) -> Result<Self> {
        require!(!columns.is_empty(), "a table needs a column");
        let rows = columns[0].len();
        for (name, column) in names.iter().zip(&columns) {
            require!(column.len() == rows, "column {} has {} rows, and the first {rows}", quoted(name), column.len());
        }
        Ok(Self {
            rows,
            content: Content::Table { names, has_header, columns },
            targets: Vec::new(),
            weights: None,
            groups: None,
        })
    }

    /// An array whose first axis indexes the rows. With two axes it is an [unnamed table](Self::unnamed_table). With
    /// three or four it holds pictures, whose channels may come first or last.
    pub fn array(sizes: &[usize], elements: Elements<'a>) -> Result<Self> {
        let size = sizes.iter().try_fold(1usize, |size, &axis| size.checked_mul(axis));
        require!(
            sizes.len() >= 2 && size == Some(elements.len()),
            "{} values are not rows of an array of {sizes:?}",
            elements.len()
        );
        let axes = Axes::of(&sizes[1..]).map_err(data_error)?;
        check_width(axes.shape.size())?;
        Ok(Self {
            rows: sizes[0],
            content: Content::Array(axes, elements),
            targets: Vec::new(),
            weights: None,
            groups: None,
        })
    }

    /// A CSR matrix, which is read like LIBSVM rows. Row `i` has the entries `offsets[i]..offsets[i + 1]` of `columns`
    /// and `values`. A row's columns must ascend within `0..width`.
    pub fn sparse(width: usize, offsets: &'a [usize], columns: &'a [u32], values: &'a [f32]) -> Result<Self> {
        check_width(width)?;
        let spans_all = offsets.first() == Some(&0) && offsets.last() == Some(&columns.len());
        require!(
            spans_all && offsets.is_sorted() && columns.len() == values.len(),
            "the offsets must rise from 0 to the number of columns given, with a value for each"
        );
        for (row, ends) in offsets.windows(2).enumerate() {
            let own = &columns[ends[0]..ends[1]];
            require!(
                own.is_sorted_by(|a, b| a < b) && own.last().is_none_or(|&last| (last as usize) < width),
                "the columns of the row at index {row} do not ascend below {width}"
            );
        }
        let content = Content::Sparse(Sparse { width, offsets, columns, values });
        Ok(Self { rows: offsets.len() - 1, content, targets: Vec::new(), weights: None, groups: None })
    }

    /// Adds a classification target. Each distinct string is a class, and rows with an empty string are left out.
    pub fn with_classes(self, name: &str, classes: Vec<String>) -> Result<Self> {
        self.with_targets([Target { name: name.into(), cells: classes, kind: LabelKind::Classes }])
    }

    /// As [`with_classes`](Self::with_classes), but the model [records](super::Schema::has_text_labels) them as text.
    pub fn with_text_classes(self, name: &str, classes: Vec<String>) -> Result<Self> {
        self.with_targets([Target { name: name.into(), cells: classes, kind: LabelKind::Names }])
    }

    /// Adds a regression target. Rows with NaN are left out.
    pub fn with_numbers(self, name: &str, numbers: &[f64]) -> Result<Self> {
        self.with_several_numbers([(name, numbers)])
    }

    /// Adds several regression targets, each with its name. A row is not trained or scored on one that is NaN.
    pub fn with_several_numbers<'n>(self, targets: impl IntoIterator<Item = (&'n str, &'n [f64])>) -> Result<Self> {
        self.with_targets(targets.into_iter().map(|(name, numbers)| Target::of_numbers(name, numbers)))
    }

    /// Adds a multi-label target. Each row lists its tags, which are numbered from 0 to below `count`.
    pub fn with_tags(self, count: usize, rows: &[Vec<usize>]) -> Result<Self> {
        require!(
            count > 0 && rows.iter().flatten().all(|&tag| tag < count),
            "tags are numbered from 0 to below {count}"
        );
        let cell = |tags: &Vec<usize>| tags.iter().map(usize::to_string).collect::<Vec<_>>().join(",");
        self.with_targets([Target {
            name: "tags".into(),
            cells: rows.iter().map(cell).collect(),
            kind: LabelKind::Indicators(count),
        }])
    }

    /// Says how much each row counts. Only the ratios matter, and rows of weight 0 are left out.
    pub fn with_weights(self, weights: &[f64]) -> Result<Self> {
        require!(weights.len() == self.rows, "there are {} weights for {} rows", weights.len(), self.rows);
        Ok(Self { weights: Some(Target::of_numbers("weight", weights)), ..self })
    }

    /// Gives each row a group, such as its customer. A group's rows stay on one side of every split.
    pub fn with_groups(self, groups: &[String]) -> Result<Self> {
        require!(groups.len() == self.rows, "there are {} groups for {} rows", groups.len(), self.rows);
        Ok(Self { groups: Some(Words::of(groups.iter().map(String::as_str))), ..self })
    }

    /// Each target gets a name that no column has.
    fn with_targets(self, given: impl IntoIterator<Item = Target>) -> Result<Self> {
        let mut targets: Vec<Target> = given.into_iter().collect();
        let is_alone = targets.len() == 1;
        let mut taken = self.column_names();
        for target in &mut targets {
            require!(
                target.cells.len() == self.rows,
                "there are {} targets for {} rows",
                target.cells.len(),
                self.rows
            );
            target.name = target.name.trim().into();
            match &mut taken {
                Some((names, false)) if is_alone => target.name = (names.len() + 1).to_string(),
                None if is_alone => target.name.clear(),
                Some((names, _)) => {
                    while target.name.is_empty() || names.contains(&target.name) {
                        target.name.push('_');
                    }
                    names.push(target.name.clone());
                }
                None => {}
            }
        }
        Ok(Self { targets, ..self })
    }

    pub(super) fn rows(&self) -> usize {
        self.rows
    }

    /// The frame's values, if they are already raw rows for `input` and need no copy.
    pub(super) fn raw_floats(&self, input: &Input) -> Option<&[f32]> {
        let Content::Array(axes, Elements::F32(values)) = self.content else { return None };
        let keeps_values = matches!(input.layout, Layout::Array) && input.origins.is_empty();
        let keeps_order = axes.is_channel_first() && input.fits(axes.shape);
        (keeps_values && keeps_order).then_some(values)
    }

    /// The column names and whether they come from a header. `None` unless the frame can be read as a table.
    fn column_names(&self) -> Option<(Vec<String>, bool)> {
        match &self.content {
            Content::Table { names, has_header, .. } => Some((names.clone(), *has_header)),
            Content::Array(axes, _) if axes.shape.positions() == 1 => Some((numbered(axes.shape.size()), false)),
            _ => None,
        }
    }

    pub(super) fn to_learn_with(&self, config: &DataConfig) -> Result<DataConfig> {
        let Some(Target { name, kind, .. }) = self.targets.first() else {
            return Err(Error::setting("the frame has no target; add one by `with_classes` or `with_numbers`"));
        };
        let task = match kind {
            LabelKind::Indicators(_) => Task::MultiLabel,
            LabelKind::Numbers => Task::Regression,
            _ => Task::Classification,
        };
        let target = self.column_names().map(|_| name.clone());
        Ok(DataConfig { target, task: Some(task), header: Some(true), ..config.clone() })
    }
}

impl Column {
    fn len(&self) -> usize {
        match self {
            Self::Numbers(numbers) | Self::Instants { seconds: numbers, .. } => numbers.len(),
            Self::Text(cells) => cells.len(),
        }
    }
}

impl Elements<'_> {
    fn len(self) -> usize {
        match self {
            Self::U8(values) => values.len(),
            Self::F32(values) => values.len(),
            Self::F64(values) => values.len(),
        }
    }

    fn get(self, index: usize) -> f64 {
        match self {
            Self::U8(values) => values[index].into(),
            Self::F32(values) => values[index].into(),
            Self::F64(values) => values[index],
        }
    }
}

impl Target {
    fn of_numbers(name: &str, numbers: &[f64]) -> Self {
        Self { name: name.into(), cells: numbers.iter().map(f64::to_string).collect(), kind: LabelKind::Numbers }
    }

    fn labels(&self, rows: std::ops::Range<usize>) -> Labels {
        Labels {
            name: self.name.clone(),
            words: Words::of(self.cells[rows].iter().map(String::as_str)),
            kind: self.kind,
        }
    }
}

fn numbered(columns: usize) -> Vec<String> {
    (1..=columns).map(|number| number.to_string()).collect()
}

fn check_width(width: usize) -> Result<()> {
    require!((1..=MAX_VALUES).contains(&width), "a row has {width} values, and the limit is 1 to {MAX_VALUES}");
    Ok(())
}

/// Fails on an infinity. `values` holds whole rows, starting at the index `first_row`.
pub(super) fn check_finite(values: &[f32], width: usize, first_row: usize) -> Result<(), String> {
    // Without an early exit, the compiler vectorises the scan of a row.
    let is_infinite = |row: &[f32]| row.iter().fold(false, |found, value| found | value.is_infinite());
    let Some(row) = values.chunks(width).position(is_infinite) else { return Ok(()) };
    let problem = "has a value that is infinite in single precision; replace it by a smaller number or NaN";
    Err(format!("the row at index {} {problem}", first_row + row))
}

pub(super) fn data_error(problem: String) -> Error {
    Error::mismatch(format!("the data: {problem}"))
}
