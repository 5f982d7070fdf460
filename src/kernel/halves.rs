//! A sparse linear layer whose edges read `bf16`s, and add in `f32`. Loads hold such a layer back, and this halves them.
//!
//! The values that the edges read are first copied, with the rows of two vectors in the halves of one. The
//! weights' gradient would not gain, since its horizontal sums already keep the vector units busy.

use std::ops::Range;

use bytemuck::cast;
use pulp::{Simd, WithSimd};

use super::isa::{at_least, floor, load, store};
use super::parallel::{self, Shared};
use super::window::{Site, Taps};
use super::{Buffer, Isa, Support, Window};

/// The pairs of sites that an edge is applied to at a time.
const PAIRS: usize = 4;
const SITES: usize = 2 * PAIRS;

/// Some tiles of a layer whose window covers its input.
#[derive(Clone, Copy)]
pub(super) struct Halves<'a> {
    pub window: Window,
    pub tiles: usize,
    pub support: &'a Support,
    pub input_taps: &'a Taps,
    pub node_taps: &'a Taps,
    pub isa: Isa,
}

impl Halves<'_> {
    /// Whether the rows fill whole groups of sites well enough, since the last group is filled up.
    pub fn suits(window: Window, tiles: usize, isa: Isa) -> bool {
        let sites = tiles * super::LANES / isa.lanes();
        window.covers_input() && 4 * sites >= 3 * sites.next_multiple_of(SITES)
    }

    #[inline(always)]
    fn sites<S: Simd>(self) -> Vec<Site> {
        assert_eq!((self.support.nodes(), self.support.fan_in()), (self.node_taps.len(), self.input_taps.len()));
        self.window.sites::<S>(self.tiles)
    }

    pub fn forward(self, values: &[f32], bias: Option<&[f32]>, relu: bool, input: &[f32], output: &mut [f32]) {
        let Self { support, .. } = self;
        let edges_of = |_, node| support.edges_of(node);
        let edges = Edges { blocks: 1, edges_of, sources: support.inputs(), values };
        let (source, target) = ((input, self.input_taps), (Shared::new(output), self.node_taps));
        parallel::for_each(support.node_ranges(parallel::threads()), |targets| {
            let floor = floor(relu);
            self.isa.run(Product { layer: self, backward: false, edges, targets, bias, floor, source, target });
        });
    }

    /// Overwrites `input_gradient`. `values` are ordered by input.
    pub fn input_gradient(self, values: &[f32], delta: &[f32], input_gradient: &mut [f32]) {
        let runs = self.support.by_input();
        let edges_of = |block, input| runs.edges(block, input);
        let edges = Edges { blocks: runs.blocks(), edges_of, sources: runs.sources(), values };
        let (source, target) = ((delta, self.node_taps), (Shared::new(input_gradient), self.input_taps));
        parallel::for_each(runs.target_ranges(parallel::threads(), 1), |targets| {
            let floor = floor(false);
            self.isa.run(Product { layer: self, backward: true, edges, targets, bias: None, floor, source, target });
        });
    }
}

/// A short last group repeats its last site.
#[inline(always)]
fn filled(sites: &[Site]) -> [Site; SITES] {
    std::array::from_fn(|index| sites[index.min(sites.len() - 1)])
}

/// Writes [`PAIRS`] vectors for each tap, rounded to the nearest.
///
/// # Safety
/// A vector must be readable in `source` at each site plus each tap.
#[inline(always)]
unsafe fn pack<S: Simd>(simd: S, source: &[f32], sites: [usize; SITES], taps: &[usize], packed: &mut [f32]) {
    for (&tap, packed) in taps.iter().zip(S::as_mut_simd_f32s(packed).0.as_chunks_mut::<PAIRS>().0) {
        for (packed, pair) in packed.iter_mut().zip(sites.as_chunks::<2>().0) {
            // SAFETY: the caller guarantees these vectors.
            let (first, second) = unsafe {
                (load::<S>(source.as_ptr().add(pair[0] + tap)), load::<S>(source.as_ptr().add(pair[1] + tap)))
            };
            let upper =
                simd.and_u32s(simd.add_u32s(cast(first), simd.splat_u32s(0x8000)), simd.splat_u32s(0xffff_0000));
            let lower =
                simd.wrapping_dyn_shr_u32s(simd.add_u32s(cast(second), simd.splat_u32s(0x8000)), simd.splat_u32s(16));
            *packed = cast(simd.or_u32s(upper, lower));
        }
    }
}

/// One tap's vector at each site.
///
/// # Safety
/// `packed` must hold that tap.
#[inline(always)]
unsafe fn unpack<S: Simd>(simd: S, packed: &[f32], tap: u32) -> [S::f32s; SITES] {
    let mut vectors = [simd.splat_f32s(0.0); SITES];
    for (pair, [first, second]) in vectors.as_chunks_mut().0.iter_mut().enumerate() {
        // SAFETY: the caller guarantees the tap.
        let both = cast(unsafe { load::<S>(packed.as_ptr().add((tap as usize * PAIRS + pair) * S::F32_LANES)) });
        *first = cast(simd.and_u32s(both, simd.splat_u32s(0xffff_0000)));
        *second = cast(simd.wrapping_dyn_shl_u32s(both, simd.splat_u32s(16)));
    }
    vectors
}

