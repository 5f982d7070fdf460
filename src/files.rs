//! Reading whole files, and writing them atomically, so that a reader never sees a partial file.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::path::{Path, PathBuf};

use tempfile::TempPath;

use crate::{Error, Result};

pub(crate) const DRAFT_PREFIX: &str = ".draft-";

/// A temporary file that atomically replaces its destination when published. Dropping it leaves no file behind.
///
/// It follows symbolic links, keeps the permissions of the file that it replaces, and creates missing folders.
/// A destination that is not a regular file, such as a pipe, is written directly.
#[derive(Debug)]
pub struct Draft<'a> {
    file: File,
    /// The temporary path and the final path. `None` if the destination is written directly.
    renaming: Option<(TempPath, PathBuf)>,
    destination: &'a Path,
}

impl<'a> Draft<'a> {
    /// Starts an empty file that will replace `destination`.
    pub fn new(destination: &'a Path) -> Result<Self> {
        Self::open(destination).map_err(Error::io("write", destination))
    }

    fn open(destination: &'a Path) -> std::io::Result<Self> {
        let old = match destination.metadata() {
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => None,
            found => Some(found?),
        };
        if old.as_ref().is_some_and(|old| !old.is_file()) {
            return Ok(Self { file: File::options().write(true).open(destination)?, renaming: None, destination });
        }
        let target = follow_links(destination);
        let folder = target.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
        fs::create_dir_all(folder)?;
        // A plain temporary file would be private, whatever the umask allows, and its errors would name the draft.
        let draft = tempfile::Builder::new().prefix(DRAFT_PREFIX).make_in(folder, |path| File::create_new(path))?;
        let (file, path) = draft.into_parts();
        if let Some(old) = old {
            file.set_permissions(old.permissions())?;
        }
        Ok(Self { file, renaming: Some((path, target)), destination })
    }

    /// Appends `bytes` to the file.
    pub fn append(&mut self, bytes: &[u8]) -> Result<()> {
        self.file.write_all(bytes).map_err(Error::io("write", self.destination))
    }

    /// Flushes the file to the disk and renames it into place.
    pub fn publish(self) -> Result<()> {
        let Self { file, renaming: Some((path, target)), destination } = self else { return Ok(()) };
        file.sync_all().and_then(|()| Ok(path.persist(target)?)).map_err(Error::io("write", destination))
    }
}

/// Follows symbolic links to their target, which need not exist. The links must not form a cycle.
fn follow_links(path: &Path) -> PathBuf {
    match fs::read_link(path) {
        Ok(next) => follow_links(&path.with_file_name("").join(next)),
        Err(_) => path.into(),
    }
}

pub(crate) fn write_atomically(path: &Path, bytes: &[u8]) -> Result<()> {
    let mut draft = Draft::new(path)?;
    draft.append(bytes)?;
    draft.publish()
}

/// Reads a small text file, in UTF-8 or in the encoding that its byte-order mark names.
pub(crate) fn read_text(path: &Path) -> Result<String> {
    const MAX_BYTES: u64 = 1 << 24;
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes))
        .map_err(Error::io("read", path))?;
    if bytes.len() as u64 > MAX_BYTES {
        return Err(Error::file(path, "this is too large for a settings file; check the path"));
    }
    Ok(encoding_rs::UTF_8.decode(&bytes).0.into_owned())
}

/// Reads a safetensors file. Stops after the first bytes if the format is wrong, since the file may be huge.
pub(crate) fn read_safetensors(path: &Path) -> Result<Vec<u8>> {
    let read = || {
        let (mut file, mut bytes) = (File::open(path)?, Vec::new());
        (&mut file).take(9).read_to_end(&mut bytes)?;
        if matches!(bytes[..], [_, _, _, _, 0, 0, 0, 0, b'{']) {
            file.read_to_end(&mut bytes)?;
        }
        Ok(bytes)
    };
    read().map_err(Error::io("read", path))
}
