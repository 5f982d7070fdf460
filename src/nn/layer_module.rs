//! One layer's parameters as a burn module.

use burn::module::{Module, Param, ParamId};
use burn::tensor::{Device, Tensor, TensorData};
use serde::{Deserialize, Serialize};

use super::{Array, Floats, SparseMatrix};
use crate::graph::{Layer, Parameters, Weights};
use crate::kernel::norm::{Moments, RUNNING_RATE};

/// How a layer holds its weights during training.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Storage {
    Dense,
    /// Only the edges, with room for at least this many.
    Sparse(usize),
}

impl Storage {
    /// The number of weights stored for `layer`.
    pub fn stored(self, layer: &Layer) -> usize {
        if let Self::Sparse(slots) = self { slots } else { layer.weight_count() }
    }
}

/// Mirrors [`Parameters`]. The field names are part of the checkpoint format.
#[derive(Module, Debug)]
pub(crate) struct LayerModule {
    /// One row per node.
    pub dense: Option<Param<Tensor<2>>>,
    pub sparse: Option<SparseMatrix>,
    pub(super) scale: Option<Param<Tensor<1>>>,
    pub(super) bias: Option<Param<Tensor<1>>>,
    /// A batch norm's mean and variance.
    #[module(skip)]
    pub(super) running: Option<[Array; 2]>,
}

impl LayerModule {
    /// Ids depend only on the layer's index, so that saved optimizer state finds its parameters again.
    pub fn weight_id(index: usize) -> ParamId {
        ParamId::from(2 * index as u64 + 1)
    }

    pub fn new(index: usize, parameters: Parameters, storage: Storage, device: &Device) -> Self {
        let weight_id = Self::weight_id(index);
        let bias_id = ParamId::from(weight_id.val() + 1);
        let vector = |id, values: Vec<f32>| trainable(id, [values.len()], values, device);
        let mut module = Self {
            dense: None,
            sparse: None,
            scale: parameters.scale.map(|scale| vector(weight_id, scale)),
            bias: parameters.bias.map(|bias| vector(bias_id, bias)),
            running: parameters.moments.map(|moments| [moments.mean, moments.variance].map(Array::vector)),
        };
        match (parameters.weights, storage) {
            (Some(weights), Storage::Dense) => {
                let shape = [weights.nodes(), weights.fan_in()];
                module.dense = Some(trainable(weight_id, shape, weights.to_dense().into(), device));
            }
            (Some(weights), Storage::Sparse(slots)) => {
                module.sparse = Some(SparseMatrix::new(weights.into_csr(), slots, weight_id, device));
            }
            (None, _) => {}
        }
        module
    }

    pub fn parameters(&self) -> Parameters {
        let vector = |param: &Param<Tensor<1>>| Floats::of(param.val()).to_vec();
        let dense = self.dense.as_ref().map(|dense| Weights::dense(&*Floats::of(dense.val()), dense.dims()[1]));
        let sparse = self.sparse.as_ref().map(|sparse| Weights::Sparse(sparse.to_csr()));
        Parameters {
            weights: dense.or(sparse),
            scale: self.scale.as_ref().map(vector),
            bias: self.bias.as_ref().map(vector),
            moments: self.running.as_ref().map(|[mean, variance]| Moments {
                mean: mean.to_host().to_vec(),
                variance: variance.to_host().to_vec(),
            }),
        }
    }

    pub fn storage(&self) -> Storage {
        self.sparse.as_ref().map_or(Storage::Dense, |sparse| Storage::Sparse(sparse.slots()))
    }

    pub fn dense_weights(&self) -> Tensor<2> {
        self.dense.as_ref().expect("the layer has weights, and only the kernels store them sparse").val()
    }

    pub fn bias(&self) -> Option<Tensor<1>> {
        self.bias.as_ref().map(Param::val)
    }

    pub fn scale_and_shift(&self) -> (Tensor<1>, Tensor<1>) {
        let scale = self.scale.as_ref().map(Param::val);
        scale.zip(self.bias()).expect("a batch norm has a scale and a shift")
    }

    /// Sets the bias and the scale of the marked channels to zero.
    pub fn zero_channels(&mut self, marked: &[bool]) {
        for param in self.scale.iter_mut().chain(&mut self.bias) {
            let old = param.val();
            let zeroed = |(&value, &is_marked): (&f32, &bool)| if is_marked { 0.0 } else { value };
            let values = Floats::of(old.clone()).iter().zip(marked).map(zeroed).collect();
            *param = trainable(param.id, [marked.len()], values, &old.device());
        }
    }

    /// Zeroes the weights of the edges from removed inputs.
    pub fn zero_inputs(&mut self, is_removed: impl Fn(usize) -> bool) {
        self.sparse = self.sparse.take().map(|sparse| sparse.without_inputs(&is_removed));
        if let Some(param) = &mut self.dense {
            let old = param.val();
            let shape = old.dims();
            let zeroed = |(index, &value): (usize, &f32)| if is_removed(index % shape[1]) { 0.0 } else { value };
            let values = Floats::of(old.clone()).iter().enumerate().map(zeroed).collect();
            *param = trainable(param.id, shape, values, &old.device());
        }
    }

    /// Moves a batch norm's running moments toward those of a batch.
    pub fn track(&mut self, batch: &Moments) {
        let Some([mean, variance]) = &mut self.running else { return };
        let means = mean.on_host().iter_mut().zip(&batch.mean);
        let variances = variance.on_host().iter_mut().zip(&batch.variance);
        for (running, batch) in means.chain(variances) {
            *running += RUNNING_RATE * (batch - *running);
        }
    }
}

fn trainable<const D: usize>(id: ParamId, shape: [usize; D], values: Vec<f32>, device: &Device) -> Param<Tensor<D>> {
    Param::initialized(id, Tensor::from_data(TensorData::new(values, shape), device).require_grad())
}
