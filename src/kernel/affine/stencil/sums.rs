//! The forward pass's inner loop: some pixels' sums stay in registers while it loops over a run's edges.

use pulp::Simd;

use super::Order;
use super::patch::{Patch, SIDE, SLOTS};
use crate::kernel::isa::multiply_add;
use crate::kernel::{LANES, Lanes};

/// Adds one input block's contribution to a patch of each node.
pub struct BlockSums<'a> {
    pub order: Order<'a>,
    pub block: usize,
    pub weights: &'a [f32],
    pub frame: &'a [f32],
    /// The initial value of the sums, used by the first block.
    pub bias: Option<&'a [f32]>,
    pub first_node: usize,
    /// In the packed layout.
    pub sums: &'a mut [Lanes],
}

impl BlockSums<'_> {
    #[inline(always)]
    pub fn add<S: Simd>(self, simd: S, patch: Patch) {
        match patch.width {
            1 => self.of_width::<S, 1>(simd, patch.height),
            2 => self.of_width::<S, 2>(simd, patch.height),
            3 => self.of_width::<S, 3>(simd, patch.height),
            _ => self.of_width::<S, 4>(simd, patch.height),
        }
    }

    /// If a line needs several registers, fewer rows of pixels are summed at a time.
    #[inline(always)]
    fn of_width<S: Simd, const W: usize>(self, simd: S, height: usize) {
        match height {
            4 if S::F32_LANES == LANES => self.by_rows::<S, 4, W>(simd, height),
            3 if S::F32_LANES == LANES => self.by_rows::<S, 3, W>(simd, height),
            2 | 4 if S::F32_LANES * S::REGISTER_COUNT > 2 * W * LANES => self.by_rows::<S, 2, W>(simd, height),
            _ => self.by_rows::<S, 1, W>(simd, height),
        }
    }

    /// Sums `H` rows of `W` pixels at a time. `H` must divide the height.
    #[inline(always)]
    #[expect(clippy::needless_range_loop, reason = "constant bounds keep the sums in registers")]
    fn by_rows<S: Simd, const H: usize, const W: usize>(self, simd: S, height: usize) {
        let Self { order, block, weights, frame, bias, first_node, sums } = self;
        assert!(frame.len() == order.frame.len() && height <= SIDE);
        let pitch = order.frame.offset(0, 1, 0) as usize;
        for (node, sums) in (first_node..).zip(sums.chunks_exact_mut(SLOTS)) {
            let edges = order.runs.edges(block, node);
            let (offsets, weights) = (&order.runs.sources()[edges.clone()], &weights[edges]);
            let rows = &mut sums.as_chunks_mut::<W>().0[..height];
            for (group, sums) in rows.as_chunks_mut::<H>().0.iter_mut().enumerate() {
                let mut totals =
                    if block == 0 { [[[bias.map_or(0.0, |bias| bias[node]); LANES]; W]; H] } else { *sums };
                let first_row = frame.as_ptr().wrapping_add(group * H * pitch);
                for (&offset, &weight) in offsets.iter().zip(weights) {
                    for row in 0..H {
                        for column in 0..W {
                            // SAFETY: the offsets come from this frame's layout, which holds a patch at each offset.
                            let line =
                                unsafe { &*first_row.add(offset as usize + row * pitch + column * LANES).cast() };
                            multiply_add(simd, &[weight; LANES], line, &mut totals[row][column]);
                        }
                    }
                }
                *sums = totals;
            }
        }
    }
}
