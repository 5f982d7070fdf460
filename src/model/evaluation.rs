use serde::Serialize;

use super::interval::Clusters;
use super::predictions::argmax;
use super::{Model, roc};
use crate::data::{Dataset, Features, Target, Targets};
use crate::kernel::softmax;
use crate::{DeviceKind, Error, Result};

/// How well a model does on labelled rows.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Evaluation {
    /// The rows that were scored.
    pub rows: usize,
    /// The mean cross-entropy, or the mean squared error on the scaled target.
    pub loss: f64,
    /// The fraction of rows that are classified correctly.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub accuracy: Option<f64>,
    /// The mean recall of the classes that occur, so that a rare class counts like any other.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub balanced_accuracy: Option<f64>,
    /// The root mean squared error of a regression, in the target's units.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rmse: Option<f64>,
    /// The 95% interval of the accuracy or the RMSE on new rows, if there are rows enough.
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
    /// The accuracy of always predicting these rows' most common class, or the RMSE of always predicting their mean.
    pub baseline: f64,
    /// The results for each class.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub classes: Vec<ClassResult>,
    /// The confusion matrix, indexed by true class and then by predicted class. Empty for more than 100 classes.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub confusion: Vec<Vec<usize>>,
}

/// Mean losses for model selection.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Losses {
    pub loss: f64,
    /// The Brier score, or the mean squared error of the scaled target.
    pub squared_error: f64,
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
        let (noise, guess) = match self.accuracy {
            Some(_) => {
                let guess = format!(
                    "always naming the most common class, which is right for {:.2}% of these rows",
                    100.0 * baseline
                );
                ((baseline * (1.0 - baseline) / rows).sqrt(), guess)
            }
            None => {
                (baseline / rows, format!("always giving the mean, whose RMSE on these rows is {}", baseline as f32))
            }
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

    /// How far the accuracy is above the [`baseline`](Self::baseline), or the RMSE below it.
    pub(crate) fn lead(&self) -> f64 {
        self.score() + if self.accuracy.is_some() { -self.baseline } else { self.baseline }
    }

    /// Accuracy, or the negated RMSE: higher is better.
    pub(crate) fn score(&self) -> f64 {
        self.accuracy.or(self.rmse.map(|rmse| -rmse)).unwrap_or(f64::NEG_INFINITY)
    }
}

/// Limits on the rows and the outputs that are in memory at once.
const MAX_ROWS: usize = 1 << 12;
const MAX_OUTPUTS: usize = 1 << 22;

impl Model {
    /// Scores the model on rows that were read with its [schema](Self::schema), or that it was trained on.
    pub fn evaluate(&self, data: &Dataset) -> Result<Evaluation> {
        self.evaluate_on(data, DeviceKind::Cpu)
    }

    /// As [`evaluate`](Self::evaluate), on a device.
    pub fn evaluate_on(&self, data: &Dataset, device: DeviceKind) -> Result<Evaluation> {
        score(&[(self, data)], device, true)
    }

    /// Skips the ROC AUC, which needs a sort for each class, and the interval.
    pub(crate) fn evaluate_briefly(&self, data: &Dataset, device: DeviceKind) -> Result<Evaluation> {
        score(&[(self, data)], device, false)
    }

    /// One evaluation of the rows of all `folds`, each predicted by its own model. All have the same classes.
    pub(crate) fn evaluate_pooled(folds: &[(&Self, &Dataset)], device: DeviceKind) -> Result<Evaluation> {
        score(folds, device, true)
    }

    fn can_read(&self, data: &Dataset) -> bool {
        let all = data.targets.len();
        let input = &self.schema.input;
        let is_table = !input.fields().is_empty();
        match &*data.features {
            Features::Bytes(bytes) => bytes.len() == all * input.width() && !input.has_categories(),
            Features::Floats(floats) => floats.len() == all * input.width(),
            Features::Sparse(rows) => {
                let width = input.width();
                let has_text = input.fields().iter().any(|field| field.words.is_some());
                (has_text || !is_table) && rows.entries().iter().all(|&(index, _)| (index as usize) < width)
            }
        }
    }

