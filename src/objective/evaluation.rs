//! The scores of a model.

use serde::Serialize;

/// How well a model does on labelled rows.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Evaluation {
    /// The rows that were scored.
    pub rows: usize,
    /// The mean cross-entropy, or the mean squared error or pinball loss on the scaled target.
    pub loss: f64,
    /// What `score`, `baseline` and `interval` measure.
    pub measure: Measure,
    /// The headline figure.
    pub score: f64,
    /// The fraction of rows that are classified correctly.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub accuracy: Option<f64>,
    /// The mean recall of the classes that occur, so that a rare class counts like any other.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub balanced_accuracy: Option<f64>,
    /// The root mean squared error of a regression, in the target's units.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rmse: Option<f64>,
    /// The 95% interval of the score on new rows, if there are rows enough.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub interval: Option<[f64; 2]>,
    /// The mean absolute error of a regression.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mae: Option<f64>,
    /// The R² of a regression, unless the target is constant. Always predicting the mean scores 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub r2: Option<f64>,
    /// The mean cross-entropy of a classification.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub log_loss: Option<f64>,
    /// The area under the ROC curve, averaged one-vs-rest for up to 100 classes. Guessing scores 0.5.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub roc_auc: Option<f64>,
    /// The log loss of always predicting the class frequencies of these rows.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub baseline_log_loss: Option<f64>,
    /// The mean absolute error of always predicting the median of these rows.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub baseline_mae: Option<f64>,
    /// `by_row` weights all rows equally, and `by_class` weights all classes equally.
    #[serde(skip)]
    pub(crate) by_row: Losses,
    #[serde(skip)]
    pub(crate) by_class: Losses,
    /// The score of the trivial guess: always these rows' most common class or tag, their mean, or their quantiles.
    pub baseline: f64,
    /// The results for each class.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub classes: Vec<ClassResult>,
    /// The confusion matrix, indexed by true class and then by predicted class. Empty for more than 100 classes.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub confusion: Vec<Vec<usize>>,
    /// The results for each of several numeric targets, on the rows that have it.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub targets: Vec<TargetResult>,
    /// The results for tags.
    #[serde(flatten)]
    pub tags: Option<TagScores>,
    /// The results for each quantile.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub quantiles: Vec<QuantileResult>,
    /// The fraction of rows from the lowest predicted quantile to the highest, if there are two or more.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub coverage: Option<f64>,
    /// What these rows ask of [`Target::calibrated`](crate::data::Target::calibrated).
    #[serde(skip)]
    pub(crate) calibration: Vec<f32>,
}

/// The figure that heads an [`Evaluation`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Measure {
    /// For classes.
    #[default]
    Accuracy,
    /// For a number.
    Rmse,
    /// For several numbers: the mean of their RMSEs, each divided by that of the trivial guess.
    RelativeRmse,
    /// For tags: how often the most probable one is right.
    #[serde(rename = "precision_at_1")]
    PrecisionAt1,
    /// For quantiles: the mean over their levels, in the target's units.
    PinballLoss,
}

impl Measure {
    /// Whether it is a fraction of right answers. Otherwise it is an error, and lower is better.
    pub fn is_fraction(self) -> bool {
        matches!(self, Self::Accuracy | Self::PrecisionAt1)
    }
}

impl std::fmt::Display for Measure {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Self::Accuracy => "accuracy",
            Self::Rmse => "RMSE",
            Self::RelativeRmse => "relative RMSE",
            Self::PrecisionAt1 => "precision at 1",
            Self::PinballLoss => "pinball loss",
        })
    }
}

/// How well a model does on one of several numeric targets.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct TargetResult {
    /// The target's name.
    pub column: String,
    /// As for a model of this target alone. If no row has the target, the score is NaN.
    #[serde(flatten)]
    pub evaluation: Evaluation,
}

/// How well a model ranks and picks tags.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct TagScores {
    /// The fraction of the rows' most probable tags that are right.
    pub precision_at_1: f64,
    /// The same for each row's three most probable.
    pub precision_at_3: f64,
    /// The same for five.
    pub precision_at_5: f64,
    /// The F1 score of all tags above the threshold.
    pub micro_f1: f64,
    /// The mean F1 score of the tags that occur or are predicted.
    pub macro_f1: f64,
}

/// How well a model does on one quantile.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct QuantileResult {
    /// The fraction of rows that should lie below the prediction.
    pub level: f64,
    /// The fraction that does.
    pub below: f64,
    /// In the target's units.
    pub pinball_loss: f64,
}

/// Mean losses for model selection.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Losses {
    pub loss: f64,
    /// One that a few rows cannot decide: the Brier score, or the square of the scaled target's mean absolute error.
    pub robust: f64,
    /// The `loss` of the best constant prediction.
    pub of_guess: f64,
}

/// How well a model does on one class.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct ClassResult {
    /// The class's label, as spelled in training.
    pub label: String,
    /// The number of rows of this class.
    pub rows: usize,
    /// The fraction of this class's rows that were classified correctly, if it has any rows.
    pub recall: Option<f64>,
    /// The fraction of the predictions of this class that were correct, if there were any.
    pub precision: Option<f64>,
}

impl Evaluation {
    /// A warning for the user, if the model does not clearly beat the [`baseline`](Self::baseline).
    pub fn warning(&self) -> Option<String> {
        if self.rows == 0 || self.is_above_chance() {
            return None;
        }
        let rows = self.rows as f64;
        let baseline = self.baseline;
        // The standard error of the lead.
        let of_fraction = |what: &str| {
            let guess = format!(
                "always naming the most common {what}, which is right for {:.2}% of these rows",
                100.0 * baseline
            );
            ((baseline * (1.0 - baseline) / rows).sqrt(), guess)
        };
        let of_error = |what: &str| {
            (
                baseline / rows,
                format!("always giving {what}, whose {} on these rows is {}", self.measure, baseline as f32),
            )
        };
        let (noise, guess) = match self.measure {
            Measure::Accuracy => of_fraction("class"),
            Measure::PrecisionAt1 => of_fraction("tag"),
            Measure::Rmse | Measure::RelativeRmse => of_error("the mean"),
            Measure::PinballLoss => of_error("the same quantiles"),
        };
        let lead = self.lead();
        let verdict = if lead <= 0.0 { "no" } else { "hardly" };
        // With a single class or a constant target, the comparison means nothing.
        (noise > 0.0 && lead <= noise).then(|| format!("the model is {verdict} better than {guess}"))
    }

    /// Whether the balanced accuracy is clearly above chance. Finding a rare class can cost plain accuracy.
    fn is_above_chance(&self) -> bool {
        let present = || self.classes.iter().filter(|class| class.rows > 0);
        let count = present().count() as f64;
        // The variance of a recall is at most 0.25 / rows.
        let noise = present().map(|class| 0.25 / class.rows as f64).sum::<f64>().sqrt() / count;
        self.balanced_accuracy.is_some_and(|balanced| balanced - 1.0 / count > 3.0 * noise)
    }

    /// How far the score is better than the [`baseline`](Self::baseline).
    pub(crate) fn lead(&self) -> f64 {
        if self.measure.is_fraction() { self.score - self.baseline } else { self.baseline - self.score }
    }

    /// The score, negated if it is an error, so that higher is better.
    pub(crate) fn merit(&self) -> f64 {
        if self.measure.is_fraction() { self.score } else { -self.score }
    }
}
