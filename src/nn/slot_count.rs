//! Stores a layer's slot count in its record, so that the layer can resize its tensors before loading them.
//!
//! burn loads a tensor only into a parameter of the same shape, and fails on a missing or extra tensor.
//! A `SparseConv2d` stores the count as a separate tensor. A `SparseLinear` record must have the same
//! tensors as in the first release, so its count is encoded in the id of the bias.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering};

use burn::module::{Module, ModuleMapper, ModuleVisitor, Param, ParamId};
use burn::tensor::{DType, Device, Int, Tensor, TensorData};

use super::sparse_weight::SparseWeight;

/// From the highest bit, an id has a 20-bit checksum of the layer's shape, the count, and a serial number.
const COUNT_BITS: u32 = 28;
const SERIAL_BITS: u32 = 16;
const CONTAINER: &str = "Struct:SlotCount";

fn checksum(weight: &SparseWeight) -> u64 {
    let shape = format!("{}x{}", weight.support().fan_in(), weight.support().nodes());
    u64::from(crc32fast::hash(shape.as_bytes()) >> 12)
}

/// A new id that encodes the slot count of `weight`, or an ordinary id if the count does not fit.
pub(super) fn id_with_count(weight: &SparseWeight) -> ParamId {
    static SERIAL: LazyLock<AtomicU64> = LazyLock::new(|| AtomicU64::new(ParamId::new().val()));
    let count = weight.matrix.slots() as u64;
    if count >> COUNT_BITS > 0 {
        return ParamId::new();
    }
    let serial = SERIAL.fetch_add(1, Ordering::Relaxed) % (1 << SERIAL_BITS);
    let checked_count = (checksum(weight) << COUNT_BITS) | count;
    ParamId::from((checked_count << SERIAL_BITS) | serial)
}

/// The slot count encoded in `id`, if `id` was made for a weight of this shape.
pub(super) fn count_in_id(id: ParamId, weight: &SparseWeight) -> Option<usize> {
    let checked_count = id.val() >> SERIAL_BITS;
    (checked_count >> COUNT_BITS == checksum(weight)).then_some((checked_count % (1 << COUNT_BITS)) as usize)
}

/// The count as a tensor. `name` includes the layer's shape, so a record of another shape fails with a clear error.
pub(super) struct CountTensor {
    name: String,
    param: Param<Tensor<1, Int>>,
}

impl CountTensor {
    pub fn new(name: String, weight: &SparseWeight) -> Self {
        let count = TensorData::new(vec![weight.matrix.slots() as i64], [1]);
        let id = ParamId::from(!weight.matrix.values.id.val());
        Self { name, param: Param::initialized(id, Tensor::from_data(count, (&Device::flex(), DType::I64))) }
    }

    pub fn visit(&self, visitor: &mut impl ModuleVisitor) {
        visitor.enter_module(&self.name, CONTAINER);
        self.param.visit(visitor);
        visitor.exit_module(&self.name, CONTAINER);
    }

    /// Runs `mapper` on the count, and returns the result.
    pub fn map(self, mapper: &mut impl ModuleMapper) -> Option<usize> {
        mapper.enter_module(&self.name, CONTAINER);
        let param = Module::map(self.param, mapper);
        mapper.exit_module(&self.name, CONTAINER);
        let count = param.val().into_data().iter::<i64>().next()?;
        count.try_into().ok()
    }
}
