//! What pictures get when the user names no network: a small residual one, and a recipe for their number and size.

use super::{Method, defaults};
use crate::data::{Data, Shape};
use crate::graph::{Layer, Plan};
use crate::spec::{Activation, Augment, Description, Kind, LayerSpec, Recipe, Scaling};
use crate::{Error, Result};

pub(super) const NAME: &str = "small-resnet";
/// Over the constrained layers together.
const SPARSITY: f64 = 0.9;
/// In front of a batch norm, a smaller ball makes the same step a larger turn of the filter.
const RADIUS: f64 = 4.0;

pub(super) fn description(data: &Data, method: Method, overrides: &mut Recipe) -> Result<Description> {
    let shape = data.schema.shape();
    let has_classes = data.schema.labels().is_some();
    let mut description = Description::new(NAME, layers(shape, has_classes))?;
    description.scaling = Some(Scaling::Standard);
    // A number may be a place or an amount, which these changes would falsify.
    description.augment = has_classes.then(|| augment(shape));

    adapted(description, data, method, overrides)
}

/// Gives the network its recipe. One that was trained before keeps the radii and sparsities that it has.
pub(super) fn adapted(
    mut description: Description,
    data: &Data,
    method: Method,
    overrides: &mut Recipe,
) -> Result<Description> {
    let plan = Plan::new(&description, data.schema.shape(), data.schema.target.outputs()).map_err(Error::mismatch)?;
    let all_weights: usize = plan.layers().iter().map(Layer::weight_count).sum();
    let constrained: usize =
        plan.layers().iter().filter(|layer| layer.spec.is_constrained()).map(Layer::weight_count).sum();
    let asked = overrides.sparsity.take_if(|sparsity| sparsity.len() == 1).map(|asked| asked[0]);
    let has_own = description.layers.iter().any(|layer| layer.sparsity.is_some());
    let sparsity = asked.or((!has_own).then_some(SPARSITY));

    let least_radius = method.settings(overrides).map_err(Error::setting)?.strategy.least_radius();
    for layer in description.layers.iter_mut().filter(|layer| layer.is_constrained()) {
        layer.radius.get_or_insert(RADIUS.max(least_radius));
    }
    let recipe = Recipe {
        network_sparsity: sparsity.map(|sparsity| sparsity * constrained as f64 / all_weights as f64),
        label_smoothing: data.schema.labels().map(|_| 0.1),
        ..recipe(data.train.rows(), method, overrides)
    };
    description.recipes = [(method.to_string(), recipe.without(&method.unused_keys(&recipe)))].into();
    Ok(description)
}

/// There are no flips, since the mirror image of a digit or an arrow is not of its class.
fn augment(shape: Shape) -> Augment {
    let side = u16::try_from(shape.height.min(shape.width)).unwrap_or(u16::MAX);
    Augment { crop: side / 8, flip: false, cutout: Some(side / 4) }
}

fn recipe(rows: usize, method: Method, overrides: &Recipe) -> Recipe {
    const PICTURES_TO_SEE: usize = 300_000;
    const LEAST_STEPS: usize = 300;
    let batch_size = overrides.batch_size.unwrap_or(if rows < 2000 { 32 } else { 64 });
    let per_epoch = rows.div_ceil(batch_size);
    let epochs = overrides.epochs.unwrap_or((PICTURES_TO_SEE / rows).clamp(8, 60).max(LEAST_STEPS.div_ceil(per_epoch)));
    let steps = (epochs * per_epoch).min(overrides.max_steps.unwrap_or(usize::MAX));
    let for_all = Recipe {
        epochs: Some(epochs),
        batch_size: Some(batch_size),
        warm_up: Some(0.1),
        oracle_interval: Some(defaults::oracle_interval(steps, 50)),
        ..Recipe::default()
    };
    match method {
        Method::Blended => Recipe { turnover: Some(0.15), offers: Some(16), weight_decay: Some(0.1), ..for_all },
        Method::Sgd => Recipe { learning_rate: Some(0.03), ..for_all },
        _ => for_all,
    }
}

/// Nine layers with weights, after David Page's, for pictures of about 32 pixels a side.
/// A larger one is first halved until it is about as small.
fn layers(shape: Shape, has_classes: bool) -> Vec<LayerSpec> {
    const LARGEST_SIDE: usize = 40;
    let mut stack = Stack { layers: Vec::new(), side: shape.height.min(shape.width) };
    loop {
        stack.conv(16, stack.side > LARGEST_SIDE);
        if stack.side <= LARGEST_SIDE {
            break;
        }
    }
    stack.residual_stage(32, "early");
    stack.conv(64, true);
    stack.residual_stage(128, "late");
    if has_classes {
        stack.layers.push(LayerSpec { kind: Kind::GlobalMaxPool, ..Default::default() });
    } else {
        // The last layer sees every place, so it gets few channels, and centred ones.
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

struct Stack {
    layers: Vec<LayerSpec>,
    /// The shorter side of the last layer's output.
    side: usize,
}

impl Stack {
    /// A convolution with its norm. With `halves` it has a pool, unless too little would be left.
    fn conv(&mut self, filters: usize, halves: bool) {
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

    #[test]
    fn pictures_of_any_size_end_as_a_map_of_three_to_five_pixels_a_side() {
        for side in 12..300 {
            let shape = Shape::from([3, side, side + 7]);
            let plan = Plan::new(&Description::new("", layers(shape, false)).unwrap(), shape, 1).unwrap();
            assert!((3..=5).contains(&plan.last().input.height), "{side} ends as {}", plan.last().input);
        }
    }
}
