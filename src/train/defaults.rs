//! A network and a recipe to suit the data, for users who name none.

use super::descriptions::DEFAULT_SPARSITY;
use super::{Method, pictures};
use crate::data::{Data, Dataset, Layout};
use crate::graph::Plan;
use crate::message::key::SPARSITY;
use crate::spec::{Activation, Description, LayerSpec, Recipe};
use crate::{Error, Observer, Result};

/// With fewer edges than this, or than all its inputs, a node can compute little.
const LEAST_EDGES: usize = 6;

pub(super) fn description(
    data: &Data,
    hidden: Option<&[usize]>,
    method: Method,
    overrides: &mut Recipe,
    observer: &dyn Observer,
) -> Result<Description> {
    let shape = data.schema.shape();
    // The first release gave such a folder these networks too, and a list of two values is meant for their layers.
    let has_pair = [&overrides.radius, &overrides.sparsity].into_iter().flatten().any(|values| values.len() == 2);
    let plenty = data.train.rows() >= 5000 && data.schema.labels().is_some();
    let may_be_benchmark = plenty && (!data.is_picture_folder || has_pair);
    let is_image = shape.height.min(shape.width) >= 12;
    let hidden = match (hidden, <[usize; 3]>::from(shape)) {
        (Some(hidden), _) => hidden,
        (_, [1, 28, 28]) if may_be_benchmark => return Description::load("mnist-mlp"),
        (_, [3, 32, 32]) if may_be_benchmark => return Description::load("cifar10-conv"),
        _ if is_image => return pictures::description(data, method, overrides),
        _ if shape.size() > 10_000 => &[64, 128],
        _ => &[256, 256],
    };
    adapted(Description::new("mlp", perceptron(hidden))?, data, method, overrides, observer)
}

pub(super) fn perceptron(hidden: &[usize]) -> Vec<LayerSpec> {
    as_perceptron(hidden.iter().map(|&width| Some(width)).chain([None]).map(LayerSpec::linear).collect())
}

/// Gives all but the last of some linear layers a ReLU and a constraint.
pub(super) fn as_perceptron(mut layers: Vec<LayerSpec>) -> Vec<LayerSpec> {
    let hidden = layers.len().saturating_sub(1);
    for layer in &mut layers[..hidden] {
        layer.activation = Some(Activation::Relu);
        layer.constrained = Some(true);
    }
    layers
}

/// Gives a network the recipe, radii and sparsities that suit the data.
pub(super) fn adapted(
    mut description: Description,
    data: &Data,
    method: Method,
    overrides: &mut Recipe,
    observer: &dyn Observer,
) -> Result<Description> {
    let plan = Plan::new(&description, data.schema.shape(), data.schema.target.outputs()).map_err(Error::mismatch)?;
    let counts_edges = |spec: &LayerSpec| spec.is_constrained() && spec.budget().is_none();
    let size = |spec: &LayerSpec| {
        let layer = plan.layers().iter().find(|layer| layer.spec.name == spec.name)?;
        counts_edges(spec).then(|| LayerSize { nodes: layer.output.channels, fan_in: layer.fan_in() })
    };
    let sizes: Vec<LayerSize> = description.layers.iter().filter_map(size).collect();
    let asked =
        overrides.sparsity.take_if(|sparsity| sparsity.len() == 1 && !sizes.is_empty()).map(|sparsity| sparsity[0]);
    let sparsities = share_out(&sizes, asked.unwrap_or(DEFAULT_SPARSITY), asked.is_some());

    let weights: f64 = sizes.iter().map(LayerSize::weights).sum();
    let zeros: f64 = sizes.iter().zip(&sparsities).map(|(size, sparsity)| size.weights() * sparsity).sum();
    let overall = zeros / weights;
    let uses_default =
        method.default_settings().strategy.has_sparsity() && !overrides.sets_sparsity() && asked.is_none();
    let has_own = description.layers.iter().any(|layer| layer.sparsity.is_some());
    if uses_default && !has_own && overall < DEFAULT_SPARSITY - 0.001 {
        observer.say(&format!(
            "layers this small need more edges, so the sparsity is {overall:.2}; {SPARSITY} insists on another"
        ));
    }

    let least_radius = method.settings(overrides).map_err(Error::setting)?.strategy.least_radius();
    let layers = description.layers.iter_mut().filter(|layer| counts_edges(layer));
    for (index, layer) in layers.enumerate() {
        if asked.is_some() || layer.sparsity.is_none() {
            layer.sparsity = Some(sparsities[index]);
        }
        layer.radius.get_or_insert_with(|| radius(data, index, sizes[index].fan_in).max(least_radius));
    }
    description.recipes = [(method.to_string(), recipe(data, method, overrides))].into();
    Ok(description)
}

#[derive(Clone, Copy, Debug)]
struct LayerSize {
    nodes: usize,
    fan_in: usize,
}

impl LayerSize {
    fn weights(&self) -> f64 {
        (self.nodes * self.fan_in) as f64
    }

