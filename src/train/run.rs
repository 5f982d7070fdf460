//! Training that saves checkpoints to a folder, and can be resumed.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::request::{RunConfig, TrainConfig};
use super::resolve::{Resolved, resolve};
use crate::data::{Data, RowCounts};
use crate::files::{read_safetensors, read_text};
use crate::message::key::SOURCE;
use crate::model::MODEL_FILE;
use crate::store::{CHECKPOINT, CONFIG, Destination, Folder, METRICS, json_line, relocate, to_toml};
use crate::trainer::{Checkpoint, Init, Outcome, ResolvedRun, Trainer};
use crate::{Cluster, Error, Observer, Result};

/// A training run with a folder on disk. In a cluster, only rank 0 reads and writes the folder.
pub struct Run {
    config: RunConfig,
    cluster: Cluster,
    folder: Option<Folder>,
    /// The bytes of the checkpoint to resume from. Empty if there is none.
    checkpoint: Vec<u8>,
    /// The folder that the run is resumed from, set on every rank. `None` for a new run.
    resumed_from: Option<PathBuf>,
}

impl Run {
    /// Creates a new run at `destination`.
    pub fn create(destination: &Destination, mut config: RunConfig, cluster: &Cluster) -> Result<Self> {
        config.data = config.data.absolute();
        config.train.init = config.train.init.map(|path| std::path::absolute(&path).unwrap_or(path));
        // The request is saved before the data is read, so that the run can be resumed from any moment.
        let start = || {
            config.train.check()?;
            let text = to_toml(&config)?;
            let folder = Folder::create(destination)?;
            folder.write(CONFIG, text.as_bytes())?;
            Ok(folder)
        };
        let folder = cluster.agree((cluster.rank() == 0).then(start).transpose())?;
        Ok(Self { config, cluster: cluster.clone(), folder, checkpoint: Vec::new(), resumed_from: None })
    }

    /// Opens the run in `folder`, to continue from its last checkpoint.
    pub fn resume(folder: &Path, cluster: &Cluster) -> Result<Self> {
        let root = if folder.is_file() { folder.parent().unwrap_or(folder) } else { folder };
        let mut config = Vec::new();
        let mut checkpoint = Vec::new();
        let read = || {
            let folder = Folder::reopen(root)?;
            if folder.path(CHECKPOINT).exists() {
                checkpoint = read_safetensors(&folder.path(CHECKPOINT))?;
            }
            config = read_text(&folder.path(CONFIG))?.into_bytes();
            Ok(folder)
        };
        let folder = cluster.agree((cluster.rank() == 0).then(read).transpose())?;
        let from_rank_0 = |bytes| cluster.exchange_bytes(bytes).swap_remove(0);
        let config = from_rank_0(config);
        let checkpoint = from_rank_0(checkpoint);
        let config = RunConfig::parse(&String::from_utf8_lossy(&config), &root.join(CONFIG))?;
        Ok(Self { config, cluster: cluster.clone(), folder, checkpoint, resumed_from: Some(root.into()) })
    }

    /// The run's folder. `None` on ranks other than 0.
    pub fn folder(&self) -> Option<&Path> {
        self.folder.as_ref().map(Folder::root)
    }

    /// The run's settings, which may be changed before it is trained.
    pub fn config_mut(&mut self) -> &mut RunConfig {
        &mut self.config
    }

    /// Trains to the end and saves the model. After [`Error::Interrupted`], the run can be resumed.
    pub fn train(mut self, observer: &dyn Observer) -> Result<Outcome> {
        let result = crate::with_threads(self.config.threads, || self.train_here(observer));
        let Some(folder) = self.folder else { return result };
        match &result {
            Ok(_) => folder.publish()?,
            Err(Error::Interrupted) => {}
            Err(error) => {
                let is_worth_resuming = match error {
                    Error::Diverged { .. } => false,
                    // The user can free disk space and resume.
                    Error::Io { action: "write", .. } => true,
                    _ => folder.path(CHECKPOINT).exists(),
                };
                if self.resumed_from.is_none() && !is_worth_resuming {
                    folder.discard();
                }
            }
        }
        result
    }

