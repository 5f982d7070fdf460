use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::split::SplitKind;
use crate::message::Key;
use crate::message::key::{SOURCE, TEST};

/// What a model predicts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[non_exhaustive]
pub enum Task {
    /// One of a fixed set of labels
    Classification,
    /// A number, or several
    Regression,
    /// Any number of tags
    MultiLabel,
}

/// The order of a date's three numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[non_exhaustive]
pub enum DateOrder {
    /// Day, month, year
    Dmy,
    /// Month, day, year
    Mdy,
    /// Year, month, day
    Ymd,
}

impl std::fmt::Display for DateOrder {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.serialize(f)
    }
}

/// Where the data is and how to read it. Unset options are inferred from the content.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct DataConfig {
    /// A file, a folder, or one of `mnist-sample`, `mnist`, `fashion-mnist` and `cifar10`.
    /// To predict or to score a model, `-` is standard input.
    pub source: PathBuf,
    /// Test data. The default is the source's own test set, or else a held-out 20% of its rows.
    pub test: Option<PathBuf>,
    /// How to hold out rows. The default is by group or by time if the table has such a column, and else at random.
    pub split: Option<SplitKind>,
    /// A column whose values, such as customers, each stay on one side of every split. It is no input.
    pub group: Option<String>,
    /// A column of dates or numbers, whose latest rows are held out.
    pub time: Option<String>,
    /// The column to predict, or several with commas between them. The default is the last.
    pub target: Option<String>,
    /// Whether the target is a class, a number or a list of tags.
    pub task: Option<Task>,
    /// The quantiles of a numeric target to predict in place of its mean, such as 0.05, 0.5 and 0.95.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub quantiles: Vec<f64>,
    /// A column that says how much each row counts in training and in scores. It is no input.
    pub weight: Option<String>,
    /// The only columns to learn from.
    pub columns: Vec<String>,
    /// Columns not to learn from.
    pub ignore: Vec<String>,
    /// Columns to treat as categorical, although they hold numbers.
    pub categorical: Vec<String>,
    /// The encoding of text that is not Unicode, such as `windows-1251`.
    pub encoding: Option<String>,
    /// The decimal mark, `.` or `,`.
    pub decimal: Option<char>,
    /// The side of the square to which image files are resized.
    pub image_size: Option<usize>,
    /// Whether a table's first row names its columns.
    pub header: Option<bool>,
    /// The strings that mark a missing value. For categories and labels, they replace the default markers.
    pub missing: Option<Vec<String>>,
    /// The order in dates such as 01/02/2024.
    pub date_order: Option<DateOrder>,
    /// Columns to treat as free text.
    pub text: Vec<String>,
    /// The sheet of a workbook. The default is the first with any cells.
    pub sheet: Option<String>,
    /// Columns to copy into the [predictions](crate::model::Predictions::kept).
    #[serde(skip)]
    pub keep_columns: Vec<String>,
}

impl DataConfig {
    /// Reads `source`, inferring every other option from the content.
    pub fn new(source: impl Into<PathBuf>) -> Self {
        Self {
            source: source.into(),
            test: None,
            split: None,
            group: None,
            time: None,
            target: None,
            task: None,
            quantiles: Vec::new(),
            weight: None,
            columns: Vec::new(),
            ignore: Vec::new(),
            categorical: Vec::new(),
            encoding: None,
            decimal: None,
            image_size: None,
            header: None,
            missing: None,
            date_order: None,
            text: Vec::new(),
            sheet: None,
            keep_columns: Vec::new(),
        }
    }

    /// The configured file and folder paths, each with its setting's key.
    pub(crate) fn paths_mut(&mut self) -> impl Iterator<Item = (&mut PathBuf, Key)> {
        let paths = [(&mut self.source, SOURCE)].into_iter().chain(self.test.iter_mut().map(|test| (test, TEST)));
        paths.filter(|(path, _)| !super::catalogue::contains(path) && path.as_os_str() != "-")
    }

    /// Makes the paths absolute, so that the data is found from any working directory.
    pub(crate) fn absolute(mut self) -> Self {
        for (path, _) in self.paths_mut() {
            *path = std::path::absolute(&*path).unwrap_or_else(|_| path.clone());
        }
        self
    }
}

impl Default for DataConfig {
    /// The built-in MNIST sample.
    fn default() -> Self {
        Self::new(super::catalogue::SAMPLE)
    }
}
