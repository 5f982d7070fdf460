//! The steps in l1 balls and the gap, on the GPU's kernels. Nothing here waits for the GPU.

use burn::module::{Module, ModuleMapper, Param};
use burn::optim::GradientsParams;
use burn::tensor::Tensor;

use super::point::{Constrained, Point, Values};
use super::step::{Phase, SharedStep};
use super::{Sfw, SfwConfig};
use crate::fw::{BlockOrder, StepRule};
use crate::gpu::Buffer;
use crate::gpu::face_step::Radii;
use crate::gpu::frank_wolfe::{Layer, StepSize};
use crate::nn::{GpuFloats, Scalar, dot, gpu_of};
use crate::optim::node_rows::NodeRows;
use crate::optim::walk::{Selected, WeightParams};
use crate::spec::{InFace, Norm};

impl Phase {
    fn in_face(self) -> Option<InFace> {
        if let Self::InFace(direction) = self { Some(direction) } else { None }
    }
}

impl Values for GpuFloats {
    fn of<const D: usize>(tensor: Tensor<D>) -> Self {
        Self::of(tensor)
    }

    fn by_node<const D: usize>(tensor: Tensor<D>, rows: &NodeRows<D>) -> Self {
        Self::of(rows.to_matrix(tensor))
    }
}

impl Sfw {
    /// `weights` and `gradient` have one row per node.
    pub(super) fn on_gpu(
        &self,
        step: &SharedStep,
        is_first: bool,
        weights: Tensor<2>,
        gradient: Tensor<2>,
    ) -> Tensor<2> {
        let [nodes, _] = weights.dims();
        let [mut weights, gradient] = [weights, gradient].map(GpuFloats::of);
        let in_face = step.phase.in_face();
        if is_first {
            Layer { nodes, radii: &self.layers.radii(nodes), in_face }.pull_inside(&mut weights.buffer);
        }
        let layer = Layer { nodes, radii: &self.moving_radii(nodes, step.iteration), in_face };
        let directions = layer.directions(&weights.buffer, &gradient.buffer, self.config.step_rule == StepRule::Short);
        let size = step.scheduled.map_or(StepSize::Own, |size| StepSize::Scheduled(size as f32));
        layer.advance(&mut weights.buffer, &gradient.buffer, &directions, step.rate, size);
        weights.into_tensor()
    }

    /// The nodes' radii, with zero for the nodes that the block order leaves out.
    fn moving_radii(&self, nodes: usize, iteration: usize) -> Radii {
        let SfwConfig { block_order, seed, .. } = self.config;
        if block_order == BlockOrder::All {
            return self.layers.radii(nodes);
        }
        let moving = block_order.select(nodes, iteration, seed);
        let radius = |node| match self.layers.radius_of(node) {
            radius if radius.is_finite() && moving.binary_search(&node).is_err() => 0.0,
            radius => radius,
        };
        Radii::Each((0..nodes).map(radius).collect())
    }
}

/// `None` unless the module is on one GPU, and each selected layer has l1 balls of one radius.
pub(super) fn point<'a>(
    model: &impl Module,
    params: &'a WeightParams,
    gradients: &GradientsParams,
) -> Option<Point<'a, GpuFloats>> {
    let has_kernels = |Selected { layers, .. }: Selected| layers.constraint.is_l1() && !layers.has_node_radii();
    let is_on_gpu = matches!(&model.devices()[..], [device] if gpu_of(device).is_some());
    let point = (is_on_gpu && params.selected().all(has_kernels)).then(|| Point::of(model, params, gradients));
    point.filter(|point| !point.constrained.is_empty())
}

impl Constrained<'_, GpuFloats> {
    fn with_layer<T>(&mut self, phase: Phase, launch: impl FnOnce(Layer, &mut Buffer, &Buffer) -> T) -> T {
        let Selected { weight, layers } = self.selected;
        let layer = Layer { nodes: weight.nodes, radii: &layers.radii(weight.nodes), in_face: phase.in_face() };
        launch(layer, &mut self.weights.buffer, &self.gradient.buffer)
    }
}

/// Each layer's directions, and the [totals](Layer::totals) over all layers.
fn directions(layers: &mut [Constrained<GpuFloats>], phase: Phase, is_short: bool) -> (Vec<Buffer>, Buffer) {
    let of_layer = |layer: &mut Constrained<GpuFloats>| {
        layer.with_layer(phase, |layer, weights, gradient| layer.directions(weights, gradient, is_short))
    };
    let directions: Vec<Buffer> = layers.iter_mut().map(of_layer).collect();
    let totals = directions.iter().fold(None, |earlier, own| Some(Layer::totals(own, earlier.as_ref())));
    (directions, totals.expect("a point on a GPU has a constrained layer"))
}

/// See [`SfwConfig::gap`].
pub(super) fn gap(Point { mut constrained, free_gradients }: Point<GpuFloats>, norm: Norm) -> Scalar {
    let squared_diameter = |layer: &Constrained<GpuFloats>| {
        let Selected { weight, layers } = layer.selected;
        weight.nodes as f64 * (2.0 * f64::from(layers.radius())).powi(2)
    };
    let diameter = constrained.iter().map(squared_diameter).sum::<f64>().sqrt();
    let (_, totals) = directions(&mut constrained, Phase::FrankWolfe, false);
    let descent = GpuFloats::vector(totals).into_tensor::<1>().narrow(0, 0, 1);

    let squared_dual = |gradient: GpuFloats| {
        let gradient: Tensor<1> = GpuFloats::vector(gradient.buffer).into_tensor();
        match norm {
            Norm::L2 => dot(gradient.clone(), gradient),
            Norm::L1 => gradient.abs().max_dim(0).square(),
            Norm::LInfinity => dot(gradient.clone(), gradient.sign()).square(),
        }
    };
    let squared_free = free_gradients.into_iter().map(squared_dual).fold(descent.zeros_like(), Tensor::add);
    Scalar::sum_of(descent / diameter + squared_free.sqrt())
}

/// Moves all `layers` by one step size. `rate` is `1/(2L)`.
pub(super) fn joint_step(layers: &mut [Constrained<GpuFloats>], phase: Phase, rule: StepRule, rate: f32) {
    for layer in &mut *layers {
        layer.with_layer(phase, |layer, weights, _| layer.pull_inside(weights));
    }
    let (directions, totals) = directions(layers, phase, rule == StepRule::Short);
    for (layer, directions) in layers.iter_mut().zip(&directions) {
        layer.with_layer(phase, |layer, weights, gradient| {
            layer.advance(weights, gradient, directions, rate, StepSize::Joint(&totals));
        });
    }
}

/// Writes these layers' weights back into a module.
pub(super) struct Replacer<'a>(pub Vec<Constrained<'a, GpuFloats>>);

impl ModuleMapper for Replacer<'_> {
    fn map_float<const D: usize>(&mut self, param: Param<Tensor<D>>) -> Param<Tensor<D>> {
        let Some(layer) = self.0.iter().find(|layer| layer.selected.weight.id == param.id) else { return param };
        param.map(|old| {
            let new =
                NodeRows::of(&old, layer.selected.weight.axis).tensor_from_matrix(layer.weights.clone().into_tensor());
            Tensor::from_inner(new).set_require_grad(old.is_require_grad())
        })
    }
}
