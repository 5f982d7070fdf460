//! A weight matrix that stores only its edges, as a burn module that an optimizer can rewire.

use std::sync::Arc;

use burn::backend::Flex;
use burn::module::{
    Content, Devices, Module, ModuleDisplay, ModuleDisplayDefault, ModuleMapper, ModuleVisitor, Param, ParamId,
};
use burn::tensor::{DType, Device, Int, Tensor, TensorData};

use super::floats::Floats;
use super::pattern::{Pattern, Visit};
use super::tape::Tape;
use crate::kernel::{Csr, Support};

#[derive(Clone, Debug)]
pub(crate) struct SparseWeight {
    /// One slot per edge, then spare slots of zero. Records load only into equal shapes, so
    /// training never changes the number of slots.
    values: Param<Tensor<1>>,
    /// `support` as records see it: a node and an input for each slot, or -1 twice.
    edges: Param<Tensor<2, Int>>,
    support: Arc<Support>,
    tape: Tape,
}

impl SparseWeight {
    /// With room for `slots` edges, or for those of `csr` if they are more.
    pub fn new(csr: Csr, slots: usize, id: ParamId, device: &Device) -> Self {
        let slots = slots.max(csr.values.len()).max(1);
        let values = value_list(csr.values, slots, device);
        // Unlike `require_grad`, this works on a device without autodiff too.
        let mut values = Param::from_tensor(values);
        values.id = id;
        let edges = Param::initialized(ParamId::new(), edge_list(&csr.support, slots));
        Self { values, edges, support: csr.support, tape: Tape::default() }
    }

    /// Ready for a record of `slots` slots to fill. If it has another number now, it loses its edges.
    pub fn with_slots(self, slots: Option<usize>) -> Self {
        let is_possible = |slots: &usize| (1..=self.support.size()).contains(slots);
        let Some(slots) = slots.filter(|&slots| slots != self.slots()).filter(is_possible) else { return self };
        let zeros = |old: Tensor<1>| {
            Tensor::zeros([slots], (&old.device(), DType::F32)).set_require_grad(old.is_require_grad())
        };
        let support = Csr::from_rows(self.support.fan_in(), (0..self.support.nodes()).map(|_| [])).support;
        let edges = self.edges.map(|_| edge_list(&support, slots));
        Self { values: self.values.map(zeros), edges, support, tape: Tape::default() }
    }

    pub fn id(&self) -> ParamId {
        self.values.id
    }

    pub fn values(&self) -> Tensor<1> {
        self.values.val()
    }

    /// The most edges that it can hold.
    pub fn slots(&self) -> usize {
        self.values.dims()[0]
    }

    pub fn support(&self) -> &Arc<Support> {
        &self.support
    }

    pub fn tape(&self) -> &Tape {
        &self.tape
    }

    pub fn to_csr(&self) -> Csr {
        Csr { support: self.support.clone(), values: Floats::of(self.values())[..self.support.edges()].to_vec() }
    }

    /// With zeros on the edges from these inputs. The support stays.
    pub fn without_inputs(self, is_gone: impl Fn(usize) -> bool) -> Self {
        let mut kept = self.to_csr().values;
        for (value, &input) in kept.iter_mut().zip(self.support.inputs()) {
            if is_gone(input as usize) {
                *value = 0.0;
            }
        }
        let slots = self.slots();
        let replace = |old: Tensor<1>| value_list(kept, slots, &old.device()).set_require_grad(old.is_require_grad());
        self.map_values(|values| values.map(replace))
    }

    fn begin_visit(&self) -> Visit {
        Visit::begin(&self.values.base(), Pattern { support: self.support.clone(), tape: self.tape.clone() })
    }

    fn map_values(self, map: impl FnOnce(Param<Tensor<1>>) -> Param<Tensor<1>>) -> Self {
        Self { values: map(self.values), ..self }
    }
}

/// Unlike [`Floats::into_tensor`], this keeps the autodiff of `device`.
fn value_list(mut values: Vec<f32>, slots: usize, device: &Device) -> Tensor<1> {
    assert!(values.len() <= slots, "more edges than the layer has slots");
    values.resize(slots, 0.0);
    Tensor::from_data(TensorData::new(values, [slots]), (device, DType::F32))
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
        self.values.visit(visitor);
        drop(visit);
        visitor.exit_module("values", NAME);
        visitor.enter_module("edges", NAME);
        self.edges.visit(visitor);
        visitor.exit_module("edges", NAME);
    }

    fn map<M: ModuleMapper>(self, mapper: &mut M) -> Self {
        mapper.enter_module("values", NAME);
        let visit = self.begin_visit();
        let values = Module::map(self.values, mapper);
        let mut support = visit.end();
        mapper.exit_module("values", NAME);
        let mut edges = self.edges;
        if !Arc::ptr_eq(&support, &self.support) {
            edges = edges.map(|old| edge_list(&support, old.dims()[0]));
        }

        let before = edges.val();
        mapper.enter_module("edges", NAME);
        let edges = Module::map(edges, mapper);
        mapper.exit_module("edges", NAME);
        if address(edges.val()) != address(before.clone()) {
            support = Arc::new(support_from_list(edges.val(), support.nodes(), support.fan_in()));
        }
        let tape = if Arc::ptr_eq(&support, &self.support) { self.tape.unspent() } else { Tape::default() };
        Self { values, edges, support, tape }
    }

    fn collect_devices(&self, devices: Devices) -> Devices {
        self.values.collect_devices(devices)
    }

    fn fork(self, device: &Device) -> Self {
        self.map_values(|values| values.fork(device))
    }

    fn to_device(self, device: &Device) -> Self {
        self.map_values(|values| values.to_device(device))
    }

    fn train(self) -> Self {
        self.map_values(Module::train)
    }

    fn valid(&self) -> Self {
        Self { tape: Tape::default(), ..self.clone() }.map_values(|values| values.valid())
    }

    fn materialize(self) -> Self {
        self.map_values(Module::materialize)
    }
}

impl ModuleDisplayDefault for SparseWeight {
    fn content(&self, content: Content) -> Option<Content> {
        let support = &self.support;
        content
            .add_formatted(&format!("{} of {} x {} weights", support.edges(), support.fan_in(), support.nodes()))
            .optional()
    }
}

impl ModuleDisplay for SparseWeight {}
