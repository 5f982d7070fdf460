//! The options that every reader takes.

use encoding_rs::{Encoding, UTF_8, WINDOWS_1252};
use serde::{Deserialize, Serialize};

use crate::data::cell::Missing;
use crate::data::cell::name::ColumnNames;
use crate::data::rules::Rules;
use crate::data::split::SplitKind;
use crate::data::{DataConfig, Task};
use crate::error::{quoted, require};
use crate::kernel::{LANES, Shape};
use crate::message::key::{GROUP, IMAGE_SIZE, QUANTILES, SPLIT, TEST, TIME};
use crate::{Error, Result};

/// The user's settings for the data, and what a trained model expects of it.
pub struct Options<'a> {
    pub config: &'a DataConfig,
    /// `None` for training data.
    pub expected: Option<Expected>,
    pub missing: Missing,
    /// At prediction time, every row is kept and the target is not read.
    pub is_to_predict: bool,
    /// The indices of the columns whose numbers must keep their original spelling.
    pub as_text: Vec<usize>,
    /// When a model is trained on, its columns are followed by the table's others, and it may gain labels.
    pub may_grow: bool,
    /// Whether the target's cells are known to be lists, whose commas are no decimal marks.
    pub has_lists: bool,
    /// A caller who builds a frame has chosen its columns.
    pub is_in_memory: bool,
}

/// A description of the data that a model was trained on.
pub struct Expected {
    pub form: Form,
    /// The names of the target's columns. A name is empty if the labels had none.
    pub targets: Vec<String>,
    pub task: Option<Task>,
    /// Empty for a numeric target.
    pub labels: Vec<String>,
    /// The columns that training saw and the model does not use, except constant ones.
    pub declined: Vec<String>,
    pub rules: Rules,
    /// Whether the model's categories and words go beyond ASCII, but fit in Windows-1252.
    pub is_western: bool,
}

pub enum Form {
    Array {
        shape: Shape,
        is_deep: bool,
    },
    /// `width` counts all columns of the training file except the target.
    Table {
        columns: Vec<ExpectedColumn>,
        width: usize,
        dialect: Option<Dialect>,
    },
    Sparse {
        first_index: u32,
    },
}

pub struct ExpectedColumn {
    pub name: String,
    pub position: usize,
    pub is_numeric: bool,
    pub is_date: bool,
    pub is_text: bool,
}

/// How the training table was written. Version 1 models do not store this.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Dialect {
    pub header: bool,
    /// The target's index among all columns.
    pub target_position: usize,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub delimiter: Option<char>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub decimal: Option<char>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub missing: Option<Vec<String>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub encoding: Option<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub left_out: Vec<String>,
    /// Those of `left_out` that had one value. Later data may have more.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub constant: Vec<String>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub has_totals: bool,
    /// Whether a row of units followed the header.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub has_units: bool,
    /// The column of the rows' weights.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub weight: Option<String>,
}

/// Prints no fields, so that the same data prints the same however its file was written.
impl std::fmt::Debug for Dialect {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Dialect").finish_non_exhaustive()
    }
}

impl<'a> Options<'a> {
    pub fn check(config: &DataConfig) -> Result<()> {
        if let Some(label) = config.encoding.as_ref().filter(|label| encoding(label).is_none()) {
            let problem = format!("{} is not an encoding; try utf-8, windows-1252 or shift_jis", quoted(label));
            return Err(Error::setting(problem));
        }
        require!(config.decimal.is_none_or(|mark| ".,".contains(mark)), "the decimal mark is `.` or `,`");
        require!(
            config.image_size.is_none_or(|side| (1..=1024).contains(&side)),
            "{IMAGE_SIZE} must be from 1 to 1024"
        );
        require!(
            config.quantiles.len() < 100 && config.quantiles.iter().all(|&level| level > 0.0 && level < 1.0),
            "{QUANTILES} are up to 99 fractions above 0 and below 1, such as 0.05, 0.5 and 0.95"
        );
        let kinds: &[SplitKind] = match (&config.group, &config.time) {
            (None, None) => &[SplitKind::Random, SplitKind::Group, SplitKind::Time, SplitKind::None],
            (Some(_), None) => &[SplitKind::Group, SplitKind::Time, SplitKind::None],
            (_, Some(_)) => &[SplitKind::Time, SplitKind::None],
        };
        require!(
            config.split != Some(SplitKind::Given),
            "{SPLIT} is random, group, time or none; {TEST} gives test rows"
        );
        require!(
            config.split.is_none_or(|kind| kinds.contains(&kind)),
            "{SPLIT} contradicts {}; leave one of them out",
            if config.time.is_some() { TIME } else { GROUP }
        );
        require!(
            config.split != Some(SplitKind::None) || config.test.is_none(),
            "give {TEST} or {}, not both",
            SPLIT.is("none")
        );
        Ok(())
    }

