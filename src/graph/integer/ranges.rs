//! The range of each channel on the training rows, from which its bytes get their scale.

use std::collections::BTreeMap;

use half::bf16;

use crate::graph::{Executor, Plan};
use crate::kernel::{Buffer, Isa, LANES, Lanes, SparseRows};
use crate::tensor_file::{TensorFile, TensorWriter};

const INPUT: &str = "input/range";
const ROUNDING_ERROR: &str = "output/rounding_error";

/// The minimum and maximum of the input, and of the layers of a [folded](crate::graph::Graph::folded) graph before
/// their activations. They are kept by their tensors' names.
#[derive(Clone, Debug, Default)]
pub struct Ranges {
    by_name: BTreeMap<String, Vec<[f32; 2]>>,
    /// If it was measured, the median change that integers make to an output, over the median distance of two rows' outputs.
    pub rounding_error: Option<f32>,
}

fn tensor_name(layer: &str) -> String {
    format!("{layer}.range")
}

impl Ranges {
    /// `input` must have no unused lanes.
    pub fn of_tiles(executor: &Executor, input: Buffer, rows: usize) -> Self {
        let mut ranges = Self::default();
        ranges.by_name.insert(INPUT.into(), extremes(&input, executor.plan().input().channels));
        executor.watch_tiles(input, rows, |layer, values| ranges.add_layer(executor.plan(), layer, values));
        ranges
    }

    /// All inputs get the same range, since a sample misses most of them.
    pub fn of_sparse_rows(executor: &Executor, input: &SparseRows) -> Self {
        let range = input.entries().iter().fold([0.0; 2], |range, &(_, value)| union(range, [value; 2]));
        let mut ranges = Self { by_name: [(INPUT.into(), vec![range])].into(), rounding_error: None };
        executor.watch_sparse_rows(input, |layer, values| ranges.add_layer(executor.plan(), layer, values));
        ranges
    }

    fn add_layer(&mut self, plan: &Plan, index: usize, values: &[f32]) {
        let layer = &plan.layers()[index];
        let is_last = index + 1 == plan.layers().len();
        if !layer.is_fused && (!is_last || layer.is_max_pool()) {
            self.by_name.insert(tensor_name(&layer.spec.name), extremes(values, layer.output.channels));
        }
    }

    /// The ranges over the rows of both.
    pub fn union(mut self, other: Self) -> Self {
        let pairs = self.by_name.values_mut().flatten().zip(other.by_name.into_values().flatten());
        pairs.for_each(|(range, other)| *range = union(*range, other));
        self
    }

    /// The ranges with as many digits as a file keeps. `None` if a value has overflowed.
    pub fn into_stored(mut self) -> Option<Self> {
        self.by_name.values_mut().flatten().flatten().for_each(|end| *end = bf16::from_f32(*end).to_f32());
        let is_finite = self.by_name.values().flatten().flatten().all(|end| end.is_finite());
        is_finite.then_some(self)
    }

    pub(super) fn of_input(&self, channels: usize) -> Option<Vec<[f32; 2]>> {
        self.get(INPUT, channels)
    }

    pub(super) fn of_layer(&self, name: &str, channels: usize) -> Option<Vec<[f32; 2]>> {
        self.get(&tensor_name(name), channels)
    }

    fn get(&self, name: &str, channels: usize) -> Option<Vec<[f32; 2]>> {
        match &self.by_name.get(name)?[..] {
            &[range] => Some(vec![range; channels]),
            ranges => (ranges.len() == channels).then(|| ranges.into()),
        }
    }

    pub fn write(&self, file: &mut TensorWriter) {
        for (name, ranges) in &self.by_name {
            file.short_floats(name.clone(), ranges.as_flattened(), vec![ranges.len(), 2]);
        }
        self.rounding_error.iter().for_each(|&error| file.floats(ROUNDING_ERROR.into(), &[error], vec![1]));
    }

    /// `None` if the file has none.
    pub fn read(file: &TensorFile, plan: &Plan) -> Result<Option<Self>, String> {
        let mut ranges = Self::default();
        for name in plan.layers().iter().map(|layer| tensor_name(&layer.spec.name)).chain([INPUT.into()]) {
            if let Some(&[channels, ..]) = file.shape(&name).as_deref() {
                let ends = file.floats(&name, &[channels, 2])?;
                ranges.by_name.insert(name, ends.as_chunks().0.into());
            }
        }
        if file.shape(ROUNDING_ERROR).is_some() {
            ranges.rounding_error = Some(file.floats(ROUNDING_ERROR, &[1])?[0]);
        }
        Ok(Some(ranges).filter(|ranges| !ranges.by_name.is_empty()))
    }
}

pub(super) fn union(a: [f32; 2], b: [f32; 2]) -> [f32; 2] {
    [a[0].min(b[0]), a[1].max(b[1])]
}

/// Each channel's range over `tiles`, with zero included.
fn extremes(tiles: &[f32], channels: usize) -> Vec<[f32; 2]> {
    let mut by_lane: Vec<[Lanes; 2]> = vec![[[0.0; LANES]; 2]; channels];
    Isa::current().vectorise(
        #[inline(always)]
        || {
            for pixel in tiles.as_chunks::<LANES>().0.chunks(channels) {
                for ([low, high], lanes) in by_lane.iter_mut().zip(pixel) {
                    for lane in 0..LANES {
                        [low[lane], high[lane]] = union([low[lane], high[lane]], [lanes[lane]; 2]);
                    }
                }
            }
        },
    );
    let of_channel = |[low, high]: [Lanes; 2]| low.into_iter().zip(high).map(Into::into).fold([0.0; 2], union);
    by_lane.into_iter().map(of_channel).collect()
}