    /// Calls `visit(row, outputs)` for each row of `data`.
    fn for_each_output(
        &self,
        data: &Dataset,
        device: DeviceKind,
        mut visit: impl FnMut(usize, &mut [f32]),
    ) -> Result<()> {
        let predictor = self.predictor_on(device)?;
        let width = self.schema.target.outputs();
        for rows in data.rows.chunks(MAX_OUTPUTS.div_ceil(width).min(MAX_ROWS)) {
            let mut outputs = predictor.run(data.features.view(), rows)?;
            outputs.chunks_mut(width).zip(rows).for_each(|(outputs, &row)| visit(row as usize, outputs));
        }
        Ok(())
    }
}

fn score(folds: &[(&Model, &Dataset)], device: DeviceKind, is_full: bool) -> Result<Evaluation> {
    let target = &folds[0].0.schema.target;
    let mut tally = Tally::new(target.outputs(), is_full);
    let mut errors = Vec::new();
    let mut targets = Vec::new();
    let mut clusters = Clusters::default();
    for &(model, data) in folds {
        let mut losses = Vec::with_capacity(data.rows());
        match (target, &*data.targets) {
            (Target::Classes { .. }, Targets::Classes(classes)) if model.can_read(data) => {
                model.for_each_output(data, device, |row, logits| {
                    losses.push(tally.add(classes[row] as usize, logits).into())
                })?;
            }
            (Target::Number { .. }, Targets::Numbers(numbers)) if model.can_read(data) => {
                model.for_each_output(data, device, |row, outputs| {
                    let error = f64::from(outputs[0] - numbers[row]);
                    errors.push(error);
                    targets.push(numbers[row].into());
                    losses.push(error * error);
                })?;
            }
            _ => {
                return Err(Error::mismatch(
                    "these rows were prepared for another model; read them with this model's schema",
                ));
            }
        }
        if is_full {
            clusters.add(data, losses.into_iter());
        }
    }
    Ok(match target {
        Target::Classes { labels, .. } => {
            let rows = folds.iter().map(|(_, data)| data.rows()).sum();
            Evaluation { interval: clusters.of_accuracy(), ..tally.finish(labels, rows) }
        }
        Target::Number { scale, .. } => {
            Evaluation { interval: clusters.of_rmse(), ..regression(&errors, targets, f64::from(*scale)) }
        }
    })
}

fn regression(errors: &[f64], mut targets: Vec<f64>, scale: f64) -> Evaluation {
    let rows = targets.len();
    let mean_of = |values: &[f64], function: &dyn Fn(f64) -> f64| {
        values.iter().map(|&value| function(value)).sum::<f64>() / rows.max(1) as f64
    };
    let squared_error = mean_of(errors, &|error| error * error);
    let mean = mean_of(&targets, &|target| target);
    let variance = mean_of(&targets, &|target| (target - mean).powi(2));
    let median = if rows > 0 { *targets.select_nth_unstable_by(rows / 2, f64::total_cmp).1 } else { 0.0 };
    let loss = squared_error / scale.powi(2);
    Evaluation {
        rows,
        loss,
        by_row: Losses { loss, squared_error: loss, of_guess: variance / scale.powi(2) },
        rmse: Some(squared_error.sqrt()),
        mae: Some(mean_of(errors, &f64::abs)),
        r2: (variance > 0.0).then(|| 1.0 - squared_error / variance),
        baseline: variance.sqrt(),
        baseline_mae: Some(mean_of(&targets, &|target| (target - median).abs())),
        ..Evaluation::default()
    }
}

/// With more classes, there is no confusion matrix and no ROC curve.
const MAX_CLASSES: usize = 100;

struct Tally {
    loss: f64,
    counts: Vec<ClassCounts>,
    confusion: Vec<Vec<usize>>,
    /// For each class with a ROC curve, each row's log odds and whether it is of that class.
    scores: Vec<Vec<(f32, bool)>>,
}