/// `edges_of(block, target)` is a range of `sources` and `values`. Every source is the index of a tap.
#[derive(Clone, Copy)]
struct Edges<'a, F> {
    blocks: usize,
    edges_of: F,
    sources: &'a [u32],
    values: &'a [f32],
}

/// One task's targets. No other task writes them.
struct Product<'a, F> {
    layer: Halves<'a>,
    backward: bool,
    edges: Edges<'a, F>,
    targets: Range<usize>,
    bias: Option<&'a [f32]>,
    floor: f32,
    source: (&'a [f32], &'a Taps),
    target: (Shared<'a>, &'a Taps),
}

impl<F: Fn(usize, usize) -> Range<usize>> WithSimd for Product<'_, F> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { layer, edges, bias, source: (source, source_taps), target: (target, target_taps), .. } = self;
        let mut sites = layer.sites::<S>();
        if self.backward {
            sites.iter_mut().for_each(|site| std::mem::swap(&mut site.input, &mut site.output));
        }
        let source_taps = source_taps.within::<S>(source.len(), sites.iter().map(|site| site.input));
        let target_taps = target_taps.within::<S>(target.len(), sites.iter().map(|site| site.output));
        let mut packed = Buffer::stale(source_taps.len() * PAIRS * S::F32_LANES);
        for group in sites.chunks(SITES).map(filled) {
            // SAFETY: `within` checked every tap from every site.
            unsafe { pack(simd, source, group.map(|site| site.input), source_taps, &mut packed) };
            let packed = &packed[..];
            for block in 0..edges.blocks {
                for index in self.targets.clone() {
                    let first = target.as_ptr().wrapping_add(target_taps[index]);
                    let mut sums = [simd.splat_f32s(bias.map_or(0.0, |bias| bias[index])); SITES];
                    for (sum, site) in sums.iter_mut().zip(&group).filter(|_| block > 0) {
                        // SAFETY: `within` checked every tap from every site.
                        *sum = unsafe { load::<S>(first.add(site.output)) };
                    }
                    let own = (edges.edges_of)(block, index);
                    for (&tap, &weight) in edges.sources[own.clone()].iter().zip(&edges.values[own]) {
                        // SAFETY: a support's inputs and nodes are below their counts, which `sites` checked.
                        let vectors = unsafe { unpack(simd, packed, tap) };
                        for (sum, vector) in sums.iter_mut().zip(vectors) {
                            *sum = simd.mul_add_e_f32s(simd.splat_f32s(weight), vector, *sum);
                        }
                    }
                    for (sum, site) in sums.into_iter().zip(&group) {
                        // SAFETY: `within` checked every tap from every site.
                        unsafe { store::<S>(first.add(site.output), at_least(simd, sum, simd.splat_f32s(self.floor))) };
                    }
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use half::bf16;
    use rand::{RngExt, SeedableRng};

    use crate::kernel::affine::{Affine, Trace, WeightsView};
    use crate::kernel::layout::tile;
    use crate::kernel::parallel::tests::in_pool;
    use crate::kernel::{Csr, Isa, Shape, Window};

    #[test]
    fn both_products_are_those_of_floats_that_were_rounded_first() {
        let random = &mut rand_pcg::Pcg64::seed_from_u64(0);
        // The odd last bit avoids ties, which `bf16` breaks another way.
        let mut uniform = |count: usize| -> Vec<f32> {
            (0..count).map(|_| f32::from_bits(random.random_range(-1.0..1.0f32).to_bits() | 1)).collect()
        };
        let rounded = |values: &[f32]| values.iter().map(|&value| bf16::from_f32(value).to_f32()).collect::<Vec<_>>();
        // The last case has several blocks of nodes, and a short group of sites.
        for (shape, nodes, rows, threads) in [([5, 1, 1], 3, 128, 1), ([2, 3, 5], 37, 512, 4), ([9, 1, 1], 500, 230, 1)]
        {
            let shape = Shape::from(shape);
            let dense: Vec<f32> =
                uniform(nodes * shape.size()).into_iter().map(|weight| (weight - 0.7).max(0.0)).collect();
            let Csr { support, values } = Csr::from_dense(&dense, shape.size());
            let (input, bias) = (tile(&uniform(rows * shape.size()), shape), uniform(nodes));
            let delta = tile(&uniform(rows * nodes), Shape::flat(nodes));
            for isa in Isa::available() {
                let passes = |may_round, input: &[f32], delta: &[f32]| {
                    let layer = Affine {
                        window: Window::linear(shape, nodes),
                        padding: 0,
                        relu: true,
                        pool: None,
                        may_round,
                        isa,
                    };
                    let weights = WeightsView::Sparse(&support, &values);
                    let output = layer.forward(weights, Some(&bias), input).values.to_vec();
                    let trace = Trace { input, output: &output, winners: &[] };
                    let to_input = layer.backward(weights, trace, &mut delta.to_vec(), true).input.unwrap().to_vec();
                    [output, to_input].concat()
                };
                let actual = in_pool(threads, || passes(true, &input, &delta));
                let expected = passes(false, &rounded(&input), &rounded(&delta));
                assert!(actual.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-5), "{shape} on {}", isa.name());
            }
        }
    }
}
