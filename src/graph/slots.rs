//! Assigns a row's intermediate values to as few buffers (slots) as possible.

use super::Plan;
use crate::spec::Source;

/// A layer writes only to a slot whose value has no readers left, so never to one of its own operands.
#[derive(Clone, Debug)]
pub struct Slots {
    /// The slot of the input, followed by the slot of each layer's output.
    assigned: Vec<usize>,
    lens: Vec<usize>,
}

impl Slots {
    pub fn new(plan: &Plan) -> Self {
        let mut slots = Self { assigned: vec![0], lens: vec![plan.input().size()] };
        let mut holders = vec![Source::Input];
        for (index, layer) in plan.layers().iter().enumerate() {
            let is_free = |&slot: &usize| plan.readers(holders[slot]).all(|reader| reader < index);
            let growth = |&slot: &usize| layer.output.size().saturating_sub(slots.lens[slot]);
            let slot = (0..holders.len()).filter(is_free).min_by_key(growth).unwrap_or(holders.len());
            if slot == holders.len() {
                holders.push(Source::Input);
                slots.lens.push(0);
            }
            holders[slot] = Source::Layer(index);
            slots.lens[slot] = slots.lens[slot].max(layer.output.size());
            slots.assigned.push(slot);
        }
        slots
    }

    pub fn of(&self, source: Source) -> usize {
        self.assigned[source.slot()]
    }

    pub fn of_input(&self) -> usize {
        self.of(Source::Input)
    }

    pub fn of_layer(&self, index: usize) -> usize {
        self.of(Source::Layer(index))
    }

    /// The length of each slot, in floats.
    pub fn lens(&self) -> &[usize] {
        &self.lens
    }
}
