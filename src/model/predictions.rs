use crate::data::{Chunk, Target};
use crate::kernel::softmax;

/// The predictions for some consecutive rows.
pub struct Predictions<'a> {
    target: &'a Target,
    outputs: Vec<f32>,
    /// The predicted numbers. Empty for classes.
    numbers: Vec<f64>,
    chunk: Chunk,
}

impl<'a> Predictions<'a> {
    /// `outputs` exclude the target's origin. Fails if an output is not finite.
    pub(super) fn new(target: &'a Target, mut outputs: Vec<f32>, chunk: Chunk) -> Result<Self, String> {
        if let Some(at) = outputs.iter().position(|output| !output.is_finite()) {
            let location = chunk.place(at / target.outputs());
            return Err(format!(
                "{location}: its values are so large that the prediction is not a number; correct them"
            ));
        }
        let mut numbers = Vec::new();
        if let Target::Number { origin, .. } = target {
            numbers = outputs.iter().map(|&output| f64::from(output) + origin).collect();
            outputs = numbers.iter().map(|&number| number as f32).collect();
        }
        Ok(Self { target, outputs, numbers, chunk })
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.outputs.len() / self.target.outputs()
    }

    /// A row's logits, or its predicted number.
    pub fn outputs(&self, row: usize) -> &[f32] {
        &self.outputs[row * self.target.outputs()..][..self.target.outputs()]
    }

    /// A row's predicted number, in double precision. `None` for classification.
    pub fn number(&self, row: usize) -> Option<f64> {
        self.numbers.get(row).copied()
    }

    /// A row's class as spelled in training. `None` for regression.
    pub fn label(&self, row: usize) -> Option<&str> {
        let Target::Classes { labels, .. } = self.target else { return None };
        Some(&labels[argmax(self.outputs(row))])
    }

    /// The softmax of a row's logits.
    pub fn probabilities(&self, row: usize) -> Vec<f32> {
        let mut probabilities = self.outputs(row).to_vec();
        softmax(&mut probabilities);
        probabilities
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

/// The index of the largest logit. Ties go to the first.
pub(super) fn argmax(logits: &[f32]) -> usize {
    (0..logits.len()).fold(0, |best, class| if logits[class] > logits[best] { class } else { best })
}
