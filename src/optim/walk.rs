//! Finding, reading and rewriting the weights of any burn module.

use burn::module::{Module, ModuleMapper, ModuleVisitor, Param, ParamId};
use burn::tensor::Tensor;

use super::Layers;
use super::node_rows::NodeRows;
use crate::Result;
use crate::error::require;
use crate::graph::Weights;
use crate::kernel::Csr;
use crate::nn::{Floats, Pattern};

#[derive(Clone, Debug)]
pub(super) struct WeightParam {
    pub path: String,
    pub id: ParamId,
    /// The last selection that matches, if any.
    pub layers: Option<Layers>,
    /// The axis that runs over the nodes.
    pub axis: usize,
    pub nodes: usize,
    pub fan_in: usize,
    /// The maximum number of edges of a sparse layer. `None` for a dense layer.
    pub slots: Option<usize>,
    pub form: Form,
}

/// A parameter's shape, as an optimizer sees it.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Form {
    Dense(Vec<usize>),
    Sparse { nodes: usize, fan_in: usize },
}

impl Form {
    fn new(dims: &[usize], pattern: Option<&Pattern>) -> Self {
        match pattern {
            Some(Pattern { support, .. }) => Self::Sparse { nodes: support.nodes(), fan_in: support.fan_in() },
            None => Self::Dense(dims.into()),
        }
    }

    pub fn of<const D: usize>(tensor: &Tensor<D>) -> Self {
        Self::new(&tensor.dims(), Pattern::of(tensor).as_ref())
    }
}

/// A weight that a selection matches.
#[derive(Clone, Copy)]
pub(super) struct Selected<'a> {
    pub weight: &'a WeightParam,
    pub layers: &'a Layers,
}

impl WeightParam {
    pub fn size(&self) -> usize {
        self.nodes * self.fan_in
    }

    pub fn selected(&self) -> Option<Selected<'_>> {
        self.layers.as_ref().map(|layers| Selected { weight: self, layers })
    }

    fn read<const D: usize>(&self, tensor: Tensor<D>) -> Weights {
        match Pattern::of(&tensor) {
            Some(Pattern { support, .. }) => {
                let values = Floats::of(tensor)[..support.edges()].to_vec();
                Weights::Sparse(Csr { support, values })
            }
            None => Weights::dense(&*NodeRows::of(&tensor, self.axis).to_host(tensor), self.fan_in),
        }
    }

    /// A tensor like `old` that holds `weights`.
    fn write<const D: usize>(&self, old: &Tensor<D>, weights: Weights) -> Tensor<D> {
        let new: Tensor<D> = match self.slots {
            Some(slots) => {
                let Csr { support, values } = weights.into_csr();
                Pattern::new(support).rewire();
                Floats::padded(values, [slots]).into_tensor(&old.device())
            }
            None => NodeRows::of(old, self.axis).tensor_from_rows(weights.to_dense().into_owned()),
        };
        Tensor::from_data(new.into_data(), (&old.device(), old.dtype())).set_require_grad(old.is_require_grad())
    }
}

/// A module's weights in the order of its fields.
pub(super) struct WeightParams(Vec<WeightParam>);

impl WeightParams {
    /// Fails if a selection has an invalid setting, matches no weight, or does not fit a weight that it matches.
    pub fn find(model: &impl Module, selections: &[Layers]) -> Result<Self> {
        selections.iter().try_for_each(Layers::check)?;
        let mut finder = Finder { selections, trail: Vec::new(), found: Vec::new() };
        model.visit(&mut finder);
        let weights: Vec<WeightParam> = finder.found.into_iter().collect::<Result<_>>()?;
        let paths = || weights.iter().map(|weight| weight.path.as_str()).collect::<Vec<_>>().join(", ");
        for layers in selections {
            let matches = weights.iter().any(|weight| layers.matches(weight.id, &weight.path));
            require!(matches, "`{}` matches no weight of the module; its weights are: {}", layers.pattern(), paths());
        }
        Ok(Self(weights))
    }

    pub fn iter(&self) -> impl Iterator<Item = &WeightParam> {
        self.0.iter()
    }

