//! burn modules on the sparse kernels.

mod affine;
mod array;
mod autodiff;
mod average;
mod bytes;
#[cfg(feature = "wgpu")]
mod columns;
mod device;
mod dropout;
mod floats;
mod layer_module;
mod loss;
mod network;
mod on_burn;
#[cfg(feature = "wgpu")]
mod on_gpu;
mod on_kernels;
mod pattern;
mod scalar;
mod slot_count;
mod sparse_conv;
mod sparse_linear;
mod sparse_matrix;
mod sparse_weight;
mod tape;
#[cfg(test)]
pub(crate) mod tests;
mod tiles;
mod visit;

pub use sparse_conv::{SparseConv2d, SparseConv2dConfig};
pub use sparse_linear::{SparseLinear, SparseLinearConfig};

pub(crate) use affine::LayerInput;
pub(crate) use array::Array;
#[cfg(feature = "wgpu")]
pub(crate) use columns::Columns;
pub(crate) use floats::{Floats, has_kernels, is_flex};
pub(crate) use layer_module::{LayerModule, Storage};
pub(crate) use loss::{Targets, loss};
pub(crate) use network::{Batch, Network};
pub(crate) use pattern::Pattern;
pub(crate) use scalar::{Scalar, dot};
pub(crate) use sparse_matrix::SparseMatrix;
pub(crate) use tape::{Tape, TapeGradient};
pub(crate) use tiles::Tiles;
#[cfg(feature = "wgpu")]
pub(crate) use {array::GpuFloats, device::gpu_of};
