//! Fetches a catalogue entry into the user's cache, once.

mod network;
#[cfg(test)]
mod tests;

use std::fs::File;
use std::io::{Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use sha2::{Digest, Sha256};

use self::network::Variables;
use super::catalogue::{Entry, RemoteFile};
use crate::observer::check_interrupt;
use crate::{Error, Observer, Result};

/// The maximum number of consecutive attempts without progress.
const MAX_FAILURES: u32 = 3;
const MIN_PROGRESS_BYTES: u64 = 1 << 16;
/// Larger than any file in the catalogue. Bounds what a faulty server can write to disk.
const MAX_BYTES: u64 = 1 << 30;

pub(super) struct Downloader {
    cache: PathBuf,
    /// A base URL that serves `<data set>/<file>` instead of the official addresses.
    mirror: Option<String>,
    variables: Variables,
    timeout: Duration,
    first_pause: Duration,
}

impl Downloader {
    pub fn from_environment() -> Result<Self> {
        let variable = |name: &str| std::env::var_os(name).filter(|value| !value.is_empty());
        let cache =
            variable("SPARSEWOLF_CACHE").map(PathBuf::from).or_else(|| Some(dirs::cache_dir()?.join("sparsewolf")));
        let seconds = variable("SPARSEWOLF_TIMEOUT")
            .map_or(Some(30), |seconds| seconds.to_str()?.parse::<u16>().ok().filter(|&seconds| seconds > 0));
        Ok(Self {
            cache: cache.ok_or_else(|| Error::unavailable("there is no cache folder; set SPARSEWOLF_CACHE to one"))?,
            mirror: variable("SPARSEWOLF_MIRROR").map(|mirror| mirror.to_string_lossy().into()),
            variables: Box::new(move |name| variable(name)?.into_string().ok()),
            timeout: Duration::from_secs(
                seconds.ok_or_else(|| Error::setting("SPARSEWOLF_TIMEOUT must be a whole number of seconds"))?.into(),
            ),
            first_pause: Duration::from_millis(500),
        })
    }

    /// Downloads the entry's missing files and returns their folder. Cached files are used as they are.
    pub fn fetch(&self, entry: &Entry, observer: &dyn Observer) -> Result<PathBuf> {
        let folder = self.cache.join(&entry.name);
        let is_there = |file: &RemoteFile| {
            folder.join(&file.name).is_file()
                || (!file.name.contains(".tar") && folder.join(file.name.trim_end_matches(".gz")).is_file())
        };
        let missing: Vec<&RemoteFile> = entry.files.iter().filter(|file| !is_there(file)).collect();
        if !missing.is_empty() {
            std::fs::create_dir_all(&folder).map_err(Error::io("create", &folder))?;
            observer.say(&format!("downloading {} ({}) into {}", entry.name, entry.credit, folder.display()));
        }
        for (index, file) in missing.iter().enumerate() {
            let base = self
                .mirror
                .as_ref()
                .map_or(entry.address.clone(), |mirror| format!("{}/{}/", mirror.trim_end_matches('/'), entry.name));
            let address = base + &file.name;
            match self.with_retries(&address, file, &folder.join(&file.name), observer) {
                Err(Error::Unavailable(reason)) => {
                    let wanted: String =
                        missing[index..].iter().map(|file| format!("\n  {}{}", entry.address, file.name)).collect();
                    return Err(Error::unavailable(format!(
                        "cannot download {address}: {reason}\nSet HTTPS_PROXY or SPARSEWOLF_MIRROR, or put these files into {}:{wanted}",
                        folder.display()
                    )));
                }
                other => other?,
            }
        }
        Ok(folder)
    }

    /// Downloads one file. Received bytes stay in a `.part` file, so that the next attempt or run can resume.
    fn with_retries(
        &self,
        address: &str,
        file: &RemoteFile,
        destination: &Path,
        observer: &dyn Observer,
    ) -> Result<()> {
        let path = destination.with_added_extension("part");
        let in_part = || Error::io("write", &path);
        let mut part =
            File::options().read(true).write(true).create(true).truncate(false).open(&path).map_err(in_part())?;
        // Another process may be fetching the same file.
        part.lock().map_err(in_part())?;
        let len = |part: &File| part.metadata().map_or(0, |metadata| metadata.len());
        let mut furthest = len(&part);
        let mut failures = 0;
        while !destination.exists() {
            let Err(error) = self.download(address, file, &mut part, &path, observer) else {
                part.sync_all().map_err(in_part())?;
                return std::fs::rename(&path, destination).map_err(Error::io("write", destination));
            };
            failures = if len(&part) >= furthest + MIN_PROGRESS_BYTES { 0 } else { failures + 1 };
            furthest = furthest.max(len(&part));
            let (Error::Unavailable(reason), ..MAX_FAILURES) = (&error, failures) else {
                if len(&part) == 0 {
                    let _ = std::fs::remove_file(&path);
                }
                return Err(error);
            };
            observer.say(&format!("{}: {reason}; trying again", file.name));
            std::thread::sleep(self.first_pause * failures);
            check_interrupt(observer)?;
        }
        Ok(())
    }

    /// Downloads the rest of `part` and verifies its checksum. Empties `part` if the checksum is wrong.
    fn download(
        &self,
        address: &str,
        file: &RemoteFile,
        part: &mut File,
        path: &Path,
        observer: &dyn Observer,
    ) -> Result<()> {
        const PARTIAL_CONTENT: u16 = 206;
        const RANGE_NOT_SATISFIABLE: u16 = 416;
        let in_part = || Error::io("write", path);
        let unavailable = |error: &dyn std::fmt::Display| Error::unavailable(error.to_string());
        let mut done = part.metadata().map_err(in_part())?.len();
        let mut request = network::agent(self.timeout, &self.variables)?.get(address);
        if done > 0 {
            request = request.header("Range", format!("bytes={done}-"));
        }
        match request.call() {
            // The `.part` file is already complete, or too long.
            Err(ureq::Error::StatusCode(RANGE_NOT_SATISFIABLE)) if done > 0 => {}
            Err(error) => return Err(unavailable(&error)),
            Ok(response) => {
                if response.status() != PARTIAL_CONTENT {
                    part.set_len(0).map_err(in_part())?;
                    done = 0;
                }
                part.seek(SeekFrom::Start(done)).map_err(in_part())?;
                let total = response.body().content_length().map_or(0, |rest| done.saturating_add(rest));
                let mut body = response.into_body().into_reader().take(MAX_BYTES.saturating_sub(done));
                let mut buffer = vec![0; 1 << 16];
                while let count @ 1.. = body.read(&mut buffer).map_err(|error| unavailable(&error))? {
                    part.write_all(&buffer[..count]).map_err(in_part())?;
                    done += count as u64;
                    observer.progress(&file.name, done, total);
                    check_interrupt(observer)?;
                }
            }
        }
        let digest = sha256(part).map_err(Error::io("read", path))?;
        if digest != file.sha256 {
            part.set_len(0).map_err(in_part())?;
            return Err(Error::unavailable(format!("its SHA-256 is {digest}, not {}", file.sha256)));
        }
        Ok(())
    }
}

fn sha256(file: &mut File) -> std::io::Result<String> {
    let mut hasher = Sha256::new();
    let mut buffer = vec![0; 1 << 16];
    file.rewind()?;
    while let count @ 1.. = file.read(&mut buffer)? {
        hasher.update(&buffer[..count]);
    }
    Ok(hasher.finalize().iter().map(|byte| format!("{byte:02x}")).collect())
}
