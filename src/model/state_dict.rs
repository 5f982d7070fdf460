//! Weights that PyTorch saved as safetensors.

use crate::error::listing;
use crate::graph::{Layer, LayerTensors, Parameters, Plan};
use crate::spec::LayerSpec;
use crate::tensor_file::TensorFile;

pub(crate) struct StateDict<'a>(pub TensorFile<'a>);

impl StateDict<'_> {
    /// The modules that have a weight, with the numbers in their names sorted by value.
    fn modules(&self) -> Vec<LayerTensors<'_>> {
        let names = self.0.names().into_iter();
        let mut prefixes: Vec<&str> =
            names.filter_map(|name| name.strip_suffix("weight")).map(|prefix| prefix.trim_end_matches('.')).collect();
        prefixes.sort_by_cached_key(|prefix| natural_order(prefix));
        prefixes.into_iter().map(|prefix| LayerTensors { file: &self.0, prefix }).collect()
    }

    /// The layers of a multilayer perceptron on `inputs` values, chained by their shapes.
    pub fn perceptron(&self, mut inputs: usize) -> Result<Vec<LayerSpec>, String> {
        let mut unused = self.modules();
        if unused.is_empty() {
            return Err("it has no tensor named `*.weight`; save a state dict".into());
        }
        let mut layers = Vec::new();
        while !unused.is_empty() {
            let reads_inputs = |(index, module): (usize, &LayerTensors)| match module.shape("weight")?[..] {
                [outputs, fan_in] if fan_in == inputs => Some((index, outputs)),
                _ => None,
            };
            let Some((index, outputs)) = unused.iter().enumerate().find_map(reads_inputs) else {
                return Err(format!(
                    "none of {} is a linear layer on {inputs} inputs; describe the network and pass it as --model",
                    names(&unused)
                ));
            };
            let has_bias = unused.remove(index).shape("bias").is_some();
            layers.push(LayerSpec { bias: (!has_bias).then_some(false), ..LayerSpec::linear(Some(outputs)) });
            inputs = outputs;
        }
        Ok(layers)
    }

    /// Matches layers by name if all have one there, and otherwise by shape, in order.
    pub fn parameters(&self, plan: &Plan) -> Result<Vec<Parameters>, String> {
        let mut unused = self.modules();
        let has_tensors = |layer: &Layer| !layer.weight_shape().is_empty();
        let is_named = |layer: &Layer| unused.iter().any(|module| module.prefix == layer.spec.name);
        let by_name = plan.layers().iter().filter(|layer| has_tensors(layer)).all(is_named);

        let mut parameters = Vec::new();
        for layer in plan.layers() {
            if has_tensors(layer) {
                parameters.push(layer.op.read(take_match(&mut unused, layer, by_name)?)?);
            } else {
                parameters.push(Parameters::default());
            }
        }
        if unused.is_empty() {
            Ok(parameters)
        } else {
            Err(format!("the network has no layers for {}", names(&unused)))
        }
    }
}

fn take_match<'a>(
    unused: &mut Vec<LayerTensors<'a>>,
    layer: &Layer,
    by_name: bool,
) -> Result<LayerTensors<'a>, String> {
    let name = &layer.spec.name;
    let shape = layer.weight_shape();
    let fits = |module: &LayerTensors| {
        if by_name { module.prefix == name } else { module.shape("weight").as_ref() == Some(&shape) }
    };
    let Some(index) = unused.iter().position(fits) else {
        return Err(format!("it has no weight of the shape {shape:?} for layer `{name}`"));
    };
    let module = unused.remove(index);
    if layer.spec.bias == Some(false) && module.shape("bias").is_some() {
        return Err(format!("`{}` has a bias, and layer `{name}` has none", module.prefix));
    }
    Ok(module)
}

fn names(modules: &[LayerTensors]) -> String {
    listing(modules.iter().map(|module| module.prefix))
}

/// A sort key under which `layer2` comes before `layer10`: a run of digits compares by its length first.
fn natural_order(name: &str) -> Vec<(usize, Vec<u8>)> {
    let runs = name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
    runs.map(|run| (if run[0].is_ascii_digit() { run.len() } else { 0 }, run.to_vec())).collect()
}
