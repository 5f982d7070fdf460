//! A network as a graph of layers, with its weights and its executors for inference. Independent of burn.
//!
//! A [`Plan`] is a description with its shapes resolved for one input shape. A [`Graph`] adds the parameters.

mod activation;
mod convolution;
mod executor;
mod factor;
mod fold;
#[cfg(feature = "wgpu")]
mod gpu_executor;
mod grow;
mod influence;
pub mod integer;
mod merge;
mod narrow;
pub mod ops;
mod parameters;
mod plan;
mod prune;
mod row_executor;
mod slots;
mod summary;
mod weights;

pub use convolution::Convolution;
pub use executor::Executor;
#[cfg(feature = "wgpu")]
pub use gpu_executor::GpuExecutor;
pub use parameters::{LayerTensors, Parameters};
pub use plan::{Layer, Plan};
pub use row_executor::{RowExecutor, Workspace};
pub use summary::LayerSummary;
pub use weights::Weights;

use crate::fw::rewire::edge_budget;
use crate::fw::structured::Factors;
use crate::kernel::LANES;

#[derive(Clone, Debug)]
pub struct Graph {
    pub plan: Plan,
    /// One for each layer of the plan.
    pub parameters: Vec<Parameters>,
}

impl Graph {
    pub fn layers(&self) -> impl Iterator<Item = (&Layer, &Parameters)> {
        self.plan.layers().iter().zip(&self.parameters)
    }

    /// How sparse each layer with weights is.
    pub fn summary(&self) -> Vec<LayerSummary> {
        let summarise = |(Layer { spec, .. }, parameters): (&Layer, &Parameters)| {
            let radius = spec.radius.map(|radius| radius as f32);
            Some(LayerSummary::new(&spec.name, parameters.weights.as_ref()?, spec.is_constrained(), radius))
        };
        self.layers().filter_map(summarise).collect()
    }

    /// The number of parameters, including zeros.
    pub fn dense_size(&self) -> usize {
        self.plan.layers().iter().map(Layer::weight_count).sum::<usize>() + self.vector_values()
    }

    /// The number of values in the biases and batch norms.
    pub fn vector_values(&self) -> usize {
        self.parameters.iter().flat_map(Parameters::vectors).map(|(_, vector)| vector.len()).sum()
    }

    /// Whether sparse convolutions do most multiply-adds. One picture then fills the lanes nearly as well as a tile.
    pub fn is_mostly_sparse_filters(&self) -> bool {
        let mut sparse_filters = 0.0;
        let mut others = 0.0;
        for (layer, parameters) in self.layers() {
            let (Some(op), Some(weights)) = (layer.affine(), &parameters.weights) else { continue };
            let density = weights.density();
            let products = density * (layer.weight_count() * layer.output.positions()) as f64;
            let fills_lanes = op.window.stride == 1 && layer.output.positions() >= LANES;
            if fills_lanes && density <= op.kernel().crossover().forward {
                sparse_filters += products;
            } else {
                others += products;
            }
        }
        sparse_filters > others
    }

    /// Whether every layer is within its budget of edges, nodes and rank.
    pub fn meets_budgets(&self) -> bool {
        self.layers().all(|(layer, parameters)| {
            let Some(weights) = &parameters.weights else { return true };
            let spec = &layer.spec;
            let summary = LayerSummary::new(&spec.name, weights, true, None);
            summary.nonzeros <= edge_budget(summary.weights, spec.sparsity.unwrap_or(0.0))
                && spec.nodes.is_none_or(|nodes| summary.nodes - summary.empty_nodes <= nodes)
                && spec.rank.is_none_or(|rank| Factors::exactly(&weights.to_dense(), layer.fan_in(), rank).is_some())
        })
    }

    /// Keeps only the largest weights of each constrained layer.
    pub fn threshold(&mut self, sparsity_of: impl Fn(&Layer) -> f64) {
        for (layer, parameters) in self.plan.layers().iter().zip(&mut self.parameters) {
            if layer.spec.is_constrained() {
                parameters.weights = parameters.weights.as_ref().map(|weights| weights.largest(sparsity_of(layer)));
            }
        }
    }
}
