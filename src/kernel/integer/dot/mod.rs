//! A node's sums over a few lines of bytes, on each instruction set.

#[cfg(target_arch = "aarch64")]
mod neon;
#[cfg(target_arch = "x86_64")]
mod x86;

use super::bundle::Bundle;
use super::{LINE, narrowed};
use crate::kernel::Isa;

#[derive(Clone, Debug)]
pub struct Node {
    /// Its place among the layer's bundles.
    pub bundles: std::ops::Range<usize>,
    pub bias: i32,
    /// The sum of the bundles' lifts.
    pub lift: i32,
    #[cfg_attr(not(target_arch = "aarch64"), expect(dead_code))]
    pub total_weight: i32,
}

impl Node {
    /// The node whose bundles are the layer's from `first` on.
    pub fn new(all: &[Bundle], first: usize, bias: i32) -> Self {
        let bundles = &all[first..];
        let lift = bundles.iter().map(|bundle| i32::from(bundle.lift[0])).sum();
        let total_weight = bundles.iter().flat_map(|bundle| bundle.weights).map(i32::from).sum();
        Self { bundles: first..all.len(), bias, lift, total_weight }
    }
}

/// An instruction set. Its methods may be called only where the processor has it.
pub trait Dot: Copy {
    /// One line's sums, in any order.
    type Sums: Copy;

    /// # Safety
    /// A line must be readable at each site plus each edge's offset.
    unsafe fn sums<const N: usize>(self, node: &Node, all: &[Bundle], sites: [*const u8; N]) -> [Self::Sums; N];

    fn in_order(self, sums: Self::Sums) -> [i32; LINE];

    #[inline(always)]
    fn narrowed(self, sums: Self::Sums, shift: u8) -> [u8; LINE] {
        let mut bytes = [0; LINE];
        bytes.iter_mut().zip(self.in_order(sums)).for_each(|(byte, sum)| *byte = narrowed(sum, shift));
        bytes
    }

    #[inline(always)]
    fn looked_up(self, bytes: [u8; LINE], table: &Table) -> [u8; LINE] {
        bytes.map(|byte| table.entries[usize::from(byte)])
    }
}

/// A byte for each byte.
#[derive(Clone, Debug)]
pub struct Table {
    entries: [u8; 256],
    /// For each half, its rows of 16 entries, each in exclusive or with the one before.
    #[cfg_attr(not(target_arch = "x86_64"), expect(dead_code))]
    differences: [[[u8; 16]; 8]; 2],
}

impl Table {
    pub fn new(entries: &[u8; 256]) -> Self {
        let difference = |index: usize| entries[index] ^ if index % 128 < 16 { 0 } else { entries[index - 16] };
        Self { entries: *entries, differences: bytemuck::cast(std::array::from_fn::<u8, 256, _>(difference)) }
    }
}

/// Work that is compiled for each [`Dot`]. Everything that it calls must be inlined.
pub trait WithDot {
    fn with_dot<D: Dot>(self, dot: D);
}

#[derive(Clone, Copy, Debug)]
pub enum DotSet {
    Portable,
    #[cfg(target_arch = "x86_64")]
    X86(x86::Set),
    #[cfg(target_arch = "aarch64")]
    Neon(neon::DotProd),
}

impl DotSet {
    /// Those that the processor has within `isa`, the fastest last.
    pub fn available(isa: Isa) -> Vec<Self> {
        let mut sets = vec![Self::Portable];
        #[cfg(target_arch = "x86_64")]
        sets.extend(x86::Set::available(isa).map(Self::X86));
        #[cfg(target_arch = "aarch64")]
        sets.extend(neon::DotProd::available(isa).map(Self::Neon));
        let _ = isa;
        sets
    }

    pub fn current() -> Self {
        Self::available(Isa::current()).pop().expect("there is always plain Rust")
    }

    pub fn run(self, work: impl WithDot) {
        match self {
            Self::Portable => work.with_dot(Portable),
            #[cfg(target_arch = "x86_64")]
            Self::X86(set) => set.run(work),
            #[cfg(target_arch = "aarch64")]
            Self::Neon(dot) => dot.run(work),
        }
    }
}

#[derive(Clone, Copy)]
struct Portable;

impl Dot for Portable {
    type Sums = [i32; LINE];

    #[inline(always)]
    unsafe fn sums<const N: usize>(self, node: &Node, all: &[Bundle], sites: [*const u8; N]) -> [Self::Sums; N] {
        sites.map(|site| {
            let mut sums = [node.bias.wrapping_sub(node.lift); LINE];
            for bundle in &all[node.bundles.clone()] {
                let mut lifted = [bundle.lift[0]; LINE];
                for (&offset, &weight) in bundle.offsets.iter().zip(&bundle.weights) {
                    // SAFETY: the caller guarantees the line.
                    let line = unsafe { &*site.add(offset as usize).cast::<[u8; LINE]>() };
                    for (sum, &byte) in lifted.iter_mut().zip(line) {
                        *sum = sum.wrapping_add_signed(i16::from(byte) * i16::from(weight));
                    }
                }
                sums.iter_mut().zip(lifted).for_each(|(sum, lifted)| *sum = sum.wrapping_add(lifted.into()));
            }
            sums
        })
    }

    #[inline(always)]
    fn in_order(self, sums: Self::Sums) -> [i32; LINE] {
        sums
    }
}
