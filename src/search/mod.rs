//! Choosing settings by training: cross-validation of the columns and the radius, and the grid search of `tune`.

mod columns;
mod cross_validation;
mod estimate;
mod grid;
mod radius;
mod tuning;

pub use columns::select_columns;
pub use estimate::estimate_validation;
pub use radius::choose_radius;
pub use tuning::{GridSearch, Winner};
