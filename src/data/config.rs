use std::path::PathBuf;

use serde::{Deserialize, Serialize};

/// What a model predicts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[non_exhaustive]
pub enum Task {
    /// One of a fixed set of labels
    Classification,
    /// A number
    Regression,
}

/// Where data is and how to read it. What is left out is told from the content.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct DataConfig {
    /// A file, a folder, or one of `mnist-sample`, `mnist`, `fashion-mnist` and `cifar10`.
    pub source: PathBuf,
    /// Test data. Without it, the source's own test part serves, or else a fifth of its rows.
    pub test: Option<PathBuf>,
    /// The column to predict. The default is the last.
    pub target: Option<String>,
    /// Whether the target is a class or a number.
    pub task: Option<Task>,
    /// The only columns to learn from.
    pub columns: Vec<String>,
    /// Columns not to learn from.
    pub ignore: Vec<String>,
    /// Columns to take as categories, although they hold numbers.
    pub categorical: Vec<String>,
    /// The encoding of text that is not Unicode, such as `windows-1251`.
    pub encoding: Option<String>,
    /// The decimal mark, `.` or `,`.
    pub decimal: Option<char>,
    /// The side of the square to which image files are resized.
    pub image_size: Option<usize>,
}

impl DataConfig {
    /// Reads `source` with every other choice left to the content.
    pub fn new(source: impl Into<PathBuf>) -> Self {
        Self {
            source: source.into(),
            test: None,
            target: None,
            task: None,
            columns: Vec::new(),
            ignore: Vec::new(),
            categorical: Vec::new(),
            encoding: None,
            decimal: None,
            image_size: None,
        }
    }

    /// The same data, named so that it is found from any working directory.
    pub(crate) fn absolute(mut self) -> Self {
        for path in self.test.iter_mut().chain([&mut self.source]).filter(|path| !super::catalogue::contains(path)) {
            *path = std::path::absolute(&*path).unwrap_or_else(|_| path.clone());
        }
        self
    }
}

impl Default for DataConfig {
    /// The MNIST sample that is built in.
    fn default() -> Self {
        Self::new(super::catalogue::SAMPLE)
    }
}
