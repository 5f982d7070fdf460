//! An oracle round: drops a layer's weakest edges and brings in the best new ones.

use super::param::{Block, Scores};
use crate::Result;
use crate::cluster::Cluster;
use crate::fw::BlockOrder;
use crate::fw::rewire::{Band, Offer, Round, Schedule, best_offers, survivors};
use crate::kernel::{Csr, Support, parallel};

/// The number of nodes that a thread scores at a time. On a GPU, four consecutive nodes must share their inputs.
const BLOCK: usize = 24;
/// The number of blocks whose scores a cluster sums at a time.
const WAVE: usize = 4;

#[derive(Clone, Debug)]
pub struct Oracle {
    pub schedule: Schedule,
    /// The maximum number of candidate edges from one node in a round.
    pub offers: usize,
    /// Which nodes are scored.
    pub order: BlockOrder,
    /// Whether a very large layer may score only a [`Band`] of its inputs.
    pub screens: bool,
    pub seed: u64,
    /// The processes that each hold a shard of the minibatch.
    pub cluster: Cluster,
}

#[derive(Clone, Copy)]
pub(super) enum EdgeSource {
    /// This position of the old support.
    Kept(u32),
    /// A new edge, with this gradient.
    Entered(f32),
}

impl Oracle {
    /// The new support, and where each of its edges comes from.
    pub(super) fn rewire(
        &self,
        strengths: &Csr,
        step: usize,
        round: Round,
        scores: &dyn Scores,
    ) -> Result<(Support, Vec<EdgeSource>)> {
        let kept = survivors(&strengths.values, round.keep.min(round.budget));
        let staying = strengths.select(&kept).support;
        let room = round.budget - kept.len();
        let offered = self.collect_offers(&staying, step, self.offers.min(room), scores)?;
        Ok(merge(&staying, &kept, &best_offers(&offered, room)))
    }

    /// Up to `count` candidates outside the `staying` edges, from each node that is selected at this step.
    fn collect_offers(&self, staying: &Support, step: usize, count: usize, scores: &dyn Scores) -> Result<Vec<Offer>> {
        if count == 0 {
            return Ok(Vec::new());
        }
        let round = (step - 1) / self.schedule.interval;
        let chosen = self.order.select(staying.nodes(), round, self.seed);
        let is_screened = self.screens && scores.is_factored();
        let band = if is_screened { Band::for_layer(staying) } else { Band::whole(staying.fan_in()) };
        // Bands rotate per sweep. Per round, a node selected in every fourth round would see only every fourth band.
        let sweep = round / self.order.calls_per_sweep(staying.nodes());
        let blocks: Vec<Block> =
            chosen.chunks(BLOCK).map(|nodes| Block { nodes, inputs: band.inputs(sweep + nodes[0] / BLOCK) }).collect();
        if self.cluster.size() == 1 || !scores.is_factored() {
            return scores.offers(&blocks, staying, count);
        }

        let mut offered = Vec::new();
        for wave in blocks.chunks(WAVE) {
            let mut rows =
                parallel::map(wave, |block| scores.rows(block)).into_iter().collect::<Result<Vec<_>>>()?.concat();
            self.cluster.sum(&mut rows);
            for (block, rows) in wave.iter().zip(rows.chunks_mut(wave[0].len())) {
                offered.extend(block.offers(rows, staying, count));
            }
        }
        Ok(offered)
    }
}

/// The union of the `staying` edges, whose old positions are `kept`, and the `entering` edges.
fn merge(staying: &Support, kept: &[usize], entering: &[Offer]) -> (Support, Vec<EdgeSource>) {
    let mut offsets = vec![0];
    let mut inputs = Vec::with_capacity(kept.len() + entering.len());
    let mut sources = Vec::with_capacity(inputs.capacity());
    let mut entering = entering.iter().peekable();
    for node in 0..staying.nodes() {
        let mut own = staying.inputs_of(node).iter().zip(&kept[staying.edges_of(node)]).peekable();
        loop {
            let offer = entering.next_if(|offer| offer.node as usize == node);
            while let Some((&input, &edge)) = own.next_if(|&(&input, _)| offer.is_none_or(|offer| input < offer.input))
            {
                inputs.push(input);
                sources.push(EdgeSource::Kept(edge as u32));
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

/// Maps per-edge values from the old support to the new one. A new edge gets `entered(gradient)`.
pub(super) fn carry_over(values: &[f32], sources: &[EdgeSource], entered: impl Fn(f32) -> f32) -> Vec<f32> {
    let value = |source: &EdgeSource| match *source {
        EdgeSource::Kept(edge) => values[edge as usize],
        EdgeSource::Entered(gradient) => entered(gradient),
    };
    sources.iter().map(value).collect()
}
