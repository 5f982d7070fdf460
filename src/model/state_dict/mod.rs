//! Weights that PyTorch saved as safetensors.

mod order;
mod plain;

use self::order::{implies_order, order_key};
pub(crate) use self::plain::with_plain_weights;
use crate::error::{listing, quoted};
use crate::graph::{Layer, LayerTensors, Parameters, Plan};
use crate::message::key::MODEL;
use crate::spec::LayerSpec;
use crate::tensor_file::TensorFile;

/// A state dict that has been through [`with_plain_weights`].
pub(crate) struct StateDict<'a>(pub TensorFile<'a>);

#[derive(Clone, Copy)]
struct Linear<'a> {
    name: &'a str,
    inputs: usize,
    outputs: usize,
    has_bias: bool,
}

impl<'a> Linear<'a> {
    fn of(module: &LayerTensors<'a>) -> Option<Self> {
        let [outputs, inputs] = module.shape("weight")?[..] else { return None };
        Some(Self { name: module.prefix, inputs, outputs, has_bias: module.shape("bias").is_some() })
    }
}

impl StateDict<'_> {
    /// The modules that have a weight, in the order that their names suggest.
    fn modules(&self) -> Vec<LayerTensors<'_>> {
        let prefix = |name| if name == "weight" { Some("") } else { str::strip_suffix(name, ".weight") };
        let mut prefixes: Vec<&str> = self.0.names().into_iter().filter_map(prefix).collect();
        prefixes.sort_by_cached_key(|prefix| order_key(prefix));
        prefixes.into_iter().map(|prefix| LayerTensors { file: &self.0, prefix }).collect()
    }

    /// The layers of a multilayer perceptron on `inputs` values, chained by their shapes.
    pub fn perceptron(&self, inputs: usize) -> Result<Vec<LayerSpec>, String> {
        let modules = self.modules();
        if modules.is_empty() {
            return Err("it has no tensor named `*.weight`; save a state dict".into());
        }
        let linears: Option<Vec<Linear>> = modules.iter().map(Linear::of).collect();
        let mut chains = Vec::new();
        let mut tries_left = 100_000;
        linears.iter().for_each(|linears| find_chains(linears, inputs, &mut Vec::new(), &mut chains, &mut tries_left));
        let Some(chain) = chains.first() else {
            return Err(format!(
                "{} are no chain of linear layers on {inputs} inputs; describe the network and pass it as {MODEL}",
                names(&modules)
            ));
        };
        // The order is ambiguous if two layers have the same shape, or if the shapes also chain in another way.
        for (position, earlier) in chain.iter().enumerate() {
            let could_swap = |later: &&Linear| {
                (later.inputs, later.outputs) == (earlier.inputs, earlier.outputs)
                    || (chains.len() > 1 && later.inputs == earlier.inputs)
            };
            if let Some(later) =
                chain[position + 1..].iter().filter(could_swap).find(|later| !implies_order(earlier.name, later.name))
            {
                return Err(ambiguous_order(earlier.name, later.name));
            }
        }
        let spec = |linear: &Linear| LayerSpec {
            bias: (!linear.has_bias).then_some(false),
            ..LayerSpec::linear(Some(linear.outputs))
        };
        Ok(chain.iter().map(spec).collect())
    }

    /// The module for each layer that has tensors. Layers are matched by name, and otherwise by shape, in order.
    fn matches(&self, plan: &Plan) -> Result<Vec<Option<LayerTensors<'_>>>, String> {
        let modules = self.modules();
        let has_tensors = |layer: &Layer| !layer.weight_shape().is_empty();
        let has_namesake = |layer: &Layer| modules.iter().any(|module| module.prefix == layer.spec.name);
        let all_have_namesakes = plan.layers().iter().filter(|layer| has_tensors(layer)).all(has_namesake);
        // The file's `fc1` may be its second layer, so a default name counts only if all names fit.
        let goes_by_name =
            |layer: &Layer| all_have_namesakes || (has_namesake(layer) && !layer.spec.has_default_name());
        let is_claimed = |module: &LayerTensors| {
            plan.layers().iter().any(|layer| layer.spec.name == module.prefix && goes_by_name(layer))
        };
        let (mut claimed, mut unclaimed): (Vec<_>, Vec<_>) = modules.iter().copied().partition(is_claimed);

        let take = |layer: &Layer| {
            let by_name = goes_by_name(layer);
            has_tensors(layer).then(|| take_match(if by_name { &mut claimed } else { &mut unclaimed }, layer, by_name))
        };
        plan.layers().iter().map(take).map(Option::transpose).collect()
    }

    /// The name of each layer's module. It is empty for a layer without tensors.
    pub fn names(&self, plan: &Plan) -> Result<Vec<String>, String> {
        Ok(self.matches(plan)?.into_iter().map(|module| module.map_or("", |module| module.prefix).into()).collect())
    }

    /// Every tensor must be used.
    pub fn parameters(&self, plan: &Plan) -> Result<Vec<Parameters>, String> {
        let mut left_over = self.0.names();
        let mut all = Vec::new();
        for (layer, module) in plan.layers().iter().zip(self.matches(plan)?) {
            let Some(module) = module else {
                all.push(Parameters::default());
                continue;
            };
            let parameters = layer.op.read(module)?;
            for part in parameters.vectors().map(|(part, _)| part).chain(["weight"]) {
                left_over.retain(|name| *name != module.name(part));
            }
            all.push(parameters);
        }
        if left_over.is_empty() {
            return Ok(all);
        }
        left_over.sort_unstable();
        Err(format!(
            "the network has no place for {}; describe the whole network and pass it as {MODEL}, or remove them",
            listing(left_over)
        ))
    }
}

/// Collects up to two ways to extend `chain` by all of `unused`. Layers of the same shape keep their order.
fn find_chains<'a>(
    unused: &[Linear<'a>],
    width: usize,
    chain: &mut Vec<Linear<'a>>,
    found: &mut Vec<Vec<Linear<'a>>>,
    tries_left: &mut usize,
) {
    if unused.is_empty() {
        found.push(chain.clone());
    }
    for (index, next) in unused.iter().enumerate().filter(|(_, next)| next.inputs == width) {
        let has_twin_before =
            unused[..index].iter().any(|other| (other.inputs, other.outputs) == (width, next.outputs));
        if has_twin_before || found.len() >= 2 || *tries_left == 0 || chain.len() >= 256 {
            continue;
        }
        *tries_left -= 1;
        chain.push(*next);
        find_chains(&[&unused[..index], &unused[index + 1..]].concat(), next.outputs, chain, found, tries_left);
        chain.pop();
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
        return Err(format!("it has no weight of the shape {shape:?} for layer `{name}`; check {MODEL}"));
    };
    let module = unused.remove(index);
    if let Some(rival) = unused.iter().find(|other| fits(other) && !implies_order(module.prefix, other.prefix)) {
        return Err(ambiguous_order(module.prefix, rival.prefix));
    }
    if layer.spec.bias == Some(false) && module.shape("bias").is_some() {
        return Err(format!("`{}` has a bias, and layer `{name}` has none; remove its `bias = false`", module.prefix));
    }
    Ok(module)
}

fn ambiguous_order(one: &str, other: &str) -> String {
    format!(
        "nothing tells whether {} or {} comes first; describe the network, give each layer the `name` that it has here, and pass that as {MODEL}",
        quoted(one),
        quoted(other)
    )
}

fn names(modules: &[LayerTensors]) -> String {
    listing(modules.iter().map(|module| module.prefix))
}
