//! The inner loop: a few edges of a run stay in registers while the pixels of a patch go by.
//!
//! It then loads no index and no weight, and its length does not depend on the run's.

use pulp::Simd;

use super::Order;
use super::patch::{SLOTS, Sites};
use crate::kernel::LANES;
use crate::kernel::isa::{load, store};

/// What the edges do with the values that they read.
pub struct Operands<'a> {
    /// A packed patch of the target. With `SUMS`, each value times its weight is added to it.
    pub sums: &'a mut [f32],
    /// In the same layout. With `PRODUCTS`, each value times its factor is added to its edge's product.
    pub factors: &'a [f32],
    pub products: &'a mut [f32],
}

impl Operands<'_> {
    #[inline(always)]
    pub fn add_block<S: Simd, const SUMS: bool, const PRODUCTS: bool>(
        &mut self,
        simd: S,
        order: &Order,
        block: usize,
        weights: &[f32],
        frame: &[f32],
        sites: &Sites,
    ) {
        const CHANNEL: usize = SLOTS * LANES;
        let runs = &order.runs;
        assert_eq!(frame.len(), order.frame.len());
        for target in 0..runs.targets() {
            let edges = runs.edges(block, target);
            let mut run = Run::<S, SUMS, PRODUCTS> {
                simd,
                frame,
                sites,
                offsets: &runs.sources()[edges.clone()],
                weights: &weights[edges.clone()],
                sums: &mut self.sums[target * CHANNEL..][..CHANNEL],
                factors: if PRODUCTS { &self.factors[target * CHANNEL..][..CHANNEL] } else { &[] },
                products: if PRODUCTS { &mut self.products[edges] } else { &mut [] },
            };
            run.add();
        }
    }
}

struct Run<'a, S, const SUMS: bool, const PRODUCTS: bool> {
    simd: S,
    frame: &'a [f32],
    sites: &'a Sites,
    offsets: &'a [u32],
    weights: &'a [f32],
    sums: &'a mut [f32],
    factors: &'a [f32],
    products: &'a mut [f32],
}

impl<S: Simd, const SUMS: bool, const PRODUCTS: bool> Run<'_, S, SUMS, PRODUCTS> {
    #[inline(always)]
    fn add(&mut self) {
        // With both, an edge takes two registers.
        let most = if SUMS && PRODUCTS && S::REGISTER_COUNT < 32 { 4 } else { 8 };
        let mut first = 0;
        while first + most <= self.offsets.len() {
            if most == 4 {
                self.bundle::<4>(first)
            } else {
                self.bundle::<8>(first)
            }
            first += most;
        }
        match (self.offsets.len() - first) % most {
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

    /// The `K` edges from `first` on.
    #[inline(always)]
    fn bundle<const K: usize>(&mut self, first: usize) {
        // Sums alone wait for each other, so two pixels go together. An odd one's partner is a spare slot.
        if PRODUCTS { self.by_pixels::<K, 1>(first) } else { self.by_pixels::<K, 2>(first) }
    }

    #[inline(always)]
    #[expect(clippy::needless_range_loop, reason = "constant bounds keep the operands in registers")]
    fn by_pixels<const K: usize, const N: usize>(&mut self, first: usize) {
        let simd = self.simd;
        let zero = simd.splat_f32s(0.0);
        let (offsets, values) = (&self.offsets[first..][..K], &self.weights[first..][..K]);
        let mut sources = [self.frame.as_ptr(); K];
        let mut weights = [zero; K];
        let mut products = [zero; K];
        for k in 0..K {
            sources[k] = self.frame.as_ptr().wrapping_add(offsets[k] as usize);
            weights[k] = simd.splat_f32s(values[k]);
        }
        let mut sums = self.sums.as_mut_ptr();
        let mut factors = self.factors.as_ptr();
        for sites in &self.sites.offsets.as_chunks::<N>().0[..self.sites.count.div_ceil(N)] {
            for vector in 0..LANES / S::F32_LANES {
                let lane = vector * S::F32_LANES;
                // SAFETY: the frame has the layout that made the offsets and the sites, and holds a line at their sum.
                // `sums`, and with `PRODUCTS` also `factors`, has a line for each site.
                unsafe {
                    let factor = if PRODUCTS { load::<S>(factors.add(lane)) } else { zero };
                    let mut totals = [zero; N];
                    for n in 0..N {
                        totals[n] = load::<S>(sums.add(n * LANES + lane));
                    }
                    for k in 0..K {
                        for n in 0..N {
                            let value = load::<S>(sources[k].add(sites[n] as usize + lane));
                            totals[n] = simd.mul_add_e_f32s(weights[k], value, totals[n]);
                            products[k] = simd.mul_add_e_f32s(factor, value, products[k]);
                        }
                    }
                    if SUMS {
                        for n in 0..N {
                            store::<S>(sums.add(n * LANES + lane), totals[n]);
                        }
                    }
                }
            }
            sums = sums.wrapping_add(N * LANES);
            factors = factors.wrapping_add(N * LANES);
        }
        if PRODUCTS {
            let totals = &mut self.products[first..][..K];
            for k in 0..K {
                totals[k] += simd.reduce_sum_f32s(products[k]);
            }
        }
    }
}
