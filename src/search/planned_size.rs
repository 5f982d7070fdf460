//! The size that a design will have once it is trained, and the largest design that fits a budget.

use rand::RngExt;
use rand::seq::index::sample;

use crate::data::Data;
use crate::fw::rewire::edge_budget;
use crate::graph::{Graph, Layer, Weights};
use crate::kernel::Csr;
use crate::model::Model;
use crate::presets::Design;
use crate::random::{Generator, Purpose, generator};
use crate::spec::Size;
use crate::trainer::ResolvedRun;
use crate::{DeviceKind, Result};

/// Room for the lines that a regression on a table gains after training.
const SLOPES: usize = 150;

/// The flash of the design's network with random edges. Training may end under it, as nodes and edges die.
pub fn planned_size(design: &Design, data: &Data) -> Result<Size> {
    let run = ResolvedRun::new(design, data, 0, DeviceKind::Cpu)?;
    let random = &mut generator(0, Purpose::Weights, 0);
    let member = |_| {
        let parameters = |layer: &Layer| {
            let mut parameters = layer.op.start(false, random);
            parameters.weights = parameters.weights.map(|_| random_edges(layer, run.final_sparsity(layer), random));
            // The C stores equal numbers once, and those of a new batch norm are all equal.
            parameters.bias.iter_mut().flatten().for_each(|bias| *bias = random.random());
            parameters
        };
        Graph { parameters: run.member_plan.layers().iter().map(parameters).collect(), plan: run.member_plan.clone() }
    };
    let graph = Graph::side_by_side(&run.plan, (0..run.settings.members).map(member).collect());
    let may_gain_slopes = data.schema.labels().is_none() && data.schema.input.basis.is_some();
    let model = Model::new(run.network, data.schema.without_folds(), String::new(), graph);
    Ok(Size(model.flash_bytes() + if may_gain_slopes { SLOPES } else { 0 }))
}

fn random_edges(layer: &Layer, sparsity: f64, random: &mut Generator) -> Weights {
    let (fan_in, nodes) = (layer.fan_in(), layer.output.channels);
    let edges = edge_budget(layer.weight_count(), sparsity);
    let row = |node: usize| {
        let count = edges * (node + 1) / nodes - edges * node / nodes;
        let mut inputs = sample(random, fan_in, count).into_vec();
        inputs.sort_unstable();
        inputs.into_iter().map(|input| (input as u32, random.random_range(0.5..1.0))).collect::<Vec<_>>()
    };
    Weights::Sparse(Csr::from_rows(fan_in, (0..nodes).map(row)))
}

/// The largest number from `least` to `most` that `fits`, by bisection. `None` if not even `least` does.
pub fn largest_that(least: usize, most: usize, fits: impl Fn(usize) -> Result<bool>) -> Result<Option<usize>> {
    if !fits(least)? {
        return Ok(None);
    }
    let (mut low, mut high) = (least, most);
    while low < high {
        // Small sizes are the cheap ones to try.
        let middle = (low + high).div_ceil(2).min(4 * low);
        (low, high) = if fits(middle)? { (middle, high) } else { (low, middle - 1) };
    }
    Ok(Some(low))
}
