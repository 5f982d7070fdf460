//! SIMD kernels on plain slices.
//!
//! The batch runs across the SIMD lanes. Sixteen rows make a *tile*, stored as `[height][width][channel]` of [`Lanes`].
//! An edge is then one broadcast weight times one cache line, whichever input it reads: sparse layers need no gathers,
//! and a convolution is a linear layer applied at many positions. For single pictures, see [`planar`].
//!
//! On tiles and on single rows, a node starts from its bias and adds its edges in order, so both give the same bits.

#![allow(unsafe_code)]

pub mod affine;
mod buffer;
mod csr;
mod gate;
mod halves;
pub mod integer;
mod isa;
pub mod layout;
pub mod norm;
mod on_edges;
mod outer;
pub mod parallel;
pub mod planar;
pub mod pool;
mod product;
mod runs;
mod scan;
pub mod sliced;
mod softmax;
mod sparse_rows;
mod support;
mod transposed;
mod window;

pub use affine::FixedStencil;
pub use buffer::Buffer;
pub use csr::Csr;
pub use gate::Gate;
pub use isa::{Isa, prefetch};
pub use scan::for_each_position;
pub use softmax::softmax;
pub use sparse_rows::SparseRows;
pub use support::Support;
pub use window::{Shape, Window};

/// The benchmarks include this module, and also set `cfg(test)`.
const IS_UNIT_TEST: bool = cfg!(test) && matches!(env!("CARGO_CRATE_NAME").as_bytes(), b"sparsewolf");

/// The rows in a tile.
pub const LANES: usize = 16;

/// One feature of a tile.
pub type Lanes = [f32; LANES];

/// The number of tiles that hold `rows` rows. Lanes past the last row carry no gradient.
pub fn tiles(rows: usize) -> usize {
    rows.div_ceil(LANES)
}
