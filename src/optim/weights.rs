use burn::module::Module;

use super::Layers;
use super::walk::{Selected, WeightParams};
use crate::Result;
use crate::fw::blended::{INSIDE, project};
use crate::fw::start::random_edges;
use crate::graph::Weights;
use crate::kernel::Csr;
use crate::random::{Purpose, generator};

/// Prunes each selected layer to its sparsity by magnitude. Ties go to the earlier weight, so the count is exact.
///
/// ```
/// use burn::{nn::LinearConfig, prelude::*};
/// use sparsewolf::optim::{Layers, hard_threshold, summary};
///
/// let layers = [Layers::at("weight").with_sparsity(0.9)];
/// let model = hard_threshold(LinearConfig::new(30, 10).init(&Device::flex()), &layers)?;
/// assert_eq!(summary(&model, &layers)?[0].nonzeros, 30);
/// # Ok::<(), sparsewolf::Error>(())
/// ```
pub fn hard_threshold<M: Module>(model: M, layers: &[Layers]) -> Result<M> {
    let params = WeightParams::find(&model, layers)?;
    Ok(params.rewrite(model, |selected, weights| weights.largest(selected.layers.sparsity)))
}

/// Moves a trained model's weights into their constraint sets, as a start for sparse training.
///
/// A node outside its l1 ball is projected onto the ball, which zeroes its small weights.
/// Other sets use their [`pull_inside`](crate::fw::ConvexSet::pull_inside).
pub fn make_feasible<M: Module>(model: M, layers: &[Layers]) -> Result<M> {
    let params = WeightParams::find(&model, layers)?;
    Ok(params.rewrite(model, |Selected { weight, layers }, weights| {
        let mut csr = weights.into_csr();
        if layers.constraint.is_l1() {
            for node in 0..weight.nodes {
                project(&mut csr.values[csr.support.edges_of(node)], layers.radius_of(node) * INSIDE);
            }
        } else {
            let mut rows = csr.to_dense();
            layers.blocks(weight.nodes, weight.fan_in).pull_inside(&mut rows);
            csr.values = csr.support.gather(&rows);
        }
        Weights::Sparse(csr)
    }))
}

/// At most `edges` random edges. `index` is the layer's position among the selected layers.
pub(super) fn random_start([nodes, fan_in]: [usize; 2], edges: usize, seed: u64, index: usize) -> Csr {
    let mut random = generator(seed, Purpose::Start, index + 1);
    Csr::from_rows(fan_in, random_edges(nodes, fan_in, edges.min(nodes * fan_in), &mut random))
}
