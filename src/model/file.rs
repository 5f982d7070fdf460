//! The model file. `docs/formats.md` describes it.

use std::path::Path;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Model, TensorFile, TensorWriter};
use crate::data::{Layout, Schema, Target};
use crate::files::{read_safetensors, write_atomically};
use crate::kernel::norm::Moments;
use crate::kernel::{Csr, Shape, Support};
use crate::nn::{Operation, Parameters, Stage};
use crate::spec::Description;
use crate::{Error, Result};

pub(crate) const MODEL_FILE: &str = "model.safetensors";
const FORMAT: &str = "model";
const VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
pub(super) struct Header {
    method: String,
    /// In TOML, as `train --model` reads it.
    network: String,
    #[serde(flatten)]
    schema: Schema,
}

/// Whether a safetensors file is a model of ours, of any version.
pub(crate) fn is_ours(file: &TensorFile) -> bool {
    file.stamp().is_some_and(|(format, _)| format == FORMAT)
}

impl Model {
    /// Opens a model file, or the one in a run's folder. All of it is checked before it is used.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let file = if path.is_dir() { path.join(MODEL_FILE) } else { path.into() };
        if path.is_dir() && !file.exists() {
            return Err(Error::file(
                path,
                format!("there is no {MODEL_FILE} here; if this run is unfinished, continue it with `train --resume`"),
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

    /// The model's file. Each layer is stored sparse, unless dense is smaller.
    pub fn to_bytes(&self) -> Vec<u8> {
        let (mut file, input) = (TensorWriter::default(), &self.schema.input);
        for (name, values, neutral) in [("input/offset", &input.offset, 0.0), ("input/scale", &input.scale, 1.0)] {
            if values.iter().any(|&value| value != neutral) {
                file.floats(name.into(), values, vec![values.len()]);
            }
        }
        for (stage, parameters) in self.stages.iter().zip(&self.parameters) {
            let name = |part: &str| format!("{}.{part}", stage.layer.name);
            parameters
                .vectors()
                .into_iter()
                .for_each(|(part, vector)| file.floats(name(part), vector, vec![vector.len()]));
            match parameters.weights() {
                // A checkpoint's edges may be zero for the moment, which the dense form would forget.
                Some(weights) if weights.support.density() > 2.0 / 3.0 && !weights.values.contains(&0.0) => {
                    file.floats(name("weight"), &weights.to_dense(), stage.weight_shape());
                }
                Some(Csr { support, values }) => {
                    file.floats(name("values"), values, vec![values.len()]);
                    file.indices(name("inputs"), support.inputs());
                    file.indices(name("offsets"), support.offsets());
                }
                None => {}
            }
        }
        file.finish(FORMAT, VERSION, self.header())
    }

    pub(super) fn header(&self) -> Header {
        Header { method: self.method.clone(), network: self.description.to_toml(), schema: self.schema.clone() }
    }

    pub(crate) fn decode(bytes: &[u8]) -> Result<Self, String> {
        let file = TensorFile::new(bytes)?;
        let header = file.header(FORMAT, VERSION)?;
        Self::assemble(header, &file).map_err(|problem| format!("the model is damaged: {problem}; copy it again"))
    }

    fn assemble(Header { method, network, mut schema }: Header, file: &TensorFile) -> Result<Self, String> {
        let description: Description = network.parse().map_err(|error: Error| error.to_string())?;
        check(&schema)?;
        let stages = description.plan(schema.input.shape, schema.target.outputs())?;
        let parameters =
            stages.iter().map(|stage| read_parameters(file, stage, &stage.layer.name)).collect::<Result<_, _>>()?;
        let channels = schema.input.shape.channels;
        let optional = |name, neutral| {
            if file.shape(name).is_some() { file.floats(name, &[channels]) } else { Ok(vec![neutral; channels]) }
        };
        (schema.input.offset, schema.input.scale) = (optional("input/offset", 0.0)?, optional("input/scale", 1.0)?);
        Ok(Self { description, schema, method, stages, parameters })
    }
}

fn check(Schema { input, target }: &Schema) -> Result<(), String> {
    let input_fits = match &input.layout {
        Layout::Array => true,
        Layout::Sparse { first_index } => *first_index <= 1 && input.shape.positions() == 1,
        Layout::Table { columns, width } => {
            let channels = columns.iter().map(|column| column.channels()).sum();
            input.shape == Shape::flat(channels)
                && *width <= crate::spec::MOST_VALUES
                && columns.iter().all(|column| column.position < *width && column.channels() > 0)
        }
    };
    let target_fits = match target {
        Target::Classes { labels, .. } => !labels.is_empty(),
        Target::Number { offset, scale, .. } => offset.is_finite() && scale.is_normal(),
    };
    if input_fits && target_fits { Ok(()) } else { Err("its columns or labels do not fit its network".into()) }
}

/// A layer's parameters from the tensors under `prefix`.
pub(super) fn read_parameters(file: &TensorFile, stage: &Stage, prefix: &str) -> Result<Parameters, String> {
    let name = |part: &str| if prefix.is_empty() { part.into() } else { format!("{prefix}.{part}") };
    let vector = |part: &str| file.floats(&name(part), &[stage.output.channels]);
    Ok(match stage.operation {
        Operation::Pool(_) => Parameters::None,
        Operation::Norm => {
            let moments = Moments { mean: vector("running_mean")?, variance: vector("running_var")? };
            if moments.variance.iter().any(|&variance| variance < 0.0) {
                return Err(format!("`{prefix}` has a negative variance"));
            }
            Parameters::Norm { scale: vector("weight")?, shift: vector("bias")?, moments }
        }
        Operation::Affine { window, bias, .. } => {
            let weights = if file.shape(&name("values")).is_none() {
                Csr::from_dense(&file.floats(&name("weight"), &stage.weight_shape())?, window.fan_in())
            } else {
                let (offsets, inputs) = (file.indices(&name("offsets"))?, file.indices(&name("inputs"))?);
                let support = Support::new(window.fan_in(), offsets, inputs)
                    .map_err(|problem| format!("in `{prefix}`, {problem}"))?;
                if support.nodes() != window.nodes {
                    return Err(format!(
                        "`{prefix}` has {} nodes, where the network needs {}",
                        support.nodes(),
                        window.nodes
                    ));
                }
                Csr { values: file.floats(&name("values"), &[support.edges()])?, support: Arc::new(support) }
            };
            Parameters::Affine { weights, bias: bias.then(|| vector("bias")).transpose()? }
        }
    })
}
