//! Starting from weights that were trained before.

use std::path::{Path, PathBuf};

use super::{Method, TrainConfig, defaults};
use crate::data::{Data, Schema};
use crate::export::exported_description;
use crate::files::read_safetensors;
use crate::graph::{Layer, Parameters, Plan};
use crate::model::{Model, StateDict, is_ours};
use crate::spec::{Description, LayerSpec, Recipe};
use crate::tensor_file::TensorFile;
use crate::{Error, Observer, Result};

pub(super) struct Init {
    path: PathBuf,
    content: Content,
}

enum Content {
    Model(Box<Model>),
    /// The bytes of a file with PyTorch's names and layouts.
    StateDict(Vec<u8>),
}

impl Content {
    fn read(path: &Path) -> Result<Self> {
        if !path.is_dir() {
            let bytes = read_safetensors(path)?;
            if !is_ours(&TensorFile::new(&bytes).map_err(|problem| Error::file(path, problem))?) {
                return Ok(Self::StateDict(bytes));
            }
        }
        Ok(Self::Model(Model::load(path)?.into()))
    }
}

impl Init {
    pub fn open(config: &TrainConfig) -> Result<Option<Self>> {
        let Some(path) = config.init.clone() else { return Ok(None) };
        Ok(Some(Self { content: Content::read(&path)?, path }))
    }

    /// A saved model's weights fit its own preprocessing only.
    pub fn schema(&self) -> Option<&Schema> {
        match &self.content {
            Content::Model(model) => Some(model.schema()),
            Content::StateDict(_) => None,
        }
    }

    /// The network that the weights belong to, with a recipe for `data`.
    pub fn description(
        &self,
        data: &Data,
        method: Method,
        overrides: &mut Recipe,
        observer: &dyn Observer,
    ) -> Result<Description> {
        let description = match &self.content {
            Content::Model(model) => model.description.clone(),
            Content::StateDict(bytes) => {
                describe_state_dict(bytes, data, observer).map_err(|problem| Error::file(&self.path, problem))?
            }
        };
        defaults::adapted(description, data, method, overrides, observer)
    }

    pub fn parameters(&self, plan: &Plan, schema: &Schema) -> Result<Vec<Parameters>> {
        let parameters = match &self.content {
            Content::Model(model) => parameters_of(model, plan, schema),
            Content::StateDict(bytes) => TensorFile::new(bytes).and_then(|file| StateDict(file).parameters(plan)),
        };
        parameters.map_err(|problem| Error::file(&self.path, problem))
    }
}

fn describe_state_dict(bytes: &[u8], data: &Data, observer: &dyn Observer) -> Result<Description, String> {
    let file = TensorFile::new(bytes)?;
    if let Some(description) = exported_description(&file)? {
        return Ok(layers_only(description));
    }
    let layers = StateDict(file).perceptron(data.schema.shape().size())?;
    observer.note("a state dict names no activations, so ReLU is assumed; --model describes another network");
    Description::new("mlp", defaults::as_perceptron(layers)).map_err(|error| error.to_string())
}

/// An export is dense, so the sets and sparsities of its run no longer apply. It needs some layer to constrain.
fn layers_only(mut description: Description) -> Description {
    let has_constrained = description.layers.iter().any(LayerSpec::is_constrained);
    let mut with_weights: Vec<&mut LayerSpec> =
        description.layers.iter_mut().filter(|layer| layer.has_weights()).collect();
    for layer in &mut with_weights {
        **layer = LayerSpec { set: None, radius: None, sparsity: None, ..layer.clone() };
    }
    if let [hidden @ .., _] = &mut with_weights[..]
        && !has_constrained
    {
        hidden.iter_mut().for_each(|layer| layer.constrained = Some(true));
    }
    description
}

fn parameters_of(model: &Model, plan: &Plan, schema: &Schema) -> Result<Vec<Parameters>, String> {
    if model.schema != *schema {
        return Err("the data was not read with this model's preprocessing; start it as a `Run`".into());
    }
    let form =
        |layer: &Layer| (layer.spec.kind, layer.sources.clone(), layer.weight_shape(), layer.spec.bias != Some(false));
    if !model.graph.plan.layers().iter().map(form).eq(plan.layers().iter().map(form)) {
        return Err("its layers are not those of the network to train; leave out --model and --hidden".into());
    }
    Ok(model.graph.parameters.clone())
}
