//! A planned network as a burn module, for training.

use burn::module::{Module, ModuleVisitor, Param};
use burn::optim::GradientsParams;
use burn::tensor::{Device, Tensor};

use super::affine::LayerInput;
use super::layer_module::{LayerModule, Storage};
use super::{Array, Floats, dropout, has_kernels, on_burn, on_kernels};
use crate::Result;
use crate::cluster::Shard;
use crate::fw::vector::is_zero;
use crate::graph::{Graph, Layer, Plan};
use crate::random::Generator;

/// A minibatch, in the form that its device computes on.
#[derive(Clone)]
pub(crate) enum Batch {
    /// For the CPU's kernels, on the flex backend.
    Host(LayerInput),
    #[cfg(feature = "wgpu")]
    Gpu(super::Columns),
    /// `[rows, channels, height, width]`, for burn's ops on any backend.
    Device(Tensor<4>),
}

impl Batch {
    pub fn into_rows(self) -> Tensor<2> {
        match self {
            Self::Host(input) => input.into_tiles().into_rows(),
            #[cfg(feature = "wgpu")]
            Self::Gpu(columns) => columns.into_rows(),
            Self::Device(tensor) => tensor.flatten(1, 3),
        }
    }
}

#[derive(Module, Debug)]
pub(crate) struct Network {
    /// One for each layer of the plan. Checkpoints identify a parameter by its path through this field.
    pub layers: Vec<LayerModule>,
    #[module(skip)]
    plan: Plan,
}

impl Network {
    pub fn new(graph: Graph, storage: &[Storage], device: &Device) -> Self {
        let parameters = graph.parameters.into_iter().enumerate();
        let layers = parameters.map(|(index, parameters)| {
            let module = LayerModule::new(index, parameters, storage[index], device);
            if graph.plan.layers()[index].spec.whitens() { module.no_grad() } else { module }
        });
        Self { layers: layers.collect(), plan: graph.plan }
    }

    /// The path under which optimizers find a layer.
    pub fn path(layer: usize) -> String {
        format!("layers.{layer}")
    }

    pub fn to_graph(&self) -> Graph {
        Graph { plan: self.plan.clone(), parameters: self.layers.iter().map(LayerModule::parameters).collect() }
    }

    pub fn storage(&self) -> Vec<Storage> {
        self.layers.iter().map(LayerModule::storage).collect()
    }

    /// The running means and variances of the batch norms, on the host.
    pub fn statistics(&mut self) -> impl Iterator<Item = &mut [f32]> {
        self.layers.iter_mut().flat_map(|layer| layer.running.iter_mut().flatten()).map(Array::on_host)
    }

    /// Waits for the kernels that write the parameters and `gradients`. Reports a failure on which burn would panic.
    pub fn wait(&self, gradients: &GradientsParams) -> Result<()> {
        struct Waiter<'a>(&'a GradientsParams, Result<()>);
        impl ModuleVisitor for Waiter<'_> {
            fn visit_float<const D: usize>(&mut self, param: &Param<Tensor<D>>) {
                for tensor in [param.val()].into_iter().chain(self.0.get::<D>(param.id)) {
                    if self.1.is_ok() && has_kernels(&tensor.device()) {
                        self.1 = Array::of(tensor).wait();
                    }
                }
            }
        }
        let mut waiter = Waiter(gradients, Ok(()));
        self.visit(&mut waiter);
        waiter.1
    }

    /// Whether some layer's set or storage has no step on a GPU.
    pub fn steps_on_host(&self) -> bool {
        let is_on_host = |(layer, module): (&Layer, &LayerModule)| {
            let has_other_set = layer.spec.set.as_ref().is_some_and(|set| !set.is_l1());
            has_other_set || (layer.spec.sparsity.is_some() && module.sparse.is_none())
        };
        self.plan.layers().iter().zip(&self.layers).any(is_on_host)
    }

    /// Disconnects the nodes that a `nodes` budget has emptied, so that the saved model can omit them.
    ///
    /// Their biases and outgoing edges are zeroed. They then attract no new edges, unless a sigmoid keeps them active.
    pub fn silence_empty_nodes(&mut self) {
        for (index, layer) in self.plan.layers().iter().enumerate().filter(|(_, layer)| layer.spec.nodes.is_some()) {
            let Some((path, reader)) = self.plan.path_to_next_weights(index) else { continue };
            let weights = Floats::of(self.layers[index].dense_weights());
            let is_empty: Vec<bool> = weights.chunks(layer.fan_in()).map(is_zero).collect();
            for on_path in path {
                self.layers[on_path].zero_channels(&is_empty);
            }
            let inputs_per_node = self.plan.layers()[reader].fan_in() / is_empty.len();
            self.layers[reader].zero_inputs(|input| is_empty[input / inputs_per_node]);
        }
    }

    /// A training pass over one `shard` of a minibatch. `noise(layer, row)` seeds a row's dropout.
    /// `in_bf16` is the recipe's `bf16`, which only the CPU's kernels heed.
    pub fn forward(
        &mut self,
        batch: Batch,
        shard: &Shard,
        in_bf16: bool,
        noise: impl Fn(usize, usize) -> Generator,
    ) -> Batch {
        let Self { layers: modules, plan } = self;
        match batch {
            Batch::Host(input) => Batch::Host(plan.walk(input, |index, inputs| {
                let layer = &plan.layers()[index];
                let output = on_kernels::forward(layer, &mut modules[index], inputs, shard, in_bf16);
                LayerInput::Tiles(dropout::on_tiles(layer, output, |row| noise(index, row)))
            })),
            #[cfg(feature = "wgpu")]
            Batch::Gpu(input) => Batch::Gpu(plan.walk(input, |index, inputs| {
                let layer = &plan.layers()[index];
                let output = super::on_gpu::forward(layer, &mut modules[index], inputs);
                dropout::on_columns(layer, output, |row| noise(index, row))
            })),
            Batch::Device(input) => Batch::Device(plan.walk(input, |index, inputs| {
                let layer = &plan.layers()[index];
                let output = on_burn::forward(layer, &mut modules[index], inputs);
                dropout::on_tensor(layer, output, |row| noise(index, row))
            })),
        }
    }
}
