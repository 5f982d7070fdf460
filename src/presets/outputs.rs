//! A network's last layer, which is sparse where it is wide.

use super::request::Summary;
use crate::spec::LayerSpec;

/// A layer with more outputs and more weights than these is sparse.
const FEW_OUTPUTS: usize = 100;
const EDGES: usize = 1 << 17;
/// It then has those edges, within these limits for each output.
const MIN_EDGES: usize = 8;
const MAX_EDGES: usize = 200;
/// A logit must go from the log odds of a rare label to above zero.
const RADIUS: f64 = 40.0;

pub fn last_layer(data: &Summary, fan_in: usize) -> LayerSpec {
    if data.outputs <= FEW_OUTPUTS || data.outputs * fan_in <= EDGES {
        return LayerSpec::linear(None);
    }
    let edges = (EDGES / data.outputs).clamp(MIN_EDGES, MAX_EDGES).min(fan_in);
    let sparsity = Some(1.0 - edges as f64 / fan_in as f64);
    LayerSpec { constrained: Some(true), radius: Some(RADIUS), sparsity, ..LayerSpec::linear(None) }
}
