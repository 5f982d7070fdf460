//! A whole module's weights and gradients, for computations over all layers at once.

use burn::module::{Module, ModuleVisitor, Param};
use burn::optim::GradientsParams;
use burn::tensor::Tensor;

use crate::nn::Floats;
use crate::optim::blocks::Blocks;
use crate::optim::node_rows::NodeRows;
use crate::optim::walk::{Selected, WeightParam, WeightParams};

/// The storage of a tensor's values in a [`Point`].
pub(super) trait Values {
    fn of<const D: usize>(tensor: Tensor<D>) -> Self;

    fn by_node<const D: usize>(tensor: Tensor<D>, rows: &NodeRows<D>) -> Self;
}

impl Values for Floats {
    fn of<const D: usize>(tensor: Tensor<D>) -> Self {
        Self::of(tensor)
    }

    fn by_node<const D: usize>(tensor: Tensor<D>, rows: &NodeRows<D>) -> Self {
        rows.to_host(tensor)
    }
}

/// The parameters that have a gradient.
pub(super) struct Point<'a, V> {
    pub constrained: Vec<Constrained<'a, V>>,
    pub free_gradients: Vec<V>,
}

/// A constrained layer with one row per node.
pub(super) struct Constrained<'a, V> {
    pub selected: Selected<'a>,
    pub weights: V,
    pub gradient: V,
}

impl<V> Constrained<'_, V> {
    pub fn blocks(&self) -> Blocks {
        let Selected { weight, layers } = self.selected;
        layers.blocks(weight.nodes, weight.fan_in)
    }
}

impl<'a, V: Values> Point<'a, V> {
    /// No selected weight may be sparse.
    pub fn of(model: &impl Module, weights: &'a WeightParams, gradients: &GradientsParams) -> Self {
        let point = Self { constrained: Vec::new(), free_gradients: Vec::new() };
        let mut collector = Collector { weights, gradients, point };
        model.visit(&mut collector);
        collector.point
    }
}

struct Collector<'a, 'g, V> {
    weights: &'a WeightParams,
    gradients: &'g GradientsParams,
    point: Point<'a, V>,
}

impl<V: Values> ModuleVisitor for Collector<'_, '_, V> {
    fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
        let Some(gradient) = self.gradients.get::<D>(param.id) else { return };
        let Some(selected) = self.weights.by_id(param.id).and_then(WeightParam::selected) else {
            return self.point.free_gradients.push(V::of(gradient));
        };
        let rows = NodeRows::of(&gradient, selected.weight.axis);
        let [weights, gradient] = [param.val(), gradient].map(|tensor| V::by_node(tensor, &rows));
        self.point.constrained.push(Constrained { selected, weights, gradient });
    }
}
