use serde::{Deserialize, Serialize};

use super::Weights;
use crate::fw::vector::l1_norm;

/// How sparse one layer's weights are.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LayerSummary {
    /// The layer's name, or its weight's path in a module.
    pub name: String,
    /// Whether training constrains the layer to make it sparse.
    pub constrained: bool,
    /// The number of output units or filters.
    pub nodes: usize,
    /// The number of weights in the dense layer, excluding biases.
    pub weights: usize,
    /// The number of weights that are not exactly zero.
    pub nonzeros: usize,
    /// The number of weights above 0.001 in magnitude, which is how the Frank-Wolfe paper counts.
    pub above_threshold: usize,
    /// The number of nodes with no non-zero weight.
    pub empty_nodes: usize,
    /// The radius of the layer's constraint set, if it has one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub radius: Option<f32>,
    /// The largest l1 norm of a node's weights.
    pub max_l1: f32,
}

impl LayerSummary {
    pub(crate) fn new(name: &str, weights: &Weights, constrained: bool, radius: Option<f32>) -> Self {
        let norms: Vec<f64> = (0..weights.nodes()).map(|node| l1_norm(&weights.edge_values(node))).collect();
        let above = |threshold: f32| weights.values().iter().filter(|weight| weight.abs() > threshold).count();
        Self {
            name: name.into(),
            constrained,
            nodes: norms.len(),
            weights: weights.size(),
            nonzeros: above(0.0),
            above_threshold: above(0.001),
            empty_nodes: norms.iter().filter(|&&norm| norm == 0.0).count(),
            radius,
            max_l1: norms.into_iter().fold(0.0, f64::max) as f32,
        }
    }

    /// The fraction of the weights that are exactly zero.
    pub fn sparsity(&self) -> f64 {
        1.0 - self.nonzeros as f64 / self.weights as f64
    }
}

impl std::fmt::Display for LayerSummary {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            f,
            "{}: {} of {} weights, {:.1}% sparse",
            self.name,
            self.nonzeros,
            self.weights,
            100.0 * self.sparsity()
        )
    }
}
