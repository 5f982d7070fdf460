//! The preset for tables: an ensemble of narrow perceptrons. `docs/accuracy.md` says how its values were chosen.

use super::length::{Length, small_batch};
use super::request::{Design, NetworkChoice, RadiusGrid, Request, Summary};
use crate::Result;
use crate::fw::rewire::Schedule;
use crate::methods::Method;
use crate::spec::{Description, LayerSpec, Recipe, Scaling};

/// The nodes in each of a member's two hidden layers.
const WIDTH: usize = 128;
/// The mean number of edges into a node. In the first layer, it grows with the number of inputs.
const EDGES: usize = 16;
const INPUTS_PER_EDGE: usize = 200;
/// The candidate radii, in the order of the search.
const RADII: [f64; 5] = [8.0, 4.0, 2.0, 1.0, 0.5];
/// The second layer's radius divided by the first layer's.
const SECOND_RADIUS: f64 = 0.75;
/// A smaller ball needs smaller steps.
const RATE_PER_RADIUS: f64 = 0.0025;
/// On a fold of this many rows, one member's loss is steady enough for a search.
const MANY_ROWS: usize = 15_000;
const LABEL_SMOOTHING: f64 = 0.02;

pub fn suits(data: &Summary, request: &Request) -> bool {
    let has_defaults = request.method == Method::Blended && !request.overrides.sets_sparsity();
    data.is_table && has_defaults && matches!(request.network, NetworkChoice::Any)
}

/// Whether `network` looks like an ensemble from this preset, as in a saved run.
pub fn is_ensemble(network: &Description, method: Method) -> bool {
    let recipe = network.recipe(method);
    let has_table_inputs = network.scaling == Some(Scaling::Table);
    has_table_inputs && method == Method::Blended && recipe.members.is_some() && recipe.patience.is_none()
}

pub fn design(data: &Summary, request: &Request) -> Result<Design> {
    let given = &request.overrides;
    let chosen_radius = given.radius.as_ref().and_then(|radii| radii.first().copied()).or(request.radius);
    let radius = chosen_radius.unwrap_or(RADII[0]);
    let members = match request.is_fold {
        false => 4,
        true if data.rows < MANY_ROWS => 2,
        true => 1,
    };

    let batch_size = small_batch(data.rows, 256);
    let mut length = Length::new(data.rows, given, batch_size, |per_epoch| (30 * per_epoch).clamp(600, 20_000));
    if request.is_fold {
        length.steps = (3 * length.steps.min(length.default_steps)).div_ceil(5);
    }
    let recipe = Recipe {
        max_steps: request.is_fold.then_some(length.steps),
        learning_rate: given.learning_rate.or(Some(RATE_PER_RADIUS * radius)),
        members: Some(members),
        class_weight: given.class_weight,
        label_smoothing: data.has_classes.then_some(LABEL_SMOOTHING),
        ..length.recipe(Some(Schedule::DEFAULT_INTERVAL))
    };

    let mut network = Description::new("table", layers(data.shape.size(), members * WIDTH, radius))?;
    network.scaling = Some(Scaling::Table);
    network.set_recipe(Method::Blended, recipe);
    Ok(Design {
        // A fold sees only the user's keys that are copied into `recipe` above, so that it stays short and small.
        overrides: if request.is_fold { Recipe::default() } else { given.clone() },
        radii: chosen_radius.is_none().then(|| RadiusGrid { candidates: RADII.into(), patience: 1 }),
        ..request.design(network)
    })
}

fn layers(inputs: usize, nodes: usize, radius: f64) -> Vec<LayerSpec> {
    let first_edges = (inputs / INPUTS_PER_EDGE).clamp(EDGES, 8 * EDGES);
    let hidden = |radius, edges: usize, fan_in: usize| LayerSpec {
        radius: Some(radius),
        sparsity: Some(1.0 - edges.min(fan_in) as f64 / fan_in as f64),
        ..LayerSpec::linear(Some(nodes)).as_hidden()
    };
    vec![hidden(radius, first_edges, inputs), hidden(SECOND_RADIUS * radius, EDGES, nodes), LayerSpec::linear(None)]
}
