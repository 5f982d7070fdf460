//! Training that lives in a folder, and survives being stopped.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::checkpoint::Checkpoint;
use super::folder::{CHECKPOINT, CONFIG, Destination, Folder, METRICS};
use super::init::Init;
use super::trainer::Trainer;
use super::{EpochMetrics, Outcome, TrainConfig};
use crate::data::{Data, DataConfig, Dataset};
use crate::files::{read_safetensors, read_text};
use crate::model::{MODEL_FILE, Model};
use crate::spec::parse_toml;
use crate::{Cluster, Error, Observer, Result};

const VERSION: u32 = 1;

/// Everything that decides a run's result. It is the run's `config.toml`.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct RunConfig {
    version: u32,
    /// Rounding depends on it, so a resumed run takes the same number.
    pub threads: usize,
    /// The least time between checkpoints. They never take more than a twentieth of the run, unless this is zero.
    pub checkpoint_seconds: f64,
    /// The data.
    pub data: DataConfig,
    /// The network and the method.
    pub train: TrainConfig,
}

impl RunConfig {
    /// With all the cores that this process may use.
    pub fn new(data: DataConfig, train: TrainConfig) -> Self {
        let threads = std::thread::available_parallelism().map_or(1, usize::from);
        Self { version: VERSION, threads, checkpoint_seconds: 2.0, data, train }
    }

    fn to_toml(&self) -> Result<String> {
        toml::to_string(self).map_err(|error| Error::Setting(format!("the settings cannot be saved: {error}")))
    }

    fn parse(text: &str, path: &Path) -> Result<Self> {
        let mut config: Self = parse_toml(text, VERSION).map_err(|problem| Error::file(path, problem))?;
        config.train.model = config
            .train
            .model
            .map(|model| model.checked()?.with_usable_recipes())
            .transpose()
            .map_err(|problem| Error::file(path, problem))?;
        Ok(config)
    }
}

/// A run that this process is about to train. In a cluster, rank 0 alone touches the folder.
pub struct Run {
    config: RunConfig,
    cluster: Cluster,
    folder: Option<Folder>,
    /// Empty before the first.
    checkpoint: Vec<u8>,
    is_new: bool,
}

impl Run {
    /// A new run.
    pub fn create(destination: &Destination, mut config: RunConfig, cluster: &Cluster) -> Result<Self> {
        config.data = config.data.absolute();
        config.train.init = config.train.init.map(|path| std::path::absolute(&path).unwrap_or(path));
        // The request is saved before the data is read, so that there is no moment without a run to resume.
        let start = || {
            config.to_toml().and_then(|text| {
                Folder::create(destination).and_then(|folder| folder.write(CONFIG, text.as_bytes()).map(|()| folder))
            })
        };
        let folder = cluster.agree((cluster.rank() == 0).then(start).transpose())?;
        Ok(Self { config, cluster: cluster.clone(), folder, checkpoint: Vec::new(), is_new: true })
    }

    /// The run in `folder`, from its last checkpoint.
    pub fn resume(folder: &Path, cluster: &Cluster) -> Result<Self> {
        let root = if folder.is_file() { folder.parent().unwrap_or(folder) } else { folder };
        let read = || {
            let folder = Folder::reopen(root)?;
            let checkpoint =
                if folder.path(CHECKPOINT).exists() { read_safetensors(&folder.path(CHECKPOINT))? } else { Vec::new() };
            Ok(((read_text(&folder.path(CONFIG))?.into_bytes(), checkpoint), folder))
        };
        let (files, folder) = cluster.agree((cluster.rank() == 0).then(read).transpose())?.unzip();
        let [config, checkpoint] =
            <[Vec<u8>; 2]>::from(files.unwrap_or_default()).map(|bytes| cluster.exchange_bytes(bytes).swap_remove(0));
        let config = RunConfig::parse(&String::from_utf8_lossy(&config), &root.join(CONFIG))?;
        Ok(Self { config, cluster: cluster.clone(), folder, checkpoint, is_new: false })
    }

