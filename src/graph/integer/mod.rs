//! A graph in integers, for fast prediction. `docs/integers.md` describes the scheme.

mod on_grids;
mod on_rows;
mod prune;
mod quantise;
mod ranges;
#[cfg(test)]
mod tests;

pub use on_grids::{GridExecutor, GridWorkspace};
pub use on_rows::{ScatterExecutor, ScatterWorkspace};
pub use ranges::Ranges;

use crate::kernel::integer::{IntegerLayer, nearest_byte};
use crate::kernel::{LANES, Lanes, Shape};
use crate::spec::Activation;

/// How one channel's values are bytes: a value is `step * (byte - zero_point)`.
#[derive(Clone, Copy, Debug)]
pub struct Scale {
    pub step: f32,
    pub zero_point: u8,
}

impl Scale {
    /// The finest scale that spans `low` to `high` and zero, with a step of at least `min_step`.
    fn spanning([low, high]: [f32; 2], min_step: f32) -> Self {
        let (low, high) = (low.min(0.0), high.max(0.0));
        let step = (high / 255.0 - low / 255.0).max(min_step).max(f32::MIN_POSITIVE.sqrt());
        Self { step, zero_point: nearest_byte(-low / step, 0) }
    }

    fn value(self, byte: u8) -> f32 {
        self.step * (f32::from(byte) - f32::from(self.zero_point))
    }

    #[inline(always)]
    fn rounding(self) -> Rounding {
        Rounding { factor: self.step.recip(), zero_point: self.zero_point }
    }
}

#[derive(Clone, Copy, Debug)]
struct Rounding {
    factor: f32,
    zero_point: u8,
}

impl Rounding {
    #[inline(always)]
    fn byte(self, value: f32) -> u8 {
        nearest_byte(value * self.factor, self.zero_point)
    }

    #[inline(always)]
    fn bytes(self, values: &Lanes) -> [u8; LANES] {
        let mut bytes = [0; LANES];
        bytes.iter_mut().zip(values).for_each(|(byte, &value)| *byte = self.byte(value));
        bytes
    }
}

#[derive(Clone, Debug)]
pub struct IntegerGraph {
    pub input: Shape,
    /// One for each channel.
    pub input_scales: Vec<Scale>,
    pub steps: Vec<Step>,
    /// What one unit of an output's sum is worth.
    pub unit: f32,
    /// That of the last layer, which applies to floats.
    pub activation: Option<Activation>,
}

#[derive(Clone, Debug)]
pub struct Step {
    pub layer: IntegerLayer,
    /// Indices into the values: the input, followed by each step's result.
    pub operands: Vec<usize>,
    /// Whether each node reads only its own channel.
    pub is_by_channel: bool,
}

impl Step {
    fn reads_whole_input(&self) -> bool {
        self.layer.padding == 0 && self.layer.window.covers_input()
    }
}

impl IntegerGraph {
    /// Whether every window has one position, as in a perceptron.
    pub fn is_flat(&self) -> bool {
        self.steps.iter().all(Step::reads_whole_input)
    }

    /// The values of one row in all layers, with their padding.
    pub fn values_per_row(&self) -> usize {
        let margin = self.margin();
        (0..=self.steps.len()).map(|value| self.shape_of(value).padded(margin).size()).sum()
    }

    fn margin(&self) -> usize {
        self.steps.iter().map(|step| step.layer.padding).max().unwrap_or(0)
    }

    pub fn outputs(&self) -> usize {
        self.shape_of(self.steps.len()).channels
    }

    /// For each channel of a value.
    pub fn zero_points(&self, value: usize) -> Vec<u8> {
        match value.checked_sub(1) {
            None => self.input_scales.iter().map(|scale| scale.zero_point).collect(),
            Some(step) => {
                self.steps[step].layer.narrowing.iter().flat_map(|narrowing| narrowing.zero_points.clone()).collect()
            }
        }
    }

    fn shape_of(&self, value: usize) -> Shape {
        value.checked_sub(1).map_or(self.input, |step| self.steps[step].layer.output())
    }

    /// Converts one row's sums.
    fn write_outputs(&self, sums: impl Iterator<Item = i32>, outputs: &mut [f32]) {
        outputs.iter_mut().zip(sums).for_each(|(output, sum)| *output = sum as f32 * self.unit);
        self.activation.iter().for_each(|activation| activation.apply(outputs));
    }
}
