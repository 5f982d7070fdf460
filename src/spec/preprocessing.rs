//! What happens to a row before the network sees it.

use serde::{Deserialize, Serialize};

/// How inputs are brought to a common size.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Scaling {
    /// Inputs and numeric targets as they are.
    None,
    /// Divided by 255 if they are bytes, and otherwise by their largest magnitude.
    Unit,
    /// Mean 0 and variance 1.
    Standard,
    /// Each column becomes several inputs: a robust scaling, soft splits, marks and target means.
    Table,
}

/// Random changes to training images.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Augment {
    /// The most pixels by which an image is shifted.
    pub crop: u16,
    pub flip: bool,
    /// The side of a square that is blanked out.
    pub cutout: Option<u16>,
}
