//! What a cell means: a number, a date, a category, some words, or nothing.

pub mod date;
mod instant;
mod missing;
pub mod name;
mod notation;
pub mod number;
pub mod text;
mod typed;

pub use instant::{Instant, Moment};
pub use missing::Missing;
pub use notation::Notation;
pub use typed::Typed;

/// A cell that can be read in two ways: its place in the list that was given, and what to tell the user.
#[derive(Debug)]
pub struct CellError {
    pub word: usize,
    pub problem: String,
}
