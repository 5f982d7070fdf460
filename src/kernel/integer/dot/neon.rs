//! Arm's dot product multiplies bytes in fours, so the lines of four edges are first interleaved.

use std::arch::aarch64::*;
use std::arch::{asm, is_aarch64_feature_detected};

use bytemuck::cast;

use super::{Dot, Node, WithDot};
use crate::kernel::Isa;
use crate::kernel::integer::LINE;
use crate::kernel::integer::bundle::Bundle;

/// Only [`available`](Self::available) makes one.
#[derive(Clone, Copy, Debug)]
pub struct DotProd(());

impl DotProd {
    pub fn available(isa: Isa) -> Option<Self> {
        (isa.lanes() > 1 && is_aarch64_feature_detected!("dotprod")).then_some(Self(()))
    }

    pub fn run(self, work: impl WithDot) {
        #[target_feature(enable = "dotprod")]
        fn compiled(dot: DotProd, work: impl WithDot) {
            work.with_dot(dot);
        }
        // SAFETY: `available` found the feature.
        unsafe { compiled(self, work) }
    }
}

/// Rust's intrinsic for this instruction is not stable.
#[inline]
#[target_feature(enable = "dotprod")]
fn add_dot_products(mut sums: int32x4_t, bytes: uint16x8_t, weights: int32x4_t) -> int32x4_t {
    // SAFETY: the instruction uses only these registers.
    unsafe {
        asm!("sdot {0:v}.4s, {1:v}.16b, {2:v}.16b", inout(vreg) sums, in(vreg) bytes, in(vreg) weights, options(pure, nomem, nostack));
    }
    sums
}

impl Dot for DotProd {
    type Sums = [int32x4_t; 8];

    #[inline(always)]
    unsafe fn sums<const N: usize>(self, node: &Node, all: &[Bundle], sites: [*const u8; N]) -> [Self::Sums; N] {
        // SAFETY: the caller guarantees the lines, and `available` the instructions.
        unsafe {
            // The instruction takes signed bytes, so 128 is subtracted from each, and the bias makes up for that.
            let mut sums = [[vdupq_n_s32(node.bias.wrapping_add(128 * node.total_weight)); 8]; N];
            for bundle in &all[node.bundles.clone()] {
                for (offsets, &weights) in
                    bundle.offsets.as_chunks::<4>().0.iter().zip(bundle.weights.as_chunks::<4>().0)
                {
                    let weights = vdupq_n_s32(cast(weights));
                    for (sums, site) in sums.iter_mut().zip(sites) {
                        for (sums, lane) in sums.as_chunks_mut::<4>().0.iter_mut().zip([0, LINE / 2]) {
                            let signed =
                                |offset: u32| veorq_u8(vld1q_u8(site.add(offset as usize + lane)), vdupq_n_u8(128));
                            let first = vzipq_u8(signed(offsets[0]), signed(offsets[1]));
                            let second = vzipq_u8(signed(offsets[2]), signed(offsets[3]));
                            let low = vzipq_u16(vreinterpretq_u16_u8(first.0), vreinterpretq_u16_u8(second.0));
                            let high = vzipq_u16(vreinterpretq_u16_u8(first.1), vreinterpretq_u16_u8(second.1));
                            for (sums, bytes) in sums.iter_mut().zip([low.0, low.1, high.0, high.1]) {
                                *sums = add_dot_products(*sums, bytes, weights);
                            }
                        }
                    }
                }
            }
            sums
        }
    }

    #[inline(always)]
    fn in_order(self, sums: Self::Sums) -> [i32; LINE] {
        // SAFETY: both are 32 integers.
        unsafe { std::mem::transmute(sums) }
    }
}
