//! Training one model for each of several sizes.

use std::path::{Path, PathBuf};

use super::request::RunConfig;
use super::run::Run;
use crate::error::require;
use crate::files::{read_text, write_atomically};
use crate::message::key::{MAX_SIZE, OUT, SIZES};
use crate::spec::Size;
use crate::store::{CONFIG, Destination, to_toml};
use crate::trainer::Outcome;
use crate::{Cluster, Error, Observer, Result};

const SETTINGS: &str = "sweep.toml";
const DEFAULT_RUN: &str = "default";

/// Runs that differ only in their `max_size`, and one without it. Each has a folder in the sweep's.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Sweep {
    /// What all runs have in common.
    pub run: RunConfig,
    /// The budgets.
    pub sizes: Vec<Size>,
}

/// One run of a [`Sweep`].
#[non_exhaustive]
pub struct SweptRun {
    /// `None` for the default model.
    pub max_size: Option<Size>,
    /// The run's folder.
    pub folder: PathBuf,
    /// The model and its scores.
    pub outcome: Outcome,
}

impl Sweep {
    /// A sweep over `sizes`, in any order.
    pub fn new(run: RunConfig, sizes: Vec<Size>) -> Self {
        Self { run, sizes }
    }

    /// Trains from the smallest size up, and then the default model.
    ///
    /// The same call continues after an interruption, and one with more sizes trains only those.
    pub fn train(&self, folder: &Path, observer: &dyn Observer) -> Result<Vec<SweptRun>> {
        require!(self.run.train.recipe.max_size.is_none(), "a sweep takes {SIZES}; leave out {MAX_SIZE}");
        self.claim(folder)?;
        let mut sizes = self.sizes.clone();
        sizes.sort_unstable();
        sizes.dedup();
        let train = |max_size: Option<Size>| {
            let folder = folder.join(max_size.map_or(DEFAULT_RUN.into(), |size| size.to_string()));
            observer.say(&format!("{}:", folder.display()));
            let run = if folder.join(CONFIG).exists() {
                Run::resume(&folder, &Cluster::alone())?
            } else {
                let mut config = self.run.clone();
                config.train.recipe.max_size = max_size;
                Run::create(&Destination::New(folder.clone()), config, &Cluster::alone())?
            };
            Ok(SweptRun { max_size, folder, outcome: run.train(observer)? })
        };
        sizes.into_iter().map(Some).chain([None]).map(train).collect()
    }

    /// Saves the settings. Fails if the folder has runs with others, or files that are no sweep's.
    fn claim(&self, folder: &Path) -> Result<()> {
        let path = folder.join(SETTINGS);
        // Each run keeps its own number of threads, so a sweep may go on with another.
        let settings = |RunConfig { data, train, .. }: &RunConfig| {
            let mut config = RunConfig::new(data.clone().absolute(), train.clone());
            config.threads = 1;
            to_toml(&config)
        };
        let own = settings(&self.run)?;
        let earlier = path.exists().then(|| settings(&RunConfig::parse(&read_text(&path)?, &path)?)).transpose()?;
        let is_free = match earlier {
            Some(earlier) => earlier == own || run_folders(folder).is_empty(),
            None => std::fs::read_dir(folder).map_or(true, |mut entries| entries.next().is_none()),
        };
        if !is_free {
            return Err(Error::file(
                folder,
                format!("it has other files, or a sweep with other settings; choose another {OUT}"),
            ));
        }
        write_atomically(&path, own.as_bytes())
    }

    /// The folders of a sweep's runs so far, from the smallest size up. `None` if `folder` is no sweep's.
    pub fn runs_in(folder: &Path) -> Option<Vec<PathBuf>> {
        folder.join(SETTINGS).is_file().then(|| run_folders(folder))
    }
}

fn run_folders(folder: &Path) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(folder).into_iter().flatten().flatten();
    let mut runs: Vec<PathBuf> = entries.map(|entry| entry.path()).filter(|path| path.join(CONFIG).is_file()).collect();
    let size = |path: &Path| path.file_name()?.to_str()?.parse::<Size>().ok();
    runs.sort_by_key(|path| (size(path).unwrap_or(Size(usize::MAX)), path.clone()));
    runs
}
