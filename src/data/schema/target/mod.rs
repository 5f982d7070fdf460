//! What a model predicts, and learning that from a file's labels.

mod column;
mod lists;

use serde::{Deserialize, Serialize};

pub(in crate::data) use self::column::{label_numbers, not_a_number};
pub(in crate::data) use self::lists::{has_lists, separator_in, tags_in, tags_of, ticks};
use super::Slope;
use crate::Observer;
use crate::data::Task;
use crate::data::cell::Notation;
use crate::data::read::{Chunk, Labelled, Options};
use crate::message::key::{QUANTILES, TARGET, TASK};

/// The most classes or tags.
const MAX_LABELS: usize = 4_000_000;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Target {
    Classes {
        column: String,
        labels: Vec<String>,
        /// Whether the labels were given as text, even if they look like numbers.
        #[serde(default, rename = "text", skip_serializing_if = "std::ops::Not::not")]
        are_names: bool,
    },
    Number(Number),
    /// Numbers without trends or quantiles.
    Several(Vec<Number>),
    Tags(Tags),
}

/// The prediction is the network's output times `scale`, plus `offset`, plus `origin`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Number {
    pub column: String,
    pub offset: f32,
    pub scale: f32,
    /// Subtracted in `f64` as a row is read.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub origin: f64,
    /// Whether `exp` is applied to the network's output first, so that a prediction is never negative.
    #[serde(default, rename = "log", skip_serializing_if = "std::ops::Not::not")]
    pub is_log: bool,
    /// Added to the network's output before all else.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub trend: Vec<Slope>,
    /// Ascending. If there are any, each has an output, and the mean has none.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub quantiles: Vec<Quantile>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Quantile {
    pub level: f64,
    /// Added to the network's output, so that this fraction of the validation rows lies below the prediction.
    pub shift: f32,
}

/// Any number of labels for a row. Each has an output, which is its log odds.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Tags {
    /// The column with a list in each cell. `None` if each label is a column of 0s and 1s.
    pub column: Option<String>,
    pub labels: Vec<String>,
    /// What stands between two tags in a cell.
    pub separator: String,
    /// A row has the tags whose probability is above this.
    pub threshold: f32,
}

fn is_zero(number: &f64) -> bool {
    *number == 0.0
}

impl Number {
    pub fn new(column: String, scale: f32, origin: f64) -> Self {
        Self { column, offset: 0.0, scale, origin, is_log: false, trend: Vec::new(), quantiles: Vec::new() }
    }

    fn is_consistent(&self) -> bool {
        let is_quantile = |&Quantile { level, shift }: &Quantile| level > 0.0 && level < 1.0 && shift.is_finite();
        self.offset.is_finite()
            && self.scale.is_normal()
            && (self.origin as f32).is_finite()
            && self.trend.iter().all(Slope::is_finite)
            && self.quantiles.iter().all(is_quantile)
    }
}

impl Target {
    pub fn task(&self) -> Task {
        match self {
            Self::Classes { .. } => Task::Classification,
            Self::Number(_) | Self::Several(_) => Task::Regression,
            Self::Tags(_) => Task::MultiLabel,
        }
    }

    /// The columns that hold the target. A name is empty if the labels had none.
    pub fn columns(&self) -> Vec<&str> {
        match self {
            Self::Classes { column, .. } | Self::Tags(Tags { column: Some(column), .. }) => vec![column],
            Self::Tags(Tags { labels, .. }) => labels.iter().map(String::as_str).collect(),
            _ => self.numbers().iter().map(|number| &*number.column).collect(),
        }
    }

    pub fn labels(&self) -> Option<&[String]> {
        if let Self::Classes { labels, .. } | Self::Tags(Tags { labels, .. }) = self { Some(labels) } else { None }
    }

    /// Empty unless the task is a regression.
    pub fn numbers(&self) -> &[Number] {
        match self {
            Self::Number(number) => std::slice::from_ref(number),
            Self::Several(numbers) => numbers,
            _ => &[],
        }
    }

    /// For each output of a regression, the number that it predicts.
    pub fn number_of_outputs(&self) -> impl Iterator<Item = &Number> {
        self.numbers().iter().cycle().take(self.outputs())
    }

    pub fn quantiles(&self) -> &[Quantile] {
        if let Self::Number(number) = self { &number.quantiles } else { &[] }
    }

