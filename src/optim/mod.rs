//! burn optimizers that keep chosen layers sparse, and helpers around them.
//!
//! Name the layers with [`Layers`], and give them to a [`BlendedConfig`] or an [`SfwConfig`].
//! Their `init` returns burn's own `ModuleOptimizer`, for a hand-written loop or a `Learner`.

mod adam;
mod blended;
mod blended_on_device;
mod blocks;
mod edges;
mod free_steps;
mod helpers;
mod joint;
mod layers;
mod node_rows;
mod oracle;
pub(crate) mod pruning;
mod sampling;
mod sfw;
mod sfw_on_device;
mod sfw_step;
mod steepest;
mod summary;
#[cfg(test)]
mod tests;
mod walk;

pub use blended::{Blended, BlendedConfig, BlendedState};
pub use helpers::{hard_threshold, make_feasible};
pub use joint::JointSfw;
pub use layers::Layers;
pub use sampling::{BatchGrowth, uniform_iterate};
pub use sfw::SfwConfig;
pub use sfw_step::{Sfw, SfwState};
pub use steepest::SteepestDescent;
pub use summary::summary;

pub use crate::graph::LayerSummary;
pub use crate::spec::{Constraint, InFace, Norm};

pub(crate) use adam::FusedAdam;
pub(crate) use blended::start_sparsity;
