//! Training that saves checkpoints to a folder, and can be resumed.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::holdout::Holdouts;
use super::request::{RunConfig, TrainConfig};
use super::resolve::{Resolved, resolve};
use super::start;
use crate::data::split::Earlier;
use crate::data::{Data, Prior, RowCounts, SplitKind};
use crate::files::{read_safetensors, read_text};
use crate::message::key::{SOURCE, TEST};
use crate::model::MODEL_FILE;
use crate::store::{
    CHECKPOINT, CONFIG, Destination, Folder, HOLDOUTS, METRICS, SPLIT, SavedSplit, decode_holdouts, encode_holdouts,
    folder_of, json_line, relocate, to_toml,
};
use crate::trainer::{Checkpoint, Init, Outcome, ResolvedRun, Trainer};
use crate::{Cluster, Error, Observer, Result};

/// A training run with a folder on disk. In a cluster, only rank 0 reads and writes the folder.
pub struct Run {
    config: RunConfig,
    cluster: Cluster,
    folder: Option<Folder>,
    /// The folder that the run is resumed from, set on every rank. `None` for a new run.
    resumed_from: Option<PathBuf>,
}

struct Loaded {
    init: Option<Init>,
    /// The rows that the runs behind `init` have seen.
    earlier: Earlier,
    data: Data,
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
        Ok(Self { config, cluster: cluster.clone(), folder, resumed_from: None })
    }

    /// Opens the run in `folder`, to continue from its last checkpoint.
    pub fn resume(folder: &Path, cluster: &Cluster) -> Result<Self> {
        let root = if folder.is_file() { folder.parent().unwrap_or(folder) } else { folder };
        let mut config = Vec::new();
        let read = || {
            let folder = Folder::reopen(root)?;
            config = read_text(&folder.path(CONFIG))?.into_bytes();
            Ok(folder)
        };
        let folder = cluster.agree((cluster.rank() == 0).then(read).transpose())?;
        let config = cluster.exchange_bytes(config).swap_remove(0);
        let config = RunConfig::parse(&String::from_utf8_lossy(&config), &root.join(CONFIG))?;
        Ok(Self { config, cluster: cluster.clone(), folder, resumed_from: Some(root.into()) })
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
        let checkpoint = self.read(CHECKPOINT, Checkpoint::decode)?;
        let split = checkpoint.as_ref().map(|_| self.read(SPLIT, SavedSplit::decode)).transpose()?.flatten();
        let loaded = self.load(checkpoint.as_ref(), split.as_ref(), observer);
        let cluster = &self.cluster;
        let Loaded { init, earlier, data } = cluster.agree(loaded)?;
        let request = self.config.train.clone();
        let as_read = data.fingerprints();
        cluster.check_same("settings", &TrainConfig { init: None, ..request.clone() })?;
        cluster.check_same("data", &(as_read, &data.schema))?;
        if split.is_some_and(|split| split.fingerprints != as_read) {
            return Err(self.changed_data());
        }

        let (mut last, holdouts) = cluster.agree(data.clone().with_holdouts(request.folds, request.seed))?;
        let mut holdouts =
            Holdouts::new(holdouts, self.read(HOLDOUTS, |bytes| decode_holdouts(bytes, as_read))?.unwrap_or_default());
        match &checkpoint {
            Some(_) if !holdouts.are_done() => {
                return Err(Error::file(
                    &self.path(CHECKPOINT),
                    format!("{HOLDOUTS} is not beside it; remove it, and the run resumes from its first step"),
                ));
            }
            Some(checkpoint) => last.schema = checkpoint.model().schema().clone(),
            None => self.write(SPLIT, || Ok(SavedSplit::new(&data, &last, &earlier).to_bytes()))?,
        }
        while !holdouts.are_done() {
            holdouts.train_next(&request, init.as_ref(), cluster, observer)?;
            self.write(HOLDOUTS, || Ok(encode_holdouts(&holdouts.models, as_read)))?;
        }

        let resolved = cluster.agree(resolve(&request, last, init.as_ref(), observer))?;
        resolved.start.iter().for_each(|start| start::announce(start, observer));
        let outcome = self.train_last(&resolved, init.as_ref(), checkpoint, observer)?;
        let outcome = holdouts.complete(outcome, resolved.start, &request, observer)?;
        self.write(MODEL_FILE, || Ok(outcome.model.to_bytes()))?;
        Ok(outcome)
    }

    /// Trains the model that is saved.
    fn train_last(
        &mut self,
        resolved: &Resolved,
        init: Option<&Init>,
        checkpoint: Option<Checkpoint>,
        observer: &dyn Observer,
    ) -> Result<Outcome> {
        let cluster = &self.cluster;
        let Resolved { run, data, config, .. } = resolved;
        self.config.train = config.clone();
        let fingerprint = data.fingerprints();
        cluster.check_same("settings", &TrainConfig { init: None, ..self.config.train.clone() })?;
        cluster.check_same("data", &(fingerprint, &data.schema))?;
        if checkpoint.as_ref().is_some_and(|checkpoint| checkpoint.fingerprint != fingerprint) {
            return Err(self.changed_data());
        }

        let mut trainer = cluster.agree(Trainer::new(run, data, init, cluster))?;
        if let Some(checkpoint) = checkpoint {
            trainer.restore(checkpoint).map_err(|problem| Error::file(&self.path(CHECKPOINT), problem))?;
        } else if init.is_some() && cluster.size() > 1 {
            let start = trainer.checkpoint(fingerprint)?.model().to_bytes();
            cluster.check_same("starting weights", &crc32fast::hash(&start))?;
        }
        self.write(CONFIG, || to_toml(&self.config).map(String::into_bytes))?;
        let estimate = cluster.agree(resolved.estimate_validation(observer))?;
        announce(run, &trainer, data.train.rows(), observer);
        self.run_with_checkpoints(&mut trainer, fingerprint, observer)?;
        trainer.finish(estimate, observer)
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

    fn load(
        &mut self,
        checkpoint: Option<&Checkpoint>,
        split: Option<&SavedSplit>,
        observer: &dyn Observer,
    ) -> Result<Loaded> {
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
        let start = train.init.as_deref().filter(|_| checkpoint.is_none());
        let init = start.map(Init::open).transpose()?;
        let earlier = start
            .and_then(folder_of)
            .map(SavedSplit::read)
            .transpose()?
            .flatten()
            .map(SavedSplit::into_earlier)
            .unwrap_or_default();
        let trained = checkpoint.map(|checkpoint| checkpoint.model().schema());
        let known = trained.map(|trained| split.map_or(trained.clone(), |split| split.schema(trained)));
        let prior = match (&known, &init) {
            (Some(schema), _) => Prior::Run(schema, split.map(|split| &split.division)),
            (None, Some(init)) => Prior::Start(init.schema(), &earlier),
            (None, None) => Prior::Nothing,
        };
        let data = Data::load_as(source, prior, train.folds.is_none().then_some(train.seed), observer)?;

        let name = source.source.file_name().unwrap_or_default().display();
        let RowCounts { read, left_out } = data.rows;
        let schema = trained.unwrap_or(&data.schema);
        let test = match train.folds {
            Some(count) if data.test.rows() == 0 => format!("{count} folds"),
            _ => format!("{} test rows", data.test.rows()),
        };
        observer.say(&format!("{name}: {schema}; {read} rows read, {left_out} left out; {test}"));
        if init.is_some() && earlier.seen.is_empty() && !matches!(data.split.kind, SplitKind::Given | SplitKind::None) {
            observer.say(&format!(
                "only a run's folder lists the rows that it was trained on; if the start has seen these, give {TEST}"
            ));
        }
        Ok(Loaded { init, earlier, data })
    }

    fn changed_data(&self) -> Error {
        let problem =
            format!("the data has changed since the run began; name the same data with {SOURCE}, or start a new run");
        Error::file(&self.config.data.source, problem)
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.as_ref().map_or(name.into(), |folder| folder.path(name))
    }

    /// Decodes a file of rank 0's folder on every rank. `None` if there is no such file.
    fn read<T>(&self, name: &str, decode: impl FnOnce(&[u8]) -> Result<T, String>) -> Result<Option<T>> {
        let path = self.path(name);
        let own = (self.folder.is_some() && path.exists()).then(|| read_safetensors(&path)).transpose();
        let bytes = self.cluster.exchange_bytes(self.cluster.agree(own)?.unwrap_or_default()).swap_remove(0);
        (!bytes.is_empty()).then(|| decode(&bytes)).transpose().map_err(|problem| Error::file(&path, problem))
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
