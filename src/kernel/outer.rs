//! The dense gradient of the weights between some nodes and some inputs, whether or not they are edges.

use std::ops::Range;

use pulp::{Simd, WithSimd};

use super::Window;
use super::isa::load;
use super::window::{Site, Taps};

pub(super) struct Outer<'a> {
    pub window: Window,
    pub tiles: usize,
    pub input: (&'a [f32], &'a Taps),
    /// The output's gradient.
    pub delta: (&'a [f32], &'a Taps),
    pub nodes: &'a [usize],
    pub inputs: Range<usize>,
    /// Accumulates one row of `inputs` for each of `nodes`.
    pub gradient: &'a mut [f32],
}

/// How many sites are summed in registers between two horizontal sums. Their deltas must fit the L1 cache.
const SITES: usize = 64;
/// How many inputs all nodes process before moving on. They must fit the L2 cache, and be a whole number of blocks.
const BAND: usize = 192;

impl WithSimd for Outer<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        if S::REGISTER_COUNT >= 32 { self.blocks::<S, 6, 4>(simd) } else { self.blocks::<S, 3, 3>(simd) }
    }
}

impl Outer<'_> {
    /// No block is ragged if the nodes are a multiple of this.
    pub const NODES: usize = 6;

    /// Works in blocks of `R` nodes by `C` inputs. A ragged block repeats its last row or column.
    #[inline(always)]
    fn blocks<S: Simd, const R: usize, const C: usize>(self, simd: S) {
        let Self { input: (input, input_taps), delta: (delta, node_taps), .. } = self;
        let sites = self.window.sites::<S>(self.tiles);
        let input_taps = &input_taps.within::<S>(input.len(), sites.iter().map(|site| site.input))[self.inputs];
        let node_taps = node_taps.within::<S>(delta.len(), sites.iter().map(|site| site.output));
        let (width, zero) = (input_taps.len(), simd.splat_f32s(0.0));
        // A node's deltas are often a power of two apart. Packing keeps them from evicting each other.
        let mut packed = Aligned([[zero; R]; SITES]);
        let bands = input_taps.chunks(BAND).zip((0..).step_by(BAND));
        for (sites, (input_taps, first)) in
            sites.chunks(SITES).flat_map(|sites| bands.clone().map(move |band| (sites, band)))
        {
            for (nodes, rows) in self.nodes.chunks(R).zip(self.gradient.chunks_mut(R * width)) {
                for (packed, site) in packed.0.iter_mut().zip(sites) {
                    for (packed, &node) in packed.iter_mut().zip(nodes) {
                        // SAFETY: `within` checked every tap from every site.
                        *packed = unsafe { load::<S>(delta.as_ptr().add(site.output + node_taps[node])) };
                    }
                }
                for (block, taps) in input_taps.chunks(C).enumerate() {
                    let mut columns = [input.as_ptr(); C];
                    for c in 0..C {
                        columns[c] = input.as_ptr().wrapping_add(taps[c.min(taps.len() - 1)]);
                    }
                    // SAFETY: `within` checked every tap from every site.
                    let sums = unsafe { block_sums(simd, sites, &packed.0, columns) };
                    for (row, sums) in rows.chunks_mut(width).zip(&sums) {
                        for (slot, sum) in row[first + block * C..].iter_mut().zip(sums) {
                            *slot += sum;
                        }
                    }
                }
            }
        }
    }
}

#[repr(align(64))]
struct Aligned<T>(T);

/// # Safety
/// A vector must be readable at each column plus the input offset of each site.
#[inline(always)]
unsafe fn block_sums<S: Simd, const R: usize, const C: usize>(
    simd: S,
    sites: &[Site],
    deltas: &[[S::f32s; R]],
    columns: [*const f32; C],
) -> [[f32; C]; R] {
    let mut sums = [[simd.splat_f32s(0.0); C]; R];
    for (site, deltas) in sites.iter().zip(deltas) {
        for c in 0..C {
            // SAFETY: the caller guarantees that this vector is readable.
            let x = unsafe { load::<S>(columns[c].add(site.input)) };
            for r in 0..R {
                sums[r][c] = simd.mul_add_e_f32s(deltas[r], x, sums[r][c]);
            }
        }
    }
    let mut totals = [[0.0; C]; R];
    for r in 0..R {
        for c in 0..C {
            totals[r][c] = simd.reduce_sum_f32s(sums[r][c]);
        }
    }
    totals
}
