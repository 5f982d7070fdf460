use std::sync::OnceLock;

use pulp::{Arch, Simd, WithSimd};

use super::{LANES, Lanes};

/// An instruction set that this processor has.
#[derive(Clone, Copy, Debug)]
pub struct Isa {
    arch: Arch,
    name: &'static str,
}

impl Isa {
    /// Every instruction set that the processor can run, the fastest last.
    pub fn available() -> Vec<Self> {
        let found = [
            Some((Arch::Scalar, "portable")),
            #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
            pulp::x86::V3::try_new().map(|simd| (Arch::V3(simd), "avx2")),
            #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
            pulp::x86::V4::try_new().map(|simd| (Arch::V4(simd), "avx512")),
            #[cfg(target_arch = "aarch64")]
            pulp::aarch64::Neon::try_new().map(|simd| (Arch::Neon(simd), "neon")),
        ];
        found.into_iter().flatten().map(|(arch, name)| Self { arch, name }).collect()
    }

    /// The instruction set named by `SPARSEWOLF_SIMD` if the processor has it, or else the fastest.
    pub fn current() -> Self {
        static CURRENT: OnceLock<Isa> = OnceLock::new();
        *CURRENT.get_or_init(|| {
            let (available, wanted) = (Self::available(), std::env::var("SPARSEWOLF_SIMD").unwrap_or_default());
            available.iter().copied().find(|isa| isa.name == wanted).unwrap_or(available[available.len() - 1])
        })
    }

    pub fn name(self) -> &'static str {
        self.name
    }

    /// The number of floats in one SIMD vector.
    pub fn lanes(self) -> usize {
        struct Count;
        impl WithSimd for Count {
            type Output = usize;

            fn with_simd<S: Simd>(self, _: S) -> usize {
                S::F32_LANES
            }
        }
        self.run(Count)
    }

    /// Runs `kernel` compiled for this instruction set. Everything that the kernel calls must be inlined.
    #[inline(always)]
    pub fn run<K: WithSimd>(self, kernel: K) -> K::Output {
        self.arch.dispatch(kernel)
    }

    /// Runs plain loops, auto-vectorised for this instruction set. The closure needs `#[inline(always)]`.
    #[inline(always)]
    pub fn vectorise<R>(self, loops: impl FnMut() -> R) -> R {
        /// pulp accepts closures too, but calls them through a shim that is not inlined.
        struct Loops<F>(F);
        impl<R, F: FnMut() -> R> WithSimd for Loops<F> {
            type Output = R;

            #[inline(always)]
            fn with_simd<S: Simd>(mut self, _: S) -> R {
                self.0()
            }
        }
        self.run(Loops(loops))
    }
}

/// Prefetches `values` into the cache. Does nothing except on x86-64.
pub fn prefetch<T>(values: &[T]) {
    #[cfg(target_arch = "x86_64")]
    for line in values.chunks(size_of::<Lanes>() / size_of::<T>()) {
        use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
        // SAFETY: every x86-64 processor has SSE.
        unsafe { _mm_prefetch::<_MM_HINT_T1>(line.as_ptr().cast()) };
    }
    let _ = values;
}

/// # Safety
/// One vector of floats starting at `from` must be readable.
#[inline(always)]
pub(super) unsafe fn load<S: Simd>(from: *const f32) -> S::f32s {
    // SAFETY: the caller guarantees the range, and any bit pattern is a valid vector.
    unsafe { from.cast::<S::f32s>().read_unaligned() }
}

/// # Safety
/// One vector of floats starting at `to` must be writable.
#[inline(always)]
pub(super) unsafe fn store<S: Simd>(to: *mut f32, vector: S::f32s) {
    // SAFETY: the caller guarantees the range.
    unsafe { to.cast::<S::f32s>().write_unaligned(vector) }
}

#[inline(always)]
pub(super) fn multiply_add<S: Simd>(simd: S, a: &Lanes, b: &Lanes, sum: &mut Lanes) {
    for lane in (0..LANES).step_by(S::F32_LANES) {
        // SAFETY: the vector width divides sixteen, so each vector ends within its array.
        unsafe {
            let (a, b, sum) =
                (load::<S>(a.as_ptr().add(lane)), load::<S>(b.as_ptr().add(lane)), sum.as_mut_ptr().add(lane));
            store::<S>(sum, simd.mul_add_e_f32s(a, b, load::<S>(sum)));
        }
    }
}

/// Copies `line`, clamped from below at `floor`. Auto-vectorised, this may become scatters across lines.
#[inline(always)]
pub(super) fn clamp_below<S: Simd>(simd: S, line: &Lanes, floor: f32, clamped: &mut Lanes) {
    for (&vector, clamped) in S::as_simd_f32s(line).0.iter().zip(S::as_mut_simd_f32s(clamped).0) {
        *clamped = at_least(simd, vector, simd.splat_f32s(floor));
    }
}

/// The larger of `value` and `floor`. NaN propagates, so that divergence reaches the loss.
#[inline(always)]
pub(super) fn at_least<S: Simd>(simd: S, value: S::f32s, floor: S::f32s) -> S::f32s {
    simd.select_f32s(simd.less_than_f32s(value, floor), floor, value)
}

/// The derivative of a ReLU that clips at `floor`. Multiplying by it is many times faster on AMD's AVX2 than an `if`,
/// which compiles to a masked store.
#[inline(always)]
pub(super) fn relu_slope(output: f32, floor: f32) -> f32 {
    f32::from(output > floor)
}

/// The lower clamp on outputs: zero for a fused ReLU, and otherwise none.
pub(super) fn floor(relu: bool) -> f32 {
    if relu { 0.0 } else { f32::NEG_INFINITY }
}
