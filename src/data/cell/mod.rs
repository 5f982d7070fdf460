//! Parses a cell as a number, a date, a category, free text or a missing value.

mod column_name;
pub mod date;
mod instant;
mod missing;
pub mod name;
mod notation;
pub mod number;
pub mod text;
mod typed;

pub use column_name::ColumnName;
pub use instant::{Instant, Moment};
pub use missing::Missing;
pub use notation::Notation;
pub use typed::Typed;

/// An ambiguous cell: its index in the list that was parsed, and the message for the user.
#[derive(Debug)]
pub struct CellError {
    pub word: usize,
    pub problem: String,
}
