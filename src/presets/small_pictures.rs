//! The preset for pictures within a budget of bytes: a plain stack of convolutions, whose C has little code.

use super::pictures::{self, Stack};
use super::request::{Design, Dimensions, Request, Summary};
use crate::Result;
use crate::methods::Method;
use crate::spec::{Augment, Description, Kind, LayerSpec, RateSchedule, Recipe, Scaling};

pub const NAME: &str = "small-conv";
/// A search finds the width of each.
pub const CANDIDATES: [Dimensions; 4] = [
    Dimensions { members: 1, depth: 1, width: 1, edges: 40, features: None },
    Dimensions { members: 1, depth: 1, width: 1, edges: 64, features: None },
    Dimensions { members: 1, depth: 2, width: 1, edges: 40, features: None },
    Dimensions { members: 1, depth: 2, width: 1, edges: 64, features: None },
];
pub const MAX_WIDTH: usize = 256;
/// The stem sees the most pixels, so it takes much of the time.
const MAX_STEM: usize = 20;
/// At this width a node has the candidate's `edges`.
const USUAL_WIDTH: f64 = 64.0;
/// A fold has this fraction of a run's steps.
const FOLD_LENGTH: f64 = 0.04;

pub fn design(data: &Summary, request: &Request, dimensions: Dimensions) -> Result<Design> {
    let mut network = Description::new(NAME, layers(data, dimensions))?;
    network.scaling = Some(Scaling::Standard);
    let crop = u16::try_from(data.shape.height.min(data.shape.width) / 16).unwrap_or(u16::MAX);
    // So small a network hardly overfits, and a cutout would cost it accuracy.
    network.augment = data.has_classes.then_some(Augment { crop, flip: false, cutout: None });

    let plan = data.plan(&network)?;
    let layers = || plan.layers().iter().filter(|layer| layer.spec.has_weights());
    let weights: usize = layers().map(|layer| layer.weight_count()).sum();
    let dense: usize = layers().filter(|layer| !layer.spec.is_constrained()).map(|layer| layer.weight_count()).sum();
    let nodes: usize = layers().filter(|layer| layer.spec.is_constrained()).map(|layer| layer.output.channels).sum();
    // A node of a wider network has more inputs to choose from.
    let edges_per_node = dimensions.edges as f64 * (dimensions.width as f64 / USUAL_WIDTH).sqrt();
    let edges = weights.min(dense + nodes * edges_per_node.ceil() as usize);

    let usual = pictures::recipe(data, request);
    let steps = |recipe: &Recipe| Some(recipe.epochs? * data.rows.div_ceil(recipe.batch_size?));
    let fold_steps =
        steps(&usual).filter(|_| request.is_fold).map(|steps| (FOLD_LENGTH * steps as f64).ceil() as usize);
    let strategy = request.method.settings(&usual).strategy;
    let recipe = Recipe {
        max_steps: fold_steps.map(|steps| steps.min(request.overrides.max_steps.unwrap_or(usize::MAX))),
        network_sparsity: strategy.has_sparsity().then_some(1.0 - edges as f64 / weights as f64),
        radius: Some(vec![pictures::RADIUS.max(strategy.min_radius())]),
        // This did best for dense Adam on cifar10-resnet.
        learning_rate: usual.learning_rate.or((request.method == Method::Adam).then_some(0.005)),
        weight_decay: Some(0.1),
        start_sparsity: Some(0.8),
        oracle_share: Some(0.5),
        schedule: Some(RateSchedule::Linear),
        class_weight: request.overrides.class_weight,
        ..usual
    };
    network.set_recipe(request.method, recipe);
    let overrides = if request.is_fold { Recipe::default() } else { request.overrides.clone() };
    Ok(Design { overrides, ..request.design(network) })
}

/// A stem and two stages, each of which halves the map. Larger pictures are first halved to about 32 pixels a side.
fn layers(data: &Summary, Dimensions { depth, width, .. }: Dimensions) -> Vec<LayerSpec> {
    let fifths = |count: usize| (count * width).div_ceil(5);
    let mut stack = Stack::new(data.shape);
    loop {
        let is_large = stack.side > pictures::MAX_SIDE;
        stack.conv(width.div_ceil(4).min(MAX_STEM), true);
        if !is_large {
            break;
        }
    }
    stack.conv(fifths(2), true);
    if depth > 1 {
        stack.conv(fifths(3), false);
    }
    stack.conv(width, true);
    if depth > 1 {
        stack.conv(width, false);
    }
    // A number may depend on where things are, which a global pool forgets.
    if depth > 1 && data.has_classes {
        stack
            .layers
            .extend([Kind::GlobalAvgPool, Kind::BatchNorm].map(|kind| LayerSpec { kind, ..Default::default() }));
        stack.layers.push(LayerSpec::linear(None));
    } else {
        stack.layers.push(LayerSpec { constrained: data.has_classes.then_some(true), ..LayerSpec::linear(None) });
    }
    stack.layers
}
