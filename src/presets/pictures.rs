//! The preset for pictures: a small residual network.

use super::length::Length;
use super::request::{Design, Request, Summary};
use crate::Result;
use crate::data::Shape;
use crate::graph::Layer;
use crate::methods::Method;
use crate::spec::{Activation, Augment, Description, Kind, LayerSpec, Recipe, Scaling};

pub const NAME: &str = "small-resnet";
/// The overall sparsity of the constrained layers.
const SPARSITY: f64 = 0.9;
/// In front of a batch norm, a smaller ball acts as a higher learning rate.
pub(super) const RADIUS: f64 = 4.0;
/// Larger pictures are halved before the stages.
pub(super) const MAX_SIDE: usize = 40;
/// The length of a default run, unless that is very few epochs or very many.
pub(super) const PICTURES_TO_SEE: usize = 300_000;

pub fn suits(data: &Summary) -> bool {
    data.shape.height.min(data.shape.width) >= 12
}

pub fn design(data: &Summary, request: &Request) -> Result<Design> {
    let mut network = Description::new(NAME, layers(data.shape, data.has_classes))?;
    network.scaling = Some(Scaling::Standard);
    // A numeric target may be a position or an amount, which augmentation would falsify.
    network.augment = data.has_classes.then(|| augment(data.shape));
    adapt(network, data, request)
}

/// Gives `network` a recipe for the data. A pretrained network keeps its radii and sparsities.
pub fn adapt(mut network: Description, data: &Summary, request: &Request) -> Result<Design> {
    let plan = data.plan(&network)?;
    let all_weights: usize = plan.layers().iter().map(Layer::weight_count).sum();
    let constrained: usize =
        plan.layers().iter().filter(|layer| layer.spec.is_constrained()).map(Layer::weight_count).sum();
    let mut overrides = request.overrides.clone();
    let asked = overrides.sparsity.take_if(|list| list.len() == 1).map(|list| list[0]);
    let has_own = network.layers.iter().any(|layer| layer.sparsity.is_some());
    let strategy = request.method.settings(&overrides).strategy;
    let sparsity = asked.or((!has_own && strategy.has_sparsity()).then_some(SPARSITY));

    for layer in network.layers.iter_mut().filter(|layer| layer.is_constrained()) {
        layer.radius.get_or_insert(RADIUS.max(strategy.min_radius()));
    }
    let network_sparsity = sparsity.map(|sparsity| sparsity * constrained as f64 / all_weights as f64);
    network.set_recipe(request.method, Recipe { network_sparsity, ..recipe(data, request, PICTURES_TO_SEE) });
    Ok(Design { overrides, ..request.design(network) })
}

/// There are no flips, since the mirror image of a digit or an arrow is not of its class.
pub(super) fn augment(shape: Shape) -> Augment {
    let side = u16::try_from(shape.height.min(shape.width)).unwrap_or(u16::MAX);
    Augment { crop: side / 8, flip: false, cutout: Some(side / 4) }
}

pub(super) fn recipe(data: &Summary, request: &Request, pictures_to_see: usize) -> Recipe {
    const MIN_STEPS: usize = 300;
    let batch_size = if data.rows < 2000 { 32 } else { 64 };
    let epochs = (pictures_to_see / data.rows).clamp(8, 60);
    let default_steps = |per_epoch: usize| (epochs * per_epoch).max(MIN_STEPS.next_multiple_of(per_epoch));
    let length = Length::new(data.rows, &request.overrides, batch_size, default_steps);
    let label_smoothing = data.has_classes.then_some(0.1);
    let for_all = Recipe { warm_up: Some(0.1), label_smoothing, ..length.recipe(Some(50)) };
    match request.method {
        Method::Blended => Recipe { turnover: Some(0.15), offers: Some(16), weight_decay: Some(0.1), ..for_all },
        Method::Sgd => Recipe { learning_rate: Some(0.03), ..for_all },
        _ => for_all,
    }
}

/// Nine layers with weights, after David Page's network, for pictures of about 32 pixels a side.
/// Larger pictures are first halved until they are about that size.
fn layers(shape: Shape, has_classes: bool) -> Vec<LayerSpec> {
    let mut stack = Stack::new(shape);
    loop {
        stack.conv(16, stack.side > MAX_SIDE);
        if stack.side <= MAX_SIDE {
            break;
        }
    }
    stack.residual_stage(32, "early");
    stack.conv(64, true);
    stack.residual_stage(128, "late");
    if has_classes {
        stack.layers.push(LayerSpec { kind: Kind::GlobalMaxPool, ..Default::default() });
    } else {
        // The last layer reads every position, so its input has few channels, and they are centred.
        stack.layers.push(LayerSpec {
            kind: Kind::Conv,
            outputs: Some(8),
            kernel: Some(1),
            bias: Some(false),
            ..Default::default()
        });
        stack.layers.push(LayerSpec { kind: Kind::BatchNorm, ..Default::default() });
    }
    stack.layers.push(LayerSpec::linear(None));
    stack.layers
}

pub(super) struct Stack {
    pub layers: Vec<LayerSpec>,
    /// The shorter side of the last layer's output.
    pub side: usize,
}

impl Stack {
    pub fn new(input: Shape) -> Self {
        Self { layers: Vec::new(), side: input.height.min(input.width) }
    }

    /// Adds a convolution and a batch norm. With `halves`, a max pool lies between them, unless the map is too small.
    pub fn conv(&mut self, filters: usize, halves: bool) {
        self.layers.push(LayerSpec {
            kind: Kind::Conv,
            outputs: Some(filters),
            kernel: Some(3),
            padding: Some(1),
            bias: Some(false),
            constrained: (!self.layers.is_empty()).then_some(true),
            ..Default::default()
        });
        if halves && self.side >= 6 {
            self.layers.push(LayerSpec { kind: Kind::MaxPool, kernel: Some(2), ..Default::default() });
            self.side /= 2;
        }
        self.layers.push(LayerSpec { kind: Kind::BatchNorm, activation: Some(Activation::Relu), ..Default::default() });
    }

    fn residual_stage(&mut self, filters: usize, name: &str) {
        self.conv(filters, true);
        self.layers.last_mut().expect("a norm was just added").name = name.into();
        self.conv(filters, false);
        self.conv(filters, false);
        self.layers.push(LayerSpec { kind: Kind::Add, with: Some(name.into()), ..Default::default() });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::graph::Plan;

    #[test]
    fn pictures_of_any_size_end_as_a_map_of_three_to_five_pixels_a_side() {
        for side in 12..300 {
            let shape = Shape::from([3, side, side + 7]);
            let plan = Plan::new(&Description::new("", layers(shape, false)).unwrap(), shape, 1).unwrap();
            assert!((3..=5).contains(&plan.last().input.height), "{side} ends as {}", plan.last().input);
        }
    }
}
