//! The processor that the kernels run on.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Barrier, Mutex};
use std::time::{Duration, Instant};

use crate::error::require;
use crate::kernel::Isa;
use crate::{Error, Result};

/// The instructions that the kernels use here: `avx512`, `avx2`, `neon` or `portable`.
///
/// It is the best that the processor has, unless `SPARSEWOLF_SIMD` names another of those it has.
pub fn instruction_set() -> &'static str {
    Isa::current().name()
}

/// Runs `work` with a rayon pool of `threads` threads that stay awake between its parallel parts.
///
/// A training step has a dozen such parts of some tens of microseconds. An idle rayon thread goes
/// to sleep sooner than that, and takes as long to wake.
pub(crate) fn with_threads<T: Send>(threads: usize, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    require!((1..=1024).contains(&threads), "the number of threads must be from 1 to 1024, not {threads}");
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
    let pool =
        pool.map_err(|error| Error::Unavailable(format!("cannot start {threads} threads ({error}); ask for fewer")))?;

    /// Lets the helpers go, also if the work panics.
    struct Dismiss<'a>(&'a AtomicBool);
    impl Drop for Dismiss<'_> {
        fn drop(&mut self) {
            self.0.store(true, Ordering::Relaxed);
        }
    }
    let work = Mutex::new(Some(work));
    let assembled = Barrier::new(threads);
    let done = AtomicBool::new(false);
    let mut results = pool.broadcast(|context| {
        // A helper that began to wait from inside a stolen job would never finish that job.
        assembled.wait();
        if context.index() > 0 {
            help_until(&done);
            return None;
        }
        let _dismiss = Dismiss(&done);
        let work = work.lock().ok()?.take()?;
        Some(work())
    });
    results.swap_remove(0).expect("the first thread does the work")
}

/// Takes jobs as they come. The longer there are none, the more it leaves the core to others.
fn help_until(done: &AtomicBool) {
    let mut busy = Instant::now();
    while !done.load(Ordering::Relaxed) {
        if rayon::yield_now() == Some(rayon::Yield::Executed) {
            busy = Instant::now();
            continue;
        }
        match busy.elapsed().as_micros() {
            0..20 => std::hint::spin_loop(),
            20..2000 => std::thread::yield_now(),
            _ => std::thread::sleep(Duration::from_micros(200)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::{on_this_thread, share};

    #[test]
    fn kernels_share_their_work_again_after_a_panic() {
        let shares = with_threads(2, || {
            let inside = on_this_thread(|| share(1 << 20, 1));
            assert!(std::panic::catch_unwind(|| on_this_thread(|| panic!("in a kernel"))).is_err());
            Ok([inside, share(1 << 20, 1)])
        });
        assert_eq!(shares.unwrap(), [1 << 20, 1 << 19]);
    }
}
