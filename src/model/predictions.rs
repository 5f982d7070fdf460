use crate::data::Target;
use crate::kernel::softmax;

/// The predictions for some consecutive rows.
pub struct Predictions<'a> {
    pub(super) target: &'a Target,
    pub(super) outputs: Vec<f32>,
    pub(super) files: Vec<String>,
}

impl Predictions<'_> {
    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.outputs.len() / self.target.outputs()
    }

    /// A row's logits, or its predicted number.
    pub fn outputs(&self, row: usize) -> &[f32] {
        &self.outputs[row * self.target.outputs()..][..self.target.outputs()]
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

    /// The picture that a row came from, if the data is a folder of them.
    pub fn file(&self, row: usize) -> Option<&str> {
        self.files.get(row).map(String::as_str)
    }
}

/// The first largest.
pub(super) fn argmax(logits: &[f32]) -> usize {
    (0..logits.len()).fold(0, |best, class| if logits[class] > logits[best] { class } else { best })
}
