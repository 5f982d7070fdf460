//! Versioned rules for parsing cells. A model keeps the rules it was trained with, and reads cells as it did then.

pub mod v1;
pub mod v2;

use serde::{Deserialize, Serialize};

/// A model file stores only the version number.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(from = "u32", into = "u32")]
pub struct Rules {
    version: u32,
    /// If false, a time with an offset is converted to UTC.
    pub keeps_local_time: bool,
    /// Whether `80%` is 0.8, and not 80.
    pub scales_percent: bool,
    /// If false, a typed cell is read as the text that its file would show.
    pub keeps_types: bool,
    /// Whether totals, remarks and second header rows are detected and skipped.
    pub skips_extra_rows: bool,
    /// If false, a file that is not Unicode is read as Windows-1252.
    pub guesses_encoding: bool,
    /// Whether the model omits the names of categories and words that occur in very few rows.
    pub hides_rare_values: bool,
    /// If false, headers, categories, labels and decimal marks follow [`v1`].
    pub matches_spellings: bool,
}

impl Rules {
    pub const NEWEST: Self = Self {
        version: 3,
        keeps_local_time: true,
        scales_percent: true,
        keeps_types: true,
        skips_extra_rows: true,
        guesses_encoding: true,
        hides_rare_values: true,
        matches_spellings: true,
    };
}

impl From<u32> for Rules {
    fn from(version: u32) -> Self {
        match version {
            1 => v1::rules(),
            2 => v2::rules(),
            _ => Self::NEWEST,
        }
    }
}

impl From<Rules> for u32 {
    fn from(rules: Rules) -> Self {
        rules.version
    }
}
