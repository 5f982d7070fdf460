//! Dropout. Each row has its own generator, so a mask depends on neither the device nor the sharding of the batch.

use burn::tensor::{Device, Tensor};
use rand::Rng;

use super::tiles::tiled;
use super::{Floats, Tiles};
use crate::graph::Layer;
use crate::kernel::layout;
use crate::random::Generator;

pub(super) fn on_tiles(layer: &Layer, x: Tiles, noise: impl Fn(usize) -> Generator) -> Tiles {
    let Some(mask) = mask(layer, x.rows, noise) else { return x };
    let mask = tiled(layout::tile(&mask, x.shape), x.shape, x.rows);
    x.map(|x| x * mask.into_tensor(&Device::flex()))
}

pub(super) fn on_tensor(layer: &Layer, x: Tensor<4>, noise: impl Fn(usize) -> Generator) -> Tensor<4> {
    let dims = x.dims();
    let Some(mask) = mask(layer, dims[0], noise) else { return x };
    let mask = Floats::new(mask, dims).into_tensor(&x.device());
    x * mask
}

#[cfg(feature = "wgpu")]
pub(super) fn on_columns(layer: &Layer, x: super::Columns, noise: impl Fn(usize) -> Generator) -> super::Columns {
    let Some((dropped_below, kept_factor)) = rule(layer) else { return x };
    let generators: Vec<Generator> = (0..x.rows).map(noise).collect();
    x.masked(move |input| crate::gpu::dropout::Mask::new(input, &generators, dropped_below, kept_factor))
}

/// The threshold below which a random draw drops a value, and the factor for kept values. `None` without dropout.
fn rule(layer: &Layer) -> Option<(u16, f32)> {
    let rate = layer.spec.dropout.filter(|&rate| rate > 0.0)?;
    Some(((rate * 65536.0) as u16, (1.0 / (1.0 - rate)) as f32))
}

/// A factor for each output value, row after row.
fn mask(layer: &Layer, rows: usize, noise: impl Fn(usize) -> Generator) -> Option<Vec<f32>> {
    let (dropped_below, kept_factor) = rule(layer)?;
    let factor = |&draw: &[u8; 2]| if u16::from_le_bytes(draw) < dropped_below { 0.0 } else { kept_factor };

    let mut draws = vec![[0u8; 2]; layer.output.size()];
    let mut mask = Vec::with_capacity(rows * draws.len());
    for row in 0..rows {
        noise(row).fill_bytes(draws.as_flattened_mut());
        mask.extend(draws.iter().map(factor));
    }
    Some(mask)
}
