//! The backward pass's inner loop: a few edges of a run stay in registers while it loops over a patch's pixels.
//!
//! An edge's gradient then needs one horizontal sum per patch, and each load serves both gradients.

use pulp::Simd;

use super::Order;
use super::patch::{SLOTS, Sites};
use crate::kernel::LANES;
use crate::kernel::isa::{load, store};

/// Adds one block of nodes' contribution to the gradients, over one patch.
pub struct BlockGradients<'a> {
    pub order: Order<'a>,
    pub block: usize,
    /// The first of the packed channels.
    pub first_channel: usize,
    pub weights: &'a [f32],
    /// The output's gradient.
    pub frame: &'a [f32],
    pub sites: &'a Sites,
    /// In the packed layout.
    pub input: &'a [f32],
    /// In the packed layout. Accumulated if `TO_INPUT`.
    pub input_gradient: &'a mut [f32],
    /// Accumulates the gradient of the edges between the block and those channels.
    pub gradient: &'a mut [f32],
}

impl BlockGradients<'_> {
    #[inline(always)]
    pub fn add<S: Simd, const TO_INPUT: bool>(self, simd: S) {
        const CHANNEL: usize = SLOTS * LANES;
        let Self { order, block, first_channel, weights, frame, sites, input, input_gradient, mut gradient } = self;
        assert_eq!(frame.len(), order.frame.len());
        let channels = input.chunks_exact(CHANNEL).zip(input_gradient.chunks_exact_mut(CHANNEL));
        for (channel, (input, input_gradient)) in (first_channel..).zip(channels) {
            let edges = order.runs.edges(block, channel);
            let offsets = &order.runs.sources()[edges.clone()];
            let weights = &weights[edges.clone()];
            let gradient = gradient.split_off_mut(..edges.len()).expect("each edge has a gradient");
            Run::<S, TO_INPUT> { simd, frame, sites, offsets, weights, input, input_gradient, gradient }.add();
        }
    }
}

struct Run<'a, S, const TO_INPUT: bool> {
    simd: S,
    frame: &'a [f32],
    sites: &'a Sites,
    offsets: &'a [u32],
    weights: &'a [f32],
    input: &'a [f32],
    input_gradient: &'a mut [f32],
    gradient: &'a mut [f32],
}

impl<S: Simd, const TO_INPUT: bool> Run<'_, S, TO_INPUT> {
    #[inline(always)]
    fn add(&mut self) {
        // With `TO_INPUT`, each edge needs two registers.
        let max_edges = if TO_INPUT && S::REGISTER_COUNT < 32 { 4 } else { 8 };
        let mut first = 0;
        while first + max_edges <= self.offsets.len() {
            if max_edges == 4 {
                self.bundle::<4>(first)
            } else {
                self.bundle::<8>(first)
            }
            first += max_edges;
        }
        match (self.offsets.len() - first) % max_edges {
            0 => {}
            1 => self.bundle::<1>(first),
            2 => self.bundle::<2>(first),
            3 => self.bundle::<3>(first),
            4 => self.bundle::<4>(first),
            5 => self.bundle::<5>(first),
            6 => self.bundle::<6>(first),
            _ => self.bundle::<7>(first),
        }
    }

    /// Processes the `K` edges that start at `first`.
    #[inline(always)]
    fn bundle<const K: usize>(&mut self, first: usize) {
        let simd = self.simd;
        let zero = simd.splat_f32s(0.0);
        let (offsets, values) = (&self.offsets[first..][..K], &self.weights[first..][..K]);
        let mut deltas = [self.frame.as_ptr(); K];
        let mut weights = [zero; K];
        let mut products = [zero; K];
        for k in 0..K {
            deltas[k] = self.frame.as_ptr().wrapping_add(offsets[k] as usize);
            weights[k] = simd.splat_f32s(values[k]);
        }
        let mut input = self.input.as_ptr();
        let mut input_gradient = self.input_gradient.as_mut_ptr();
        for &site in &self.sites.offsets[..self.sites.count] {
            for vector in 0..LANES / S::F32_LANES {
                let lane = vector * S::F32_LANES;
                // SAFETY: the offsets and the sites come from this frame's layout, so the frame holds a line at their
                // sum. A packed channel has a line for each site.
                unsafe {
                    let x = load::<S>(input.add(lane));
                    let mut total = load::<S>(input_gradient.add(lane));
                    for k in 0..K {
                        let delta = load::<S>(deltas[k].add(site as usize + lane));
                        total = simd.mul_add_e_f32s(weights[k], delta, total);
                        products[k] = simd.mul_add_e_f32s(x, delta, products[k]);
                    }
                    if TO_INPUT {
                        store::<S>(input_gradient.add(lane), total);
                    }
                }
            }
            input = input.wrapping_add(LANES);
            input_gradient = input_gradient.wrapping_add(LANES);
        }
        let gradient = &mut self.gradient[first..][..K];
        for k in 0..K {
            gradient[k] += simd.reduce_sum_f32s(products[k]);
        }
    }
}
