//! Random sparse starting points.

use rand::RngExt;
use rand::seq::{SliceRandom, index};
use rand_distr::StandardNormal;

use crate::random::Generator;

/// The fewest edges per node with which a layer can use every input.
pub(crate) fn covering_fan_in(nodes: usize, inputs: usize) -> usize {
    inputs.div_ceil(nodes)
}

/// Each node's `(input, weight)` pairs, by input: `edges` in all, spread evenly over the nodes.
///
/// Every input is used if there are enough edges. A node with `k` edges has weights `N(0, 1/k)`.
pub(crate) fn random_edges(nodes: usize, inputs: usize, edges: usize, random: &mut Generator) -> Vec<Vec<(u32, f32)>> {
    let mut shuffled: Vec<usize> = (0..inputs).collect();
    shuffled.shuffle(random);
    let node_edges = |node: usize| {
        let count = (edges / nodes + usize::from(node < edges % nodes)).min(inputs);
        let mut chosen: Vec<usize> = shuffled.iter().copied().skip(node).step_by(nodes).take(count).collect();
        chosen.sort_unstable();
        let assigned = chosen.len();
        for input in index::sample(random, inputs, count) {
            if chosen.len() < count && chosen[..assigned].binary_search(&input).is_err() {
                chosen.push(input);
            }
        }
        chosen.sort_unstable();
        let deviation = (count as f32).sqrt().recip();
        chosen.into_iter().map(|input| (input as u32, deviation * random.sample::<f32, _>(StandardNormal))).collect()
    };
    (0..nodes).map(node_edges).collect()
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use proptest::prelude::*;

    use super::*;
    use crate::random::{Purpose, generator};

    proptest! {
        #![proptest_config(crate::testing::seeded())]
        #[test]
        fn edges_are_distinct_even_and_cover_the_inputs(nodes in 1..20usize, inputs in 1..30usize, density in 0.0..=1.0) {
            let edges = ((nodes * inputs) as f64 * density) as usize;
            let rows = random_edges(nodes, inputs, edges, &mut generator(1, Purpose::Weights, 0));
            prop_assert_eq!(rows.iter().map(Vec::len).sum::<usize>(), edges);
            prop_assert!(rows.iter().all(|row| row.len().abs_diff(edges / nodes) <= 1 && row.is_sorted_by(|a, b| a.0 < b.0)));
            let used: HashSet<u32> = rows.iter().flatten().map(|edge| edge.0).collect();
            prop_assert_eq!(used.len(), inputs.min(edges));
        }
    }
}
