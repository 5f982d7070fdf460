//! The preset for tags of vectors or sparse rows: one wide layer with dropout.

use super::length::{Length, small_batch};
use super::outputs::last_layer;
use super::request::{Design, Request, Summary};
use crate::Result;
use crate::fw::rewire::edge_budget;
use crate::graph::Layer;
use crate::methods::Method;
use crate::spec::{Description, LayerSpec, Recipe};

pub const NAME: &str = "tags";
const WIDTH: usize = 1024;
/// The edges into a node, which grow so that each input has [`EDGES_PER_INPUT`].
const EDGES: usize = 64;
const EDGES_PER_INPUT: usize = 16;
const RADIUS: f64 = 8.0;
/// Shorter sparse rows excite the nodes too little, so the radius grows as their l2 norm falls.
const FULL_ROW: f64 = 32.0;
const ORACLE_INTERVAL: usize = 50;
/// A dense start gains two points of precision, so a run starts with as many edges as it can afford.
const START_EDGES: usize = 1 << 22;
/// The multiply-adds of a run's forward passes, beyond which it has fewer epochs.
const MAX_PRODUCTS: usize = 1 << 40;
/// The outputs of a minibatch.
const MAX_OUTPUTS: usize = 1 << 25;

pub fn suits(data: &Summary, request: &Request) -> bool {
    data.has_tags && data.is_flat() && !data.is_table && request.method == Method::Blended
}

pub fn design(data: &Summary, request: &Request) -> Result<Design> {
    let inputs = data.shape.size();
    let edges = (EDGES_PER_INPUT * inputs / WIDTH).clamp(EDGES, WIDTH).min(inputs);
    let for_edges = (edges / EDGES).max(1) as f64;
    let for_short_rows = if data.is_sparse { (FULL_ROW / data.row_length.clamp(1.0, FULL_ROW)).sqrt() } else { 1.0 };
    let hidden = LayerSpec {
        radius: Some((RADIUS * for_edges * for_short_rows).round()),
        sparsity: Some(1.0 - edges as f64 / inputs as f64),
        dropout: Some(0.5),
        ..LayerSpec::linear(Some(WIDTH)).as_hidden()
    };
    adapt(Description::new(NAME, vec![hidden, last_layer(data, WIDTH)])?, data, request)
}

/// Gives `network` a recipe for the data.
pub fn adapt(mut network: Description, data: &Summary, request: &Request) -> Result<Design> {
    let plan = data.plan(&network)?;
    let weights: usize = plan.layers().iter().map(Layer::weight_count).sum();
    let all_edges: usize =
        plan.layers().iter().map(|layer| edge_budget(layer.weight_count(), layer.spec.sparsity.unwrap_or(0.0))).sum();
    let epochs = (MAX_PRODUCTS / (all_edges * data.rows)).clamp(2, 20);
    let batch_size = small_batch(data.rows, (MAX_OUTPUTS / data.outputs).clamp(16, 128) / 16 * 16);
    let length = Length::new(data.rows, &request.overrides, batch_size, |per_epoch| (epochs * per_epoch).max(400));
    let mut recipe = Recipe {
        // Beside a sparse last layer only the biases would decay, and a rare tag needs its bias far below zero.
        weight_decay: (!plan.last().spec.is_constrained()).then_some(0.5),
        start_sparsity: Some(1.0 - (START_EDGES as f64 / weights as f64).min(1.0)),
        ..length.recipe(Some(ORACLE_INTERVAL))
    };
    // A round scores every weight, which in a very large network takes as long as ten steps.
    if weights > 4 * START_EDGES {
        recipe.oracle_interval = Some(ORACLE_INTERVAL);
    }
    network.set_recipe(request.method, recipe);
    Ok(request.design(network))
}
