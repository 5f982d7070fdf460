//! The thread pool and the instruction set that the kernels run on.

use crate::error::require;
use crate::kernel::Isa;
use crate::{Error, Result};

/// The instruction set that the kernels use: `avx512`, `avx2`, `neon` or `portable`.
///
/// This is the best that the processor supports, unless `SPARSEWOLF_SIMD` names another supported set.
pub fn instruction_set() -> &'static str {
    Isa::current().name()
}

/// Runs `work` in a rayon pool of `threads` threads.
pub(crate) fn with_threads<T: Send>(threads: usize, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    require!((1..=1024).contains(&threads), "the number of threads must be from 1 to 1024, not {threads}");
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
    pool.map_err(|error| Error::unavailable(format!("cannot start {threads} threads ({error}); ask for fewer")))?
        .install(work)
}
