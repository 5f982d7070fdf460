//! Any number of tags a row: a logistic loss for each, precision at k and F1, and the most common tag.

use std::sync::Arc;

use super::interval::Clusters;
use super::{Evaluation, Loss, Losses, Measure, Row, TagScores, Tally, ratio, top};
use crate::data::{Dataset, Target, Targets};
use crate::kernel::Gate;

const RANKS: [usize; 3] = [1, 3, 5];
/// No lower threshold is tried.
const MIN_THRESHOLD: f32 = 0.02;

/// Each tag's frequency as log odds. Most tags are rare, and a network that began at even odds would first learn only that.
pub(super) fn log_odds(train: &Dataset, tags: usize) -> Vec<f32> {
    let all = train.total_weight();
    train.label_weights(tags).into_iter().map(|own| ((own + 0.5) / ((all - own).max(0.0) + 0.5)).ln() as f32).collect()
}

/// Turns logits into probabilities, and returns the log loss of a row with these `tags`.
fn probabilities_and_loss(logits: &mut [f32], tags: &[u32]) -> f32 {
    /// Below this, a probability is the loss of a tag that is absent, to three digits.
    const UNLIKELY: f32 = -7.0;
    let of_present: f32 = tags.iter().filter_map(|&tag| logits.get(tag as usize)).sum();
    let mut total = 0.0;
    let mut buffer = [0.0; 256];
    for logits in logits.chunks_mut(buffer.len()) {
        let probabilities = &mut buffer[..logits.len()];
        probabilities.copy_from_slice(logits);
        Gate::Logistic.values(probabilities);
        let softplus = |(&logit, &probability): (&f32, &f32)| {
            if logit < UNLIKELY { probability } else { logit.max(0.0) + (-logit.abs()).exp().ln_1p() }
        };
        total += logits.iter().zip(&*probabilities).map(softplus).sum::<f32>();
        logits.copy_from_slice(probabilities);
    }
    total - of_present
}

pub(super) struct Logistic(pub Arc<Targets>);

impl Loss for Logistic {
    fn of_row(&self, row: usize, logits: &mut [f32]) -> f32 {
        /// Smaller probabilities change no sum, but would send subnormal gradients down the network.
        const NEGLIGIBLE: f32 = 1e-15;
        let tags = self.0.labels(row);
        let loss = probabilities_and_loss(logits, tags);
        logits
            .iter_mut()
            .for_each(|probability| *probability = if *probability < NEGLIGIBLE { 0.0 } else { *probability });
        tags.iter().for_each(|&tag| logits[tag as usize] -= 1.0);
        loss
    }
}

/// All but `rows` are weighted sums.
#[derive(Default)]
pub(super) struct Hits {
    rows: usize,
    weight: f64,
    loss: f64,
    /// The right tags among the first of each of the [`RANKS`].
    at_ranks: [f64; 3],
    of_tags: Vec<TagCounts>,
    /// All tags of the rows, also those that the model does not know.
    present: f64,
    /// The probability of each tag that some threshold would give a row, whether it is right, and its weight.
    candidates: Vec<(f32, bool, f32)>,
    clusters: Clusters,
}

#[derive(Clone, Copy, Default)]
struct TagCounts {
    present: f64,
    predicted: f64,
    right: f64,
}

fn f1(TagCounts { present, predicted, right }: TagCounts) -> f64 {
    ratio(2.0 * right, present + predicted)
}

impl Hits {
    pub fn new(tags: usize) -> Self {
        Self { of_tags: vec![TagCounts::default(); tags], ..Self::default() }
    }

    /// The threshold with the best micro F1, halfway between two probabilities.
    fn best_threshold(&mut self) -> Option<f32> {
        self.candidates.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
        let mut counts = TagCounts { present: self.present, ..TagCounts::default() };
        let mut best = (0.0, None);
        for (index, &(probability, is_right, weight)) in self.candidates.iter().enumerate() {
            counts.predicted += f64::from(weight);
            counts.right += f64::from(weight) * f64::from(is_right);
            let next = self.candidates.get(index + 1).map_or(MIN_THRESHOLD, |next| next.0);
            if next < probability && f1(counts) > best.0 {
                best = (f1(counts), Some(probability.midpoint(next)));
            }
        }
        best.1
    }
}

impl Tally for Hits {
    fn add(&mut self, row: &Row, logits: &mut [f32]) {
        let Target::Tags(target) = row.target else { return };
        let tags = row.targets.labels(row.index);
        let has = |tag: usize| tags.binary_search(&(tag as u32)).is_ok();
        let best = top(logits, RANKS[2]);
        for (hits, rank) in self.at_ranks.iter_mut().zip(RANKS) {
            *hits += row.weight * best.iter().take(rank).filter(|&&tag| has(tag)).count() as f64;
        }
        self.clusters.add(row, f64::from(has(best[0])));
        self.rows += 1;
        self.weight += row.weight;
        self.present += row.weight * tags.len() as f64;
        self.loss += row.weight * f64::from(probabilities_and_loss(logits, tags));

        for tag in tags.iter().map(|&tag| tag as usize).filter(|&tag| tag < logits.len()) {
            self.of_tags[tag].present += row.weight;
        }
        let floor = MIN_THRESHOLD.min(target.threshold);
        for (tag, &probability) in logits.iter().enumerate().filter(|&(_, &probability)| probability > floor) {
            if probability > target.threshold {
                self.of_tags[tag].predicted += row.weight;
                self.of_tags[tag].right += row.weight * f64::from(has(tag));
            }
            self.candidates.extend(row.cluster.map(|_| (probability, has(tag), row.weight as f32)));
        }
    }

    fn finish(mut self: Box<Self>) -> Evaluation {
        let calibration = Vec::from_iter(self.best_threshold());
        let total = |of: fn(&TagCounts) -> f64| self.of_tags.iter().map(of).sum();
        let all =
            TagCounts { present: self.present, predicted: total(|tag| tag.predicted), right: total(|tag| tag.right) };
        let in_play = || self.of_tags.iter().copied().filter(|tag| tag.present + tag.predicted > 0.0);
        let [precision_at_1, precision_at_3, precision_at_5] =
            std::array::from_fn(|index| ratio(self.at_ranks[index], self.weight * RANKS[index] as f64));
        let frequencies = || self.of_tags.iter().map(|tag| ratio(tag.present, self.weight));
        let entropy = |p: f64| if p > 0.0 { -p * p.ln() } else { 0.0 };
        let of_guess = frequencies().map(|frequency| entropy(frequency) + entropy(1.0 - frequency)).sum();
        let loss = ratio(self.loss, self.weight);
        let macro_f1 = ratio(in_play().map(f1).sum(), in_play().count() as f64);
        Evaluation {
            rows: self.rows,
            loss,
            measure: Measure::PrecisionAt1,
            score: precision_at_1,
            baseline: frequencies().fold(0.0, f64::max),
            interval: self.clusters.of_fraction(),
            log_loss: Some(loss),
            baseline_log_loss: Some(of_guess),
            by_row: Losses { loss, robust: loss, of_guess },
            tags: Some(TagScores { precision_at_1, precision_at_3, precision_at_5, micro_f1: f1(all), macro_f1 }),
            calibration,
            ..Evaluation::default()
        }
    }
}
