//! A sparse matrix in a user's burn module. Records store its edges, and optimizers can rewire it.

use std::sync::Arc;

use burn::backend::Flex;
use burn::module::{
    Content, Devices, Module, ModuleDisplay, ModuleDisplayDefault, ModuleMapper, ModuleVisitor, Param, ParamId,
};
use burn::tensor::{DType, Device, Int, Tensor, TensorData};

use super::visit::Visit;
use super::{Pattern, SparseMatrix};
use crate::kernel::{Csr, Support};

#[derive(Clone, Debug)]
pub(super) struct SparseWeight {
    pub matrix: SparseMatrix,
    /// The support as stored in records: a node and an input for each slot, or `[-1, -1]` for a spare slot.
    edges: Param<Tensor<2, Int>>,
}

impl SparseWeight {
    pub fn new(csr: Csr, device: &Device) -> Self {
        let matrix = SparseMatrix::new(csr, 0, ParamId::new(), device);
        let edges = Param::initialized(ParamId::new(), edge_list(&matrix.pattern.support, matrix.slots()));
        Self { matrix, edges }
    }

    /// Resizes the weight to load a record of `slots` slots. A change of size discards the current edges.
    pub fn with_slots(self, slots: Option<usize>) -> Self {
        let is_possible = |slots: &usize| (1..=self.support().size()).contains(slots);
        let Some(slots) = slots.filter(|&slots| slots != self.matrix.slots()).filter(is_possible) else { return self };
        let zeros = |old: Tensor<1>| {
            Tensor::zeros([slots], (&old.device(), DType::F32)).set_require_grad(old.is_require_grad())
        };
        let support = Csr::from_rows(self.support().fan_in(), (0..self.support().nodes()).map(|_| [])).support;
        let edges = self.edges.map(|_| edge_list(&support, slots));
        Self { matrix: SparseMatrix { values: self.matrix.values.map(zeros), pattern: Pattern::new(support) }, edges }
    }

    pub fn support(&self) -> &Arc<Support> {
        &self.matrix.pattern.support
    }

    fn begin_visit(&self) -> Visit {
        Visit::begin(&self.matrix.values.base(), self.matrix.pattern.clone())
    }

    fn map_matrix(self, map: impl FnOnce(SparseMatrix) -> SparseMatrix) -> Self {
        Self { matrix: map(self.matrix), ..self }
    }
}

fn edge_list(support: &Support, slots: usize) -> Tensor<2, Int> {
    let mut list = Vec::with_capacity(2 * slots);
    support.pairs().for_each(|(node, input)| list.extend([node as i32, input as i32]));
    list.resize(2 * slots, -1);
    Tensor::from_data(TensorData::new(list, [slots, 2]), (&Device::flex(), DType::I32))
}

fn support_from_list(list: Tensor<2, Int>, nodes: usize, fan_in: usize) -> Support {
    let list: Vec<i32> = list.into_data().iter().collect();
    let pairs = list.chunks(2).take_while(|pair| pair[0] != -1).map(|pair| (pair[0] as u32, pair[1] as u32));
    Support::from_pairs(nodes, fan_in, pairs)
        .unwrap_or_else(|problem| panic!("the record does not fit this sparse layer: {problem}"))
}

fn address(tensor: Tensor<2, Int>) -> Option<*const u8> {
    tensor.try_into_primitive::<Flex>().ok().map(|primitive| primitive.bytes().as_ptr())
}

const NAME: &str = "Struct:SparseWeight";

impl Module for SparseWeight {
    fn visit<V: ModuleVisitor>(&self, visitor: &mut V) {
        visitor.enter_module("values", NAME);
        let visit = self.begin_visit();
        self.matrix.values.visit(visitor);
        drop(visit);
        visitor.exit_module("values", NAME);
        visitor.enter_module("edges", NAME);
        self.edges.visit(visitor);
        visitor.exit_module("edges", NAME);
    }

    fn map<M: ModuleMapper>(self, mapper: &mut M) -> Self {
        mapper.enter_module("values", NAME);
        let visit = self.begin_visit();
        let SparseMatrix { values, pattern: Pattern { support: old_support, .. } } = self.matrix;
        let values = Module::map(values, mapper);
        let mut pattern = visit.end();
        mapper.exit_module("values", NAME);
        let mut edges = self.edges;
        if !Arc::ptr_eq(&pattern.support, &old_support) {
            edges = edges.map(|old| edge_list(&pattern.support, old.dims()[0]));
        }

        let before = edges.val();
        mapper.enter_module("edges", NAME);
        let edges = Module::map(edges, mapper);
        mapper.exit_module("edges", NAME);
        if address(edges.val()) != address(before.clone()) {
            pattern = Pattern::new(support_from_list(edges.val(), old_support.nodes(), old_support.fan_in()).into());
        }
        pattern.tape = pattern.tape.still_referenced();
        Self { matrix: SparseMatrix { values, pattern }, edges }
    }

    fn collect_devices(&self, devices: Devices) -> Devices {
        self.matrix.collect_devices(devices)
    }

    fn fork(self, device: &Device) -> Self {
        self.map_matrix(|matrix| matrix.fork(device))
    }

    fn to_device(self, device: &Device) -> Self {
        self.map_matrix(|matrix| matrix.to_device(device))
    }

    fn train(self) -> Self {
        self.map_matrix(Module::train)
    }

    fn valid(&self) -> Self {
        let pattern = self.matrix.pattern.clone().with_tape(Default::default());
        Self { matrix: SparseMatrix { values: self.matrix.values.valid(), pattern }, edges: self.edges.clone() }
    }

    fn materialize(self) -> Self {
        self.map_matrix(Module::materialize)
    }
}

impl ModuleDisplayDefault for SparseWeight {
    fn content(&self, content: Content) -> Option<Content> {
        let support = self.support();
        content
            .add_formatted(&format!("{} of {} x {} weights", support.edges(), support.fan_in(), support.nodes()))
            .optional()
    }
}

impl ModuleDisplay for SparseWeight {}