    pub fn selected(&self) -> impl Iterator<Item = Selected<'_>> {
        self.0.iter().filter_map(WeightParam::selected)
    }

    pub fn require_selection(&self) -> Result<()> {
        require!(
            self.selected().next().is_some(),
            "no layers are named; add some with `with_layers(Layers::at(\"fc1\"))`"
        );
        Ok(())
    }

    pub fn by_id(&self, id: ParamId) -> Option<&WeightParam> {
        self.0.iter().find(|weight| weight.id == id)
    }

    /// Calls `visit` on every weight, selected or not.
    pub fn read(&self, model: &impl Module, visit: impl FnMut(&WeightParam, Weights)) {
        model.visit(&mut Reader { weights: self, visit });
    }

    /// Replaces each selected weight by the result of `change`.
    pub fn rewrite<M: Module>(&self, model: M, change: impl FnMut(Selected, Weights) -> Weights) -> M {
        model.map(&mut Rewriter { weights: self, change })
    }

    /// Replaces each selected weight by the result of `start`, which gets the weight's index in the selection.
    pub fn restart<M: Module>(&self, model: M, start: impl Fn(Selected, usize) -> Csr) -> M {
        let mut indices = 0..;
        self.rewrite(model, |selected, _| Weights::Sparse(start(selected, indices.next().expect("it has no end"))))
    }
}

struct Reader<'a, F> {
    weights: &'a WeightParams,
    visit: F,
}

impl<F: FnMut(&WeightParam, Weights)> ModuleVisitor for Reader<'_, F> {
    fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
        if let Some(weight) = self.weights.by_id(param.id) {
            (self.visit)(weight, weight.read(param.val()));
        }
    }
}

struct Rewriter<'a, F> {
    weights: &'a WeightParams,
    change: F,
}

impl<F: FnMut(Selected, Weights) -> Weights> ModuleMapper for Rewriter<'_, F> {
    fn map_float<const D: usize>(&mut self, param: Param<Tensor<D>>) -> Param<Tensor<D>> {
        let Some(selected) = self.weights.by_id(param.id).and_then(WeightParam::selected) else { return param };
        let weight = selected.weight;
        param.map(|old| weight.write(&old, (self.change)(selected, weight.read(old.clone()))))
    }
}

struct Finder<'a> {
    selections: &'a [Layers],
    /// The fields that lead to the parameter.
    trail: Vec<Field>,
    found: Vec<Result<WeightParam>>,
}

struct Field {
    name: String,
    is_of_transposed_conv: bool,
}

impl ModuleVisitor for Finder<'_> {
    fn enter_module(&mut self, name: &str, container: &str) {
        let is_of_transposed_conv = container.starts_with("Struct:ConvTranspose");
        self.trail.push(Field { name: name.into(), is_of_transposed_conv });
    }

    fn exit_module(&mut self, _name: &str, _container: &str) {
        self.trail.pop();
    }

    fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
        let pattern = Pattern::of_param(param);
        if D >= 2 || pattern.is_some() {
            self.found.push(self.weight(param.id, &live_dims(param), pattern));
        }
    }
}

/// A parameter's shape in use. A lazy parameter is not initialised, so the device's generator does not advance.
fn live_dims<const D: usize>(param: &Param<Tensor<D>>) -> [usize; D] {
    if param.is_initialized() {
        return param.dims();
    }
    // A lazy parameter knows only its stored shape, which for a column-major `Linear` is the transpose.
    let stored = Tensor::<D>::empty(param.lazy_shape(), &param.lazy_device());
    param.clone().transform_for_load(stored, param.id).dims()
}

impl Finder<'_> {
    fn weight(&self, id: ParamId, dims: &[usize], pattern: Option<Pattern>) -> Result<WeightParam> {
        let path = self.trail.iter().map(|field| field.name.as_str()).collect::<Vec<_>>().join(".");
        let layers = self.selections.iter().rfind(|layers| layers.matches(id, &path));
        let has_inputs_first = dims.len() == 2 || self.trail.last().is_some_and(|field| field.is_of_transposed_conv);
        let axis = layers.and_then(|layers| layers.node_axis).unwrap_or(usize::from(has_inputs_first));
        let form = Form::new(dims, pattern.as_ref());
        let (nodes, fan_in) = match form {
            Form::Sparse { nodes, fan_in } => (nodes, fan_in),
            Form::Dense(_) => {
                require!(axis < dims.len(), "`{path}` has {} axes, so {axis} cannot be its node axis", dims.len());
                (dims[axis], dims.iter().product::<usize>() / dims[axis].max(1))
            }
        };
        if let Some(layers) = layers {
            layers.check_nodes(&path, nodes)?;
        }
        let layers = layers.map(|layers| layers.clone().with_node_axis(axis));
        Ok(WeightParam { path, id, layers, axis, nodes, fan_in, slots: pattern.map(|_| dims[0]), form })
    }
}
