//! Allocating a budget of edges among layers.

use crate::Result;
use crate::error::require;
use crate::fw::rewire::edge_budget;
use crate::graph::{Layer, Plan};
use crate::message::key::NETWORK_SPARSITY;

/// A node needs this many edges, or all its inputs if it has fewer, to compute anything useful.
const MIN_EDGES: usize = 6;

/// Sparsities that average to `sparsity`. They are equal, except that small layers get [`MIN_EDGES`] for each node.
/// These minimums may exceed the budget, unless `is_strict`.
pub fn uniform(layers: &[&Layer], sparsity: f64, is_strict: bool) -> Vec<f64> {
    let min_edges = |layer: &Layer| (layer.output.channels * layer.fan_in().min(MIN_EDGES)) as f64;
    let at_density = |layer: &Layer, density: f64| layer.weight_count() as f64 * density;
    let budget: f64 = layers.iter().map(|layer| at_density(layer, 1.0 - sparsity)).sum();
    let needed: f64 = layers.iter().map(|layer| min_edges(layer)).sum();
    let scale = if is_strict { (budget / needed).min(1.0) } else { 1.0 };
    if layers.iter().all(|layer| scale * min_edges(layer) <= at_density(layer, 1.0 - sparsity)) {
        return vec![sparsity; layers.len()];
    }
    allocate(layers, budget, |layer, density| at_density(layer, density).max(scale * min_edges(layer)))
}

/// Allocates sparsities to the sparse layers of `plan`, so that the fraction `sparsity` of all weights is zero.
///
/// A larger layer is sparser, as in the Erdős–Rényi rule. So is a layer on a larger image, where an edge costs more.
pub fn by_size(plan: &Plan, sparsity: f64) -> Result<Vec<(&str, f64)>> {
    let layers: Vec<&Layer> = plan.layers().iter().filter(|layer| layer.spec.sparsity.is_some()).collect();
    require!(!layers.is_empty(), "no constrained layer counts edges; leave out {NETWORK_SPARSITY}");
    let all_weights: usize = plan.layers().iter().map(Layer::weight_count).sum();
    let dense_weights = all_weights - layers.iter().map(|layer| layer.weight_count()).sum::<usize>();
    let budget = edge_budget(all_weights, sparsity);
    require!(
        dense_weights + layers.len() <= budget,
        "that sparsity leaves {budget} of the network's {all_weights} weights, and its dense layers alone have {dense_weights}; ask for less than {:.3}",
        1.0 - (dense_weights + layers.len()) as f64 / all_weights as f64
    );
    let edges = |layer: &Layer, level: f64| {
        let weights = layer.weight_count() as f64;
        let side = (layer.output.positions() as f64).sqrt();
        let density = level / (weights * side).sqrt();
        (density * weights).floor().clamp(1.0, weights)
    };
    let sparsities = allocate(&layers, (budget - dense_weights) as f64, edges);
    Ok(layers.iter().map(|layer| layer.spec.name.as_str()).zip(sparsities).collect())
}

/// The sparsity of each layer at the highest `level` whose `edges` fit the budget, by bisection.
fn allocate(layers: &[&Layer], budget: f64, edges: impl Fn(&Layer, f64) -> f64) -> Vec<f64> {
    let mut low = 0.0;
    let mut high = f64::from(u32::MAX);
    for _ in 0..100 {
        let level = (low + high) / 2.0;
        if layers.iter().map(|layer| edges(layer, level)).sum::<f64>() <= budget { low = level } else { high = level }
    }
    let whole_edges = |layer: &Layer| (edges(layer, low) + 1e-6).floor().max(1.0);
    layers.iter().map(|layer| 1.0 - whole_edges(layer) / layer.weight_count() as f64).collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::kernel::Shape;
    use crate::spec::{Description, LayerSpec};

    /// A perceptron with these inputs and widths.
    fn plan(widths: &[usize]) -> Plan {
        let layer = |&width| LayerSpec { sparsity: Some(0.0), ..LayerSpec::linear(Some(width)).as_hidden() };
        let network = Description::new("", widths[1..].iter().map(layer).collect()).unwrap();
        Plan::new(&network, Shape::flat(widths[0]), widths[widths.len() - 1]).unwrap()
    }

    /// Each layer's number of edges under [`uniform`] and under [`by_size`].
    fn edges(plan: &Plan, sparsity: f64, is_strict: bool) -> [Vec<usize>; 2] {
        let layers: Vec<&Layer> = plan.layers().iter().collect();
        let by_size = by_size(plan, sparsity).unwrap().into_iter().map(|(_, sparsity)| sparsity).collect();
        [uniform(&layers, sparsity, is_strict), by_size].map(|sparsities: Vec<f64>| {
            layers.iter().zip(sparsities).map(|(layer, sparsity)| edge_budget(layer.weight_count(), sparsity)).collect()
        })
    }

    #[test]
    fn a_small_layer_keeps_its_few_inputs_and_four_times_the_weights_halve_the_density() {
        assert_eq!(edges(&plan(&[4, 256, 256]), 0.95, false)[0], [1024, 3328 - 1024]);
        assert_eq!(edges(&plan(&[10, 100, 40]), 0.88, false)[1], [200, 400]);
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]
        #[test]
        fn the_budget_is_used_up_but_for_rounding(widths in prop::collection::vec(20..300usize, 2..5), sparsity in 0.0..0.95) {
            let plan = plan(&widths);
            let budget = edge_budget(plan.layers().iter().map(Layer::weight_count).sum(), sparsity);
            for used in edges(&plan, sparsity, true).map(|edges| edges.iter().sum::<usize>()) {
                prop_assert!(used <= budget && used + widths.len() >= budget, "{used} of {budget}");
            }
        }
    }
}
