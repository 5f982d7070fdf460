use burn::module::Module;

use super::Layers;
use super::walk::{Selected, WeightParams};
use crate::Result;
use crate::fw::blended::{INSIDE, project};
use crate::fw::start::random_edges;
use crate::graph::Weights;
use crate::kernel::Csr;
use crate::random::{Purpose, generator};

/// Keeps the largest weights of each selected layer, as many as its sparsity allows, and zeroes
/// the rest. Among equal weights the earlier ones stay, so the count is exact.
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

/// Brings a trained model into its sets, to be sparsified from there.
///
/// A node outside its l1 ball goes to the nearest point inside, which zeroes its small weights.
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

/// At most this many random edges, for the layer that has this `place` among the selected ones.
pub(super) fn random_start([nodes, fan_in]: [usize; 2], edges: usize, seed: u64, place: usize) -> Csr {
    let mut random = generator(seed, Purpose::Start, place + 1);
    Csr::from_rows(fan_in, random_edges(nodes, fan_in, edges.min(nodes * fan_in), &mut random))
}
