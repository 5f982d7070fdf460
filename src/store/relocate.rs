//! Finding a run's files again after the folder that holds both was moved or renamed.

use std::path::{Path, PathBuf};

use crate::{Error, Observer, Result};

/// Points `path`, if nothing is there, to the file that lies near `run` as it did. Returns whether it changed.
pub fn relocate(path: &mut PathBuf, run: &Path, key: impl std::fmt::Display, observer: &dyn Observer) -> Result<bool> {
    if path.exists() {
        return Ok(false);
    }
    let run = run.canonicalize().unwrap_or_else(|_| run.into());
    let names: Vec<_> = path.iter().skip(usize::from(path.has_root())).collect();
    // The longest end of the old path, under the nearest folder around the run.
    let ends = (0..names.len()).map(|first| names[first..].iter().collect::<PathBuf>());
    let mut candidates = ends.flat_map(|end| run.ancestors().map(move |folder| folder.join(&end)));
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
