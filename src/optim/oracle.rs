//! An oracle round: drops a layer's weakest edges and brings in the best new ones.

use rayon::prelude::*;

use crate::cluster::Cluster;
use crate::fw::BlockOrder;
use crate::fw::rewire::{Offer, Round, Schedule, best_offers, offers, survivors};
use crate::kernel::{Csr, Support};
use crate::nn::Tape;

/// Nodes whose dense gradient a thread holds at a time. No more of it ever exists.
const BLOCK: usize = 24;
/// Nodes whose dense gradient the processes of a cluster sum at a time.
const WAVE: usize = 4 * BLOCK;

#[derive(Clone, Debug)]
pub(super) struct Oracle {
    pub schedule: Schedule,
    /// The most vertices that one node may offer in a round.
    pub offers: usize,
    /// Which nodes are asked.
    pub order: BlockOrder,
    pub seed: u64,
    /// The processes that each hold a part of the minibatch.
    pub cluster: Cluster,
}

/// Where an edge of the new support comes from.
#[derive(Clone, Copy)]
pub(super) enum Origin {
    /// This position of the old support.
    Kept(usize),
    /// An offer with this gradient.
    Entered(f32),
}

/// Where the gradient off the support comes from.
#[derive(Clone, Copy)]
pub(super) enum DenseGradient<'a> {
    /// All of it, one row per node.
    Whole(&'a [f32]),
    /// This process's factors.
    Factored(&'a Tape),
}

impl Oracle {
    pub fn rewire(&self, weights: &Csr, step: usize, round: Round, gradient: DenseGradient) -> (Support, Vec<Origin>) {
        let (nodes, fan_in) = (weights.support.nodes(), weights.support.fan_in());
        let kept = survivors(&weights.values, round.keep.min(round.budget));
        let staying = weights.select(&kept).support;
        let room = round.budget - kept.len();

        let rows_of = |block: &[usize]| match gradient {
            DenseGradient::Whole(all) => {
                block.iter().map(|node| &all[node * fan_in..][..fan_in]).collect::<Vec<_>>().concat()
            }
            DenseGradient::Factored(tape) => tape.gradient(block, fan_in),
        };
        let offers_of = |block: &[usize], rows: &mut [f32]| -> Vec<Offer> {
            let rows = block.iter().zip(rows.chunks_mut(fan_in));
            rows.flat_map(|(&node, row)| offers(node, row, staying.inputs_of(node), self.offers.min(room))).collect()
        };
        let asked = match self.offers.min(room) {
            0 => Vec::new(),
            _ => self.order.select(nodes, (step - 1) / self.schedule.interval, self.seed),
        };
        let offered: Vec<Vec<Offer>> = if self.cluster.size() > 1 && matches!(gradient, DenseGradient::Factored(_)) {
            let summed_offers = |wave: &[usize]| {
                let mut rows = wave.par_chunks(BLOCK).map(rows_of).collect::<Vec<_>>().concat();
                self.cluster.sum(&mut rows);
                offers_of(wave, &mut rows)
            };
            asked.chunks(WAVE).map(summed_offers).collect()
        } else {
            asked.par_chunks(BLOCK).map(|block| offers_of(block, &mut rows_of(block))).collect()
        };
        let entering = best_offers(&offered.concat(), room);

        let mut edges = Vec::with_capacity(kept.len() + entering.len());
        let mut entering =
            entering.iter().map(|offer| ((offer.node, offer.input), Origin::Entered(offer.gradient))).peekable();
        staying.pairs().zip(kept).for_each(|(pair, edge)| {
            while let Some(offer) = entering.next_if(|offer| offer.0 < pair) {
                edges.push(offer);
            }
            edges.push((pair, Origin::Kept(edge)));
        });
        edges.extend(entering);
        let support = Support::from_pairs(nodes, fan_in, edges.iter().map(|edge| edge.0));
        (support.expect("a merge of two ascending, disjoint lists"), edges.iter().map(|edge| edge.1).collect())
    }
}

/// A value for each edge of the old support, moved to the new one.
pub(super) fn carry(values: &[f32], origins: &[Origin], entered: impl Fn(f32) -> f32) -> Vec<f32> {
    let value = |origin: &Origin| match *origin {
        Origin::Kept(edge) => values[edge],
        Origin::Entered(gradient) => entered(gradient),
    };
    origins.iter().map(value).collect()
}