#[derive(Clone, Copy, Default)]
struct ClassCounts {
    rows: usize,
    predicted: usize,
    right: usize,
    loss: f64,
    squared_error: f64,
}

impl Tally {
    fn new(classes: usize, with_roc: bool) -> Self {
        let curves = match classes {
            _ if !with_roc || classes > MAX_CLASSES => 0,
            2 => 1,
            _ => classes,
        };
        Self {
            loss: 0.0,
            counts: vec![ClassCounts::default(); classes],
            confusion: if classes <= MAX_CLASSES { vec![vec![0; classes]; classes] } else { Vec::new() },
            scores: vec![Vec::new(); curves],
        }
    }

    /// Returns whether the prediction is right.
    fn add(&mut self, class: usize, logits: &mut [f32]) -> bool {
        let predicted = argmax(logits);
        self.counts[predicted].predicted += 1;
        let Some(&logit) = logits.get(class) else { return false };
        let loss = f64::from(softmax(logits) - logit);
        for (curve, scores) in self.scores.iter_mut().enumerate() {
            // `1 - p` loses precision near 1, so sum the other probabilities instead.
            let others: f32 = logits[..curve].iter().chain(&logits[curve + 1..]).sum();
            scores.push((logits[curve].ln() - others.ln(), class == curve));
        }
        self.loss += loss;
        self.counts[class].loss += loss;
        let squares: f32 = logits.iter().map(|probability| probability * probability).sum();
        self.counts[class].squared_error += f64::from(squares - 2.0 * logits[class] + 1.0);
        self.counts[class].rows += 1;
        self.counts[class].right += usize::from(class == predicted);
        if let Some(row) = self.confusion.get_mut(class) {
            row[predicted] += 1;
        }
        class == predicted
    }

    fn finish(self, labels: &[String], rows: usize) -> Evaluation {
        let fraction = |part: usize, whole: usize| (whole > 0).then(|| part as f64 / whole as f64);
        let result = |(label, &ClassCounts { rows, predicted, right, .. }): (&String, &ClassCounts)| ClassResult {
            label: label.clone(),
            rows,
            recall: fraction(right, rows),
            precision: fraction(right, predicted),
        };
        let classes: Vec<ClassResult> = labels.iter().zip(&self.counts).map(result).collect();
        let recalls: Vec<f64> = classes.iter().filter_map(|class| class.recall).collect();
        let known_rows = classes.iter().map(|class| class.rows).sum::<usize>().max(1) as f64;
        let loss = self.loss / known_rows;
        let present = || self.counts.iter().filter(|counts| counts.rows > 0);
        let by_class = |sum: fn(&ClassCounts) -> f64| {
            present().map(|counts| sum(counts) / counts.rows as f64).sum::<f64>() / present().count().max(1) as f64
        };
        let entropy =
            present().map(|counts| counts.rows as f64 / known_rows).map(|prior| prior * prior.recip().ln()).sum();
        let areas: Vec<f64> = self.scores.into_iter().filter_map(roc::area).collect();
        let mean = |values: &[f64]| values.iter().sum::<f64>() / values.len().max(1) as f64;
        Evaluation {
            rows,
            loss,
            accuracy: fraction(self.counts.iter().map(|counts| counts.right).sum(), rows),
            balanced_accuracy: Some(mean(&recalls)),
            log_loss: Some(loss),
            roc_auc: (!areas.is_empty()).then(|| mean(&areas)),
            baseline_log_loss: Some(entropy),
            by_row: Losses {
                loss,
                squared_error: present().map(|counts| counts.squared_error).sum::<f64>() / known_rows,
                of_guess: entropy,
            },
            by_class: Losses {
                loss: by_class(|counts| counts.loss),
                squared_error: by_class(|counts| counts.squared_error),
                of_guess: (present().count() as f64).ln(),
            },
            baseline: fraction(classes.iter().map(|class| class.rows).max().unwrap_or(0), rows).unwrap_or(0.0),
            classes,
            confusion: self.confusion,
            ..Evaluation::default()
        }
    }
}
