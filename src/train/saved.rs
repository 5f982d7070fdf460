//! A run on disk: its model, its history, and the rows that it was tested on.

use std::path::{Path, PathBuf};

use serde::Deserialize;

use super::request::{RunConfig, TrainConfig};
use crate::data::{Data, DataConfig, Dataset};
use crate::files::{read_safetensors, read_text};
use crate::message::key::SOURCE;
use crate::model::{MODEL_FILE, Model};
use crate::spec::parse_toml;
use crate::store::{CHECKPOINT, CONFIG, METRICS, relocate};
use crate::trainer::{Checkpoint, EpochMetrics};
use crate::{Error, Observer, Result};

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
        let folder = if path.is_dir() { Some(path) } else { path.parent().filter(|_| path.ends_with(MODEL_FILE)) };
        Ok(Self { model: Model::load(path)?, path: path.into(), folder: folder.map(Into::into), steps_so_far: None })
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
            Error::setting(format!("{} does not say what it was tested on; pass {SOURCE}", self.path.display()))
        })?;
        let Provenance { mut data, train } =
            parse_toml(&read_text(&path)?).map_err(|problem| Error::file(&path, problem))?;
        let mut has_moved = false;
        for (file, _) in data.paths_mut() {
            has_moved |= relocate(file, path.parent().unwrap_or(&path), SOURCE, observer)?;
        }
        // The fingerprint covers all the columns that training read, and the model may need fewer.
        let checkpoint = self.checkpoint().filter(|checkpoint| checkpoint.model().schema().width() == schema.width());
        let schema = checkpoint.as_ref().map_or(schema, |checkpoint| checkpoint.model().schema());
        let Data { train, test, .. } = Data::load_as(&data, Some(schema), train.map(|train| train.seed), observer)?;
        if checkpoint
            .as_ref()
            .is_some_and(|checkpoint| checkpoint.fingerprint[1] != test.fingerprint(schema.input.needed_values()))
        {
            let problem = "this is not the data that the run was tested on";
            if has_moved {
                return Err(Error::file(&data.source, format!("{problem}; name the rows to score with {SOURCE}")));
            }
            observer.say(&format!(
                "{}: {problem}, so some of its test rows may have been trained on",
                data.source.display()
            ));
        }
        if test.rows() == 0 {
            observer.say(&format!(
                "the model was fitted without test data, so these are its training rows; {SOURCE} names others"
            ));
        }
        Ok(if test.rows() > 0 { test } else { train })
    }
}
