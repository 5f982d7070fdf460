//! A whole module's weights and gradients on the host, for what looks at all layers at once.

use burn::module::{Module, ModuleVisitor, Param};
use burn::optim::GradientsParams;
use burn::tensor::Tensor;

use crate::nn::Floats;
use crate::optim::blocks::Blocks;
use crate::optim::node_rows::NodeRows;
use crate::optim::walk::{Selected, WeightParam, WeightParams};

/// The parameters that have a gradient.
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

impl Point {
    /// No selected weight may be sparse.
    pub fn of(model: &impl Module, weights: &WeightParams, gradients: &GradientsParams) -> Self {
        let mut collector = Collector { weights, gradients, point: Self::default() };
        model.visit(&mut collector);
        collector.point
    }
}

struct Collector<'a> {
    weights: &'a WeightParams,
    gradients: &'a GradientsParams,
    point: Point,
}

impl ModuleVisitor for Collector<'_> {
    fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
        let Some(gradient) = self.gradients.get::<D>(param.id) else { return };
        let Some(Selected { weight, layers }) = self.weights.by_id(param.id).and_then(WeightParam::selected) else {
            return self.point.free_gradients.push(Floats::of(gradient));
        };
        let rows = NodeRows::of(&gradient, weight.axis);
        self.point.constrained.push(Constrained {
            path: weight.path.clone(),
            blocks: layers.blocks(weight.nodes, weight.fan_in),
            weights: rows.to_host(param.val()),
            gradient: rows.to_host(gradient),
        });
    }
}
