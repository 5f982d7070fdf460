//! Data sets known by name.

use std::path::Path;

use serde::Deserialize;

use crate::Error;
use crate::error::{listing, suggestion};

pub(super) const SAMPLE: &str = "mnist-sample";

#[derive(Clone, Debug, Deserialize)]
#[cfg_attr(not(feature = "download"), expect(dead_code))]
pub(super) struct Entry {
    pub name: String,
    pub credit: String,
    /// The base URL, to which each file name is appended.
    pub address: String,
    pub files: Vec<RemoteFile>,
}

#[derive(Clone, Debug, Deserialize)]
#[cfg_attr(not(feature = "download"), expect(dead_code))]
pub(super) struct RemoteFile {
    pub name: String,
    pub sha256: String,
}

pub(super) fn entries() -> Vec<Entry> {
    #[derive(Deserialize)]
    struct Catalogue {
        datasets: Vec<Entry>,
    }
    toml::from_str::<Catalogue>(include_str!("../../datasets/catalogue.toml"))
        .expect("the catalogue is built in")
        .datasets
}

fn names() -> Vec<String> {
    [SAMPLE.into()].into_iter().chain(entries().into_iter().map(|entry| entry.name)).collect()
}

/// A catalogue name takes precedence over a folder of that name. Use `./name` for the folder.
pub(super) fn contains(path: &Path) -> bool {
    names().iter().any(|name| path.as_os_str() == name.as_str())
}

pub(super) fn not_found(path: &Path) -> Error {
    let names = names();
    let hint = suggestion(&path.file_name().unwrap_or_default().to_string_lossy(), names.iter().map(String::as_str));
    Error::file(path, format!("no such file or folder, and not one of the data sets {}{hint}", listing(names)))
}
