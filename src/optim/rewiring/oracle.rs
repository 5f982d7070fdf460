//! An oracle round: drops a layer's weakest edges and brings in the best new ones.

use std::ops::Range;

use rayon::prelude::*;

use crate::cluster::Cluster;
use crate::fw::BlockOrder;
use crate::fw::rewire::{Band, Offer, Round, Schedule, best_offers, offers, survivors};
use crate::kernel::{Csr, Support};
use crate::nn::TapeGradient;

/// Nodes whose dense gradient a thread holds at a time.
const BLOCK: usize = 24;
/// Nodes whose dense gradient the processes of a cluster sum at a time.
const WAVE: usize = 4 * BLOCK;

#[derive(Clone, Debug)]
pub struct Oracle {
    pub schedule: Schedule,
    /// The most vertices that one node may offer in a round.
    pub offers: usize,
    /// Which nodes are asked.
    pub order: BlockOrder,
    /// Whether a very large layer may look at a [`Band`] of its inputs only.
    pub screens: bool,
    pub seed: u64,
    /// The processes that each hold a part of the minibatch.
    pub cluster: Cluster,
}

/// Where an edge of the new support comes from.
#[derive(Clone, Copy)]
pub(super) enum EdgeSource {
    /// This position of the old support.
    Kept(u32),
    /// An offer with this gradient.
    Entered(f32),
}

/// Where the gradient off the support comes from.
#[derive(Clone, Copy)]
pub(super) enum DenseGradient<'a> {
    /// All of it, one row per node.
    Whole(&'a [f32]),
    /// This process's factors.
    Factored(&'a TapeGradient),
}

impl DenseGradient<'_> {
    /// One row of `inputs` for each of `nodes`.
    fn rows(self, nodes: &[usize], inputs: Range<usize>, fan_in: usize) -> Vec<f32> {
        match self {
            Self::Whole(all) => nodes.iter().flat_map(|node| &all[node * fan_in..][inputs.clone()]).copied().collect(),
            Self::Factored(factors) => factors.rows(nodes, inputs),
        }
    }

    /// Whether a round does the arithmetic of a dense layer.
    fn is_costly(self) -> bool {
        matches!(self, Self::Factored(factors) if !factors.has_sparse_input())
    }
}

impl Oracle {
    /// The new support, and where each of its edges comes from.
    pub(super) fn rewire(
        &self,
        strengths: &Csr,
        step: usize,
        round: Round,
        gradient: DenseGradient,
    ) -> (Support, Vec<EdgeSource>) {
        let kept = survivors(&strengths.values, round.keep.min(round.budget));
        let staying = strengths.select(&kept).support;
        let room = round.budget - kept.len();
        let offered = self.collect_offers(&staying, step, self.offers.min(room), gradient);
        merge(&staying, &kept, &best_offers(&offered, room))
    }

    /// Up to `count` offers off the `staying` edges, from each node that is asked at this step.
    fn collect_offers(&self, staying: &Support, step: usize, count: usize, gradient: DenseGradient) -> Vec<Offer> {
        if count == 0 {
            return Vec::new();
        }
        let fan_in = staying.fan_in();
        let round = (step - 1) / self.schedule.interval;
        let asked = self.order.select(staying.nodes(), round, self.seed);
        let band = if self.screens && gradient.is_costly() { Band::for_layer(staying) } else { Band::whole(fan_in) };
        // By rounds, a node that is asked in every fourth would meet only every fourth band.
        let sweep = round / self.order.calls_per_sweep(staying.nodes());
        let inputs_of = |block: &[usize]| band.inputs(sweep + block[0] / BLOCK);
        let rows_of = |block: &[usize]| gradient.rows(block, inputs_of(block), fan_in);
        let offers_of = |block: &[usize], rows: &mut [f32]| -> Vec<Offer> {
            let first_input = inputs_of(block).start as u32;
            let rows = block.iter().zip(rows.chunks_mut(band.width));
            rows.flat_map(|(&node, row)| offers(node, first_input, row, staying.inputs_of(node), count)).collect()
        };

        let is_partial = self.cluster.size() > 1 && matches!(gradient, DenseGradient::Factored(_));
        let offered: Vec<Vec<Offer>> = if is_partial {
            let summed_offers = |wave: &[usize]| {
                let mut rows = wave.par_chunks(BLOCK).map(rows_of).collect::<Vec<_>>().concat();
                self.cluster.sum(&mut rows);
                let blocks = wave.chunks(BLOCK).zip(rows.chunks_mut(BLOCK * band.width));
                blocks.flat_map(|(block, rows)| offers_of(block, rows)).collect()
            };
            asked.chunks(WAVE).map(summed_offers).collect()
        } else {
            asked.par_chunks(BLOCK).map(|block| offers_of(block, &mut rows_of(block))).collect()
        };
        offered.concat()
    }
}

/// The union of the `staying` edges, which were at the places `kept`, and the `entering` ones.
fn merge(staying: &Support, kept: &[usize], entering: &[Offer]) -> (Support, Vec<EdgeSource>) {
    let mut offsets = vec![0];
    let mut inputs = Vec::with_capacity(kept.len() + entering.len());
    let mut sources = Vec::with_capacity(inputs.capacity());
    let mut entering = entering.iter().peekable();
    for node in 0..staying.nodes() {
        let mut own = staying.inputs_of(node).iter().zip(&kept[staying.edges_of(node)]).peekable();
        loop {
            let offer = entering.next_if(|offer| offer.node as usize == node);
            while let Some((&input, &place)) = own.next_if(|&(&input, _)| offer.is_none_or(|offer| input < offer.input))
            {
                inputs.push(input);
                sources.push(EdgeSource::Kept(place as u32));
            }
            let Some(offer) = offer else { break };
            inputs.push(offer.input);
            sources.push(EdgeSource::Entered(offer.gradient));
        }
        offsets.push(inputs.len() as u32);
    }
    let support = Support::new(staying.fan_in(), offsets, inputs);
    (support.expect("a merge of two ascending, disjoint lists"), sources)
}

/// A value for each edge of the old support, moved to the new one.
pub(super) fn carry_over(values: &[f32], sources: &[EdgeSource], entered: impl Fn(f32) -> f32) -> Vec<f32> {
    let value = |source: &EdgeSource| match *source {
        EdgeSource::Kept(edge) => values[edge as usize],
        EdgeSource::Entered(gradient) => entered(gradient),
    };
    sources.iter().map(value).collect()
}
