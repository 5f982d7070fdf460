//! Sparse.

mod cluster;
pub mod data;
mod error;
mod files;
pub mod fw;
mod kernel;
pub mod model;
pub mod nn;
mod observer;
pub mod optim;
mod random;
#[cfg(feature = "report")]
pub mod report;
pub mod solve;
#[cfg(test)]
mod testing;
mod threads;
pub mod train;

pub use cluster::Cluster;
pub use error::{Error, Result};
pub use files::Draft;
pub use observer::Observer;
pub use threads::instruction_set;

pub(crate) use threads::with_threads;
