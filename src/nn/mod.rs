//! burn modules on the sparse kernels, and networks described in TOML.

mod affine;
mod floats;
mod loss;
mod network;
mod op;
mod parameters;
mod plan;
mod sparse_linear;
mod sparse_weight;
mod tape;
#[cfg(test)]
mod tests;
mod tiles;

pub use crate::spec::{Description, Method, RateSchedule, Recipe};
pub use sparse_linear::{SparseLinear, SparseLinearConfig};

pub(crate) use affine::Input;
pub(crate) use floats::{Floats, is_flex};
pub(crate) use loss::{Answers, loss, softmax};
pub(crate) use network::{Batch, Network, Storage};
pub(crate) use parameters::Parameters;
pub(crate) use plan::{Operation, Stage};
pub(crate) use sparse_weight::{Loan, padded};
pub(crate) use tape::Tape;
pub(crate) use tiles::Tiles;
