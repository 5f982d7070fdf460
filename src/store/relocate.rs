//! Finding a run's data files after a folder that holds both the run and the data was moved or renamed.

use std::path::{Path, PathBuf};

use crate::{Error, Observer, Result};

/// If `path` does not exist, changes it to the matching file near `run`. Returns whether it changed.
pub fn relocate(path: &mut PathBuf, run: &Path, key: impl std::fmt::Display, observer: &dyn Observer) -> Result<bool> {
    if path.exists() {
        return Ok(false);
    }
    let run = run.canonicalize().unwrap_or_else(|_| run.into());
    let names: Vec<_> = path.iter().skip(usize::from(path.has_root())).collect();
    // Prefer the longest suffix of the old path, and then the run's nearest ancestor folder.
    let suffixes = (0..names.len()).map(|first| names[first..].iter().collect::<PathBuf>());
    let mut candidates = suffixes.flat_map(|suffix| run.ancestors().map(move |folder| folder.join(&suffix)));
    let Some(found) = candidates.find(|candidate| candidate.exists() && *candidate != run) else {
        return Err(Error::file(
            path,
            format!("the run was started with this, and it is no longer there; name its new place with {key}"),
        ));
    };
    observer.say(&format!("{} is no longer there, so {} is read", path.display(), found.display()));
    *path = found;
    Ok(true)
}
