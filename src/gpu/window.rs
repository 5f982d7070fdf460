//! Maps between the input and output pixels of a sliding window.

use cubecl::prelude::*;

use crate::kernel::Window;

/// A sliding window along one axis. Kernels are specialised for it, so that they divide by constants.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Axis {
    /// The input's length without padding.
    pub input: usize,
    pub output: usize,
    pub extent: usize,
    pub stride: usize,
    pub padding: usize,
}

/// A sliding window over one channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Sliding {
    pub down: Axis,
    pub across: Axis,
}

impl Sliding {
    /// `window` slides over the padded input.
    pub fn new(window: Window, padding: usize) -> Self {
        let Window { input, extent: [height, width], stride, .. } = window;
        let output = window.output();
        let axis =
            |padded: usize, output, extent| Axis { input: padded - 2 * padding, output, extent, stride, padding };
        Self { down: axis(input.height, output.height, height), across: axis(input.width, output.width, width) }
    }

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

/// The input pixel that `output` reads at `offset` in the window. At least `axis.input` if it is padding.
#[cube]
pub(super) fn input_at(output: usize, offset: usize, #[comptime] axis: Axis) -> usize {
    // A negative result wraps around.
    output * axis.stride + offset - axis.padding
}

/// The output pixel that reads `input` at `offset` in its window. At least `axis.output` if there is none.
#[cube]
pub(super) fn output_at(input: usize, offset: usize, #[comptime] axis: Axis) -> usize {
    let corner = input + axis.padding - offset;
    select(corner % axis.stride == 0, corner / axis.stride, axis.output)
}

/// The half-open range of outputs that do not read padding at `offset`.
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
