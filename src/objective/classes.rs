//! One class a row: cross-entropy, accuracy, and the most common class.

use super::interval::Clusters;
use super::{ClassResult, Evaluation, Loss, Losses, Measure, Row, Tally, ratio, roc, top};
use crate::data::Dataset;
use crate::kernel::softmax;
use crate::spec::{ClassWeight, Recipe};

pub(super) struct CrossEntropy {
    train: Dataset,
    class_weights: Vec<f32>,
    /// The probability that label smoothing gives each class.
    smoothing: Vec<f32>,
    /// What the true class gets besides.
    rest: f32,
}

impl CrossEntropy {
    pub fn new(train: Dataset, classes: usize, recipe: &Recipe) -> Self {
        let totals: Vec<f32> = train.label_weights(classes).into_iter().map(|total| total as f32).collect();
        let all = train.total_weight() as f32;
        let present = totals.iter().filter(|&&total| total > 0.0).count() as f32;
        let weight = |&total: &f32| match recipe.class_weight {
            Some(ClassWeight::Balanced) if total > 0.0 => all / (present * total),
            _ => 1.0,
        };
        // Uniform smoothing would make a rare class many times too likely.
        let prior = |total: &f32| weight(total) * total / all;
        let mass = recipe.label_smoothing.unwrap_or(0.0) as f32;
        let smoothing: Vec<f32> = totals.iter().map(|total| mass * prior(total)).collect();
        Self {
            train,
            class_weights: totals.iter().map(weight).collect(),
            rest: 1.0 - smoothing.iter().sum::<f32>(),
            smoothing,
        }
    }

    fn class(&self, row: usize) -> usize {
        self.train.targets.labels(row)[0] as usize
    }
}

impl Loss for CrossEntropy {
    /// The gradient is the softmax minus the smoothed label.
    fn of_row(&self, row: usize, logits: &mut [f32]) -> f32 {
        let class = self.class(row);
        let smoothed_logits: f32 = logits.iter().zip(&self.smoothing).map(|(logit, mass)| logit * mass).sum();
        let expected_logit = self.rest * logits[class] + smoothed_logits;
        let loss = softmax(logits) - expected_logit;
        logits[class] -= self.rest;
        logits.iter_mut().zip(&self.smoothing).for_each(|(gradient, mass)| *gradient -= mass);
        loss
    }

    fn weight(&self, row: usize) -> f32 {
        self.class_weights[self.class(row)]
    }

    #[cfg(feature = "wgpu")]
    fn on_gpu(&self, rows: &[u32]) -> Option<(crate::gpu::loss::Kind, Vec<f32>, &[f32])> {
        let classes = rows.iter().map(|&row| self.class(row as usize) as f32).collect();
        Some((crate::gpu::loss::Kind::CrossEntropy, classes, &self.smoothing))
    }
}

/// With more classes, there is no confusion matrix and no ROC curve.
const MAX_CLASSES: usize = 100;

pub(super) struct Counts<'a> {
    labels: &'a [String],
    /// These include rows of classes that the model does not know.
    rows: usize,
    weight: f64,
    of_classes: Vec<ClassCounts>,
    confusion: Vec<Vec<usize>>,
    /// For each class with a ROC curve, each row's log odds, whether it is of that class, and its weight.
    scores: Vec<Vec<(f32, bool, f32)>>,
    clusters: Clusters,
}

/// All but `rows` are weighted sums.
#[derive(Clone, Copy, Default)]
struct ClassCounts {
    rows: usize,
    weight: f64,
    predicted: f64,
    right: f64,
    loss: f64,
    squared_error: f64,
}

impl<'a> Counts<'a> {
    pub fn new(labels: &'a [String]) -> Self {
        let few = if labels.len() <= MAX_CLASSES { labels.len() } else { 0 };
        Self {
            labels,
            rows: 0,
            weight: 0.0,
            of_classes: vec![ClassCounts::default(); labels.len()],
            confusion: vec![vec![0; few]; few],
            scores: vec![Vec::new(); if few == 2 { 1 } else { few }],
            clusters: Clusters::default(),
        }
    }
}

impl Tally for Counts<'_> {
    fn add(&mut self, row: &Row, logits: &mut [f32]) {
        let (class, predicted) = (row.targets.labels(row.index)[0] as usize, top(logits, 1)[0]);
        self.rows += 1;
        self.weight += row.weight;
        self.of_classes[predicted].predicted += row.weight;
        self.clusters.add(row, f64::from(class == predicted));
        let Some(&logit) = logits.get(class) else { return };
        let loss = softmax(logits) - logit;
        for (curve, scores) in self.scores.iter_mut().enumerate().filter(|_| row.cluster.is_some()) {
            // `1 - p` loses precision near 1, so sum the other probabilities instead.
            let others: f32 = logits[..curve].iter().chain(&logits[curve + 1..]).sum();
            scores.push((logits[curve].ln() - others.ln(), class == curve, row.weight as f32));
        }
        let squares: f32 = logits.iter().map(|probability| probability * probability).sum();
        let counts = &mut self.of_classes[class];
        counts.rows += 1;
        counts.weight += row.weight;
        counts.right += row.weight * f64::from(class == predicted);
        counts.loss += row.weight * f64::from(loss);
        counts.squared_error += row.weight * f64::from(squares - 2.0 * logits[class] + 1.0);
        if let Some(of_class) = self.confusion.get_mut(class) {
            of_class[predicted] += 1;
        }
    }

    fn finish(self: Box<Self>) -> Evaluation {
        let fraction = |part: f64, whole: f64| (whole > 0.0).then(|| part / whole);
        let result = |(label, counts): (&String, &ClassCounts)| ClassResult {
            label: label.clone(),
            rows: counts.rows,
            recall: fraction(counts.right, counts.weight),
            precision: fraction(counts.right, counts.predicted),
        };
        let present = || self.of_classes.iter().filter(|counts| counts.weight > 0.0);
        let total = |of: fn(&ClassCounts) -> f64| present().map(of).sum::<f64>();
        let known_weight = total(|counts| counts.weight);
        let by_row = |of: fn(&ClassCounts) -> f64| ratio(total(of), known_weight);
        let by_class = |of: fn(&ClassCounts) -> f64| {
            ratio(present().map(|counts| of(counts) / counts.weight).sum(), present().count() as f64)
        };
        let loss = by_row(|counts| counts.loss);
        let entropy =
            present().map(|counts| counts.weight / known_weight).map(|prior| prior * prior.recip().ln()).sum();
        let accuracy = fraction(total(|counts| counts.right), self.weight);
        let areas: Vec<f64> = self.scores.into_iter().filter_map(roc::area).collect();
        Evaluation {
            rows: self.rows,
            loss,
            measure: Measure::Accuracy,
            score: accuracy.unwrap_or(0.0),
            accuracy,
            interval: self.clusters.of_fraction(),
            balanced_accuracy: Some(by_class(|counts| counts.right)),
            log_loss: Some(loss),
            roc_auc: fraction(areas.iter().sum(), areas.len() as f64),
            baseline_log_loss: Some(entropy),
            by_row: Losses { loss, robust: by_row(|counts| counts.squared_error), of_guess: entropy },
            by_class: Losses {
                loss: by_class(|counts| counts.loss),
                robust: by_class(|counts| counts.squared_error),
                of_guess: (present().count() as f64).ln(),
            },
            baseline: ratio(present().map(|counts| counts.weight).fold(0.0, f64::max), self.weight),
            classes: self.labels.iter().zip(&self.of_classes).map(result).collect(),
            confusion: self.confusion,
            ..Evaluation::default()
        }
    }
}
