//! AVX2 multiplies bytes in pairs and VNNI in fours, so the lines of two or four edges are first interleaved.

use std::arch::x86_64::*;

use bytemuck::cast;

use super::{Dot, Node, Table, WithDot};
use crate::kernel::Isa;
use crate::kernel::integer::LINE;
use crate::kernel::integer::bundle::Bundle;

/// Only [`available`](Self::available) makes one.
#[derive(Clone, Copy, Debug)]
pub struct Set(Kind);

#[derive(Clone, Copy, Debug)]
enum Kind {
    /// Tests the code around VNNI's one instruction, on processors that lack it.
    EmulatedVnni,
    Avx2,
    AvxVnni,
    Avx512Vnni,
}

impl Set {
    pub fn available(isa: Isa) -> impl Iterator<Item = Self> {
        let has_avx2 = isa.lanes() >= 8;
        let has_avx512 = isa.lanes() >= 16;
        let kinds = [
            (Kind::EmulatedVnni, has_avx2 && cfg!(test)),
            (Kind::Avx2, has_avx2),
            (Kind::AvxVnni, has_avx2 && is_x86_feature_detected!("avxvnni")),
            (Kind::Avx512Vnni, has_avx512 && is_x86_feature_detected!("avx512vnni")),
        ];
        kinds.into_iter().filter_map(|(kind, is_available)| is_available.then_some(Self(kind)))
    }

    pub fn run(self, work: impl WithDot) {
        // SAFETY: `available` found the features of this kind.
        unsafe {
            match self.0 {
                Kind::EmulatedVnni if cfg!(test) => on_emulated_vnni(work),
                Kind::EmulatedVnni | Kind::Avx2 => on_avx2(work),
                Kind::AvxVnni => on_avx_vnni(work),
                Kind::Avx512Vnni => on_avx512_vnni(work),
            }
        }
    }
}

#[target_feature(enable = "avx2")]
fn on_avx2(work: impl WithDot) {
    work.with_dot(Avx2);
}

#[target_feature(enable = "avx2,avxvnni")]
fn on_avx_vnni(work: impl WithDot) {
    work.with_dot(Vnni(|sums, bytes, weights| _mm256_dpbusd_avx_epi32(sums, bytes, weights)));
}

#[target_feature(enable = "avx2,avx512vl,avx512vnni")]
fn on_avx512_vnni(work: impl WithDot) {
    work.with_dot(Vnni(|sums, bytes, weights| _mm256_dpbusd_epi32(sums, bytes, weights)));
}

#[target_feature(enable = "avx2")]
fn on_emulated_vnni(work: impl WithDot) {
    work.with_dot(Vnni(|sums, bytes, weights| {
        _mm256_add_epi32(sums, _mm256_madd_epi16(_mm256_maddubs_epi16(bytes, weights), _mm256_set1_epi16(1)))
    }));
}

/// The lines of two edges, with their bytes in pairs: first lanes 0-7 and 16-23, and then the others.
///
/// # Safety
/// As for [`Dot::sums`].
#[inline(always)]
unsafe fn interleaved(site: *const u8, offsets: &[u32]) -> [__m256i; 2] {
    // SAFETY: the caller guarantees the lines, and AVX2.
    unsafe {
        let first = _mm256_loadu_si256(site.add(offsets[0] as usize).cast());
        let second = _mm256_loadu_si256(site.add(offsets[1] as usize).cast());
        [_mm256_unpacklo_epi8(first, second), _mm256_unpackhi_epi8(first, second)]
    }
}

/// Shifts four vectors and packs them into one with saturation, half by half.
///
/// # Safety
/// The processor must have AVX2.
#[inline(always)]
unsafe fn packed([a, b, c, d]: [__m256i; 4], shift: u8) -> __m256i {
    // SAFETY: the caller guarantees AVX2.
    unsafe {
        let shift = _mm256_set1_epi32(shift.into());
        let low = _mm256_packs_epi32(_mm256_srav_epi32(a, shift), _mm256_srav_epi32(b, shift));
        let high = _mm256_packs_epi32(_mm256_srav_epi32(c, shift), _mm256_srav_epi32(d, shift));
        _mm256_packus_epi16(low, high)
    }
}

/// A shuffle looks up 16 entries, and gives zero for a negative index. So each row of the table is shuffled with the
/// bytes lowered by 16 once more, and the differences of the rows up to a byte's own add up to its entry.
///
/// # Safety
/// The processor must have AVX2.
#[inline(always)]
unsafe fn looked_up(bytes: [u8; LINE], table: &Table) -> [u8; LINE] {
    // SAFETY: the caller guarantees AVX2.
    unsafe {
        let bytes: __m256i = cast(bytes);
        let mut indices = _mm256_and_si256(bytes, _mm256_set1_epi8(127));
        let mut halves = [_mm256_setzero_si256(); 2];
        for row in 0..8 {
            for (half, differences) in halves.iter_mut().zip(&table.differences) {
                let found = _mm256_shuffle_epi8(_mm256_broadcastsi128_si256(cast(differences[row])), indices);
                *half = _mm256_xor_si256(*half, found);
            }
            indices = _mm256_sub_epi8(indices, _mm256_set1_epi8(16));
        }
        cast(_mm256_blendv_epi8(halves[0], halves[1], bytes))
    }
}

#[derive(Clone, Copy)]
struct Avx2;

impl Dot for Avx2 {
    /// For each result of [`interleaved`], its even lanes and its odd lanes.
    type Sums = [__m256i; 4];

