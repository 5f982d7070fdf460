//! The preset for tables: an ensemble of narrow perceptrons. `docs/accuracy.md` says how its values were chosen.

use super::length::{Length, small_batch};
use super::outputs;
use super::request::{Design, Dimensions, NetworkChoice, RadiusGrid, Request, Summary};
use crate::Result;
use crate::fw::rewire::Schedule;
use crate::methods::Method;
use crate::spec::{Description, LayerSpec, Recipe, Scaling};

/// The networks that a table may get with no flags, from the largest.
pub const LADDER: [Dimensions; 4] = [
    Dimensions { members: 4, depth: 2, width: 128, edges: 16, features: None },
    Dimensions { members: 2, depth: 2, width: 128, edges: 12, features: None },
    Dimensions { members: 2, depth: 2, width: 48, edges: 12, features: None },
    Dimensions { members: 1, depth: 2, width: 32, edges: 8, features: None },
];
/// The place in [`LADDER`] at which the searches begin.
pub const FIRST_RUNG: usize = 1;
/// In the first layer, the edges into a node grow with the number of inputs.
const INPUTS_PER_EDGE: usize = 200;
/// The candidate radii, in the order of the search.
pub const RADII: [f64; 5] = [8.0, 4.0, 2.0, 1.0, 0.5];
/// A later layer's radius divided by the first layer's.
const LATER_RADIUS: f64 = 0.75;
/// A smaller ball needs smaller steps.
const RATE_PER_RADIUS: f64 = 0.0025;
/// On a fold of this many rows, half the members give a loss that is steady enough for a search.
const MANY_ROWS: usize = 15_000;
/// With up to this many features, a network can afford to start with many more edges than it keeps.
const FEW_FEATURES: usize = 1024;
const LABEL_SMOOTHING: f64 = 0.02;

pub fn suits(data: &Summary, request: &Request) -> bool {
    let has_defaults = request.method == Method::Blended && !request.overrides.sets_sparsity();
    let is_open = matches!(request.network, NetworkChoice::Any);
    (is_open && data.is_table && has_defaults) || (request.budget().is_some() && data.is_flat())
}

/// Whether `network` looks like an ensemble from this preset, as in a saved run.
pub fn is_ensemble(network: &Description, method: Method) -> bool {
    let recipe = network.recipe(method);
    let has_table_inputs = network.scaling == Some(Scaling::Table);
    let is_from_preset = (has_table_inputs && method == Method::Blended) || recipe.max_size.is_some();
    is_from_preset && recipe.members.is_some() && recipe.patience.is_none()
}

/// A rung of the ladder, as cross-validation trains it.
pub fn on_fold(rung: Dimensions, fold: &Summary) -> Dimensions {
    Dimensions { members: if fold.rows < MANY_ROWS { rung.members } else { rung.members.div_ceil(2) }, ..rung }
}

pub fn design(data: &Summary, request: &Request) -> Result<Design> {
    let given = &request.overrides;
    let chosen_radius = given.radius.as_ref().and_then(|radii| radii.first().copied()).or(request.radius);
    let radius = chosen_radius.unwrap_or(RADII[0]);
    let dimensions =
        request.dimensions.unwrap_or(if request.is_fold { on_fold(LADDER[FIRST_RUNG], data) } else { LADDER[0] });
    let mut network = Description::new("table", layers(data, dimensions, radius))?;
    network.scaling = (!data.is_sparse).then_some(Scaling::Table);
    network.set_recipe(request.method, recipe(data, request, dimensions, radius));
    Ok(Design {
        // A fold sees only the user's keys that `recipe` copies, so that it stays short and small.
        overrides: if request.is_fold { Recipe::default() } else { given.clone() },
        radii: chosen_radius.is_none().then(|| RadiusGrid { candidates: RADII.into(), patience: 1 }),
        ..request.design(network)
    })
}

fn recipe(data: &Summary, request: &Request, dimensions: Dimensions, radius: f64) -> Recipe {
    let given = &request.overrides;
    let stretch = match (request.is_fold, request.budget()) {
        (false, _) => stretch(dimensions, radius),
        // A budget's trials compare small networks, which differ only once they have learned.
        (true, Some(_)) => (0.7 * stretch(dimensions, RADII[0])).max(1.0),
        (true, None) => 1.0,
    };
    let default_steps = |per_epoch: usize| (stretch * (30 * per_epoch).clamp(600, 20_000) as f64) as usize;
    let mut length = Length::new(data.rows, given, small_batch(data.rows, 256), default_steps);
    if request.is_fold {
        length.steps = (3 * length.steps.min(length.default_steps)).div_ceil(5);
    }
    let strategy = request.method.settings(&Recipe::default()).strategy;
    let (rate, weight_decay) = match (strategy.has_scaled_steps(), strategy.has_sets()) {
        (true, true) => (Some(RATE_PER_RADIUS * radius), None),
        // Without balls, the search for a radius is one for the weight decay.
        (true, false) => (Some(0.01), Some(radius.powi(-3) * 4.0)),
        (false, _) => (None, None),
    };
    let start_sparsity = match dimensions.features {
        Some(features) => (features <= FEW_FEATURES).then_some(0.0),
        None => (data.shape.size() <= FEW_FEATURES && !request.is_fold).then_some(0.8),
    };
    Recipe {
        max_steps: request.is_fold.then_some(length.steps),
        learning_rate: given.learning_rate.or(rate),
        weight_decay,
        start_sparsity,
        members: Some(dimensions.members),
        max_features: dimensions.features,
        class_weight: given.class_weight,
        label_smoothing: data.has_classes.then_some(LABEL_SMOOTHING),
        ..length.recipe(Some(Schedule::DEFAULT_INTERVAL))
    }
}

/// The factor on a run's length. A small network needs more steps, unless a small radius shows that the data is noisy.
fn stretch(dimensions: Dimensions, radius: f64) -> f64 {
    let edges = |Dimensions { members, depth, width, edges, .. }| (members * depth * width * edges) as f64;
    (edges(LADDER[0]) / edges(dimensions)).sqrt().min(radius / 2.0).clamp(1.0, 3.0)
}

fn layers(data: &Summary, dimensions: Dimensions, radius: f64) -> Vec<LayerSpec> {
    let Dimensions { members, depth, width, edges, features } = dimensions;
    let inputs = data.shape.size().min(features.unwrap_or(usize::MAX));
    let nodes = members * width;
    let hidden = |radius, edges: usize, fan_in: usize| LayerSpec {
        radius: Some(radius),
        sparsity: Some(1.0 - edges.min(fan_in) as f64 / fan_in as f64),
        ..LayerSpec::linear(Some(nodes)).as_hidden()
    };
    let first = hidden(radius, (inputs / INPUTS_PER_EDGE).clamp(edges, 8 * edges), inputs);
    let later = hidden(LATER_RADIUS * radius, edges.min(width), nodes);
    [vec![first], vec![later; depth - 1], vec![outputs::last_layer(data, nodes)]].concat()
}
