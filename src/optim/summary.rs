use burn::module::Module;

use super::Layers;
use super::walk::WeightParams;
use crate::Result;
use crate::graph::LayerSummary;

/// A summary of every weight tensor in `model`. Those in `layers` count as constrained.
pub fn summary(model: &impl Module, layers: &[Layers]) -> Result<Vec<LayerSummary>> {
    let mut summaries = Vec::new();
    WeightParams::find(model, layers)?.read(model, |param, weights| {
        let radius = param.layers.as_ref().filter(|layers| !layers.has_node_radii()).map(|layers| layers.radius());
        summaries.push(LayerSummary::new(&param.path, &weights, param.layers.is_some(), radius));
    });
    Ok(summaries)
}
