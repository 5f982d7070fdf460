//! Finding, reading and rewriting the weights of any burn module.

use burn::module::{Module, ModuleMapper, ModuleVisitor, Param, ParamGroup, ParamId};
use burn::optim::{GradientsParams, ModuleOptimizer, Optimizer};
use burn::tensor::Tensor;

use super::Layers;
use super::blocks::Blocks;
use super::node_rows::NodeRows;
use crate::Result;
use crate::error::require;
use crate::kernel::Csr;
use crate::nn::{Floats, Loan, padded};

/// A weight tensor of a module.
#[derive(Clone, Debug)]
pub(super) struct Weight {
    pub path: String,
    id: ParamId,
    /// The last selection that matches, if any.
    pub layers: Option<Layers>,
    axis: usize,
    pub nodes: usize,
    pub fan_in: usize,
    /// The most edges that a sparse layer can hold. `None` for a dense one.
    pub slots: Option<usize>,
}

/// A weight that a selection matches.
pub(super) struct Selected<'a> {
    pub weight: &'a Weight,
    pub layers: &'a Layers,
}

impl Weight {
    pub fn size(&self) -> usize {
        self.nodes * self.fan_in
    }

    fn selected(&self) -> Option<Selected<'_>> {
        self.layers.as_ref().map(|layers| Selected { weight: self, layers })
    }

    fn matrix<const D: usize>(&self, tensor: Tensor<D>) -> Csr {
        Loan::with(|loan| match loan {
            Some(Loan { support, .. }) => {
                Csr { values: Floats::of(tensor)[..support.edges()].to_vec(), support: support.clone() }
            }
            None => Csr::from_dense(&NodeRows::of(&tensor, self.axis).to_host(tensor), self.fan_in),
        })
    }
}

/// A module's weights in the order of its fields.
pub(super) struct Weights(Vec<Weight>);

impl Weights {
    /// Fails if a selection is out of range, matches nothing, or does not fit what it matches.
    pub fn find(model: &impl Module, selections: &[Layers]) -> Result<Self> {
        selections.iter().try_for_each(Layers::check)?;
        let mut finder = Finder { selections, trail: Vec::new(), found: Vec::new() };
        model.visit(&mut finder);
        let weights = Self(finder.found.into_iter().collect::<Result<_>>()?);
        let paths = || weights.0.iter().map(|weight| weight.path.as_str()).collect::<Vec<_>>().join(", ");
        for layers in selections {
            let matches = weights.0.iter().any(|weight| layers.matches(weight.id, &weight.path));
            require!(matches, "`{}` matches no weight of the module; its weights are: {}", layers.pattern(), paths());
        }
        Ok(weights)
    }