    /// Its edges at `density`, but at least `floor` times those that its nodes need.
    fn edges(&self, density: f64, floor: f64) -> f64 {
        let at_density = self.fan_in as f64 * density;
        let needed = self.fan_in.min(LEAST_EDGES) as f64;
        self.nodes as f64 * at_density.max(floor * needed)
    }
}

/// Sparsities that average to `sparsity`, with small layers denser. Where those alone need more
/// edges than there are, they get them unless `strict`.
fn share_out(sizes: &[LayerSize], sparsity: f64, strict: bool) -> Vec<f64> {
    let total = |density: f64, floor: f64| sizes.iter().map(|size| size.edges(density, floor)).sum::<f64>();
    let budget = total(1.0 - sparsity, 0.0);
    let needed = total(0.0, 1.0);
    let floor = if strict { (budget / needed).min(1.0) } else { 1.0 };
    let fits = |density: f64| total(density, floor) <= budget;
    if fits(1.0 - sparsity) {
        return vec![sparsity; sizes.len()];
    }

    // Bisects for the density of the layers that are above their floor.
    let mut low = 0.0;
    let mut high = 1.0 - sparsity;
    for _ in 0..50 {
        let middle = (low + high) / 2.0;
        if fits(middle) { low = middle } else { high = middle }
    }
    let sparsity_of = |size: &LayerSize| {
        let whole_edges = (size.edges(low, floor) + 1e-6).floor().max(1.0);
        1.0 - whole_edges / size.weights()
    };
    sizes.iter().map(sparsity_of).collect()
}

/// Fewer rows want smaller balls.
fn radius(data: &Data, layer: usize, fan_in: usize) -> f64 {
    let first = match data.train.rows() {
        _ if data.schema.shape().positions() > 1 => 6.0,
        0..1000 => 2.0,
        1000..100_000 => 3.0,
        _ => 6.0,
    };
    match (&data.schema.input.layout, layer) {
        // A row shows a wide sparse layer only a few of its inputs at a time.
        (Layout::Sparse { .. }, 0) => (fan_in as f64 / 50.0).max(first),
        (_, 0) => first,
        _ => (first / 0.15).round() / 10.0,
    }
}

/// A few dozen validation rows would measure noise, and cost rows that are scarce.
pub(super) const ROWS_TO_VALIDATE: usize = 1000;

pub(super) fn stops_early(data: &Data, overrides: &Recipe) -> bool {
    let rows = data.train.rows() + data.validation.as_ref().map_or(0, Dataset::rows);
    rows >= ROWS_TO_VALIDATE && overrides.epochs.is_none() && data.schema.shape().positions() == 1
}

/// The `usual` interval, or a shorter one, so that a short run still gets some forty oracle rounds.
pub(super) fn oracle_interval(steps: usize, usual: usize) -> usize {
    (steps / 40).clamp(1, usual)
}

fn recipe(data: &Data, method: Method, overrides: &Recipe) -> Recipe {
    let defaults = method.default_settings();
    let rows = data.train.rows();
    let is_table = data.schema.shape().positions() == 1;
    let batch_size = overrides.batch_size.unwrap_or(match rows {
        0..5000 => (rows / 20).next_multiple_of(16).clamp(16, 128),
        5000..250_000 => 250,
        _ => 512,
    });
    let per_epoch = rows.div_ceil(batch_size);
    let epochs = overrides.epochs.unwrap_or((25 * per_epoch).clamp(1000, 20_000).div_ceil(per_epoch).max(3));
    let patience = stops_early(data, overrides).then_some(epochs.div_ceil(2));
    let oracle_interval = defaults.to_recipe().oracle_interval.map(|usual| oracle_interval(epochs * per_epoch, usual));
    let learning_rate = defaults.strategy.table_rate(rows).filter(|_| is_table);
    Recipe {
        learning_rate,
        epochs: Some(epochs),
        batch_size: Some(batch_size),
        patience,
        oracle_interval,
        ..Recipe::default()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::fw::rewire::edge_budget;

    fn layer_sizes(sizes: &[[usize; 2]]) -> Vec<LayerSize> {
        sizes.iter().map(|&[nodes, fan_in]| LayerSize { nodes, fan_in }).collect()
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]
        #[test]
        fn a_requested_sparsity_is_met_over_all_layers(sizes in prop::collection::vec([20..300usize, 2..300usize], 1..4), sparsity in 0.0..0.95) {
            let kept: usize = sizes.iter().zip(share_out(&layer_sizes(&sizes), sparsity, true)).map(|(size, sparsity)| edge_budget(size[0] * size[1], sparsity)).sum();
            let budget = edge_budget(sizes.iter().map(|size| size[0] * size[1]).sum(), sparsity);
            prop_assert!(kept <= budget && kept + sizes.len() >= budget, "{kept} of {budget}");
        }
    }

    #[test]
    fn a_small_layer_keeps_its_few_inputs_at_the_cost_of_a_large_one() {
        let sparsities = share_out(&layer_sizes(&[[256, 4], [256, 256]]), 0.95, false);
        assert_eq!((sparsities[0], edge_budget(256 * 256, sparsities[1])), (0.0, 3328 - 1024));
    }
}
