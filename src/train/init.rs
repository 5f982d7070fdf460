//! Starting from weights that were trained before.

use std::path::PathBuf;

use super::{Method, TrainConfig, defaults};
use crate::data::{Data, Schema};
use crate::files::read_safetensors;
use crate::graph::{Layer, Parameters, Plan};
use crate::model::{Model, StateDict, is_ours};
use crate::spec::{Description, Recipe};
use crate::tensor_file::TensorFile;
use crate::{Error, Observer, Result};

pub(super) struct Init {
    path: PathBuf,
    /// `None` if the file is PyTorch's.
    model: Option<Model>,
    /// PyTorch's file.
    bytes: Vec<u8>,
}

impl Init {
    pub fn open(config: &TrainConfig) -> Result<Option<Self>> {
        let Some(path) = config.init.clone() else { return Ok(None) };
        let bytes = if path.is_dir() { Vec::new() } else { read_safetensors(&path)? };
        let is_model =
            path.is_dir() || is_ours(&TensorFile::new(&bytes).map_err(|problem| Error::file(&path, problem))?);
        let model = is_model.then(|| Model::load(&path)).transpose()?;
        Ok(Some(Self { path, bytes: if is_model { Vec::new() } else { bytes }, model }))
    }

    /// A saved model's weights fit its own preprocessing only.
    pub fn schema(&self) -> Option<&Schema> {
        self.model.as_ref().map(Model::schema)
    }

    fn with_state_dict<T>(&self, read: impl FnOnce(StateDict) -> Result<T, String>) -> Result<T> {
        TensorFile::new(&self.bytes).map(StateDict).and_then(read).map_err(|problem| Error::file(&self.path, problem))
    }

    /// The network that the weights belong to, with a recipe for `data`.
    pub fn description(
        &self,
        data: &Data,
        method: Method,
        overrides: &mut Recipe,
        observer: &dyn Observer,
    ) -> Result<Description> {
        let description = match &self.model {
            Some(model) => model.description.clone(),
            None => {
                let layers = self.with_state_dict(|weights| weights.perceptron(data.schema.shape().size()))?;
                observer
                    .note("a state dict names no activations, so ReLU is assumed; --model describes another network");
                Description::new("mlp", defaults::as_perceptron(layers))?
            }
        };
        defaults::adapted(description, data, method, overrides, observer)
    }

    pub fn parameters(&self, plan: &Plan, schema: &Schema) -> Result<Vec<Parameters>> {
        let Some(model) = &self.model else { return self.with_state_dict(|weights| weights.parameters(plan)) };
        let form = |layer: &Layer| (layer.spec.kind, layer.weight_shape(), layer.spec.bias != Some(false));
        if model.schema != *schema {
            return Err(Error::file(
                &self.path,
                "the data was not read with this model's preprocessing; start it as a `Run`",
            ));
        }
        if !model.graph.plan.layers().iter().map(form).eq(plan.layers().iter().map(form)) {
            return Err(Error::file(
                &self.path,
                "its layers are not those of the network to train; leave out --model and --hidden",
            ));
        }
        Ok(model.graph.parameters.clone())
    }
}
