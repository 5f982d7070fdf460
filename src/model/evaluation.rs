use serde::Serialize;

use super::Model;
use super::predictions::argmax;
use crate::data::{Dataset, Features, Target, Targets};
use crate::kernel::softmax;
use crate::{Error, Result};

/// How well a model does on labelled rows.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Evaluation {
    /// The rows that were scored.
    pub rows: usize,
    /// The mean loss that training minimises: cross-entropy, or squared error on the scaled target.
    pub loss: f64,
    /// The share of rows in the right class.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub accuracy: Option<f64>,
    /// The mean recall of the classes that occur, so that a rare one counts like any other.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub balanced_accuracy: Option<f64>,
    /// The root mean squared error of a regression, in the target's units.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rmse: Option<f64>,
    /// The accuracy of always naming the most common class of these rows, or the RMSE of always giving their mean.
    pub baseline: f64,
    /// One for each class.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub classes: Vec<ClassResult>,
    /// Counts by true class, and then by predicted class. Empty for more than 100 classes.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub confusion: Vec<Vec<usize>>,
}

/// How well a model does on one class.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct ClassResult {
    /// As spelled in training.
    pub label: String,
    /// The rows of this class.
    pub rows: usize,
    /// The share of them that were found, if there are any.
    pub recall: Option<f64>,
    /// The share of its predictions that were right, if there were any.
    pub precision: Option<f64>,
}

impl Evaluation {
    /// What to tell the user, if the model does not clearly beat the [`baseline`](Self::baseline).
    pub fn warning(&self) -> Option<String> {
        let rows = self.rows as f64;
        let baseline = self.baseline;
        // The lead over the baseline, and the standard error of such a lead.
        let (lead, noise, guess) = match self.accuracy {
            Some(accuracy) => {
                let guess = format!(
                    "always naming the most common class, which is right for {:.2}% of these rows",
                    100.0 * baseline
                );
                (accuracy - baseline, (baseline * (1.0 - baseline) / rows).sqrt(), guess)
            }
            None => (
                baseline - self.rmse?,
                baseline / rows,
                format!("always giving the mean, whose RMSE on these rows is {}", baseline as f32),
            ),
        };
        let verdict = if lead <= 0.0 { "no" } else { "hardly" };
        // Rows of one class or one value tell nothing.
        (noise > 0.0 && lead <= noise).then(|| format!("the model is {verdict} better than {guess}"))
    }

    /// Accuracy, or the negated RMSE: higher is better.
    pub(crate) fn score(&self) -> f64 {
        self.accuracy.or(self.rmse.map(|rmse| -rmse)).unwrap_or(f64::NEG_INFINITY)
    }
}

/// Bounds the outputs that are held at once.
const CHUNK: usize = 1 << 12;

impl Model {
    /// Scores the model on rows that were read with its [schema](Self::schema), or that it was learned from.
    pub fn evaluate(&self, data: &Dataset) -> Result<Evaluation> {
        let all = data.targets.len();
        let input = &self.schema.input;
        let is_table = !input.fields().is_empty();
        let fits = match &*data.features {
            Features::Bytes(bytes) => bytes.len() == all * input.width() && !input.has_categories(),
            Features::Floats(floats) => floats.len() == all * input.width(),
            Features::Sparse(rows) => {
                let width = input.width();
                let has_text = input.fields().iter().any(|field| field.words.is_some());
                (has_text || !is_table) && rows.entries().iter().all(|&(place, _)| (place as usize) < width)
            }
        };
        let predictor = self.predictor();
        let width = self.schema.target.outputs();
        let for_each = |visit: &mut dyn FnMut(usize, &mut [f32])| {
            for rows in data.rows.chunks(CHUNK) {
                predictor
                    .run(data.features.view(), rows)
                    .chunks_mut(width)
                    .zip(rows)
                    .for_each(|(outputs, &row)| visit(row as usize, outputs));
            }
        };
        match (&self.schema.target, &*data.targets) {
            (Target::Classes { labels, .. }, Targets::Classes(classes)) if fits => {
                let mut tally = Tally::new(labels.len());
                for_each(&mut |row, logits| tally.add(classes[row] as usize, logits));
                Ok(tally.finish(labels, data.rows()))
            }
            (Target::Number { scale, .. }, Targets::Numbers(numbers)) if fits => {
                let mut squares = 0.0;
                for_each(&mut |row, outputs| squares += f64::from(outputs[0] - numbers[row]).powi(2));
                let mean = squares / data.rows() as f64;
                Ok(Evaluation {
                    rows: data.rows(),
                    loss: mean / f64::from(*scale).powi(2),
                    rmse: Some(mean.sqrt()),
                    baseline: deviation(data.rows.iter().map(|&row| numbers[row as usize].into())),
                    ..Evaluation::default()
                })
            }
            _ => Err(Error::Mismatch(
                "these rows were prepared for another model; read them with this model's schema".into(),
            )),
        }
    }
}

fn deviation(values: impl ExactSizeIterator<Item = f64> + Clone) -> f64 {
    let count = values.len().max(1) as f64;
    let mean = values.clone().sum::<f64>() / count;
    (values.map(|value| (value - mean).powi(2)).sum::<f64>() / count).sqrt()
}

struct Tally {
    loss: f64,
    counts: Vec<ClassCounts>,
    confusion: Vec<Vec<usize>>,
}

#[derive(Clone, Copy, Default)]
struct ClassCounts {
    rows: usize,
    predicted: usize,
    right: usize,
}

impl Tally {
    fn new(classes: usize) -> Self {
        Self {
            loss: 0.0,
            counts: vec![ClassCounts::default(); classes],
            confusion: if classes <= 100 { vec![vec![0; classes]; classes] } else { Vec::new() },
        }
    }

    fn add(&mut self, class: usize, logits: &mut [f32]) {
        let predicted = argmax(logits);
        self.counts[predicted].predicted += 1;
        let Some(&logit) = logits.get(class) else { return };
        self.loss += f64::from(softmax(logits) - logit);
        self.counts[class].rows += 1;
        self.counts[class].right += usize::from(class == predicted);
        if let Some(row) = self.confusion.get_mut(class) {
            row[predicted] += 1;
        }
    }

    fn finish(self, labels: &[String], rows: usize) -> Evaluation {
        let share = |part: usize, whole: usize| (whole > 0).then(|| part as f64 / whole as f64);
        let result = |(label, &ClassCounts { rows, predicted, right }): (&String, &ClassCounts)| ClassResult {
            label: label.clone(),
            rows,
            recall: share(right, rows),
            precision: share(right, predicted),
        };
        let classes: Vec<ClassResult> = labels.iter().zip(&self.counts).map(result).collect();
        let recalls: Vec<f64> = classes.iter().filter_map(|class| class.recall).collect();
        Evaluation {
            rows,
            loss: self.loss / classes.iter().map(|class| class.rows).sum::<usize>().max(1) as f64,
            accuracy: share(self.counts.iter().map(|counts| counts.right).sum(), rows),
            balanced_accuracy: Some(recalls.iter().sum::<f64>() / recalls.len().max(1) as f64),
            rmse: None,
            baseline: share(classes.iter().map(|class| class.rows).max().unwrap_or(0), rows).unwrap_or(0.0),
            classes,
            confusion: self.confusion,
        }
    }
}
