//! The model file. `docs/formats.md` describes it.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::Model;
use crate::data::Schema;
use crate::files::{read_safetensors, write_atomically};
use crate::graph::integer::Ranges;
use crate::graph::{Graph, Layer, LayerTensors, Plan};
use crate::spec::Description;
use crate::tensor_file::{TensorFile, TensorWriter};
use crate::{Error, Result};

pub(crate) const MODEL_FILE: &str = "model.safetensors";
const FORMAT: &str = "model";
const BASELINE: &str = "input/baseline";
const FIRST_WITH_CHECKSUM: u32 = 3;

#[derive(Serialize, Deserialize)]
pub(crate) struct Header {
    method: String,
    /// In TOML, as `train --model` reads it.
    network: String,
    #[serde(flatten)]
    schema: Schema,
}

/// Whether a safetensors file is a sparsewolf model, of any version.
pub(crate) fn is_ours(file: &TensorFile) -> bool {
    file.stamp().is_some_and(|(format, _)| format == FORMAT)
}

impl Model {
    /// Loads a model file, or the model in a run's folder. The whole file is validated first.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let file = if path.is_dir() { path.join(MODEL_FILE) } else { path.into() };
        if path.is_dir() && !file.exists() {
            return Err(Error::file(
                path,
                format!(
                    "there is no {MODEL_FILE} here; if this run is unfinished, let it end or continue it with `train --resume`"
                ),
            ));
        }
        Self::decode(&read_safetensors(&file)?).map_err(|problem| Error::file(&file, problem))
    }

    /// As [`load`](Self::load), for a file that is in memory or built into the program.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        Self::decode(bytes).map_err(|problem| Error::file(Path::new(MODEL_FILE), problem))
    }

    /// Writes the model's file atomically.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        write_atomically(path.as_ref(), &self.to_bytes())
    }

    /// The bytes of the model's file. Each layer is stored sparse, unless dense is smaller.
    pub fn to_bytes(&self) -> Vec<u8> {
        let input = &self.schema.input;
        let mut file = TensorWriter::default();
        for (name, values, neutral) in [("input/offset", &input.offset, 0.0), ("input/scale", &input.scale, 1.0)] {
            if values.iter().any(|&value| value != neutral) {
                file.floats(name.into(), values, vec![values.len()]);
            }
        }
        self.baseline.iter().for_each(|means| file.short_floats(BASELINE.into(), means, vec![means.len()]));
        for (layer, parameters) in self.graph.layers() {
            parameters.write_smallest(layer, &mut file);
        }
        self.ranges.iter().for_each(|ranges| ranges.write(&mut file));
        file.finish_checked(FORMAT, self.header())
    }

    pub(crate) fn header(&self) -> Header {
        Header { method: self.method.clone(), network: self.description.to_toml(), schema: self.schema.clone() }
    }

    pub(crate) fn decode(bytes: &[u8]) -> Result<Self, String> {
        let file = TensorFile::new(bytes)?;
        let mut header: Header = file.header(FORMAT)?;
        header.schema.input.migrate(file.version());
        let damaged = |problem: &str| format!("the model is damaged: {problem}; copy it again");
        if !file.is_intact().unwrap_or(file.version() < FIRST_WITH_CHECKSUM) {
            return Err(damaged("its checksum does not match"));
        }
        Self::assemble(header, &file).map_err(|problem| damaged(&problem))
    }

    fn assemble(Header { method, network, mut schema }: Header, file: &TensorFile) -> Result<Self, String> {
        let description = Description::from_toml(&network)?;
        if !schema.is_consistent() {
            return Err("its columns or labels do not fit its network".into());
        }
        let plan = Plan::new(&description, schema.input.shape, schema.target.outputs())?;
        let read = |layer: &Layer| layer.op.read(LayerTensors { file, prefix: &layer.spec.name });
        let parameters = plan.layers().iter().map(read).collect::<Result<_, _>>()?;

        let channels = schema.input.shape.channels;
        let per_channel = |name, neutral| match file.shape(name) {
            Some(_) => file.floats(name, &[channels]),
            None => Ok(vec![neutral; channels]),
        };
        schema.input.offset = per_channel("input/offset", 0.0)?;
        schema.input.scale = per_channel("input/scale", 1.0)?;
        let ranges = Ranges::read(file, &plan)?;
        let baseline = file.shape(BASELINE).map(|_| file.floats(BASELINE, &[channels])).transpose()?;
        Ok(Self { ranges, baseline, ..Self::new(description, schema, method, Graph { plan, parameters }) })
    }
}
