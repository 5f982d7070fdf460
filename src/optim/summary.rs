use burn::module::Module;

use super::Layers;
use super::walk::Weights;
use crate::Result;
use crate::graph::{self, LayerSummary};

/// A summary of every weight tensor in `model`. Those in `layers` count as constrained.
pub fn summary(model: &impl Module, layers: &[Layers]) -> Result<Vec<LayerSummary>> {
    let mut summaries = Vec::new();
    Weights::find(model, layers)?.read(model, |weight, matrix| {
        let radius = weight.layers.as_ref().filter(|layers| !layers.has_node_radii()).map(|layers| layers.radius);
        summaries.push(LayerSummary::new(
            &weight.path,
            &graph::Weights::Sparse(matrix),
            weight.layers.is_some(),
            radius,
        ));
    });
    Ok(summaries)
}