    /// The run's folder. `None` on ranks other than 0.
    pub fn folder(&self) -> Option<&Path> {
        self.folder.as_ref().map(Folder::root)
    }

    /// The run's settings, which may be changed before it is trained.
    pub fn config_mut(&mut self) -> &mut RunConfig {
        &mut self.config
    }

    /// Trains to the end and saves the model. On [`Error::Interrupted`], a checkpoint has been saved.
    pub fn train(mut self, observer: &dyn Observer) -> Result<Outcome> {
        let result = crate::with_threads(self.config.threads, || self.train_here(observer));
        match (&result, self.folder) {
            (Ok(_), Some(folder)) => folder.publish()?,
            (Err(Error::Interrupted), _) => {}
            (Err(error), Some(folder))
                if self.is_new && (matches!(error, Error::Diverged { .. }) || !folder.path(CHECKPOINT).exists()) =>
            {
                folder.discard()
            }
            _ => {}
        }
        result
    }

    fn train_here(&mut self, observer: &dyn Observer) -> Result<Outcome> {
        let path = self.folder.as_ref().map_or(CHECKPOINT.into(), |folder| folder.path(CHECKPOINT));
        let (cluster, in_checkpoint) = (self.cluster.clone(), |problem| Error::file(&path, problem));
        let checkpoint = Some(std::mem::take(&mut self.checkpoint)).filter(|bytes| !bytes.is_empty());
        let checkpoint = checkpoint.map(|bytes| Checkpoint::decode(&bytes)).transpose().map_err(in_checkpoint)?;
        let (init, data) = cluster.agree(self.load(checkpoint.as_ref(), observer))?;
        let fingerprint = [data.train.fingerprint(), data.test.fingerprint()];
        cluster.check_same("settings", &TrainConfig { init: None, ..self.config.train.clone() })?;
        cluster.check_same("data", &(fingerprint, &data.schema))?;
        if checkpoint.as_ref().is_some_and(|checkpoint| checkpoint.fingerprint != fingerprint) {
            return Err(Error::file(
                &self.config.data.source,
                "the data has changed since the run began; restore it, or start a new run",
            ));
        }

        let mut trainer = cluster.agree(Trainer::new(&self.config.train, &data, init.as_ref(), &cluster))?;
        match checkpoint {
            Some(checkpoint) => trainer.restore(checkpoint).map_err(in_checkpoint)?,
            None if init.is_some() && cluster.size() > 1 => cluster
                .check_same("starting weights", &crc32fast::hash(&trainer.checkpoint(fingerprint)?.model.to_bytes()))?,
            None => {}
        }
        self.write(CONFIG, || self.config.to_toml().map(String::into_bytes))?;
        let (name, method) =
            (self.config.train.model.as_ref().map_or("", |model| model.name()), self.config.train.method);
        let resumed = Some(trainer.progress.step)
            .filter(|&step| step > 0)
            .map_or(String::new(), |step| format!(", from step {step}"));
        observer.note(&format!(
            "training {name} by {method} on {} rows: {} steps{resumed}",
            data.train.rows(),
            trainer.steps()
        ));

        let save = |trainer: &Trainer| {
            self.write(CHECKPOINT, || Ok(trainer.checkpoint(fingerprint)?.into_bytes()))?;
            self.write(METRICS, || {
                Ok(trainer.progress.history.iter().flat_map(|epoch| json_line(epoch).into_bytes()).collect())
            })
        };
        let interval = Duration::try_from_secs_f64(self.config.checkpoint_seconds).unwrap_or(Duration::MAX);
        let (mut saved, mut cost) = (Instant::now(), Duration::ZERO);
        let result = trainer.run(observer, |trainer| {
            if interval.is_zero() || saved.elapsed() >= interval.max(20 * cost) {
                let start = Instant::now();
                save(trainer)?;
                (saved, cost) = (Instant::now(), start.elapsed());
            }
            Ok(())
        });
        if matches!(result, Ok(()) | Err(Error::Interrupted)) {
            save(&trainer)?;
        }
        let outcome = result.and_then(|()| trainer.finish())?;
        self.write(MODEL_FILE, || Ok(outcome.model.to_bytes())).map(|()| outcome)
    }

