//! The optimizer of `blended` and the pruning baselines, which gives each constrained layer its own optimizer.

use burn::module::Param;
use burn::optim::{GradientsParams, LearningRate, ModuleOptimizer, RecordState, StateSink, StateSource};
use burn::tensor::{Bytes, Device, Tensor, TensorData};
use burn_pack::{Reader, Writer};

use super::{NetworkOptimizer, Setup, Update};
use crate::Result;
use crate::kernel::parallel;
use crate::nn::{LayerModule, Network, SparseMatrix, is_flex};
use crate::optim::{FusedAdam, LayerOptimizer, Layers};

pub(super) struct ByLayer<O: LayerOptimizer> {
    constrained: Vec<Constrained<O>>,
    /// For all other parameters.
    free: ModuleOptimizer,
    /// Not on a GPU, which has one queue, nor in a cluster, whose ranks must all-reduce in the same order.
    is_parallel: bool,
}

struct Constrained<O: LayerOptimizer> {
    /// The layer's index in the network.
    index: usize,
    optimizer: O,
    state: Option<O::State>,
}

enum Gradient {
    OnEdges(Tensor<1>),
    Dense(Tensor<2>),
}

impl<O: LayerOptimizer> ByLayer<O> {
    pub fn new(setup: &Setup, free: FusedAdam, build: impl Fn(usize, Layers) -> Result<O>) -> Result<Self> {
        let constrained = |(index, layers)| Ok(Constrained { index, optimizer: build(index, layers)?, state: None });
        Ok(Self {
            constrained: setup.constrained().map(constrained).collect::<Result<_>>()?,
            free: free.into(),
            is_parallel: is_flex(setup.device) && setup.cluster.size() == 1,
        })
    }
}

impl<O: LayerOptimizer> Constrained<O> {
    fn take_gradient(&self, layer: &LayerModule, gradients: &mut GradientsParams) -> Gradient {
        let id = LayerModule::weight_id(self.index);
        let gradient = match layer.sparse {
            Some(_) => gradients.remove(id).map(Gradient::OnEdges),
            None => gradients.remove(id).map(Gradient::Dense),
        };
        gradient.expect("the loss depends on every layer")
    }

    fn step(&mut self, rate: LearningRate, layer: &mut LayerModule, gradient: Gradient) -> Result<()> {
        let id = LayerModule::weight_id(self.index);
        let state = self.state.take();
        match (gradient, layer.sparse.take(), layer.dense.take()) {
            (Gradient::OnEdges(gradient), Some(SparseMatrix { values, mut pattern }), _) => {
                let (values, state) =
                    self.optimizer.step_sparse(rate, &mut pattern, detached(values), gradient, state)?;
                pattern.tape.clear();
                layer.sparse = Some(SparseMatrix { values: Param::initialized(id, trainable(values)), pattern });
                self.state = Some(state);
            }
            (Gradient::Dense(gradient), _, Some(weights)) => {
                let (weights, state) = self.optimizer.step_dense(rate, detached(weights), gradient, state);
                layer.dense = Some(Param::initialized(id, trainable(weights)));
                self.state = Some(state);
            }
            _ => unreachable!("the gradient was taken for this layer"),
        }
        Ok(())
    }

    /// The prefix of this layer's keys in an optimizer record.
    fn prefix(&self) -> String {
        LayerModule::weight_id(self.index).val().to_string()
    }
}

/// Unwraps a parameter so that nothing else refers to its values, and a step can update them in place.
fn detached<const D: usize>(param: Param<Tensor<D>>) -> Tensor<D> {
    param.consume().1.inner()
}

fn trainable<const D: usize>(tensor: Tensor<D>) -> Tensor<D> {
    Tensor::from_inner(tensor).require_grad()
}

impl<O: LayerOptimizer> NetworkOptimizer for ByLayer<O> {
    fn update(&mut self, mut network: Network, Update { rate, mut gradients, .. }: Update) -> Result<Network> {
        let mut layers: Vec<Option<&mut LayerModule>> = network.layers.iter_mut().map(Some).collect();
        let mut tasks = self.constrained.iter_mut().map(|constrained| {
            let layer = layers[constrained.index].take().expect("a layer has one optimizer");
            let gradient = constrained.take_gradient(layer, &mut gradients);
            move || constrained.step(rate, layer, gradient)
        });
        // Two threads are faster if each keeps its half of every layer.
        if self.is_parallel && parallel::threads() > 2 {
            parallel::side_by_side(tasks, |step| step()).into_iter().collect::<Result<()>>()?;
        } else {
            tasks.try_for_each(|step| step())?;
        }
        Ok(self.free.step(rate, network, gradients))
    }

    /// One burn record, with the state of the constrained layers and of the free parameters.
    fn state(&self) -> Vec<u8> {
        let free = Reader::from_bytes(Bytes::from_bytes_vec(self.free.state())).expect("burn has just written it");
        let mut scalars = free.scalars().clone();
        let paths = free.metadata().clone();
        let mut tensors = free.into_tensors().expect("burn has just written it");
        for constrained in &self.constrained {
            let mut sink = StateSink::default();
            constrained.state.iter().for_each(|state| state.state_flatten(&constrained.prefix(), &mut sink));
            let id = LayerModule::weight_id(constrained.index).val();
            scalars.extend(sink.scalars);
            for (name, data) in sink.tensors {
                let (bytes, shape, dtype) = data.into_parts();
                tensors.push(burn_pack::Tensor::new(name, dtype, shape, Some(id), bytes));
            }
        }
        let writer =
            scalars.iter().fold(Writer::new(tensors), |writer, (name, &value)| writer.with_scalar(name, value));
        let writer = paths.iter().fold(writer, |writer, (id, path)| writer.with_metadata(id, path));
        writer.into_bytes().expect("optimizer state serialises to memory").to_vec()
    }

    fn restore(&mut self, state: &[u8]) -> Result<(), String> {
        // burn skips the state that is not Adam's.
        self.free.restore(state)?;
        let mut source = source_of(state).map_err(|error| error.to_string())?;
        for constrained in &mut self.constrained {
            constrained.state = O::State::state_unflatten(&constrained.prefix(), &mut source, &Device::flex());
        }
        Ok(())
    }
}

fn source_of(record: &[u8]) -> Result<StateSource, burn_pack::Error> {
    let reader = Reader::from_bytes(Bytes::from_bytes_vec(record.to_vec()))?;
    let mut source = StateSource::new(reader.scalars().clone());
    for tensor in reader.into_tensors()? {
        let (name, dtype, shape, _, bytes) = tensor.into_parts()?;
        source.insert_tensor(name, TensorData::from_bytes(bytes, shape, dtype));
    }
    Ok(source)
}
