//! Where each stage's result lies in the working memory.

use std::cmp::Reverse;

use super::stages::Stage;

pub(super) struct Workspace {
    /// The sums that come first, for one node at a time.
    pub scratch_len: usize,
    /// Where each value starts after those. The network's output has no place, since it is the caller's.
    pub starts: Vec<usize>,
    pub values_len: usize,
}

impl Workspace {
    /// `input_len` is zero if the caller holds the input.
    pub fn new(stages: &[Stage], input_len: usize) -> Self {
        let lens = [input_len].into_iter().chain(stages.iter().map(|stage| stage.output().size()));
        let values = Values { stages, lens: lens.take(stages.len()).collect() };
        // Neither order of placing always wins. From the last, a chain of convolutions overlaps best.
        let from_last: Vec<usize> = (0..stages.len()).rev().collect();
        let mut by_size = from_last.clone();
        by_size.sort_by_key(|&value| Reverse(values.lens[value]));
        let end =
            |starts: &Vec<usize>| starts.iter().zip(&values.lens).map(|(start, len)| start + len).max().unwrap_or(0);
        let starts =
            [from_last, by_size].iter().map(|order| values.place(order)).min_by_key(end).expect("there are two");
        Self { scratch_len: stages.iter().map(Stage::scratch_len).max().unwrap_or(0), values_len: end(&starts), starts }
    }
}

struct Values<'a> {
    stages: &'a [Stage],
    lens: Vec<usize>,
}

impl Values<'_> {
    /// Gives each value in turn the lowest start that suits those before it.
    fn place(&self, order: &[usize]) -> Vec<usize> {
        let mut starts: Vec<usize> = vec![0; order.len()];
        for (placed, &value) in order.iter().enumerate() {
            let ruled_out = |&other: &usize| {
                let (below, above) = (self.distance(value, other)?, self.distance(other, value)?);
                Some((starts[other] + 1).saturating_sub(below)..starts[other] + above)
            };
            let mut ranges: Vec<_> = order[..placed].iter().filter_map(ruled_out).collect();
            ranges.sort_by_key(|range| range.start);
            starts[value] =
                ranges.iter().fold(0, |start, range| if range.contains(&start) { range.end } else { start });
        }
        starts
    }

    /// How far the start of `lower` must lie below that of `upper`. `None` if they are never needed at once.
    fn distance(&self, lower: usize, upper: usize) -> Option<usize> {
        let (earlier, later) = (lower.min(upper), lower.max(upper));
        let last_reader = self.stages.iter().rposition(|stage| stage.operands.contains(&earlier))?;
        if later > last_reader + 1 || self.lens[earlier] == 0 {
            return None;
        }
        let stage = &self.stages[last_reader];
        let may_overlap = lower == last_reader + 1 && !stage.is_linear();
        Some(if may_overlap { stage.lead().min(self.lens[lower]) } else { self.lens[lower] })
    }
}