    /// The output whose quantile is nearest to `level`, or else the first.
    pub fn output_near(&self, level: f64) -> usize {
        let distance = |&output: &usize| (self.quantiles()[output].level - level).abs();
        (0..self.quantiles().len()).min_by(|a, b| distance(a).total_cmp(&distance(b))).unwrap_or(0)
    }

    pub fn outputs(&self) -> usize {
        self.labels().map_or(self.numbers().len().max(self.quantiles().len()), <[String]>::len)
    }

    pub fn is_log(&self) -> bool {
        self.numbers().iter().any(|number| number.is_log)
    }

    pub fn trend(&self) -> &[Slope] {
        if let Self::Number(number) = self { &number.trend } else { &[] }
    }

    pub fn with_trend(mut self, slopes: Vec<Slope>) -> Self {
        if let Self::Number(number) = &mut self {
            number.trend = slopes;
        }
        self
    }

    /// For each output, the output of `old` that it starts from, if any. This target must have grown from `old`.
    pub fn outputs_from(&self, old: &Self) -> Vec<Option<usize>> {
        match (self.labels(), old.labels(), self.quantiles()) {
            (Some(labels), Some(old), _) => {
                let outputs: std::collections::HashMap<&String, usize> = old.iter().zip(0..).collect();
                labels.iter().map(|label| outputs.get(label).copied()).collect()
            }
            (.., []) => (0..self.outputs()).map(Some).collect(),
            (.., quantiles) => quantiles.iter().map(|quantile| Some(old.output_near(quantile.level))).collect(),
        }
    }

    pub(super) fn is_consistent(&self) -> bool {
        let is_plain = |number: &Number| number.trend.is_empty() && number.quantiles.is_empty();
        let fits_kind = match self {
            Self::Several(numbers) => numbers.iter().all(is_plain),
            Self::Tags(tags) => (0.0..=1.0).contains(&tags.threshold) && !tags.separator.is_empty(),
            Self::Classes { .. } | Self::Number(_) => true,
        };
        fits_kind && self.outputs() > 0 && self.numbers().iter().all(Number::is_consistent)
    }

    /// This target with the quantiles at `levels`, if there are any.
    pub(in crate::data) fn with_quantiles(mut self, levels: &[f64]) -> Result<Self, String> {
        let mut levels = levels.to_vec();
        levels.sort_by(f64::total_cmp);
        levels.dedup();
        match &mut self {
            own if levels.is_empty() || own.quantiles().iter().map(|quantile| &quantile.level).eq(&levels) => {}
            Self::Number(number) => {
                number.quantiles = levels.into_iter().map(|level| Quantile { level, shift: 0.0 }).collect();
            }
            Self::Several(_) => {
                return Err(format!("{QUANTILES} are for one number; name one {TARGET}, and train a model for each"));
            }
            _ => {
                return Err(format!(
                    "{QUANTILES} are for a number, and labels have probabilities instead; leave them out"
                ));
            }
        }
        Ok(self)
    }

    pub(in crate::data) fn learn(
        chunks: &[Chunk],
        notation: &Notation,
        options: &Options,
        observer: &dyn Observer,
    ) -> Result<Self, String> {
        let task = options.config.task;
        let target = match &Chunk::label_columns(chunks)[..] {
            [] => return Err("it has no labels to learn from".into()),
            [column] => match lists::learn(column, options)? {
                Some(tags) => Self::Tags(tags),
                None => Self::of_column(column, notation, options, observer)?,
            },
            columns
                if task != Some(Task::Regression) && columns.iter().all(|column| ticks(column, options).is_ok()) =>
            {
                let labels = columns.iter().map(|column| column[0].1.name.clone()).collect();
                Self::Tags(Tags { column: None, labels, separator: "|".into(), threshold: 0.5 })
            }
            columns if task == Some(Task::MultiLabel) => {
                return Err(columns.iter().find_map(|column| ticks(column, options).err()).unwrap_or_default());
            }
            _ if task == Some(Task::Classification) => {
                return Err(format!(
                    "a row has one class, so {} takes one {TARGET}; train a model for each",
                    TASK.is("classification")
                ));
            }
            columns => Self::Several(
                columns.iter().map(|column| Number::of_column(column, notation, options)).collect::<Result<_, _>>()?,
            ),
        };
        target.with_quantiles(&options.config.quantiles)
    }
}
