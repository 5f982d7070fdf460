//! The files that say which rows a run trained and tested on. `docs/formats.md` describes them.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::folder::SPLIT;
use crate::data::split::{Earlier, KeyOf, SeenRows, Ties};
use crate::data::{Data, Division, Input, Schema, Split};
use crate::files::read_safetensors;
use crate::model::Model;
use crate::tensor_file::{TensorFile, TensorWriter};
use crate::{Error, Result};

const SEEN_BY_START: &str = "seen_by_start";

/// All that is needed to read a run's data again, and to recognise its rows in another file.
pub struct SavedSplit {
    pub division: Division,
    /// Checksums of the training rows and of the test rows, as they were read.
    pub fingerprints: [u32; 2],
    /// A table's columns before any were selected.
    input: Option<Input>,
    /// The rows of this run, and of those that it started from.
    seen: Vec<SeenRows>,
}

#[derive(Serialize, Deserialize)]
struct Header {
    rule: Split,
    time_column: Option<String>,
    fingerprints: [u32; 2],
    input: Option<Input>,
    seen: Vec<KeyOf>,
}

impl SavedSplit {
    /// `data` is as it was read, and the saved model is trained and tested as in `last`.
    pub fn new(data: &Data, last: &Data, earlier: &Earlier) -> Self {
        let Division { train, test, .. } = last.division();
        Self {
            division: data.division(),
            fingerprints: data.fingerprints(),
            input: Some(data.schema.input.clone()).filter(|input| !input.fields().is_empty()),
            seen: earlier.seen_after(&data.keys, &train, &test),
        }
    }

    /// `None` if the run in `folder` has no such file, as before version 3.
    pub fn read(folder: &Path) -> Result<Option<Self>> {
        let path = folder.join(SPLIT);
        let read = || Self::decode(&read_safetensors(&path)?).map_err(|problem| Error::file(&path, problem));
        path.is_file().then(read).transpose()
    }

    pub fn into_earlier(self) -> Earlier {
        Earlier { seen: self.seen, time_column: self.division.ties.time_column.clone() }
    }

    /// The schema that reads the run's data for all its models. `trained` is that of any of them.
    pub fn schema(&self, trained: &Schema) -> Schema {
        Schema { input: self.input.as_ref().unwrap_or(&trained.input).clone(), target: trained.target.clone() }
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let Division { rule, ties, train, test, seen } = &self.division;
        let mut file = TensorWriter::default();
        for (name, rows) in [("train", train), ("test", test), ("units", &ties.units), ("times", &ties.times)] {
            file.indices(name.into(), rows);
        }
        if !seen.is_empty() {
            file.indices(SEEN_BY_START.into(), seen);
        }
        for (index, seen) in self.seen.iter().enumerate() {
            for (name, keys) in [("trained", &seen.trained), ("tested", &seen.tested)] {
                file.bytes(&format!("{name}/{index}"), keys.iter().flat_map(|key| key.to_le_bytes()).collect());
            }
        }
        let header = Header {
            rule: rule.clone(),
            time_column: ties.time_column.clone(),
            fingerprints: self.fingerprints,
            input: self.input.clone(),
            seen: self.seen.iter().map(|seen| seen.of.clone()).collect(),
        };
        file.finish_checked("split", header)
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, String> {
        let file = intact(bytes)?;
        let Header { rule, time_column, fingerprints, mut input, seen: kinds } = file.header("split")?;
        // Reading a table needs no scaling, so none is stored.
        if let Some(input) = &mut input {
            (input.offset, input.scale) = (vec![0.0; input.shape.channels], vec![1.0; input.shape.channels]);
        }
        let keys = |name: &str, index: usize| {
            let bytes = file.bytes(&format!("{name}/{index}"));
            bytes.map(|bytes| bytes.as_chunks().0.iter().copied().map(u64::from_le_bytes).collect())
        };
        let seen = |(index, of)| Ok(SeenRows { of, trained: keys("trained", index)?, tested: keys("tested", index)? });
        let seen = kinds.into_iter().enumerate().map(seen).collect::<Result<_, String>>()?;
        let ties = Ties { units: file.indices("units")?, times: file.indices("times")?, time_column };
        let seen_by_start = if file.shape(SEEN_BY_START).is_some() { file.indices(SEEN_BY_START)? } else { Vec::new() };
        let division = Division {
            rule,
            ties: ties.into(),
            train: file.indices("train")?,
            test: file.indices("test")?,
            seen: seen_by_start.into(),
        };
        Ok(Self { division, fingerprints, input, seen })
    }
}

#[derive(Serialize, Deserialize)]
struct HoldoutsHeader {
    /// Those of the split that the models were trained for.
    fingerprints: [u32; 2],
}

pub fn encode_holdouts(models: &[Model], fingerprints: [u32; 2]) -> Vec<u8> {
    let mut file = TensorWriter::default();
    models.iter().enumerate().for_each(|(index, model)| file.bytes(&format!("model/{index}"), model.to_bytes()));
    file.finish_checked("holdouts", HoldoutsHeader { fingerprints })
}

/// Gives no models if they were trained on other data.
pub fn decode_holdouts(bytes: &[u8], fingerprints: [u32; 2]) -> Result<Vec<Model>, String> {
    let file = intact(bytes)?;
    let header: HoldoutsHeader = file.header("holdouts")?;
    let count = if header.fingerprints == fingerprints { file.names().len() } else { 0 };
    (0..count).map(|index| Model::decode(file.bytes(&format!("model/{index}"))?)).collect()
}

fn intact(bytes: &[u8]) -> Result<TensorFile<'_>, String> {
    let file = TensorFile::new(bytes)?;
    if file.is_intact() == Some(true) { Ok(file) } else { Err("its checksum does not match; copy it again".into()) }
}
