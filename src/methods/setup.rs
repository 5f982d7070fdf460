//! Initialising a network for a method, and checking that it fits in memory.

use std::collections::BTreeMap;

use burn::tensor::Device;

use super::{Strategy, whitening, with};
use crate::data::Data;
use crate::error::require;
use crate::fw::rewire::edge_budget;
use crate::graph::{Graph, Layer, Parameters, Plan, Weights};
use crate::kernel::Csr;
use crate::message::key::BATCH_SIZE;
use crate::nn::{Network, Storage, has_kernels, is_flex};
use crate::optim::{BlendedConfig, Layers};
use crate::random::{Purpose, generator};
use crate::spec::Source;
use crate::{Cluster, Result, memory};

/// The maximum number of weights that a layer may store.
const MAX_STORED: usize = 1 << 30;

/// The inputs from which a method builds a network and its optimizer.
pub(crate) struct Setup<'a> {
    pub strategy: &'a dyn Strategy,
    pub plan: &'a Plan,
    pub data: &'a Data,
    pub steps: usize,
    /// Whether trained weights get more edges, up to the start sparsity.
    pub widens_start: bool,
    pub seed: u64,
    pub device: &'a Device,
    pub cluster: &'a Cluster,
}

impl Setup<'_> {
    /// The index of each constrained layer, with the selector that an optimizer takes for it.
    pub(super) fn constrained(&self) -> impl Iterator<Item = (usize, Layers)> {
        let select = |(index, layer): (usize, &Layer)| {
            // A layer without a radius gets a ball so large that it never limits the initial weights.
            let radius = layer.spec.radius.map_or(f32::MAX, |radius| radius as f32);
            let layers = Layers::at(Network::path(index))
                .with_node_axis(0)
                .with_constraint(layer.spec.set.clone().unwrap_or_default())
                .with_radius(radius)
                .with_sparsity(layer.spec.sparsity.unwrap_or(0.0))
                .with_start_sparsity(self.start_sparsity(layer).unwrap_or(0.0));
            let layers = with(layers, layer.spec.nodes, Layers::with_nodes);
            (index, with(layers, layer.spec.rank, Layers::with_rank))
        };
        self.plan.layers().iter().enumerate().filter(|(_, layer)| layer.spec.is_constrained()).map(select)
    }

    pub(super) fn reads_sparse_rows(&self, layer: usize) -> bool {
        let is_first = self.plan.reads_flat_input() && self.plan.readers(Source::Input).any(|reader| reader == layer);
        is_first && self.data.schema.input.is_sparse(self.data.train.features.view())
    }

    /// `None` for a layer that is not trained to a sparsity.
    fn start_sparsity(&self, layer: &Layer) -> Option<f64> {
        layer.spec.sparsity.map(|target| self.strategy.start_sparsity(layer, target))
    }

    pub(super) fn dense_start(&self) -> Result<Network> {
        self.network(self.random_parameters(|_| true))
    }

    /// As [`dense_start`](Self::dense_start), but the constrained layers have no edges yet.
    pub(super) fn empty_start(&self) -> Result<Network> {
        self.network(self.random_parameters(|layer| !layer.spec.is_constrained()))
    }

    /// The random sparse initialisation of `blended`. The baselines use it too, so that methods can be compared.
    pub(super) fn sparse_start(&self) -> Result<Network> {
        let mut parameters = self.random_parameters(|layer| !layer.spec.is_constrained());
        for (index, edges) in self.random_edges() {
            parameters[index].weights = Some(Weights::Sparse(edges));
        }
        self.network(parameters)
    }

    /// Any new edges weigh nothing, so the outputs stay. They let new inputs compete while the budget falls.
    pub fn trained_start(&self, mut parameters: Vec<Parameters>) -> Result<Network> {
        for (index, random) in self.widens_start.then(|| self.random_edges()).into_iter().flatten() {
            let Some(trained) = parameters[index].weights.take().map(Weights::into_csr) else { continue };
            let row = |node: usize| {
                let mut edges: BTreeMap<u32, f32> = trained.row(node).collect();
                let room = random.values_of(node).len().saturating_sub(edges.len());
                let new: Vec<_> = random.row(node).filter(|(input, _)| !edges.contains_key(input)).collect();
                edges.extend(new.into_iter().take(room).map(|(input, _)| (input, 0.0)));
                edges
            };
            let widened = Csr::from_rows(trained.support.fan_in(), (0..trained.support.nodes()).map(row));
            parameters[index].weights = Some(Weights::Sparse(widened));
        }
        self.network(parameters)
    }

    /// The index of each constrained layer, with random weights at its start sparsity.
    fn random_edges(&self) -> impl Iterator<Item = (usize, Csr)> {
        let config = BlendedConfig::new(self.steps).with_seed(self.seed);
        self.constrained().enumerate().map(move |(position, (index, layers))| {
            let layer = &self.plan.layers()[index];
            let shape = [layer.weight_count() / layer.fan_in(), layer.fan_in()];
            (index, config.start_of(&layers, shape, None, position))
        })
    }

    fn random_parameters(&self, with_edges: impl Fn(&Layer) -> bool) -> Vec<Parameters> {
        let start = |(index, layer): (usize, &Layer)| match layer.affine() {
            Some(op) if layer.spec.whitens() => whitening::filters(op, self.data),
            _ => layer.op.start(with_edges(layer), &mut generator(self.seed, Purpose::Weights, index)),
        };
        let mut parameters: Vec<Parameters> = self.plan.layers().iter().enumerate().map(start).collect();
        let last_bias = parameters.last_mut().and_then(|last| last.bias.as_mut());
        if let (Some(bias), Some(prior)) = (last_bias, self.data.schema.target.prior(&self.data.train)) {
            bias.iter_mut().zip(prior).for_each(|(bias, prior)| *bias = prior);
        }
        parameters
    }

    fn network(&self, parameters: Vec<Parameters>) -> Result<Network> {
        Ok(Network::new(Graph { plan: self.plan.clone(), parameters }, &self.storage()?, self.device))
    }

    /// Fails unless this many such networks can be trained on minibatches of `rows` rows.
    pub fn check_memory(&self, networks: usize, rows: usize) -> Result<()> {
        // Measured at the peak: a weight, its gradient and moments, and their copies for a checkpoint.
        let bytes_per_weight = if self.strategy.has_scaled_steps() { 56 } else { 36 };
        let storage = self.storage()?;
        let stored = |(layer, storage): (&Layer, &Storage)| storage.stored(layer);
        let weights: usize = self.plan.layers().iter().zip(&storage).map(stored).sum();
        let input = if self.plan.readers(Source::Input).any(|layer| self.reads_sparse_rows(layer)) {
            0
        } else {
            self.plan.input().size()
        };
        let outputs: usize = self.plan.layers().iter().map(|layer| layer.output.size()).sum();
        let activations = if is_flex(self.device) { rows.saturating_mul(input + 2 * outputs) } else { 0 };
        let bytes = activations.saturating_mul(size_of::<f32>()).saturating_add(weights * bytes_per_weight);
        let what = format!("training {} weights on batches of {rows} rows", networks * weights);
        memory::check(
            bytes.saturating_mul(networks),
            &what,
            &format!("make the network narrower or sparser, or lower {BATCH_SIZE}"),
        )
    }

    fn storage(&self) -> Result<Vec<Storage>> {
        let slots = |layer: &Layer| Some(edge_budget(layer.weight_count(), self.start_sparsity(layer)?));
        let wanted = self.plan.layers().iter().map(|layer| slots(layer).map_or(Storage::Dense, Storage::Sparse));
        storage_on(self.device, self.plan, wanted)
    }
}

/// Each layer's `wanted` storage, or dense storage if `device` has no sparse kernels. Fails if a layer is too large.
pub(crate) fn storage_on(
    device: &Device,
    plan: &Plan,
    wanted: impl IntoIterator<Item = Storage>,
) -> Result<Vec<Storage>> {
    let storage = |(layer, wanted): (&Layer, Storage)| {
        let storage = if has_kernels(device) { wanted } else { Storage::Dense };
        let stored = storage.stored(layer);
        require!(
            stored <= MAX_STORED,
            "layer `{}` would store {stored} weights, and the limit is {MAX_STORED}; make it narrower or sparser",
            layer.spec.name
        );
        #[cfg(feature = "wgpu")]
        if let Some(gpu) = crate::nn::gpu_of(device) {
            layer.check_weights_fit(&gpu, stored)?;
        }
        Ok(storage)
    };
    plan.layers().iter().zip(wanted).map(storage).collect()
}
