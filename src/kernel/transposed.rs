//! Both gradients of a sparse layer in one pass over its edges.
//!
//! When the edges are visited by input, each needs only one load: its node's gradient. That load serves both the weight
//! gradient and the input gradient, whose other operands stay in registers.

use std::ops::Range;

use pulp::{Simd, WithSimd};

use super::isa::{load, store};
use super::parallel::{self, Shared};
use super::window::{Site, Taps};
use super::{Isa, Support, Window};

#[derive(Clone, Copy)]
pub(super) struct Transposed<'a> {
    pub window: Window,
    pub tiles: usize,
    pub support: &'a Support,
    /// The weights, ordered by input.
    pub values: &'a [f32],
    pub input: (&'a [f32], &'a Taps),
    /// The output's gradient.
    pub delta: (&'a [f32], &'a Taps),
}

impl Transposed<'_> {
    /// Adds to the input's gradient, and to the `gradient` of each edge, by input. Each thread takes some inputs.
    pub fn add_to(self, isa: Isa, input_gradient: &mut [f32], gradient: &mut [f32]) {
        let (input_gradient, gradient) = (Shared::new(input_gradient), Shared::new(gradient));
        let ranges = self.support.by_input().target_ranges(parallel::threads(), self.window.overlapping_inputs());
        parallel::for_each(ranges, |inputs| isa.run(Inputs { layer: self, inputs, input_gradient, gradient }));
    }
}

/// One task's inputs. No other task writes their gradients, or those of their edges.
struct Inputs<'a> {
    layer: Transposed<'a>,
    inputs: Range<usize>,
    input_gradient: Shared<'a>,
    gradient: Shared<'a>,
}

impl WithSimd for Inputs<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let mut sites = &self.layer.window.sites::<S>(self.layer.tiles)[..];
        if S::REGISTER_COUNT >= 32 {
            self.groups::<S, 8>(simd, &mut sites);
        }
        self.groups::<S, 4>(simd, &mut sites);
        self.groups::<S, 2>(simd, &mut sites);
        self.groups::<S, 1>(simd, &mut sites);
    }
}

impl Inputs<'_> {
    #[inline(always)]
    fn groups<S: Simd, const N: usize>(&self, simd: S, sites: &mut &[Site]) {
        let Transposed { support, values, input: (input, input_taps), delta: (delta, node_taps), .. } = self.layer;
        let Self { input_gradient, gradient, .. } = *self;
        let input_taps = input_taps.within::<S>(input.len(), sites.iter().map(|site| site.input));
        let node_taps = node_taps.within::<S>(delta.len(), sites.iter().map(|site| site.output));
        assert_eq!(input_gradient.len(), input.len());
        assert_eq!((support.nodes(), support.fan_in()), (node_taps.len(), input_taps.len()));

        let (by_input, zero) = (support.by_input(), simd.splat_f32s(0.0));
        let (groups, rest) = sites.as_chunks::<N>();
        *sites = rest;
        for (group, block) in groups.iter().flat_map(|group| (0..by_input.blocks()).map(move |block| (group, block))) {
            let deltas = group.map(|site| delta.as_ptr().wrapping_add(site.output));
            for (index, &tap) in self.inputs.clone().zip(&input_taps[self.inputs.clone()]) {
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
                // SAFETY: these are the edges of one of this task's inputs.
                let slots = unsafe { gradient.part(edges.clone()) };
                for ((&node, &weight), slot) in nodes.iter().zip(&values[edges]).zip(slots) {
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
                        let target = input_gradient.as_ptr().add(group[n].input + tap);
                        store::<S>(target, simd.add_f32s(load::<S>(target), sums[n]));
                    }
                }
            }
        }
    }
}
