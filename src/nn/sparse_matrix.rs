//! A weight matrix that stores only its edges.

use burn::module::{Module, Param, ParamId};
use burn::tensor::{DType, Device, Tensor, TensorData};

use super::{Floats, Pattern};
use crate::kernel::Csr;

/// burn sees only a vector of values, so an optimizer must be given the pattern separately.
#[derive(Module, Debug)]
pub(crate) struct SparseMatrix {
    /// One slot per edge, then spare slots of zero. Records load only into equal shapes, so
    /// training never changes the number of slots.
    pub values: Param<Tensor<1>>,
    #[module(skip)]
    pub pattern: Pattern,
}

impl SparseMatrix {
    /// Reserves `slots` slots, or one for each edge of `csr` if that is more.
    pub fn new(csr: Csr, slots: usize, id: ParamId, device: &Device) -> Self {
        let slots = slots.max(csr.values.len()).max(1);
        // Unlike `require_grad`, this works on a device without autodiff too.
        let mut values = Param::from_tensor(value_list(csr.values, slots, device));
        values.id = id;
        Self { values, pattern: Pattern::new(csr.support) }
    }

    pub fn slots(&self) -> usize {
        self.values.dims()[0]
    }

    pub fn to_csr(&self) -> Csr {
        let support = self.pattern.support.clone();
        Csr { values: Floats::of(self.values.val())[..support.edges()].to_vec(), support }
    }

    pub(super) fn refilled(self, pattern: Pattern, values: Vec<f32>) -> Self {
        let slots = self.slots();
        let refill = |old: Tensor<1>| value_list(values, slots, &old.device()).set_require_grad(old.is_require_grad());
        Self { values: self.values.map(refill), pattern }
    }

    /// Zeroes the edges from removed inputs, and keeps the support.
    pub(super) fn without_inputs(self, is_removed: impl Fn(usize) -> bool) -> Self {
        let Csr { support, mut values } = self.to_csr();
        for (value, &input) in values.iter_mut().zip(support.inputs()) {
            if is_removed(input as usize) {
                *value = 0.0;
            }
        }
        let pattern = self.pattern.clone();
        self.refilled(pattern, values)
    }
}

/// Unlike [`Floats::into_tensor`], this keeps the autodiff of `device`.
fn value_list(mut values: Vec<f32>, slots: usize, device: &Device) -> Tensor<1> {
    assert!(values.len() <= slots, "more edges than the layer has slots");
    values.resize(slots, 0.0);
    Tensor::from_data(TensorData::new(values, [slots]), (device, DType::F32))
}
