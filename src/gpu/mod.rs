//! The kernels for a GPU, in [CubeCL](cubecl). Each file has a kernel and the code that launches it.
//!
//! Activations are stored as `[feature][row]`, with the features channel first as in PyTorch. A thread works on four
//! rows, a [`Quad`], and neighbouring threads on the next rows. An edge is then one weight times one contiguous load,
//! as on the CPU. The padding rows of the last quad carry no gradient.
//!
//! No kernel uses atomic adds. The order of every sum depends only on the shapes and the edges, so results are bitwise
//! reproducible on one device.
//!
//! Launches are asynchronous. A failed launch is reported when one of its output buffers is read.

#![allow(unsafe_code)]
// A kernel cannot call these methods.
#![allow(clippy::manual_div_ceil, clippy::manual_is_multiple_of)]

mod activation;
pub mod adam;
mod affine;
pub mod batch;
mod buffer;
mod device;
pub mod dropout;
mod edges;
pub mod face_step;
pub mod frank_wolfe;
pub mod layout;
pub mod loss;
mod norm;
pub mod offers;
mod pool;
mod product;
mod team;
#[cfg(test)]
mod tests;
pub mod vector;
mod weight_gradient;
mod weightless;
mod window;

use cubecl::prelude::{Const, Vector};

pub use self::affine::{Affine, Factors, Weights};
pub use self::buffer::Buffer;
pub use self::device::Gpu;
pub use self::edges::Edges;
pub use self::norm::BatchNorm;
pub use self::weightless::Weightless;

/// The rows in a [`Quad`].
const QUAD: usize = 4;

/// One feature of four rows.
type Quad = Vector<f32, Const<QUAD>>;

/// Stands in for infinity, which shaders need not support.
const HUGE: f32 = 1e38;

/// `rows`, rounded up to whole quads.
pub fn padded(rows: usize) -> usize {
    rows.next_multiple_of(QUAD)
}

fn quads(rows: usize) -> usize {
    rows.div_ceil(QUAD)
}
