//! The gradient of a sparse layer's weights, when the input gradient is not needed.
//!
//! The kernel visits the edges node by node, like the forward pass, so nothing has to be reordered.

use pulp::{Simd, WithSimd};

use super::isa::load;
use super::window::{Site, Taps};
use super::{Support, Window};

pub(super) struct OnEdges<'a> {
    pub window: Window,
    pub tiles: usize,
    pub support: &'a Support,
    pub input: (&'a [f32], &'a Taps),
    /// The output's gradient.
    pub delta: (&'a [f32], &'a Taps),
}

impl WithSimd for OnEdges<'_> {
    /// The gradient of each edge.
    type Output = Vec<f32>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Vec<f32> {
        let mut sites = &self.window.sites::<S>(self.tiles)[..];
        let mut gradient = vec![0.0; self.support.edges()];
        self.groups::<S, 8>(simd, &mut sites, &mut gradient);
        self.groups::<S, 4>(simd, &mut sites, &mut gradient);
        self.groups::<S, 2>(simd, &mut sites, &mut gradient);
        self.groups::<S, 1>(simd, &mut sites, &mut gradient);
        gradient
    }
}

impl OnEdges<'_> {
    /// Consumes `sites` in groups of `N`, with a node's gradients for a group held in registers.
    #[inline(always)]
    fn groups<S: Simd, const N: usize>(&self, simd: S, sites: &mut &[Site], gradient: &mut [f32]) {
        let Self { support, input: (input, input_taps), delta: (delta, node_taps), .. } = *self;
        let input_taps = input_taps.within::<S>(input, sites.iter().map(|site| site.input));
        let node_taps = node_taps.within::<S>(delta, sites.iter().map(|site| site.output));
        assert_eq!((support.nodes(), support.fan_in()), (node_taps.len(), input_taps.len()));

        let zero = simd.splat_f32s(0.0);
        let (groups, rest) = sites.as_chunks::<N>();
        *sites = rest;
        for group in groups {
            let inputs = group.map(|site| input.as_ptr().wrapping_add(site.input));
            for (node, &node_tap) in node_taps.iter().enumerate() {
                let mut deltas = [zero; N];
                for n in 0..N {
                    // SAFETY: `within` checked every tap from every site.
                    deltas[n] = unsafe { load::<S>(delta.as_ptr().add(group[n].output + node_tap)) };
                }
                for (&index, slot) in support.inputs_of(node).iter().zip(&mut gradient[support.edges_of(node)]) {
                    // SAFETY: a support's inputs are below its fan-in, which is the number of taps.
                    let tap = unsafe { *input_taps.get_unchecked(index as usize) };
                    let mut dots = [zero; 2];
                    for n in 0..N {
                        // SAFETY: `within` checked every tap from every site.
                        let x = unsafe { load::<S>(inputs[n].add(tap)) };
                        dots[n % 2] = simd.mul_add_e_f32s(x, deltas[n], dots[n % 2]);
                    }
                    *slot += simd.reduce_sum_f32s(simd.add_f32s(dots[0], dots[1]));
                }
            }
        }
    }
}
