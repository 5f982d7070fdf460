//! burn modules on the sparse kernels.

mod affine;
mod array;
mod autodiff;
mod average;
mod bytes;
#[cfg(feature = "wgpu")]
mod columns;
mod dropout;
mod floats;
#[cfg(feature = "wgpu")]
mod gpu_floats;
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

// Released paths of items in `spec` and `train`.
#[doc(no_inline)]
pub use crate::{
    spec::{Description, RateSchedule, Recipe},
    train::Method,
};

pub(crate) use array::Array;
#[cfg(feature = "wgpu")]
pub(crate) use columns::Columns;
pub(crate) use floats::{Floats, has_kernels, is_flex};
#[cfg(feature = "wgpu")]
pub(crate) use gpu_floats::{GpuFloats, device_of, gpu_of};
pub(crate) use layer_module::{LayerModule, Storage};
pub(crate) use loss::{Answers, Labels, loss};
pub(crate) use network::{Batch, Network};
pub(crate) use on_kernels::LayerInput;
pub(crate) use pattern::Pattern;
pub(crate) use scalar::{Scalar, dot};
pub(crate) use sparse_matrix::SparseMatrix;
pub(crate) use tape::{Tape, TapeGradient};
pub(crate) use tiles::Tiles;
