//! What a method is given to start from.

use burn::tensor::Device;

use super::{Strategy, with};
use crate::data::Data;
use crate::error::require;
use crate::fw::rewire::edge_budget;
use crate::graph::{Graph, Layer, Parameters, Plan};
use crate::nn::{Network, Storage, is_flex};
use crate::optim::{BlendedConfig, Layers};
use crate::random::{Purpose, generator};
use crate::train::whitening;
use crate::{Cluster, Result};

/// The most weights that a layer may store.
const MOST_STORED: usize = 1 << 30;

/// One network, and one length of run.
pub(in crate::train) struct Setup<'a> {
    pub strategy: &'a dyn Strategy,
    pub plan: &'a Plan,
    pub data: &'a Data,
    pub steps: usize,
    pub seed: u64,
    pub device: &'a Device,
    pub cluster: &'a Cluster,
}

impl Setup<'_> {
    /// The constrained layers, as optimizers select them.
    pub(super) fn constrained(&self) -> Vec<Layers> {
        let select = |(index, layer): (usize, &Layer)| {
            // A layer without a radius gets a ball that no start reaches.
            let radius = layer.spec.radius.map_or(f32::MAX, |radius| radius as f32);
            let layers = Layers::at(Network::path(index))
                .with_node_axis(0)
                .with_constraint(layer.spec.set.clone().unwrap_or_default())
                .with_radius(radius)
                .with_sparsity(layer.spec.sparsity.unwrap_or(0.0))
                .with_start_sparsity(self.start_sparsity(layer).unwrap_or(0.0));
            let layers = with(layers, layer.spec.nodes, Layers::with_nodes);
            with(layers, layer.spec.rank, Layers::with_rank)
        };
        self.plan.layers().iter().enumerate().filter(|(_, layer)| layer.spec.is_constrained()).map(select).collect()
    }

    /// `None` for a layer that is not trained to a sparsity.
    fn start_sparsity(&self, layer: &Layer) -> Option<f64> {
        layer.spec.sparsity.map(|target| self.strategy.start_sparsity(layer, target))
    }

    pub(super) fn dense_start(&self) -> Result<Network> {
        self.random_start(|_| true)
    }

    /// As [`dense_start`](Self::dense_start), but the constrained layers have no edges yet.
    pub(super) fn empty_start(&self) -> Result<Network> {
        self.random_start(|layer| !layer.spec.is_constrained())
    }

    /// The random edges of `blended`'s start, so that methods can be compared.
    pub(super) fn sparse_start(&self) -> Result<Network> {
        let config = BlendedConfig::new(self.steps).with_seed(self.seed);
        self.constrained().into_iter().fold(config, BlendedConfig::with_layers).sparse_start(self.empty_start()?)
    }

    fn random_start(&self, with_edges: impl Fn(&Layer) -> bool) -> Result<Network> {
        // The limit is checked before the weights are drawn.
        let storage = self.storage()?;
        let start = |(index, layer): (usize, &Layer)| match layer.affine() {
            Some(op) if layer.spec.whitens() => whitening::filters(op, self.data),
            _ => layer.op.start(with_edges(layer), &mut generator(self.seed, Purpose::Weights, index)),
        };
        let parameters = self.plan.layers().iter().enumerate().map(start).collect();
        Ok(Network::new(Graph { plan: self.plan.clone(), parameters }, &storage, self.device))
    }

    /// A start from parameters that were trained before.
    pub fn trained_start(&self, parameters: Vec<Parameters>) -> Result<Network> {
        Ok(Network::new(Graph { plan: self.plan.clone(), parameters }, &self.storage()?, self.device))
    }

    fn storage(&self) -> Result<Vec<Storage>> {
        let storage = |layer: &Layer| {
            // Only the kernels can use sparse storage.
            let sparsity = self.start_sparsity(layer).filter(|_| is_flex(self.device));
            let slots = sparsity.map(|sparsity| edge_budget(layer.weight_count(), sparsity));
            let stored = slots.unwrap_or(layer.weight_count());
            require!(
                stored <= MOST_STORED,
                "layer `{}` would store {stored} weights, and the limit is {MOST_STORED}; make it narrower or sparser",
                layer.spec.name
            );
            Ok(slots.map_or(Storage::Dense, Storage::Sparse))
        };
        self.plan.layers().iter().map(storage).collect()
    }
}
