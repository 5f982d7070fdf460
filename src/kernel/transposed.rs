//! Both gradients of a sparse layer in one pass over its edges.
//!
//! When the edges are visited by input, each needs only one load: its node's gradient. That load serves both the weight
//! gradient and the input gradient, whose other operands stay in registers.

use pulp::{Simd, WithSimd};

use super::isa::{load, store};
use super::window::{Site, Taps};
use super::{Support, Window};

pub(super) struct Transposed<'a> {
    pub window: Window,
    pub tiles: usize,
    pub support: &'a Support,
    /// The weights, ordered by input.
    pub values: &'a [f32],
    pub input: (&'a [f32], &'a Taps),
    /// The output's gradient.
    pub delta: (&'a [f32], &'a Taps),
    /// Accumulated, not overwritten.
    pub input_gradient: &'a mut [f32],
}

impl WithSimd for Transposed<'_> {
    /// The gradient of each edge, by input.
    type Output = Vec<f32>;

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) -> Vec<f32> {
        let mut sites = &self.window.sites::<S>(self.tiles)[..];
        let mut gradient = vec![0.0; self.support.edges()];
        if S::REGISTER_COUNT >= 32 {
            self.groups::<S, 8>(simd, &mut sites, &mut gradient);
        }
        self.groups::<S, 4>(simd, &mut sites, &mut gradient);
        self.groups::<S, 2>(simd, &mut sites, &mut gradient);
        self.groups::<S, 1>(simd, &mut sites, &mut gradient);
        gradient
    }
}

impl Transposed<'_> {
    #[inline(always)]
    fn groups<S: Simd, const N: usize>(&mut self, simd: S, sites: &mut &[Site], gradient: &mut [f32]) {
        let Self { support, values, input: (input, input_taps), delta: (delta, node_taps), .. } = *self;
        let input_taps = input_taps.within::<S>(input, sites.iter().map(|site| site.input));
        let node_taps = node_taps.within::<S>(delta, sites.iter().map(|site| site.output));
        let input_gradient = &mut *self.input_gradient;
        assert_eq!(input_gradient.len(), input.len());
        assert_eq!((support.nodes(), support.fan_in()), (node_taps.len(), input_taps.len()));

        let (by_input, zero) = (support.by_input(), simd.splat_f32s(0.0));
        let (groups, rest) = sites.as_chunks::<N>();
        *sites = rest;
        for (group, block) in groups.iter().flat_map(|group| (0..by_input.blocks()).map(move |block| (group, block))) {
            let deltas = group.map(|site| delta.as_ptr().wrapping_add(site.output));
            for (index, &tap) in input_taps.iter().enumerate() {
                let edges = by_input.edges(block, index);
                if edges.is_empty() {
                    continue;
                }
                let (mut x, mut sums) = ([zero; N], [zero; N]);
                for n in 0..N {
                    // SAFETY: `within` checked every tap from every site.
                    x[n] = unsafe { load::<S>(input.as_ptr().add(group[n].input + tap)) };
                }
                let nodes = &by_input.sources()[edges.clone()];
                for ((&node, &weight), slot) in nodes.iter().zip(&values[edges.clone()]).zip(&mut gradient[edges]) {
                    // SAFETY: a support's nodes are below their count, asserted above.
                    let node_tap = unsafe { *node_taps.get_unchecked(node as usize) };
                    let weight = simd.splat_f32s(weight);
                    let mut dots = [zero; 2];
                    for n in 0..N {
                        // SAFETY: `within` checked every tap from every site.
                        let delta = unsafe { load::<S>(deltas[n].add(node_tap)) };
                        dots[n % 2] = simd.mul_add_e_f32s(x[n], delta, dots[n % 2]);
                        sums[n] = simd.mul_add_e_f32s(weight, delta, sums[n]);
                    }
                    *slot += simd.reduce_sum_f32s(simd.add_f32s(dots[0], dots[1]));
                }
                for n in 0..N {
                    // SAFETY: the tap and the site were checked against `input`, which has the same length.
                    unsafe {
                        let target = input_gradient.as_mut_ptr().add(group[n].input + tap);
                        store::<S>(target, simd.add_f32s(load::<S>(target), sums[n]));
                    }
                }
            }
        }
    }
}
