//! From one sparsity for a whole network to one for each constrained layer.

use super::Method;
use super::trainer::plan_for;
use crate::Result;
use crate::data::Data;
use crate::error::require;
use crate::fw::rewire::edge_budget;
use crate::graph::Layer;
use crate::message::key::NETWORK_SPARSITY;
use crate::spec::{Description, LayerSpec, Recipe};

impl Description {
    /// `overrides`, with a `sparsity` for each layer where they or the method's recipe give a `network_sparsity`.
    pub(super) fn with_edges_shared_out(&self, method: Method, overrides: Recipe, data: &Data) -> Result<Recipe> {
        let Some(wanted) = self.recipe(method).overlaid(&overrides).network_sparsity else { return Ok(overrides) };
        let network = self.resolved(method, &overrides)?;
        let plan = plan_for(&network, data)?;
        let sparse: Vec<&Layer> = plan.layers().iter().filter(|layer| layer.spec.sparsity.is_some()).collect();
        require!(!sparse.is_empty(), "no constrained layer counts edges; leave out {NETWORK_SPARSITY}");
        let sizes: Vec<Size> = sparse.iter().map(|layer| Size::of(layer)).collect();

        let all_weights: usize = plan.layers().iter().map(Layer::weight_count).sum();
        let dense_weights = all_weights - sizes.iter().map(|size| size.weights).sum::<usize>();
        let budget = edge_budget(all_weights, wanted);
        require!(
            dense_weights + sizes.len() <= budget,
            "that sparsity leaves {budget} of the network's {all_weights} weights, and its dense layers alone have {dense_weights}; ask for less than {:.3}",
            1.0 - (dense_weights + sizes.len()) as f64 / all_weights as f64
        );
        let edges = share_out(&sizes, budget - dense_weights);
        let sparsity_of = |spec: &LayerSpec| {
            let place = sparse.iter().position(|layer| layer.spec.name == spec.name);
            place.map_or(0.0, |place| 1.0 - edges[place] as f64 / sizes[place].weights as f64)
        };
        let sparsities = network.layers.iter().filter(|layer| layer.is_constrained()).map(sparsity_of).collect();
        Ok(Recipe { sparsity: Some(sparsities), network_sparsity: None, ..overrides })
    }
}

#[derive(Clone, Copy, Debug)]
struct Size {
    weights: usize,
    /// The places at which each weight is used.
    positions: usize,
}

impl Size {
    fn of(layer: &Layer) -> Self {
        Self { weights: layer.weight_count(), positions: layer.output.positions() }
    }

    /// A larger layer is sparser, as under the Erdős–Rényi rule. So, mildly, is one on a larger image, where an edge costs more time.
    fn edges(self, level: f64) -> usize {
        let side = (self.positions as f64).sqrt();
        let density = level / (self.weights as f64 * side).sqrt();
        ((density * self.weights as f64) as usize).clamp(1, self.weights)
    }
}

/// The edges of each layer, at the highest level that keeps within `budget`.
fn share_out(sizes: &[Size], budget: usize) -> Vec<usize> {
    let at = |level: f64| sizes.iter().map(move |size| size.edges(level));
    let mut low = 0.0;
    let mut high = f64::from(u32::MAX);
    for _ in 0..100 {
        let middle = (low + high) / 2.0;
        if at(middle).sum::<usize>() <= budget { low = middle } else { high = middle }
    }
    at(low).collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn four_times_the_weights_or_the_side_halve_the_density_and_no_layer_is_more_than_full() {
        let sizes = [(1000, 4), (4000, 4), (1000, 64), (10, 1)].map(|(weights, positions)| Size { weights, positions });
        assert_eq!(share_out(&sizes, 710), [200, 400, 100, 10]);
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]
        #[test]
        fn the_budget_is_used_up_but_for_rounding(sizes in prop::collection::vec((100..99_999usize, 1..999usize), 1..6), density in 0.01..=1.0) {
            let sizes: Vec<Size> = sizes.into_iter().map(|(weights, positions)| Size { weights, positions }).collect();
            let budget = (density * sizes.iter().map(|size| size.weights).sum::<usize>() as f64) as usize;
            let used: usize = share_out(&sizes, budget).iter().sum();
            prop_assert!(used <= budget && used + sizes.len() >= budget, "{used} of {budget}");
        }
    }
}
