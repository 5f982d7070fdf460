//! Kernels for one picture, stored as `[channel][height][width]`. Its positions run across the SIMD lanes.
//!
//! None of them allocates.

mod block;
mod conv;
mod frame;
mod patch;
mod pool;

pub use conv::PlanarConv;
