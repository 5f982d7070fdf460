//! Where a row's values lie on their way through a network, in as few buffers as will do.

use super::Plan;
use crate::spec::Source;

/// A layer writes to a slot whose value has had its last reader, and so never to one that it reads.
#[derive(Clone, Debug)]
pub struct Slots {
    /// For the input, and then for each layer.
    places: Vec<usize>,
    lens: Vec<usize>,
}

impl Slots {
    pub fn new(plan: &Plan) -> Self {
        let mut slots = Self { places: vec![0], lens: vec![plan.input().size()] };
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
            slots.places.push(slot);
        }
        slots
    }

    pub fn of(&self, source: Source) -> usize {
        self.places[source.slot()]
    }

    pub fn of_input(&self) -> usize {
        self.of(Source::Input)
    }

    pub fn of_layer(&self, index: usize) -> usize {
        self.of(Source::Layer(index))
    }

    /// The floats in each slot.
    pub fn lens(&self) -> &[usize] {
        &self.lens
    }
}