    pub fn new(config: &'a DataConfig, expected: Option<Expected>) -> Result<Self> {
        Self::check(config)?;
        let mut options = Self {
            config,
            expected,
            missing: Missing::default(),
            is_to_predict: false,
            as_text: Vec::new(),
            may_grow: false,
            has_lists: false,
            is_in_memory: false,
        };
        options.has_lists = options.task() == Some(Task::MultiLabel);
        let remembered = options.dialect().and_then(|dialect| dialect.missing.as_deref());
        options.missing = Missing::new(config.missing.as_deref().or(remembered));
        Ok(options)
    }

    pub fn form(&self) -> Option<&Form> {
        self.expected.as_ref().map(|expected| &expected.form)
    }

    pub fn dialect(&self) -> Option<&Dialect> {
        if let Some(Form::Table { dialect, .. }) = self.form() { dialect.as_ref() } else { None }
    }

    pub fn rules(&self) -> Rules {
        self.expected.as_ref().map_or(Rules::NEWEST, |expected| expected.rules)
    }

    pub(super) fn expected_columns(&self) -> &[ExpectedColumn] {
        if let Some(Form::Table { columns, .. }) = self.form() { columns } else { &[] }
    }

    /// The number of columns in the training data, without the target.
    pub fn expected_width(&self) -> Option<usize> {
        match self.form()? {
            Form::Array { shape, .. } => Some(shape.size()),
            Form::Table { width, .. } => Some(*width),
            Form::Sparse { .. } => None,
        }
    }

    /// The user's task, or else the model's.
    pub fn task(&self) -> Option<Task> {
        self.config.task.or(self.expected.as_ref().and_then(|expected| expected.task))
    }

    /// The names of the targets, as given or remembered. A comma parts two, unless one of `columns` has the whole name.
    pub fn targets(&self, columns: &ColumnNames) -> Vec<&str> {
        let remembered = self.expected.iter().flat_map(|expected| &expected.targets).map(String::as_str);
        let mut names: Vec<&str> = match self.config.target.as_deref() {
            Some(name) if columns.position(name).is_some() => vec![name],
            Some(list) => list.split(',').map(str::trim).collect(),
            None => remembered.clone().collect(),
        };
        names.retain(|name| !name.is_empty());
        // A target keeps its output, wherever the user names it.
        for (output, own) in remembered.take(names.len()).enumerate() {
            let is_own = |name: &&str| columns.position(name).is_some_and(|found| Some(found) == columns.position(own));
            let named_at = names.iter().position(is_own).unwrap_or(output);
            names.swap(output, named_at);
        }
        names
    }

    pub fn weight(&self) -> Option<&str> {
        self.config.weight.as_deref().or(self.dialect().and_then(|dialect| dialect.weight.as_deref()))
    }

    pub(super) fn encoding(&self) -> Option<&'static Encoding> {
        encoding(self.config.encoding.as_ref()?)
    }

    /// The encoding of non-Unicode new data: the training file's, or else Windows-1252 if the model's words fit it.
    pub(super) fn expected_encoding(&self) -> Option<&'static Encoding> {
        let remembered = self.dialect().and_then(|dialect| encoding(dialect.encoding.as_ref()?));
        let is_western = !self.rules().guesses_encoding || self.expected.as_ref()?.is_western;
        remembered.filter(|remembered| remembered.output_encoding() != UTF_8).or(is_western.then_some(WINDOWS_1252))
    }

    /// The chunk length for rows of `width` values. It also bounds the size of the model's outputs for a chunk.
    pub fn rows_per_chunk(&self, width: usize) -> usize {
        let outputs = self.expected.as_ref().filter(|_| self.is_to_predict).map_or(0, |expected| expected.labels.len());
        // A tile of rows takes little longer than one row.
        super::rows_per_chunk(width).min(super::rows_per_chunk(outputs).max(LANES))
    }
}

fn encoding(label: &str) -> Option<&'static Encoding> {
    Encoding::for_label_no_replacement(label.as_bytes())
}
