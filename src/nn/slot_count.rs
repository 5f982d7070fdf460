//! How a record tells a layer the number of its slots, before the layer asks for the tensors of that length.
//!
//! burn loads a tensor only into a parameter of its shape, and fails on one that is missing or left
//! over. So a layer must know whether the record has a count before it asks for it, and all it has
//! seen by then is the bias. A record with a count therefore marks the bias's id.

use burn::module::{Module, ModuleMapper, ModuleVisitor, Param, ParamId};
use burn::tensor::{DType, Device, Int, Tensor, TensorData};

use super::sparse_weight::SparseWeight;

/// The top bits of a marked id. The other 36 stay random.
const MARK: u64 = 0x510_75ED;
const RANDOM_BITS: u32 = 36;
const CONTAINER: &str = "Struct:SlotCount";

pub(super) fn marked_id() -> ParamId {
    ParamId::from(MARK << RANDOM_BITS | ParamId::new().val() & ((1 << RANDOM_BITS) - 1))
}

pub(super) fn is_marked(id: ParamId) -> bool {
    id.val() >> RANDOM_BITS == MARK
}

/// With the shape in the name, the record of another layer fails to load and says why.
fn name(weight: &SparseWeight) -> String {
    format!("slots_of_{}x{}", weight.support().fan_in(), weight.support().nodes())
}

fn param(weight: &SparseWeight) -> Param<Tensor<1, Int>> {
    let count = TensorData::new(vec![weight.slots() as i64], [1]);
    let id = ParamId::from(!weight.id().val());
    Param::initialized(id, Tensor::from_data(count, (&Device::flex(), DType::I64)))
}

pub(super) fn visit(weight: &SparseWeight, visitor: &mut impl ModuleVisitor) {
    visitor.enter_module(&name(weight), CONTAINER);
    param(weight).visit(visitor);
    visitor.exit_module(&name(weight), CONTAINER);
}

/// `weight`, or an empty one of the length that the mapper is about to load.
pub(super) fn map(weight: SparseWeight, mapper: &mut impl ModuleMapper) -> SparseWeight {
    mapper.enter_module(&name(&weight), CONTAINER);
    let count = Module::map(param(&weight), mapper);
    mapper.exit_module(&name(&weight), CONTAINER);
    match count.val().into_data().iter::<i64>().next().and_then(|slots| usize::try_from(slots).ok()) {
        Some(slots) if slots != weight.slots() && (1..=weight.support().size()).contains(&slots) => {
            weight.emptied(slots)
        }
        _ => weight,
    }
}
