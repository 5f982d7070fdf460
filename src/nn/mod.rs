//! burn modules on the sparse kernels.

mod affine;
mod autodiff;
mod bytes;
mod dropout;
mod floats;
mod layer_module;
mod loss;
mod network;
mod on_burn;
mod on_kernels;
mod pattern;
mod slot_count;
mod sparse_conv;
mod sparse_linear;
mod sparse_weight;
mod tape;
#[cfg(test)]
mod tests;
mod tiles;

pub use sparse_conv::{SparseConv2d, SparseConv2dConfig};
pub use sparse_linear::{SparseLinear, SparseLinearConfig};

// Released paths of items in `spec` and `train`.
#[doc(no_inline)]
pub use crate::{
    spec::{Description, RateSchedule, Recipe},
    train::Method,
};

pub(crate) use floats::{Floats, is_flex};
pub(crate) use layer_module::Storage;
pub(crate) use loss::{Answers, Labels, loss};
pub(crate) use network::{Batch, Network};
pub(crate) use on_kernels::LayerInput;
pub(crate) use pattern::Pattern;
pub(crate) use tape::TapeGradient;
pub(crate) use tiles::Tiles;
