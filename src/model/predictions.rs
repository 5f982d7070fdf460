use super::Explanation;
use crate::data::{Chunk, Target};
use crate::objective::top;

/// The predictions for some consecutive rows.
pub struct Predictions<'a> {
    target: &'a Target,
    outputs: Vec<f32>,
    /// The outputs of a regression in double precision. Empty for labels.
    numbers: Vec<f64>,
    /// For each row. Empty unless they were asked for.
    pub(super) explanations: Vec<Vec<Explanation<'a>>>,
    chunk: Chunk,
}

impl<'a> Predictions<'a> {
    /// `outputs` exclude the targets' origins. Fails if an output is not finite.
    pub(super) fn new(target: &'a Target, mut outputs: Vec<f32>, chunk: Chunk) -> Result<Self, String> {
        if let Some(at) = outputs.iter().position(|output| !output.is_finite()) {
            let location = chunk.place(at / target.outputs());
            return Err(format!(
                "{location}: its values are so large that the prediction is not a number; correct them"
            ));
        }
        let origins = target.numbers().iter().map(|number| number.origin).cycle();
        let numbers: Vec<f64> =
            outputs.iter().zip(origins).map(|(&output, origin)| f64::from(output) + origin).collect();
        outputs.iter_mut().zip(&numbers).for_each(|(output, &number)| *output = number as f32);
        Ok(Self { target, outputs, numbers, explanations: Vec::new(), chunk })
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.outputs.len() / self.target.outputs()
    }

    /// A row's logits, or its predicted numbers.
    pub fn outputs(&self, row: usize) -> &[f32] {
        &self.outputs[row * self.target.outputs()..][..self.target.outputs()]
    }

    /// A row's number for each target or quantile, in double precision. Empty for classes and tags.
    pub fn numbers(&self, row: usize) -> &[f64] {
        self.numbers.chunks(self.target.outputs()).nth(row).unwrap_or_default()
    }

    /// A row's predicted number: the first of several, or the quantile nearest to the median. `None` for labels.
    pub fn number(&self, row: usize) -> Option<f64> {
        self.numbers(row).get(self.target.output_near(0.5)).copied()
    }

    /// A row's class, or its most probable tag, as spelled in training. `None` for regression.
    pub fn label(&self, row: usize) -> Option<&str> {
        Some(&self.target.labels()?[top(self.outputs(row), 1)[0]])
    }

    /// The tags whose probability is above the model's threshold, the most probable first. Empty for other targets.
    pub fn tags(&self, row: usize) -> Vec<&str> {
        let Target::Tags(tags) = self.target else { return Vec::new() };
        let count = self.probabilities(row).into_iter().filter(|&probability| probability > tags.threshold).count();
        top(self.outputs(row), count).into_iter().map(|tag| &*tags.labels[tag]).collect()
    }

    /// A row's `count` most probable classes or tags with their probabilities, the most probable first.
    pub fn top(&self, row: usize, count: usize) -> Vec<(&str, f32)> {
        let Some(labels) = self.target.labels() else { return Vec::new() };
        let probabilities = self.probabilities(row);
        top(self.outputs(row), count).into_iter().map(|index| (&*labels[index], probabilities[index])).collect()
    }

    /// The probability of each class or tag.
    pub fn probabilities(&self, row: usize) -> Vec<f32> {
        let mut probabilities = self.outputs(row).to_vec();
        self.target.to_probabilities(&mut probabilities);
        probabilities
    }

    /// From an [explaining predictor](super::Model::explaining_predictor): one for a row, or one for each of several targets.
    pub fn explanations(&self, row: usize) -> &[Explanation<'a>] {
        self.explanations.get(row).map_or(&[], Vec::as_slice)
    }

    /// The picture that a row came from, if the data is a folder of pictures.
    pub fn file(&self, row: usize) -> Option<&str> {
        self.chunk.files.get(row).map(String::as_str)
    }

    /// A row's cells in the columns that [`keep_columns`](crate::data::DataConfig::keep_columns) names.
    pub fn kept(&self, row: usize) -> impl Iterator<Item = &str> {
        self.chunk.kept.iter().map(move |column| column.get(row))
    }
}
