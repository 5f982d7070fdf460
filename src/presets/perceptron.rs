//! The preset for all other data and methods: a multilayer perceptron.

use super::length::{Length, small_batch};
use super::request::{Design, RadiusGrid, Request, Summary};
use super::{outputs, sparsity};
use crate::Result;
use crate::graph::Layer;
use crate::message::key::SPARSITY;
use crate::methods::Method;
use crate::spec::{DEFAULT_SPARSITY, Description, LayerSpec, Recipe};

pub fn default_widths(data: &Summary) -> &'static [usize] {
    if data.shape.size() > 10_000 { &[64, 128] } else { &[256, 256] }
}

pub fn stops_early(data: &Summary, request: &Request) -> bool {
    data.is_flat() && data.has_rows_to_validate() && request.overrides.epochs.is_none() && !request.trains_on_all_rows
}

pub fn design(widths: &[usize], data: &Summary, request: &Request) -> Result<Design> {
    let hidden = widths.iter().map(|&width| LayerSpec::linear(Some(width)).as_hidden());
    let mut network = Description::new(
        "mlp",
        hidden.chain([outputs::last_layer(data, widths.last().copied().unwrap_or(data.shape.size()))]).collect(),
    )?;
    network.scaling = request.scaling(data);
    Ok(Design { radii: radius_grid(data, request), ..adapt(network, data, request)? })
}

/// Gives `network` a recipe for the data, and the radii and sparsities that it lacks.
pub fn adapt(mut network: Description, data: &Summary, request: &Request) -> Result<Design> {
    let strategy = request.method.settings(&request.overrides).strategy;
    let plan = data.plan(&network)?;
    let counts_edges = |spec: &LayerSpec| spec.is_constrained() && spec.budget().is_none();
    let planned = |spec: &LayerSpec| plan.layers().iter().find(|layer| layer.spec.name == spec.name);
    let layers: Vec<&Layer> = network.layers.iter().filter(|spec| counts_edges(spec)).filter_map(planned).collect();

    // A single sparsity applies to these layers' total, and not to each.
    let mut overrides = request.overrides.clone();
    let asked = overrides.sparsity.take_if(|list| list.len() == 1 && !layers.is_empty()).map(|list| list[0]);
    let sparsities = sparsity::uniform(&layers, asked.unwrap_or(DEFAULT_SPARSITY), asked.is_some());
    let weights: usize = layers.iter().map(|layer| layer.weight_count()).sum();
    let zeros: f64 =
        layers.iter().zip(&sparsities).map(|(layer, sparsity)| layer.weight_count() as f64 * sparsity).sum();
    let overall = zeros / weights as f64;
    let is_given = request.overrides.sets_sparsity() || network.layers.iter().any(|layer| layer.sparsity.is_some());
    let note = (strategy.has_sparsity() && !is_given && overall < DEFAULT_SPARSITY - 0.001).then(|| {
        format!("layers this small need more edges, so the sparsity is {overall:.2}; {SPARSITY} insists on another")
    });

    for (index, spec) in network.layers.iter_mut().filter(|spec| counts_edges(spec)).enumerate() {
        if asked.is_some() || spec.sparsity.is_none() {
            spec.sparsity = Some(sparsities[index]);
        }
        let default_radius = radius(data, index, layers[index].fan_in()).max(strategy.min_radius());
        spec.radius = request.radius.or(spec.radius).or(Some(default_radius));
    }
    let final_sparsity = asked.filter(|_| strategy.thresholds_at_end()).map(|_| sparsities);
    network.set_recipe(request.method, Recipe { sparsity: final_sparsity, ..recipe(data, request) });
    Ok(Design { overrides, note, ..request.design(network) })
}

/// Fewer rows need smaller balls.
fn radius(data: &Summary, layer: usize, fan_in: usize) -> f64 {
    let first = match data.rows {
        _ if !data.is_flat() => 6.0,
        0..1000 => 2.0,
        1000..100_000 => 3.0,
        _ => 6.0,
    };
    match layer {
        // A sparse row activates only a few of the inputs.
        0 if data.is_sparse => (fan_in as f64 / 50.0).max(first),
        0 => first,
        _ => (first / 0.15).round() / 10.0,
    }
}

/// A method that needs large balls relies on early stopping. If a table cannot stop early, smaller radii are
/// cross-validated. The loss is flat across radii that are too large, so the search tries every candidate.
fn radius_grid(data: &Summary, request: &Request) -> Option<RadiusGrid> {
    let largest = request.method.settings(&request.overrides).strategy.min_radius();
    let cannot_stop = data.validation_rows == 0 && (request.trains_on_all_rows || !data.has_rows_to_validate());
    let is_open = request.overrides.radius.is_none() && !request.is_fine_tuning;
    let grid = RadiusGrid { candidates: vec![largest, 3.0, 1.0, 0.4], patience: usize::MAX };
    (data.is_table && cannot_stop && is_open && largest > 0.0).then_some(grid)
}

fn recipe(data: &Summary, request: &Request) -> Recipe {
    let defaults = request.method.settings(&Recipe::default());
    let batch_size = match data.rows {
        0..5000 => small_batch(data.rows, 128),
        5000..250_000 => defaults.batch_size,
        _ => 512,
    };
    let default_steps = |per_epoch: usize| {
        (defaults.epochs * per_epoch).clamp(1000, 20_000).next_multiple_of(per_epoch).max(3 * per_epoch)
    };
    let length = Length::new(data.rows, &request.overrides, batch_size, default_steps);
    Recipe {
        learning_rate: defaults.strategy.table_rate(data.rows).filter(|_| data.is_flat()),
        // A pixel has no more digits than a `bf16`, whereas a column may.
        bf16: (!data.is_flat() && request.method == Method::Blended).then_some(true),
        patience: stops_early(data, request).then_some(length.epochs.div_ceil(2)),
        ..length.recipe(defaults.recipe.oracle_interval)
    }
}
