//! Reading whole files, and writing them so that readers see the old one or the new one, never a part.

use std::io::{Read, Write};
use std::path::Path;

use tempfile::NamedTempFile;

use crate::{Error, Result};

pub(crate) const DRAFT_PREFIX: &str = ".draft-";

/// A file under construction beside its destination. Dropping it leaves nothing behind.
#[derive(Debug)]
pub struct Draft<'a> {
    file: NamedTempFile,
    destination: &'a Path,
}

impl<'a> Draft<'a> {
    /// Starts an empty file that will replace `destination`.
    pub fn new(destination: &'a Path) -> Result<Self> {
        let folder = destination.parent().filter(|parent| !parent.as_os_str().is_empty());
        // A plain temporary file would be private, whatever the umask allows, and its errors would name the draft.
        let create = |path: &Path| std::fs::File::create_new(path);
        let file = tempfile::Builder::new().prefix(DRAFT_PREFIX).make_in(folder.unwrap_or(Path::new(".")), create);
        Ok(Self { file: file.map_err(Error::io("write", destination))?, destination })
    }

    /// Adds to the end.
    pub fn append(&mut self, bytes: &[u8]) -> Result<()> {
        self.file.as_file().write_all(bytes).map_err(Error::io("write", self.destination))
    }

    /// Flushes the file to the disk and renames it into place.
    pub fn publish(self) -> Result<()> {
        let Self { file, destination } = self;
        file.as_file().sync_all().map_err(Error::io("write", destination))?;
        file.persist(destination).map(drop).map_err(|failure| Error::io("write", destination)(failure.error))
    }
}

pub(crate) fn write_atomically(path: &Path, bytes: &[u8]) -> Result<()> {
    let mut draft = Draft::new(path)?;
    draft.append(bytes)?;
    draft.publish()
}

/// A small text file, in UTF-8 or in the encoding that its byte-order mark names.
pub(crate) fn read_text(path: &Path) -> Result<String> {
    const MOST_BYTES: u64 = 1 << 24;
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(MOST_BYTES + 1).read_to_end(&mut bytes))
        .map_err(Error::io("read", path))?;
    if bytes.len() as u64 > MOST_BYTES {
        return Err(Error::file(path, "this is too large for a settings file; check the path"));
    }
    Ok(encoding_rs::UTF_8.decode(&bytes).0.into_owned())
}

/// A safetensors file. One that does not start like one is read no further, however large it is.
pub(crate) fn read_safetensors(path: &Path) -> Result<Vec<u8>> {
    let read = || {
        let (mut file, mut bytes) = (std::fs::File::open(path)?, Vec::new());
        (&mut file).take(9).read_to_end(&mut bytes)?;
        if matches!(bytes[..], [_, _, _, _, 0, 0, 0, 0, b'{']) {
            file.read_to_end(&mut bytes)?;
        }
        Ok(bytes)
    };
    read().map_err(Error::io("read", path))
}