    #[inline(always)]
    unsafe fn sums<const N: usize>(self, node: &Node, all: &[Bundle], sites: [*const u8; N]) -> [Self::Sums; N] {
        // SAFETY: the caller guarantees the lines, and `on_avx2` the instructions.
        unsafe {
            // Each 32 bits hold two lanes' sums. Adding them as they are, and their upper halves apart, is the cheapest
            // way to widen them.
            let mut both = [[_mm256_setzero_si256(); 2]; N];
            let mut odd = both;
            for bundle in &all[node.bundles.clone()] {
                let mut lifted = [[_mm256_set1_epi32(cast(bundle.lift)); 2]; N];
                for (offsets, &pair) in bundle.offsets.as_chunks::<2>().0.iter().zip(&bundle.pairs) {
                    let weights = _mm256_set1_epi32(cast(pair));
                    for n in 0..N {
                        let bytes = interleaved(sites[n], offsets);
                        for half in 0..2 {
                            lifted[n][half] =
                                _mm256_add_epi16(lifted[n][half], _mm256_maddubs_epi16(bytes[half], weights));
                        }
                    }
                }
                for n in 0..N {
                    for half in 0..2 {
                        both[n][half] = _mm256_add_epi32(both[n][half], lifted[n][half]);
                        odd[n][half] = _mm256_add_epi32(odd[n][half], _mm256_srli_epi32::<16>(lifted[n][half]));
                    }
                }
            }
            let bias = _mm256_set1_epi32(node.bias.wrapping_sub(node.lift));
            let mut sums = [[bias; 4]; N];
            for n in 0..N {
                for half in 0..2 {
                    let even = _mm256_sub_epi32(both[n][half], _mm256_slli_epi32::<16>(odd[n][half]));
                    sums[n][2 * half] = _mm256_add_epi32(bias, even);
                    sums[n][2 * half + 1] = _mm256_add_epi32(bias, odd[n][half]);
                }
            }
            sums
        }
    }

    #[inline(always)]
    fn in_order(self, sums: Self::Sums) -> [i32; LINE] {
        let sums: [[i32; 8]; 4] = cast(sums);
        std::array::from_fn(|lane| sums[lane / 8 % 2 * 2 + lane % 2][lane / 16 * 4 + lane % 8 / 2])
    }

    #[inline(always)]
    fn narrowed(self, sums: Self::Sums, shift: u8) -> [u8; LINE] {
        const EVEN_AND_ODD: [u8; 16] = [0, 4, 1, 5, 2, 6, 3, 7, 8, 12, 9, 13, 10, 14, 11, 15];
        // SAFETY: only `on_avx2` makes this type.
        cast(unsafe { _mm256_shuffle_epi8(packed(sums, shift), cast([EVEN_AND_ODD; 2])) })
    }

    #[inline(always)]
    fn looked_up(self, bytes: [u8; LINE], table: &Table) -> [u8; LINE] {
        // SAFETY: this type is made only where there is AVX2.
        unsafe { looked_up(bytes, table) }
    }
}

/// Holds the instruction that adds the dot products of four bytes and four weights to the sums.
#[derive(Clone, Copy)]
struct Vnni<F>(F);

impl<F: Fn(__m256i, __m256i, __m256i) -> __m256i + Copy> Dot for Vnni<F> {
    /// Lanes 0-3 and 16-19, then lanes 4-7 and 20-23, and so on.
    type Sums = [__m256i; 4];

    #[inline(always)]
    unsafe fn sums<const N: usize>(self, node: &Node, all: &[Bundle], sites: [*const u8; N]) -> [Self::Sums; N] {
        // SAFETY: the caller guarantees the lines, and whoever made this type the instructions.
        unsafe {
            let mut sums = [[_mm256_set1_epi32(node.bias); 4]; N];
            for bundle in &all[node.bundles.clone()] {
                for (offsets, &weights) in
                    bundle.offsets.as_chunks::<4>().0.iter().zip(bundle.weights.as_chunks::<4>().0)
                {
                    let weights = _mm256_set1_epi32(cast(weights));
                    for (sums, &site) in sums.iter_mut().zip(&sites) {
                        let (first, second) = (interleaved(site, &offsets[..2]), interleaved(site, &offsets[2..]));
                        for half in 0..2 {
                            let low = _mm256_unpacklo_epi16(first[half], second[half]);
                            let high = _mm256_unpackhi_epi16(first[half], second[half]);
                            sums[2 * half] = self.0(sums[2 * half], low, weights);
                            sums[2 * half + 1] = self.0(sums[2 * half + 1], high, weights);
                        }
                    }
                }
            }
            sums
        }
    }

    #[inline(always)]
    fn in_order(self, sums: Self::Sums) -> [i32; LINE] {
        let sums: [[i32; 8]; 4] = cast(sums);
        std::array::from_fn(|lane| sums[lane % 16 / 4][lane / 16 * 4 + lane % 4])
    }

    #[inline(always)]
    fn narrowed(self, sums: Self::Sums, shift: u8) -> [u8; LINE] {
        // SAFETY: this type is made only where there is AVX2.
        cast(unsafe { packed(sums, shift) })
    }

    #[inline(always)]
    fn looked_up(self, bytes: [u8; LINE], table: &Table) -> [u8; LINE] {
        // SAFETY: this type is made only where there is AVX2.
        unsafe { looked_up(bytes, table) }
    }
}
