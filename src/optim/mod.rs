//! burn optimizers that keep chosen layers sparse, and helpers around them.
//!
//! Select the layers with [`Layers`], and give them to a [`BlendedConfig`] or an [`SfwConfig`].
//! Their `init` returns burn's own `ModuleOptimizer`, for a hand-written loop or a `Learner`.

mod adam;
mod blended;
mod blocks;
mod layers;
mod node_rows;
mod precision;
mod pruning;
mod rewiring;
mod router;
mod sfw;
mod summary;
#[cfg(test)]
mod tests;
mod walk;
mod weights;

pub use blended::{Blended, BlendedConfig, BlendedState};
pub use layers::Layers;
pub use sfw::{
    AdaptiveSfw, AdaptiveState, BatchGrowth, JointSfw, Sfw, SfwConfig, SfwState, SteepestDescent, uniform_iterate,
};
pub use summary::summary;
pub use weights::{hard_threshold, make_feasible};

pub use crate::graph::LayerSummary;
pub use crate::spec::{Constraint, InFace, Norm};

pub(crate) use adam::FusedAdam;
pub(crate) use blended::start_sparsity;
pub(crate) use pruning::Pruning;
pub(crate) use rewiring::LayerOptimizer;