    pub fn selected(&self) -> impl Iterator<Item = Selected<'_>> {
        self.0.iter().filter_map(Weight::selected)
    }

    /// Gives each selected weight its own optimizer, and all other parameters `free`.
    pub fn optimizer<O: Optimizer>(
        &self,
        free: impl Into<ModuleOptimizer>,
        build: impl Fn(Selected) -> Result<O>,
    ) -> Result<ModuleOptimizer> {
        require!(
            self.selected().next().is_some(),
            "no layers are named; add some with `with_layers(Layers::at(\"fc1\"))`"
        );
        // By path, because loading a record changes the ids.
        self.selected().try_fold(free.into(), |optimizer, selected| {
            Ok(optimizer.with_group(ParamGroup::from_path(&selected.weight.path), build(selected)?, None))
        })
    }

    fn by_id(&self, id: ParamId) -> Option<&Weight> {
        self.0.iter().find(|weight| weight.id == id)
    }

    /// Shows `look` every weight, selected or not.
    pub fn read(&self, model: &impl Module, look: impl FnMut(&Weight, Csr)) {
        struct Reader<'a, F>(&'a Weights, F);
        impl<F: FnMut(&Weight, Csr)> ModuleVisitor for Reader<'_, F> {
            fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
                if let Some(weight) = self.0.by_id(param.id) {
                    self.1(weight, weight.matrix(param.val()));
                }
            }
        }
        model.visit(&mut Reader(self, look));
    }

    /// Replaces each selected weight by what `change` makes of it.
    pub fn rewrite<M: Module>(&self, model: M, change: impl FnMut(Selected, Csr) -> Csr) -> M {
        struct Writer<'a, F>(&'a Weights, F);
        impl<F: FnMut(Selected, Csr) -> Csr> ModuleMapper for Writer<'_, F> {
            fn map_float<const D: usize>(&mut self, param: Param<Tensor<D>>) -> Param<Tensor<D>> {
                let Some(selected @ Selected { weight, .. }) = self.0.by_id(param.id).and_then(Weight::selected) else {
                    return param;
                };
                param.map(|old| {
                    let matrix = self.1(selected, weight.matrix(old.clone()));
                    let new = Loan::with(|loan| match loan {
                        Some(loan) => {
                            loan.support = matrix.support;
                            Floats::vector(padded(matrix.values, old.dims()[0])).into_tensor(&old.device())
                        }
                        None => NodeRows::of(&old, weight.axis).tensor_from_rows(matrix.to_dense()),
                    });
                    Tensor::from_data(new.into_data(), (&old.device(), old.dtype()))
                        .set_require_grad(old.is_require_grad())
                })
            }
        }
        model.map(&mut Writer(self, change))
    }

    /// The parameters that have a gradient, on the host. No weight may be sparse.
    pub fn with_gradients(&self, model: &impl Module, gradients: &GradientsParams) -> Point {
        struct Collector<'a>(&'a Weights, &'a GradientsParams, Point);
        impl ModuleVisitor for Collector<'_> {
            fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
                let Some(gradient) = self.1.get::<D>(param.id) else { return };
                match self.0.by_id(param.id).and_then(Weight::selected) {
                    Some(Selected { weight, layers }) => {
                        let rows = NodeRows::of(&gradient, weight.axis);
                        self.2.constrained.push(Constrained {
                            path: weight.path.clone(),
                            blocks: layers.blocks(weight.nodes, weight.fan_in),
                            weights: rows.to_host(param.val()),
                            gradient: rows.to_host(gradient),
                        });
                    }
                    None => self.2.free_gradients.push(Floats::of(gradient)),
                }
            }
        }
        let mut collector = Collector(self, gradients, Point::default());
        model.visit(&mut collector);
        collector.2
    }
}

#[derive(Default)]
pub(super) struct Point {
    pub constrained: Vec<Constrained>,
    pub free_gradients: Vec<Floats>,
}

/// A constrained layer with one row per node.
pub(super) struct Constrained {
    pub path: String,
    pub blocks: Blocks,
    pub weights: Floats,
    pub gradient: Floats,
}

struct Finder<'a> {
    selections: &'a [Layers],
    /// The field names that lead here, and whether each is a field of a transposed convolution.
    trail: Vec<(String, bool)>,
    found: Vec<Result<Weight>>,
}

impl ModuleVisitor for Finder<'_> {
    fn enter_module(&mut self, name: &str, container: &str) {
        self.trail.push((name.into(), container.starts_with("Struct:ConvTranspose")));
    }

    fn exit_module(&mut self, _name: &str, _container: &str) {
        self.trail.pop();
    }

    fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
        let sparse = Loan::with(|loan| loan.map(|loan| (loan.support.nodes(), loan.support.fan_in())));
        if D >= 2 || sparse.is_some() {
            self.found.push(self.weight(param.id, &param.lazy_shape().dims::<D>(), sparse));
        }
    }
}

impl Finder<'_> {
    fn weight(&self, id: ParamId, dims: &[usize], sparse: Option<(usize, usize)>) -> Result<Weight> {
        let path = self.trail.iter().map(|(name, _)| name.as_str()).collect::<Vec<_>>().join(".");
        let layers = self.selections.iter().rfind(|layers| layers.matches(id, &path));
        let transposed = self.trail.last().is_some_and(|(_, transposed)| *transposed);
        let axis = layers.and_then(|layers| layers.node_axis).unwrap_or(usize::from(dims.len() == 2 || transposed));
        require!(
            sparse.is_some() || axis < dims.len(),
            "`{path}` has {} axes, so {axis} cannot be its node axis",
            dims.len()
        );
        let (nodes, fan_in) =
            sparse.unwrap_or_else(|| (dims[axis], dims.iter().product::<usize>() / dims[axis].max(1)));
        layers.map_or(Ok(()), |layers| layers.check_nodes(&path, nodes))?;
        let layers = layers.map(|layers| layers.clone().with_node_axis(axis));
        Ok(Weight { path, id, layers, axis, nodes, fan_in, slots: sparse.map(|_| dims[0]) })
    }
}
