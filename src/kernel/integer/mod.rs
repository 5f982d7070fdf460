//! Prediction in integers: a value is a byte, and a node's sum is exact in 32 bits.
//!
//! Exact sums do not depend on their order, so every kernel, batch and processor gives the same bits.

mod bundle;
mod dot;
mod grid;
mod lines;
mod placing;
mod scatter;
#[cfg(test)]
mod tests;

pub use bundle::max_total_weight;
pub use grid::Grid;
pub use lines::OnLines;
pub use placing::InputPlacing;
pub use scatter::Scatter;

use super::{Csr, Shape, Window};

/// The bytes that the kernels load at a time.
pub const LINE: usize = 32;

/// Any layer, as a convolution with whole weights. A node's sum is its bias plus each weight times its input's byte.
#[derive(Clone, Debug)]
pub struct IntegerLayer {
    /// Slides over one padded operand. The padding holds each channel's zero point.
    pub window: Window,
    pub padding: usize,
    /// The inputs of a second operand follow those of the first.
    pub weights: Csr,
    pub bias: Vec<i32>,
    /// `None` for the last layer, whose sums are the result.
    pub narrowing: Option<Narrowing>,
}

/// How sums become bytes: they are shifted right, clamped to a byte, pooled, and looked up.
#[derive(Clone, Debug)]
pub struct Narrowing {
    /// One for each node.
    pub shifts: Vec<u8>,
    /// The window of a max pool.
    pub pool: Option<Window>,
    /// The activation, unless the clamp is all that it needs.
    pub table: Option<Box<[u8; 256]>>,
    /// For each node, the resulting byte that stands for zero.
    pub zero_points: Vec<u8>,
}

impl IntegerLayer {
    pub fn output(&self) -> Shape {
        self.narrowing.as_ref().and_then(|narrowing| narrowing.pool).unwrap_or(self.window).output()
    }
}

#[inline(always)]
pub fn narrowed(sum: i32, shift: u8) -> u8 {
    (sum >> shift).clamp(0, 255) as u8
}

/// The byte that is about so many `steps` from the `zero_point`, with ties to even. Unlike a cast, this vectorises.
#[inline(always)]
pub fn nearest_byte(steps: f32, zero_point: u8) -> u8 {
    /// Adding this leaves the rounded value in a float's lowest bits.
    const ROUNDER: f32 = (3 << 22) as f32;
    let (low, high) = (-f32::from(zero_point), 255.0 - f32::from(zero_point));
    let above_low = if steps > low { steps } else { low };
    let clamped = if above_low < high { above_low } else { high };
    ((clamped + ROUNDER).to_bits() as u8).wrapping_add(zero_point)
}
