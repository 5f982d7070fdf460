//! Removes the nodes and inputs that no edge reads, for an export. No sum changes.

use super::{IntegerGraph, Step};
use crate::kernel::{Csr, Shape, Window};

fn select<T: Copy>(values: &mut Vec<T>, kept: &[usize]) {
    *values = kept.iter().map(|&index| values[index]).collect();
}

impl IntegerGraph {
    /// If only linear layers read the input, this also gives the indices of the input's values that are left.
    pub fn pruned(mut self) -> (Self, Option<Vec<usize>>) {
        for value in (1..self.steps.len()).rev() {
            // Such a step ties its channels to those of its operands.
            if self.steps[value - 1].is_by_channel || self.readers(value).any(|step| step.is_by_channel) {
                continue;
            }
            let kept = self.keep_read_channels(value);
            let layer = &mut self.steps[value - 1].layer;
            layer.weights =
                Csr::from_rows(layer.weights.support.fan_in(), kept.iter().map(|&node| layer.weights.row(node)));
            layer.window.nodes = kept.len();
            select(&mut layer.bias, &kept);
            let narrowing = layer.narrowing.as_mut().expect("only the last step has none");
            select(&mut narrowing.shifts, &kept);
            select(&mut narrowing.zero_points, &kept);
            if let Some(pool) = &mut narrowing.pool {
                (pool.input.channels, pool.nodes) = (kept.len(), kept.len());
            }
        }

        if !self.readers(0).all(|step| step.reads_whole_input() && !step.is_by_channel) {
            return (self, None);
        }
        let flat = Shape::flat(self.input.size());
        self.readers(0).for_each(|Step { layer, .. }| layer.window = Window::linear(flat, layer.window.nodes));
        let kept = self.keep_read_channels(0);
        let channels: Vec<usize> = kept.iter().map(|index| index / self.input.positions()).collect();
        select(&mut self.input_scales, &channels);
        self.input = Shape::flat(kept.len());
        (self, Some(kept))
    }

    fn readers(&mut self, value: usize) -> impl Iterator<Item = &mut Step> {
        self.steps.iter_mut().filter(move |step| step.operands.contains(&value))
    }

    /// Narrows the readers of a value to the channels that any of them reads, or to channel 0. Returns those.
    fn keep_read_channels(&mut self, value: usize) -> Vec<usize> {
        let area = |step: &Step| step.layer.window.extent[0] * step.layer.window.extent[1];
        let mut kept = Vec::new();
        for step in self.readers(value) {
            kept.extend(step.layer.weights.support.inputs().iter().map(|&input| input as usize / area(step)));
        }
        kept.sort_unstable();
        kept.dedup();
        kept.resize(kept.len().max(1), 0);
        for step in self.readers(value) {
            let (area, layer) = (area(step), &mut step.layer);
            let renumbered = |(input, weight): (u32, f32)| {
                let channel = kept.partition_point(|&channel| channel < input as usize / area);
                ((channel * area + input as usize % area) as u32, weight)
            };
            let rows = (0..layer.window.nodes).map(|node| layer.weights.row(node).map(renumbered));
            layer.weights = Csr::from_rows(kept.len() * area, rows);
            layer.window.input.channels = kept.len();
        }
        kept
    }
}
