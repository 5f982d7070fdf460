//! A run on disk: its model, its history, and the rows that it was tested on.

use std::path::{Path, PathBuf};

use serde::Deserialize;

use super::request::{RunConfig, TrainConfig};
use crate::data::{Data, DataConfig, Dataset, Prior, SplitKind};
use crate::error::require;
use crate::files::{read_safetensors, read_text};
use crate::message::key::SOURCE;
use crate::model::{MODEL_FILE, Model};
use crate::spec::parse_toml;
use crate::store::{CHECKPOINT, CONFIG, HOLDOUTS, METRICS, SavedSplit, decode_holdouts, folder_of, relocate};
use crate::trainer::{Checkpoint, EpochMetrics};
use crate::{Error, Observer, Result};

const FIRST_WITH_SPLIT: u32 = 3;

/// A saved run, opened for reading.
#[derive(Clone, Debug)]
pub struct SavedRun {
    model: Model,
    path: PathBuf,
    /// `None` for a model file that was moved or renamed.
    folder: Option<PathBuf>,
    /// `None` if the run is finished.
    #[cfg_attr(not(feature = "report"), expect(dead_code, reason = "only the report shows it"))]
    pub(crate) steps_so_far: Option<usize>,
}

impl SavedRun {
    /// Opens a run's folder, or a model file.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        Ok(Self {
            model: Model::load(path)?,
            path: path.into(),
            folder: folder_of(path).map(Into::into),
            steps_so_far: None,
        })
    }

    /// As [`open`](Self::open), but a run that is still going, or was stopped, gives the model of its last checkpoint.
    pub fn open_latest(path: impl AsRef<Path>, observer: &dyn Observer) -> Result<Self> {
        let path = path.as_ref();
        let [model, config, checkpoint] = [MODEL_FILE, CONFIG, CHECKPOINT].map(|name| path.join(name));
        if model.exists() || !config.exists() {
            return Self::open(path);
        }
        if !checkpoint.exists() {
            return Err(Error::file(path, "this run has saved no checkpoint yet; try again in a few seconds"));
        }
        let in_checkpoint = |problem| Error::file(&checkpoint, problem);
        let description = RunConfig::parse(&read_text(&config)?, &config)?.train.model;
        let description = description.ok_or_else(|| Error::file(&config, "it has no network; undo the edit"))?;
        let state = Checkpoint::decode(&read_safetensors(&checkpoint)?).map_err(in_checkpoint)?;
        let step = state.progress.step;
        let model = state.into_model(description).map_err(in_checkpoint)?;
        observer.say(&format!("{} is not finished; this is its model after {step} steps", path.display()));
        Ok(Self { model: model.compacted(), path: path.into(), folder: Some(path.into()), steps_so_far: Some(step) })
    }

    /// The trained model.
    pub fn model(&self) -> &Model {
        &self.model
    }

    /// The path that the run was opened from.
    pub fn path(&self) -> &Path {
        &self.path
    }

    fn file(&self, name: &str) -> Option<PathBuf> {
        self.folder.as_ref().map(|folder| folder.join(name)).filter(|path| path.is_file())
    }

    /// The metrics of each epoch. Empty for a model file without its run's folder.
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

    fn checkpoint(&self) -> Option<Checkpoint> {
        Checkpoint::decode(&read_safetensors(&self.file(CHECKPOINT)?).ok()?).ok()
    }

    /// The rows to score the model on: the rows of `data`, or else the run's own test rows.
    ///
    /// Fails if the model was trained on the run's own. [`Scoring`](super::Scoring) serves such a run too.
    pub fn test_data(&self, data: Option<&DataConfig>, observer: &dyn Observer) -> Result<Dataset> {
        if let Some(data) = data {
            return self.model.schema().read(data, observer);
        }
        let (data, _) = self.own_data(observer)?;
        require!(
            data.test.rows() > 0,
            "{} was trained on all its rows; name others with {SOURCE}",
            self.path.display()
        );
        Ok(data.test)
    }

    /// As [`Model::thresholded`]. Any batch norms are measured again on the run's training rows, or else on `data`.
    /// With `data`, so are the ranges for [`Model::in_integers`].
    pub fn thresholded(&self, percent: f64, data: Option<&DataConfig>, observer: &dyn Observer) -> Result<Model> {
        let model = &self.model;
        if data.is_none() && !model.has_stale_norms(&model.with_largest(percent)?) {
            return model.thresholded(percent);
        }
        match (self.own_data(&()), data) {
            (Ok((own, _)), Some(_)) => Ok(model.thresholded_on(percent, &own.train)?.calibrated_on(&own.train)),
            (Ok((own, _)), None) => model.thresholded_on(percent, &own.train),
            (Err(_), Some(data)) => model.thresholded_with(percent, data, None, observer),
            (Err(_), None) => model.thresholded(percent),
        }
    }

    /// A `model` from this run with the ranges for [`Model::in_integers`], if it lacks them and the run's data is at hand.
    pub fn with_ranges(&self, model: Model) -> Model {
        match (!model.is_calibrated()).then(|| self.own_data(&())) {
            Some(Ok((own, _))) => model.calibrated_on(&own.train),
            _ => model,
        }
    }

    /// The data of the saved model, and the holdouts with their models. Fails if the data has changed.
    pub(super) fn own_data(&self, observer: &dyn Observer) -> Result<(Data, Vec<(Model, Data)>)> {
        #[derive(Deserialize)]
        struct Provenance {
            #[serde(default)]
            version: u32,
            data: DataConfig,
            train: Option<TrainConfig>,
        }
        let unknown =
            || Error::setting(format!("{} does not say what it was tested on; pass {SOURCE}", self.path.display()));
        let (Some(folder), Some(path)) = (&self.folder, self.file(CONFIG)) else { return Err(unknown()) };
        let Provenance { version, data: mut source, train } =
            parse_toml(&read_text(&path)?).map_err(|problem| Error::file(&path, problem))?;
        for (file, _) in source.paths_mut() {
            relocate(file, folder, SOURCE, observer)?;
        }
        let seed = train.as_ref().map(|train| train.seed);
        let changed = || {
            Error::file(
                &source.source,
                format!("this is not the data that the run was tested on; name the rows to score with {SOURCE}"),
            )
        };

        let Some(split) = SavedSplit::read(folder)? else {
            // The fingerprint covers all the columns that training read, and the model may need fewer.
            let checkpoint = self
                .checkpoint()
                .filter(|checkpoint| checkpoint.model().schema().width() == self.model.schema().width());
            if checkpoint.is_none() && version >= FIRST_WITH_SPLIT {
                return Err(unknown());
            }
            let schema = checkpoint.as_ref().map_or(&self.model, Checkpoint::model).schema();
            let data = Data::load_as(&source, Prior::Run(schema, None), seed, observer)?;
            let is_same = checkpoint.is_none_or(|checkpoint| checkpoint.fingerprint[1] == data.fingerprints()[1]);
            return if is_same { Ok((data, Vec::new())) } else { Err(changed()) };
        };
        let data = Data::load_as(
            &source,
            Prior::Run(&split.schema(self.model.schema()), Some(&split.division)),
            seed,
            observer,
        )?;
        // Given test rows stay what they are, whatever becomes of the training file.
        let [train_is_same, test_is_same] = [0, 1].map(|side| data.fingerprints()[side] == split.fingerprints[side]);
        if !test_is_same || (!train_is_same && data.split.kind != SplitKind::Given) {
            return Err(changed());
        }
        if data.split.kind == SplitKind::Given {
            return Ok((data, Vec::new()));
        }
        let (data, holdouts) = data.with_holdouts(train.and_then(|train| train.folds), seed.unwrap_or(0))?;
        let read = |path: PathBuf| {
            decode_holdouts(&read_safetensors(&path)?, split.fingerprints)
                .map_err(|problem| Error::file(&path, problem))
        };
        let models = self.file(HOLDOUTS).map(read).transpose()?.unwrap_or_default();
        if models.len() == holdouts.len() {
            Ok((data, models.into_iter().zip(holdouts).collect()))
        } else {
            Err(unknown())
        }
    }
}
