//! Runs on disk: their folders, checkpoints and tuning journals.

mod checkpoint;
mod folder;
mod journal;
mod relocate;
mod split;

pub use folder::{CHECKPOINT, CONFIG, Destination, Folder, HOLDOUTS, METRICS, SPLIT, folder_of};
pub use journal::{Journal, Score};
pub use relocate::relocate;
pub use split::{SavedSplit, decode_holdouts, encode_holdouts};

use crate::{Error, Result};

pub fn json_line(value: &impl serde::Serialize) -> String {
    serde_json::to_string(value).expect("a line is plain data") + "\n"
}

pub fn to_toml(settings: &impl serde::Serialize) -> Result<String> {
    toml::to_string(settings).map_err(|error| Error::setting(format!("the settings cannot be saved: {error}")))
}
