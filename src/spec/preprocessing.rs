//! Input scaling and data augmentation.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Scaling {
    /// Inputs and numeric targets are left unscaled.
    None,
    /// Divided by 255 if they are bytes, and otherwise by their largest magnitude.
    Unit,
    /// Mean 0 and variance 1.
    Standard,
    /// Each column becomes several inputs: robust scaling, and piecewise-linear, one-hot and target encodings.
    Table,
}

/// Random changes to training images.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Augment {
    /// The maximum shift of an image, in pixels.
    pub crop: u16,
    pub flip: bool,
    /// The side of a square that is blanked out.
    pub cutout: Option<u16>,
}
