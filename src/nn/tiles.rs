//! A batch in the kernels' layout, and the differentiable ops on it.

use std::sync::Arc;

use burn::tensor::{Device, Tensor};

use super::autodiff;
use super::floats::Floats;
use crate::cluster::Shard;
use crate::graph::ops::Weightless;
use crate::kernel::norm::{BatchNorm, Moments};
use crate::kernel::{Buffer, Gate, LANES, Shape, layout, parallel, tiles};

/// `rows` rows of `shape`, in a tensor of `[tiles, positions, channels, LANES]`.
#[derive(Clone, Debug)]
pub(crate) struct Tiles {
    pub tensor: Tensor<4>,
    pub shape: Shape,
    pub rows: usize,
}

pub(super) fn tiled(buffer: Buffer, shape: Shape, rows: usize) -> Floats {
    Floats::new(buffer, [tiles(rows), shape.positions(), shape.channels, LANES])
}

impl Tiles {
    pub fn new(buffer: Buffer, shape: Shape, rows: usize) -> Self {
        Self { tensor: tiled(buffer, shape, rows).into_tensor(&Device::flex()), shape, rows }
    }

    /// From one row per example, in channel-first order.
    pub fn from_rows(input: Tensor<2>, shape: Shape) -> Self {
        let [rows, size] = input.dims();
        let tensor = autodiff::unary(input, move |input: Floats| {
            let pullback = move |gradient: Floats| Floats::new(layout::untile(&gradient, shape, rows), [rows, size]);
            (tiled(layout::tile(&input, shape), shape, rows), pullback)
        });
        Self { tensor, shape, rows }
    }

    pub fn into_rows(self) -> Tensor<2> {
        let Self { tensor, shape, rows } = self;
        autodiff::unary(tensor, move |input: Floats| {
            let pullback = move |gradient: Floats| tiled(layout::tile(&gradient, shape), shape, rows);
            (Floats::new(layout::untile(&input, shape, rows), [rows, shape.size()]), pullback)
        })
    }

    pub fn apply(op: Arc<dyn Weightless>, inputs: Vec<Self>) -> Self {
        let shape = op.output();
        let rows = inputs[0].rows;
        let tensors = inputs.into_iter().map(|input| input.tensor).collect();
        let tensor = autodiff::variadic(tensors, move |inputs: Vec<Floats>| {
            let output = tiled(op.forward(&slices(&inputs)), shape, rows);
            (output.clone(), move |delta: Floats| {
                let gradients = op.backward(&slices(&inputs), &output, &delta);
                inputs.iter().zip(gradients).map(|(input, gradient)| input.like(gradient)).collect()
            })
        });
        Self { tensor, shape, rows }
    }

    /// The values, outside the autodiff graph.
    pub fn floats(&self) -> Floats {
        Floats::of(self.tensor.clone())
    }

    /// Normalises by `moments`, which the backward pass treats as the batch's own moments.
    pub fn normalise(
        self,
        kernel: BatchNorm,
        moments: Moments,
        scale: Tensor<1>,
        shift: Tensor<1>,
        shard: Shard,
    ) -> Self {
        self.map(|tensor| {
            autodiff::with_parameters(tensor, scale, shift, move |[input, scale, shift]: [Floats; 3]| {
                let output = input.like(kernel.forward(&input, &moments, &scale, &shift));
                (output, move |mut delta: Floats, _: &[bool]| {
                    let [to_scale, to_shift] =
                        kernel.backward(&input, &moments, &scale, &shift, delta.make_mut(), |means| shard.pool(means));
                    [delta, Floats::vector(to_scale), Floats::vector(to_shift)].map(Some)
                })
            })
        })
    }

    pub fn gated(self, gate: Gate) -> Self {
        let strip = parallel::chunk_len(tiles(self.rows) * self.shape.size(), 4 * LANES) * LANES;
        self.map(|tensor| {
            autodiff::unary(tensor, move |input: Floats| {
                let mut slopes = Buffer::stale(input.len());
                let strips = input.chunks(strip).zip(slopes.chunks_mut(strip));
                let write = |output: &mut [f32], (input, slopes)| gate.with_slopes(input, output, slopes);
                let (output, _) = Buffer::overwrite(input.len(), strip, strips, write);
                (input.like(output), move |mut delta: Floats| {
                    let strips = slopes.chunks(strip).zip(delta.make_mut().chunks_mut(strip));
                    parallel::for_each(strips, |(slopes, delta)| Gate::backward(slopes, delta));
                    delta
                })
            })
        })
    }

    /// Applies an op that keeps the shape.
    pub fn map(self, op: impl FnOnce(Tensor<4>) -> Tensor<4>) -> Self {
        Self { tensor: op(self.tensor), ..self }
    }
}

fn slices(inputs: &[Floats]) -> Vec<&[f32]> {
    inputs.iter().map(|input| &**input).collect()
}
