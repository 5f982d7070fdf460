//! Initialisation from pretrained weights.

use std::path::{Path, PathBuf};

use crate::data::{Data, Schema};
use crate::export::exported_network;
use crate::files::read_safetensors;
use crate::graph::{Graph, Layer, Parameters, Plan};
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

    /// Whether another program wrote the weights.
    pub fn is_foreign(&self) -> bool {
        matches!(self.content, Content::StateDict { network: None, .. })
    }

    pub fn scaling(&self) -> Option<Scaling> {
        match &self.content {
            Content::Model(model) => model.description.scaling,
            Content::StateDict { network, .. } => network.as_ref()?.scaling,
        }
    }

    pub fn network(&self, data: &Data, observer: &dyn Observer) -> Result<Description> {
        let mut network = match &self.content {
            Content::Model(model) => model.description.clone(),
            Content::StateDict { network: Some(network), .. } => layers_only(network.clone()),
            Content::StateDict { bytes, network: None, .. } => {
                describe_state_dict(bytes, data, observer).map_err(|problem| Error::file(&self.path, problem))?
            }
        };
        if self.schema().is_some_and(|own| own.target.outputs() != data.schema.target.outputs()) {
            network.layers.last_mut().into_iter().for_each(|last| last.outputs = None);
        }
        Ok(network)
    }

    /// Gives a state dict's names to the layers that have none of their own, so that an export fits the same module.
    pub fn name_layers(&self, network: &mut Description, plan: &Plan) -> Result<()> {
        let Content::StateDict { bytes, network: None, .. } = &self.content else { return Ok(()) };
        let names = TensorFile::new(bytes).and_then(|file| StateDict(file).names(plan));
        let names = names.map_err(|problem| Error::file(&self.path, problem))?;
        let unnamed =
            plan.layers().iter().zip(&names).filter(|(layer, name)| layer.spec.has_default_name() && !name.is_empty());
        // A name that a description cannot have leaves all layers as they are.
        if let Ok(renamed) = network.renamed(&unnamed.map(|(layer, name)| (&*layer.spec.name, &**name)).collect()) {
            *network = renamed;
        }
        Ok(())
    }

    /// The weights as they were trained, in the layers of `plan`.
    pub fn graph(&self, plan: &Plan) -> Result<Graph> {
        let graph = match &self.content {
            Content::Model(model) => check_same_function(&model.graph.plan, plan).map(|()| model.graph.clone()),
            Content::StateDict { bytes, network, schema } => graph_in(bytes, network.as_ref(), schema.as_deref(), plan),
        };
        graph.map_err(|problem| Error::file(&self.path, problem))
    }

    /// The parameters for `plan`. The inputs and the classes that `schema` has gained start without edges.
    pub fn parameters(&self, plan: &Plan, schema: &Schema) -> Result<Vec<Parameters>> {
        let mut graph = self.graph(plan)?;
        let Some(own) = self.schema() else { return Ok(graph.parameters) };
        let error = |problem| Error::file(&self.path, problem);
        let input = schema.without_folds().input;
        if input != own.input {
            let is_flat = input.shape.positions() == 1 && own.shape().positions() == 1;
            let fields = input.field_of_values();
            let with_trend: Vec<&str> =
                schema.target.trend().iter().filter_map(|slope| Some(fields[slope.raw_index]?.column())).collect();
            let channels = is_flat.then(|| input.channels_from(&own.input, &with_trend)).flatten();
            let channels = channels
                .ok_or_else(|| error("the data was not read with this model's preprocessing; start it as a `Run`"))?;
            if !channels.iter().copied().eq((0..input.shape.size() as u32).map(Some)) {
                graph = graph.with_inputs_moved(plan, &channels).ok_or_else(|| error("the data needs more inputs, which only a first layer that is linear can gain; train from scratch"))?;
            }
        }
        let outputs = schema.target.outputs_from(&own.target);
        if !outputs.iter().copied().eq((0..own.target.outputs()).map(Some)) {
            graph = graph.with_outputs(&outputs).ok_or_else(|| {
                error("the target needs new outputs, which only a last layer with weights can gain; train from scratch")
            })?;
        }
        Ok(graph.parameters)
    }
}

fn describe_state_dict(bytes: &[u8], data: &Data, observer: &dyn Observer) -> Result<Description, String> {
    let mut layers = StateDict(TensorFile::new(bytes)?).perceptron(data.schema.shape().size())?;
    let (own, wanted) = (layers.last().and_then(|last| last.outputs).unwrap_or(0), data.schema.target.outputs());
    if own != wanted {
        let remedy = if (own, wanted) == (1, 2) {
            "put a row of zeros above its one row, and a zero before its bias"
        } else {
            "check the target"
        };
        return Err(format!("the data needs {wanted} outputs, and its last layer has {own}; {remedy}"));
    }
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

/// `network` and `schema` are those of an export, whose inputs and classes may be fewer than those of `plan`.
fn graph_in(
    state_dict: &[u8],
    network: Option<&Description>,
    schema: Option<&Schema>,
    plan: &Plan,
) -> Result<Graph, String> {
    let (input, outputs) =
        schema.map_or((plan.input(), plan.last().output.size()), |schema| (schema.shape(), schema.target.outputs()));
    let own_plan = network.map_or(Ok(plan.clone()), |network| Plan::new(network, input, outputs))?;
    let parameters =
        StateDict(TensorFile::new(state_dict)?).parameters(if schema.is_some() { &own_plan } else { plan })?;
    check_same_function(&own_plan, plan).map(|()| Graph { plan: own_plan, parameters })
}

/// Fails unless both plans have the same architecture. Names, constraints, dropout and the classes may differ.
fn check_same_function(held: &Plan, wanted: &Plan) -> Result<(), String> {
    let last = held.layers().len() - 1;
    let form = |(index, Layer { spec, sources, output, .. }): (usize, &Layer)| {
        let window = (spec.side(), spec.stride(), spec.padding());
        (
            spec.kind,
            sources.clone(),
            (index != last).then_some(*output),
            window,
            spec.bias != Some(false),
            spec.activation,
        )
    };
    if held.layers().iter().enumerate().map(form).eq(wanted.layers().iter().enumerate().map(form)) {
        return Ok(());
    }
    let has_shrunk = wanted.layers().iter().any(|layer| layer.spec.budget().is_some());
    let reason = if has_shrunk { " (`nodes` and `rank` change the layers that are saved)" } else { "" };
    Err(format!("its layers are not those of the network to train{reason}; leave out {MODEL} and {HIDDEN}"))
}
