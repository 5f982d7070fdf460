//! The TOML description of a network: its layers, its training recipes and the constraints on its weights.
//!
//! These types are plain data. `docs/networks.md` lists the keys.

mod constraint;
mod description;
mod document;
mod ensemble;
mod layer;
mod preprocessing;
mod recipe;
mod size;
#[cfg(test)]
mod tests;
mod wiring;

pub use constraint::Constraint;
pub use description::Description;
pub use recipe::{ClassWeight, InFace, Norm, RateSchedule, Recipe};
pub use size::Size;

pub(crate) use constraint::{Budget, DEFAULT_SPARSITY, default_radius};
pub(crate) use document::{parse_toml, set_keys, with_suggestion};
pub(crate) use layer::{Activation, Kind, LayerSpec};
pub(crate) use preprocessing::{Augment, Scaling};
pub(crate) use wiring::{Source, in_running_order};

/// The maximum number of values in one row, at the input or after any layer.
pub(crate) const MAX_VALUES: usize = 1 << 24;
