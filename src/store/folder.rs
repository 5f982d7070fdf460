//! A run's folder: locking it, and replacing one run by another.

use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};

use crate::files::{DRAFT_PREFIX, write_atomically};
use crate::message::key::{OUT, OVERWRITE};
use crate::model::MODEL_FILE;
use crate::{Error, Result};

pub const CONFIG: &str = "config.toml";
pub const METRICS: &str = "metrics.jsonl";
pub const CHECKPOINT: &str = "checkpoint.safetensors";
pub const SPLIT: &str = "split.safetensors";
pub const HOLDOUTS: &str = "holdouts.safetensors";
/// The order in which files replace an older run's. The config marks the staging folder as live, so it goes last.
const FILES: [&str; 6] = [MODEL_FILE, METRICS, CHECKPOINT, SPLIT, HOLDOUTS, CONFIG];
const LOCK: &str = ".lock";
/// A run that will replace another is written to this subfolder until it is complete.
const STAGING: &str = ".next";

/// Where a new run goes.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Destination {
    /// This folder, which must hold no run.
    New(PathBuf),
    /// This folder. An existing run stays intact until the new run is complete.
    Replace(PathBuf),
    /// The first of `name`, `name-2`, `name-3` and so on that does not exist.
    Numbered(PathBuf),
}

/// The folder of the run that `path` names, unless it is a model file that was moved or renamed.
pub fn folder_of(path: &Path) -> Option<&Path> {
    if path.is_dir() { Some(path) } else { path.parent().filter(|_| path.ends_with(MODEL_FILE)) }
}

/// A folder that only this process may write. The system releases the lock however the process ends.
pub struct Folder {
    root: PathBuf,
    /// Where files are written: `root`, or the staging folder.
    work: PathBuf,
    _lock: File,
}

impl Folder {
    pub fn create(destination: &Destination) -> Result<Self> {
        let (root, overwrite) = match destination {
            Destination::New(root) => (root, false),
            Destination::Replace(root) => (root, true),
            Destination::Numbered(stem) => return Self::create_numbered(stem),
        };
        fs::create_dir_all(root).map_err(Error::io("create", root))?;
        let mut folder = Self::lock(root)?;
        if FILES.iter().any(|name| root.join(name).exists()) {
            if !overwrite {
                return Err(Error::file(
                    root,
                    format!(
                        "there is a run here already; choose another {OUT}, or replace it with {OVERWRITE} (`train --resume` continues a stopped one)"
                    ),
                ));
            }
            folder.work = root.join(STAGING);
            let _ = fs::remove_dir_all(&folder.work);
            fs::create_dir(&folder.work).map_err(Error::io("create", &folder.work))?;
        }
        Ok(folder)
    }

    fn create_numbered(stem: &Path) -> Result<Self> {
        stem.parent().map_or(Ok(()), |parent| fs::create_dir_all(parent).map_err(Error::io("create", parent)))?;
        let mut root = stem.to_owned();
        let mut number = 1;
        while let Err(error) = fs::create_dir(&root) {
            if error.kind() != std::io::ErrorKind::AlreadyExists {
                return Err(Error::io("create", &root)(error));
            }
            number += 1;
            root = format!("{}-{number}", stem.display()).into();
        }
        Self::lock(&root)
    }

    pub fn reopen(root: &Path) -> Result<Self> {
        if !root.join(CONFIG).is_file() {
            return Err(Error::file(
                root,
                format!("there is no {CONFIG} here, so there is no run to resume; give the folder that `train` wrote"),
            ));
        }
        let mut folder = Self::lock(root)?;
        if root.join(STAGING).join(CONFIG).exists() {
            folder.work = root.join(STAGING);
        } else if root.join(STAGING).exists() {
            let problem = format!(
                "the run that was to replace this one never saved its settings; start it again, or remove {STAGING} to resume the older one"
            );
            return Err(Error::file(root, problem));
        }
        for entry in fs::read_dir(&folder.work).map_err(Error::io("read", root))?.flatten() {
            if entry.file_name().to_string_lossy().starts_with(DRAFT_PREFIX) {
                let _ = fs::remove_file(entry.path());
            }
        }
        Ok(folder)
    }

    fn lock(root: &Path) -> Result<Self> {
        let lock = File::create(root.join(LOCK)).map_err(Error::io("write in", root))?;
        match lock.try_lock() {
            Ok(()) => Ok(Self { root: root.into(), work: root.into(), _lock: lock }),
            Err(TryLockError::WouldBlock) => Err(Error::file(
                root,
                format!("another process is writing this run; wait for it, or choose another {OUT}"),
            )),
            Err(TryLockError::Error(error)) => Err(Error::io("lock", root)(error)),
        }
    }

    pub fn root(&self) -> &Path {
        &self.root
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.work.join(name)
    }

    pub fn write(&self, name: &str, bytes: &[u8]) -> Result<()> {
        write_atomically(&self.path(name), bytes)
    }

    /// Moves a complete run out of the staging folder, replacing the older run.
    pub fn publish(self) -> Result<()> {
        if self.work == self.root {
            return Ok(());
        }
        for name in FILES {
            let target = self.root.join(name);
            if self.path(name).exists() {
                if let Ok(old) = target.metadata() {
                    fs::set_permissions(self.path(name), old.permissions()).map_err(Error::io("replace", &target))?;
                }
                fs::rename(self.path(name), &target).map_err(Error::io("replace", &target))?;
            } else {
                let _ = fs::remove_file(target);
            }
        }
        fs::remove_dir_all(&self.work).map_err(Error::io("remove", &self.work))
    }

    /// Deletes a run that cannot be resumed, so that its name is free again.
    pub fn discard(self) {
        for name in FILES.into_iter().chain([LOCK]) {
            let _ = fs::remove_file(self.path(name));
        }
        let _ = fs::remove_dir(&self.work);
    }
}