    /// Reads the data, and resolves the config by it.
    fn load(&mut self, checkpoint: Option<&Checkpoint>, observer: &dyn Observer) -> Result<(Option<Init>, Data)> {
        let RunConfig { data, train, .. } = &mut self.config;
        train.device.open()?;
        let init = if checkpoint.is_some() { None } else { Init::open(train)? };
        let known = checkpoint.map(|checkpoint| checkpoint.model.schema()).or(init.as_ref().and_then(Init::schema));
        let loaded = Data::load_as(data, known, Some(train.seed), observer)?;
        let (schema, tested) = (&loaded.schema, loaded.test.rows());
        observer
            .note(&format!("{}: {schema}; {tested} test rows", data.source.file_name().unwrap_or_default().display()));
        let data;
        (*train, data) = train.resolved(loaded, init.as_ref(), observer)?;
        Ok((init, data))
    }

    fn write(&self, name: &str, bytes: impl FnOnce() -> Result<Vec<u8>>) -> Result<()> {
        self.folder.as_ref().map_or(Ok(()), |folder| folder.write(name, &bytes()?))
    }
}

pub(super) fn json_line(value: &impl Serialize) -> String {
    serde_json::to_string(value).expect("a line is plain data") + "\n"
}

/// A finished run, for reading.
#[derive(Clone, Debug)]
pub struct SavedRun {
    model: Model,
    path: PathBuf,
    /// `None` for a model file that was moved or renamed.
    folder: Option<PathBuf>,
}

impl SavedRun {
    /// Opens a run's folder, or a model file.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let folder = if path.is_dir() { Some(path) } else { path.parent().filter(|_| path.ends_with(MODEL_FILE)) };
        Ok(Self { model: Model::load(path)?, path: path.into(), folder: folder.map(Into::into) })
    }

    /// The trained model.
    pub fn model(&self) -> &Model {
        &self.model
    }

    /// The path that it was opened by.
    pub fn path(&self) -> &Path {
        &self.path
    }

    fn file(&self, name: &str) -> Option<PathBuf> {
        self.folder.as_ref().map(|folder| folder.join(name)).filter(|path| path.is_file())
    }

    /// The figures of each epoch. Empty for a model file by itself.
    pub fn history(&self) -> Result<Vec<EpochMetrics>> {
        let Some(path) = self.file(METRICS) else { return Ok(Vec::new()) };
        let text = std::fs::read_to_string(&path).map_err(Error::io("read", &path))?;
        let parse = |(line, number)| {
            serde_json::from_str(line).map_err(|_| {
                Error::file(&path, format!("line {number} is damaged; `train --resume` writes the file again"))
            })
        };
        text.lines().zip(1..).map(parse).collect()
    }

    /// The rows to score it on: those of `data`, or else the ones that the run itself was tested on.
    pub fn test_data(&self, data: Option<&DataConfig>, observer: &dyn Observer) -> Result<Dataset> {
        #[derive(Deserialize)]
        struct Provenance {
            data: DataConfig,
            train: Option<TrainConfig>,
        }
        let schema = self.model.schema();
        if let Some(data) = data {
            return schema.read(data, observer);
        }
        let path = self.file(CONFIG).ok_or_else(|| {
            Error::Setting(format!("{} does not say what it was tested on; pass --data", self.path.display()))
        })?;
        let Provenance { data, train } =
            parse_toml(&read_text(&path)?, VERSION).map_err(|problem| Error::file(&path, problem))?;
        let Data { train, test, .. } = Data::load_as(&data, Some(schema), train.map(|train| train.seed), observer)?;
        if test.rows() == 0 {
            observer
                .note("the model was fitted without test data, so these are its training rows; --data names others");
        }
        Ok(if test.rows() > 0 { test } else { train })
    }
}
