//! The gradient of a sparse layer's weights, when the input gradient is not needed.
//!
//! The kernel visits the edges node by node, like the forward pass, so nothing has to be reordered.

use std::ops::Range;

use pulp::{Simd, WithSimd};

use super::isa::load;
use super::window::{Site, Taps};
use super::{Isa, Support, Window, parallel};

#[derive(Clone, Copy)]
pub(super) struct OnEdges<'a> {
    pub window: Window,
    pub tiles: usize,
    pub support: &'a Support,
    pub input: (&'a [f32], &'a Taps),
    /// The output's gradient.
    pub delta: (&'a [f32], &'a Taps),
}

impl OnEdges<'_> {
    /// Adds to the `gradient` of each edge. Each thread takes some nodes.
    pub fn add_to(self, isa: Isa, mut gradient: &mut [f32]) {
        let part = |nodes| {
            let gradient = gradient.split_off_mut(..self.support.edges_of_range(&nodes).len());
            Nodes { layer: self, nodes, gradient: gradient.expect("each edge has a gradient") }
        };
        parallel::for_each(self.support.node_ranges(parallel::threads()).into_iter().map(part), |part| isa.run(part));
    }
}

struct Nodes<'a> {
    layer: OnEdges<'a>,
    nodes: Range<usize>,
    /// Starts at the first of these nodes' edges.
    gradient: &'a mut [f32],
}

impl WithSimd for Nodes<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        let mut sites = &self.layer.window.sites::<S>(self.layer.tiles)[..];
        self.groups::<S, 8>(simd, &mut sites);
        self.groups::<S, 4>(simd, &mut sites);
        self.groups::<S, 2>(simd, &mut sites);
        self.groups::<S, 1>(simd, &mut sites);
    }
}

impl Nodes<'_> {
    /// Consumes `sites` in groups of `N`, with a node's gradients for a group held in registers.
    #[inline(always)]
    fn groups<S: Simd, const N: usize>(&mut self, simd: S, sites: &mut &[Site]) {
        let OnEdges { support, input: (input, input_taps), delta: (delta, node_taps), .. } = self.layer;
        let input_taps = input_taps.within::<S>(input.len(), sites.iter().map(|site| site.input));
        let node_taps = node_taps.within::<S>(delta.len(), sites.iter().map(|site| site.output));
        assert_eq!((support.nodes(), support.fan_in()), (node_taps.len(), input_taps.len()));

        let zero = simd.splat_f32s(0.0);
        let (groups, rest) = sites.as_chunks::<N>();
        *sites = rest;
        for group in groups {
            let inputs = group.map(|site| input.as_ptr().wrapping_add(site.input));
            let mut gradient = &mut *self.gradient;
            for node in self.nodes.clone() {
                let node_tap = node_taps[node];
                let slots = gradient.split_off_mut(..support.edges_of(node).len()).expect("each edge has a gradient");
                let mut deltas = [zero; N];
                for n in 0..N {
                    // SAFETY: `within` checked every tap from every site.
                    deltas[n] = unsafe { load::<S>(delta.as_ptr().add(group[n].output + node_tap)) };
                }
                for (&index, slot) in support.inputs_of(node).iter().zip(slots) {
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