    fn train_here(&mut self, observer: &dyn Observer) -> Result<Outcome> {
        let path = self.folder.as_ref().map_or(CHECKPOINT.into(), |folder| folder.path(CHECKPOINT));
        let in_checkpoint = |problem| Error::file(&path, problem);
        let checkpoint = match std::mem::take(&mut self.checkpoint) {
            bytes if bytes.is_empty() => None,
            bytes => Some(Checkpoint::decode(&bytes).map_err(in_checkpoint)?),
        };
        let loaded = self.load(checkpoint.as_ref(), observer);
        let cluster = &self.cluster;
        let (init, resolved) = cluster.agree(loaded)?;
        let Resolved { run, data, config, .. } = &resolved;
        self.config.train = config.clone();
        let fingerprint = data.fingerprints();
        cluster.check_same("settings", &TrainConfig { init: None, ..self.config.train.clone() })?;
        cluster.check_same("data", &(fingerprint, &data.schema))?;
        if checkpoint.as_ref().is_some_and(|checkpoint| checkpoint.fingerprint != fingerprint) {
            let problem = format!(
                "the data has changed since the run began; name the same data with {SOURCE}, or start a new run"
            );
            return Err(Error::file(&self.config.data.source, problem));
        }

        let mut trainer = cluster.agree(Trainer::new(run, data, init.as_ref(), cluster))?;
        if let Some(checkpoint) = checkpoint {
            trainer.restore(checkpoint).map_err(in_checkpoint)?;
        } else if init.is_some() && cluster.size() > 1 {
            let start = trainer.checkpoint(fingerprint)?.model().to_bytes();
            cluster.check_same("starting weights", &crc32fast::hash(&start))?;
        }
        self.write(CONFIG, || to_toml(&self.config).map(String::into_bytes))?;
        let estimate = cluster.agree(resolved.estimate_validation(observer))?;
        announce(run, &trainer, data.train.rows(), observer);
        self.run_with_checkpoints(&mut trainer, fingerprint, observer)?;
        let outcome = trainer.finish(estimate, observer)?;
        self.write(MODEL_FILE, || Ok(outcome.model.to_bytes()))?;
        Ok(outcome)
    }

    fn run_with_checkpoints(
        &self,
        trainer: &mut Trainer,
        fingerprint: [u32; 2],
        observer: &dyn Observer,
    ) -> Result<()> {
        let save = |trainer: &mut Trainer| {
            self.write(CHECKPOINT, || Ok(trainer.checkpoint(fingerprint)?.into_bytes()))?;
            self.write(METRICS, || Ok(trainer.progress.history.iter().map(json_line).collect::<String>().into_bytes()))
        };
        let interval = Duration::try_from_secs_f64(self.config.checkpoint_seconds).unwrap_or(Duration::MAX);
        let mut last_saved = Instant::now();
        let mut time_to_save = Duration::ZERO;
        let result = trainer.run(observer, |trainer| {
            if interval.is_zero() || last_saved.elapsed() >= interval.max(20 * time_to_save) {
                let start = Instant::now();
                save(trainer)?;
                time_to_save = start.elapsed();
                last_saved = Instant::now();
            }
            Ok(())
        });
        if matches!(result, Ok(()) | Err(Error::Interrupted)) {
            save(trainer)?;
        }
        result
    }

    /// Loads the data, and resolves the config for it.
    fn load(&mut self, checkpoint: Option<&Checkpoint>, observer: &dyn Observer) -> Result<(Option<Init>, Resolved)> {
        let RunConfig { data: source, train, .. } = &mut self.config;
        train.check()?;
        train.device.open()?;
        train.device.announce(observer)?;
        if let Some(run) = &self.resumed_from {
            *source = source.clone().absolute();
            for (path, key) in source.paths_mut() {
                relocate(path, run, key, observer)?;
            }
            if let (Some(init), None) = (&mut train.init, checkpoint) {
                relocate(init, run, "`init` in config.toml", observer)?;
            }
        }
        let init = train.init.as_deref().filter(|_| checkpoint.is_none()).map(Init::open).transpose()?;
        let known = checkpoint.map(|checkpoint| checkpoint.model().schema()).or(init.as_ref().and_then(Init::schema));
        let data = Data::load_as(source, known, Some(train.seed), observer)?;
        let name = source.source.file_name().unwrap_or_default().display();
        let RowCounts { read, left_out } = data.rows;
        observer.say(&format!(
            "{name}: {}; {read} rows read, {left_out} left out; {} test rows",
            data.schema,
            data.test.rows()
        ));
        let resolved = resolve(train, data, init.as_ref(), observer)?;
        Ok((init, resolved))
    }

    fn write(&self, name: &str, bytes: impl FnOnce() -> Result<Vec<u8>>) -> Result<()> {
        self.folder.as_ref().map_or(Ok(()), |folder| folder.write(name, &bytes()?))
    }
}

fn announce(run: &ResolvedRun, trainer: &Trainer, rows: usize, observer: &dyn Observer) {
    let resumed = match trainer.progress.step {
        0 => String::new(),
        _ if trainer.is_done() => return observer.say("this run had already ended, and these are its results"),
        step => format!(", from step {step}"),
    };
    let (name, method, steps) = (run.network.name(), run.method, trainer.steps());
    observer.say(&format!("training {name} by {method} on {rows} rows: {steps} steps{resumed}"));
}
