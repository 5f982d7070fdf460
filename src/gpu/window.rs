//! Which pixels of a layer's input and output meet.

use cubecl::prelude::*;

use crate::kernel::Window;

/// A window's way along one axis of a picture. Kernels are compiled for it, which makes their divisions cheap.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Axis {
    /// The pixels before the padding.
    pub input: usize,
    pub output: usize,
    pub extent: usize,
    pub stride: usize,
    pub padding: usize,
}

/// A window's way over one channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Sliding {
    pub down: Axis,
    pub across: Axis,
}

impl Sliding {
    /// `window` slides over the input after its padding.
    pub fn new(window: Window, padding: usize) -> Self {
        let Window { input, extent: [height, width], stride, .. } = window;
        let output = window.output();
        let axis =
            |padded: usize, output, extent| Axis { input: padded - 2 * padding, output, extent, stride, padding };
        Self { down: axis(input.height, output.height, height), across: axis(input.width, output.width, width) }
    }

    /// The pixels under the window.
    pub fn area(self) -> usize {
        self.down.extent * self.across.extent
    }

    pub fn input_pixels(self) -> usize {
        self.down.input * self.across.input
    }

    pub fn output_pixels(self) -> usize {
        self.down.output * self.across.output
    }
}

/// The input that `output` reads at `offset` under the window. In the padding it is `axis.input` or more.
#[cube]
pub(super) fn input_at(output: usize, offset: usize, #[comptime] axis: Axis) -> usize {
    // Below zero it wraps around.
    output * axis.stride + offset - axis.padding
}

/// The output that reads `input` at `offset` under its window. If there is none, it is `axis.output` or more.
#[cube]
pub(super) fn output_at(input: usize, offset: usize, #[comptime] axis: Axis) -> usize {
    let corner = input + axis.padding - offset;
    select(corner % axis.stride == 0, corner / axis.stride, axis.output)
}

/// The first output, and the one past the last, that do not read the padding at `offset`.
#[cube]
pub(super) fn outputs_inside(offset: usize, #[comptime] axis: Axis) -> (usize, usize) {
    let first = outputs_before(axis.padding, offset, axis);
    let end = outputs_before(comptime![axis.padding + axis.input], offset, axis);
    (first, end)
}

#[cube]
fn outputs_before(#[comptime] padded_pixel: usize, offset: usize, #[comptime] axis: Axis) -> usize {
    let distance = max(offset, padded_pixel) - offset;
    min((distance + axis.stride - 1) / axis.stride, axis.output)
}
