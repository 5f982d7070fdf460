//! The optimizer of `blended` and the pruning baselines, which gives each constrained layer its own optimizer.

use burn::module::Param;
use burn::optim::{GradientsParams, LearningRate, ModuleOptimizer, RecordState, StateSink, StateSource};
use burn::tensor::{Bytes, Device, Tensor, TensorData};
use burn_pack::{Reader, Writer};

use super::{NetworkOptimizer, Setup, Update};
use crate::Result;
use crate::nn::{LayerModule, Network, SparseMatrix};
use crate::optim::{FusedAdam, LayerOptimizer, Layers};

pub(super) struct ByLayer<O: LayerOptimizer> {
    constrained: Vec<Constrained<O>>,
    /// For all other parameters.
    free: ModuleOptimizer,
}

struct Constrained<O: LayerOptimizer> {
    /// The layer's index in the network.
    index: usize,
    optimizer: O,
    state: Option<O::State>,
}

impl<O: LayerOptimizer> ByLayer<O> {
    pub fn new(setup: &Setup, free: FusedAdam, build: impl Fn(usize, Layers) -> Result<O>) -> Result<Self> {
        let constrained = |(index, layers)| Ok(Constrained { index, optimizer: build(index, layers)?, state: None });
        Ok(Self { constrained: setup.constrained().map(constrained).collect::<Result<_>>()?, free: free.into() })
    }
}

impl<O: LayerOptimizer> Constrained<O> {
    /// Updates the layer, and removes its gradient from `gradients`.
    fn step(&mut self, rate: LearningRate, layer: &mut LayerModule, gradients: &mut GradientsParams) -> Result<()> {
        let id = LayerModule::weight_id(self.index);
        let state = self.state.take();
        if let Some(SparseMatrix { values, mut pattern }) = layer.sparse.take() {
            let gradient = gradients.remove(id).expect("the loss depends on every layer");
            let (values, state) = self.optimizer.step_sparse(rate, &mut pattern, detached(values), gradient, state)?;
            pattern.tape.clear();
            layer.sparse = Some(SparseMatrix { values: Param::initialized(id, trainable(values)), pattern });
            self.state = Some(state);
        } else if let Some(weights) = layer.dense.take() {
            let gradient = gradients.remove(id).expect("the loss depends on every layer");
            let (weights, state) = self.optimizer.step_dense(rate, detached(weights), gradient, state);
            layer.dense = Some(Param::initialized(id, trainable(weights)));
            self.state = Some(state);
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
        for constrained in &mut self.constrained {
            constrained.step(rate, &mut network.layers[constrained.index], &mut gradients)?;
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
