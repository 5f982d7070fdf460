//! Initialisation from pretrained weights.

use std::path::{Path, PathBuf};

use crate::data::{Data, Schema};
use crate::export::exported_network;
use crate::files::read_safetensors;
use crate::graph::{Layer, Parameters, Plan};
use crate::message::key::{HIDDEN, MODEL};
use crate::model::{Model, StateDict, is_ours, with_plain_weights};
use crate::spec::{Description, LayerSpec, Scaling};
use crate::tensor_file::TensorFile;
use crate::{Error, Observer, Result};

pub struct Init {
    path: PathBuf,
    content: Content,
}

enum Content {
    Model(Box<Model>),
    /// A file with PyTorch's names and layouts. `network` is set if sparsewolf exported the file.
    StateDict {
        bytes: Vec<u8>,
        network: Option<Description>,
        /// The schema of a sparsewolf export, if its input encoding could not be learned again.
        schema: Option<Box<Schema>>,
    },
}

impl Content {
    fn read(path: &Path) -> Result<Self> {
        if !path.is_dir() {
            let bytes = read_safetensors(path)?;
            let in_file = |problem| Error::file(path, problem);
            // A zip archive, or a pickle.
            if matches!(bytes[..], [b'P', b'K', 3, 4, ..] | [0x80, 2..=5, ..]) && TensorFile::new(&bytes).is_err() {
                return Err(in_file(
                    "this looks like a file of `torch.save`; save the state dict with `safetensors.torch.save_file`"
                        .into(),
                ));
            }
            let file = TensorFile::new(&bytes).map_err(in_file)?;
            if !is_ours(&file) {
                let (network, schema) = exported_network(&file).map_err(in_file)?.unzip();
                let mut schema = schema.flatten().map(Box::new);
                schema.iter_mut().for_each(|schema| schema.input.need_all_terms());
                return Ok(Self::StateDict { bytes: with_plain_weights(&file).map_err(in_file)?, network, schema });
            }
        }
        let mut model = Model::load(path)?;
        model.schema.input.need_all_terms();
        Ok(Self::Model(model.into()))
    }
}

impl Init {
    pub fn open(path: &Path) -> Result<Self> {
        Ok(Self { content: Content::read(path)?, path: path.into() })
    }

    /// The saved preprocessing, if any, which is the only one that the weights fit.
    pub fn schema(&self) -> Option<&Schema> {
        match &self.content {
            Content::Model(model) => Some(model.schema()),
            Content::StateDict { schema, .. } => schema.as_deref(),
        }
    }

    pub fn scaling(&self) -> Option<Scaling> {
        match &self.content {
            Content::Model(model) => model.description.scaling,
            Content::StateDict { network, .. } => network.as_ref()?.scaling,
        }
    }

    pub fn network(&self, data: &Data, observer: &dyn Observer) -> Result<Description> {
        match &self.content {
            Content::Model(model) => Ok(model.description.clone()),
            Content::StateDict { network: Some(network), .. } => Ok(layers_only(network.clone())),
            Content::StateDict { bytes, network: None, .. } => {
                describe_state_dict(bytes, data, observer).map_err(|problem| Error::file(&self.path, problem))
            }
        }
    }

    pub fn parameters(&self, plan: &Plan, schema: &Schema) -> Result<Vec<Parameters>> {
        let parameters = match &self.content {
            _ if self.schema().is_some_and(|own| *own != schema.without_folds()) => {
                Err("the data was not read with this model's preprocessing; start it as a `Run`".into())
            }
            Content::Model(model) => {
                check_same_function(&model.graph.plan, plan).map(|()| model.graph.parameters.clone())
            }
            Content::StateDict { bytes, network, .. } => parameters_in(bytes, network.as_ref(), plan),
        };
        parameters.map_err(|problem| Error::file(&self.path, problem))
    }
}

fn describe_state_dict(bytes: &[u8], data: &Data, observer: &dyn Observer) -> Result<Description, String> {
    let mut layers = StateDict(TensorFile::new(bytes)?).perceptron(data.schema.shape().size())?;
    observer.say(&format!("a state dict names no activations, so ReLU is assumed; {MODEL} describes another network"));
    layers.iter_mut().rev().skip(1).for_each(|layer| *layer = layer.as_hidden());
    Description::new("mlp", layers).map_err(|error| error.to_string())
}

/// An export is dense, so this drops its sets, radii and sparsities, except in layers with `nodes` or `rank`.
/// If no layer is constrained, the hidden layers become constrained.
fn layers_only(mut description: Description) -> Description {
    let has_constrained = description.layers.iter().any(LayerSpec::is_constrained);
    let mut with_weights: Vec<&mut LayerSpec> =
        description.layers.iter_mut().filter(|layer| layer.has_weights() && !layer.whitens()).collect();
    for layer in with_weights.iter_mut().filter(|layer| layer.budget().is_none()) {
        **layer = LayerSpec { set: None, radius: None, sparsity: None, ..layer.clone() };
    }
    if let [hidden @ .., _] = &mut with_weights[..]
        && !has_constrained
    {
        hidden.iter_mut().for_each(|layer| layer.constrained = Some(true));
    }
    description
}

fn parameters_in(state_dict: &[u8], network: Option<&Description>, plan: &Plan) -> Result<Vec<Parameters>, String> {
    let parameters = StateDict(TensorFile::new(state_dict)?).parameters(plan)?;
    if let Some(network) = network {
        check_same_function(&Plan::new(network, plan.input(), plan.last().output.size())?, plan)?;
    }
    Ok(parameters)
}

/// Fails unless both plans have the same architecture. Names, constraints and dropout may differ.
fn check_same_function(held: &Plan, wanted: &Plan) -> Result<(), String> {
    let form = |Layer { spec, sources, output, .. }: &Layer| {
        let window = (spec.side(), spec.stride(), spec.padding());
        (spec.kind, sources.clone(), *output, window, spec.bias != Some(false), spec.activation)
    };
    if held.layers().iter().map(form).eq(wanted.layers().iter().map(form)) {
        return Ok(());
    }
    let has_shrunk = wanted.layers().iter().any(|layer| layer.spec.budget().is_some());
    let reason = if has_shrunk { " (`nodes` and `rank` change the layers that are saved)" } else { "" };
    Err(format!("its layers are not those of the network to train{reason}; leave out {MODEL} and {HIDDEN}"))
}
