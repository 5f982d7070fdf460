//! The preset for pictures within a budget of bytes: a plain stack of convolutions, whose C has little code.

use super::pictures::{self, Stack};
use super::request::{Design, Dimensions, Request, Summary};
use crate::Result;
use crate::graph::Plan;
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
const MAX_STEM: usize = 32;
/// At this width a node has the candidate's `edges`.
const USUAL_WIDTH: f64 = 64.0;
/// A fold has this fraction of the steps of a run without a budget.
const FOLD_LENGTH: f64 = 0.04;
/// A larger network has more to learn, so its run is longer.
const PICTURES_PER_BYTE: usize = 13;
/// At 100 kB, so many take three times as long as a run of the usual preset for pictures.
const MAX_PICTURES: usize = 1_200_000;
/// In fewer epochs so small a network hardly overfits, and a cutout would cost it accuracy.
const MANY_EPOCHS: usize = 30;

pub fn design(data: &Summary, request: &Request, dimensions: Dimensions) -> Result<Design> {
    let budget = request.budget().filter(|_| !request.is_fold).map_or(0, |size| size.0);
    let pictures_to_see = PICTURES_PER_BYTE.saturating_mul(budget).clamp(pictures::PICTURES_TO_SEE, MAX_PICTURES);
    let usual = pictures::recipe(data, request, pictures_to_see);
    let may_overfit = usual.epochs >= Some(MANY_EPOCHS);
    let has_many_rows = MANY_EPOCHS * data.rows > pictures_to_see;

    let mut network = Description::new(NAME, layers(data, dimensions))?;
    network.scaling = Some(Scaling::Standard);
    let strong = pictures::augment(data.shape);
    let mild = Augment { crop: strong.crop / 2, cutout: None, ..strong };
    network.augment = data.has_classes.then_some(if may_overfit { strong } else { mild });
    let sparsity = sparsity(&data.plan(&network)?, dimensions);

    let steps = |recipe: &Recipe| Some(recipe.epochs? * data.rows.div_ceil(recipe.batch_size?));
    let fold_steps =
        steps(&usual).filter(|_| request.is_fold).map(|steps| (FOLD_LENGTH * steps as f64).ceil() as usize);
    let (learning_rate, rate_ratio) = match request.method {
        // On few rows, the usual rates do better.
        Method::Blended if has_many_rows => (Some(0.004), Some(4.0)),
        Method::Adam => (Some(0.005), None),
        _ => (usual.learning_rate, None),
    };
    let strategy = request.method.settings(&usual).strategy;
    let recipe = Recipe {
        max_steps: fold_steps.map(|steps| steps.min(request.overrides.max_steps.unwrap_or(usize::MAX))),
        network_sparsity: strategy.has_sparsity().then_some(sparsity),
        radius: Some(vec![pictures::RADIUS.max(strategy.min_radius())]),
        learning_rate,
        rate_ratio,
        weight_decay: Some(0.1),
        start_sparsity: Some(0.6),
        // Edges that die after the last round leave their bytes unused.
        oracle_share: Some(0.8),
        schedule: Some(RateSchedule::Linear),
        class_weight: request.overrides.class_weight,
        ..usual
    };
    network.set_recipe(request.method, recipe);
    let overrides = if request.is_fold { Recipe::default() } else { request.overrides.clone() };
    Ok(Design { overrides, ..request.design(network) })
}

/// The sparsity of all weights together.
fn sparsity(plan: &Plan, dimensions: Dimensions) -> f64 {
    let layers = || plan.layers().iter().filter(|layer| layer.spec.has_weights());
    let weights: usize = layers().map(|layer| layer.weight_count()).sum();
    let dense: usize = layers().filter(|layer| !layer.spec.is_constrained()).map(|layer| layer.weight_count()).sum();
    let nodes: usize = layers().filter(|layer| layer.spec.is_constrained()).map(|layer| layer.output.channels).sum();
    // A node of a wider network has more inputs to choose from.
    let edges_per_node = dimensions.edges as f64 * (dimensions.width as f64 / USUAL_WIDTH).sqrt();
    let edges = weights.min(dense + nodes * edges_per_node.ceil() as usize);
    1.0 - edges as f64 / weights as f64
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::data::Shape;
    use crate::spec::Size;

    /// The epochs, and whether there is a cutout.
    fn run(rows: usize, bytes: usize, method: Method) -> (usize, bool) {
        let data = Summary {
            rows,
            validation_rows: 0,
            shape: Shape::from([3, 32, 32]),
            row_length: 3072.0,
            outputs: 10,
            has_classes: true,
            has_tags: false,
            needs_calibration: false,
            is_table: false,
            is_sparse: false,
            is_picture_folder: true,
        };
        let overrides = Recipe { max_size: Some(Size(bytes)), ..Recipe::default() };
        let request = Request { method, overrides, ..Request::default() };
        let network = design(&data, &request, Dimensions { width: 64, ..CANDIDATES[3] }).unwrap().network;
        (network.recipes[&method.to_string()].epochs.unwrap(), network.augment.unwrap().cutout.is_some())
    }

    #[test]
    fn a_run_grows_with_its_budget_whatever_the_method_and_few_pictures_get_a_cutout() {
        for method in [Method::Blended, Method::Adam] {
            let runs = [16_000, 60_000, 98_000, usize::MAX].map(|bytes| run(50_000, bytes, method));
            assert_eq!(runs, [(8, false), (15, false), (24, false), (24, false)]);
            assert_eq!(run(5000, 16_000, method), (60, true));
        }
    }
}
