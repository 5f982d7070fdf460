//! A batch in the kernels' layout, and the differentiable ops on it.

use burn::tensor::{Device, Tensor};

use super::floats::Floats;
use super::op;
use crate::kernel::norm::{BatchNorm, Moments};
use crate::kernel::pool::Pool;
use crate::kernel::{Buffer, LANES, Shape, layout, tiles};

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
        let tensor = op::unary(input, move |input| {
            let pullback = move |gradient: Floats| Floats::new(layout::untile(&gradient, shape, rows), [rows, size]);
            (tiled(layout::tile(&input, shape), shape, rows), pullback)
        });
        Self { tensor, shape, rows }
    }

    pub fn into_rows(self) -> Tensor<2> {
        let Self { tensor, shape, rows } = self;
        op::unary(tensor, move |input| {
            let pullback = move |gradient: Floats| tiled(layout::tile(&gradient, shape), shape, rows);
            (Floats::new(layout::untile(&input, shape, rows), [rows, shape.size()]), pullback)
        })
    }

    pub fn pad(self, padding: usize) -> Self {
        if padding == 0 {
            return self;
        }
        let Self { tensor, shape, rows } = self;
        let tensor = op::unary(tensor, move |input| {
            let pullback = move |gradient: Floats| tiled(layout::crop(&gradient, shape, padding), shape, rows);
            (tiled(layout::pad(&input, shape, padding), shape.padded(padding), rows), pullback)
        });
        Self { tensor, shape: shape.padded(padding), rows }
    }

    pub fn pool(self, pool: Pool) -> Self {
        let (shape, rows) = (pool.window.output(), self.rows);
        let tensor = op::unary(self.tensor, move |input| {
            let output = tiled(pool.forward(&input), shape, rows);
            (output.clone(), move |mut delta: Floats| input.like(pool.backward(&input, &output, delta.make_mut())))
        });
        Self { tensor, shape, rows }
    }

    /// The mean and variance of each channel over the batch.
    pub fn moments(&self) -> Moments {
        BatchNorm { shape: self.shape, rows: self.rows, relu: false }.moments(&Floats::of(self.tensor.clone()))
    }

    /// Normalises by `moments`. The gradient takes them for the batch's own.
    pub fn normalise(self, moments: Moments, scale: Tensor<1>, shift: Tensor<1>, relu: bool) -> Self {
        let Self { tensor, shape, rows } = self;
        let norm = BatchNorm { shape, rows, relu };
        let tensor = op::with_parameters((tensor, scale, shift), move |[input, scale, shift]| {
            let output = input.like(norm.forward(&input, &moments, &scale, &shift));
            (output, move |mut delta: Floats, _| {
                let [scale, shift] = norm.backward(&input, &moments, &scale, &shift, delta.make_mut());
                [delta, Floats::vector(scale), Floats::vector(shift)].map(Some)
            })
        });
        Self { tensor, shape, rows }
    }

    /// Applies an op that treats every element alike.
    pub fn map(self, op: impl FnOnce(Tensor<4>) -> Tensor<4>) -> Self {
        Self { tensor: op(self.tensor), ..self }
    }
}
