//! Standard input and other pipes.

use std::io::Read;
use std::path::Path;

use crate::{Error, Observer, Result};

pub fn is_pipe(path: &Path) -> bool {
    path.as_os_str() == "-" || path.metadata().is_ok_and(|metadata| !metadata.is_file() && !metadata.is_dir())
}

/// Calls `read` with `path`, or with a temporary copy if it is a pipe: most formats must be read out of order.
pub fn with_pipe_as_file<T>(
    path: &Path,
    observer: &dyn Observer,
    read: impl FnOnce(&Path, &dyn Observer) -> Result<T>,
) -> Result<T> {
    if !is_pipe(path) {
        return read(path, observer);
    }
    let is_standard_input = path.as_os_str() == "-";
    let name = if is_standard_input { Path::new("standard input") } else { path };
    #[cfg(unix)]
    if path.metadata().is_ok_and(|metadata| !std::os::unix::fs::FileTypeExt::is_fifo(&metadata.file_type())) {
        return Err(Error::file(path, "this is a device; give a file, or `-` for standard input"));
    }
    let mut pipe: Box<dyn Read> = if is_standard_input {
        Box::new(std::io::stdin())
    } else {
        Box::new(std::fs::File::open(path).map_err(Error::io("read", path))?)
    };
    let folder = tempfile::tempdir().map_err(Error::io("make a copy of", name))?;
    let copy = folder.path().join("input");
    std::fs::File::create(&copy)
        .and_then(|mut file| std::io::copy(&mut pipe, &mut file))
        .map_err(Error::io("make a copy of", name))?;
    read(&copy, &Renaming { observer, copy: &copy, name }).map_err(|error| match error {
        Error::File { path, problem } if path.starts_with(&copy) => Error::file(name, problem),
        other => other,
    })
}

/// An observer that replaces the temporary copy's path by the pipe's name in notes.
struct Renaming<'a> {
    observer: &'a dyn Observer,
    copy: &'a Path,
    name: &'a Path,
}

impl Observer for Renaming<'_> {
    fn spell(&self, setting: &crate::Setting) -> String {
        self.observer.spell(setting)
    }

    fn note(&self, message: &str) {
        self.observer.note(&message.replace(&*self.copy.to_string_lossy(), &self.name.to_string_lossy()));
    }

    fn progress(&self, task: &str, done: u64, total: u64) {
        self.observer.progress(task, done, total);
    }

    fn should_stop(&self) -> bool {
        self.observer.should_stop()
    }
}
