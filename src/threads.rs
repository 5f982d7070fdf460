//! The thread pool and the instruction set that the kernels run on.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Barrier, Mutex};
use std::time::{Duration, Instant};

use crate::error::require;
use crate::kernel::Isa;
use crate::{Error, Result};

/// The instruction set that the kernels use: `avx512`, `avx2`, `neon` or `portable`.
///
/// This is the best that the processor supports, unless `SPARSEWOLF_SIMD` names another supported set.
pub fn instruction_set() -> &'static str {
    Isa::current().name()
}

/// Runs `work` with a rayon pool of `threads` threads that stay awake between parallel sections.
///
/// A training step has a dozen such sections of some tens of microseconds each. An idle rayon thread goes
/// to sleep sooner than that, and takes as long to wake.
pub(crate) fn with_threads<T: Send>(threads: usize, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    require!((1..=1024).contains(&threads), "the number of threads must be from 1 to 1024, not {threads}");
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
    let pool =
        pool.map_err(|error| Error::unavailable(format!("cannot start {threads} threads ({error}); ask for fewer")))?;

    /// Stops the worker threads when dropped, even if the work panics.
    struct StopOnDrop<'a>(&'a AtomicBool);
    impl Drop for StopOnDrop<'_> {
        fn drop(&mut self) {
            self.0.store(true, Ordering::Relaxed);
        }
    }
    let work = Mutex::new(Some(work));
    let all_started = Barrier::new(threads);
    let done = AtomicBool::new(false);
    let mut results = pool.broadcast(|context| {
        // A worker that entered its polling loop from inside a stolen job would never finish that job.
        all_started.wait();
        if context.index() > 0 {
            run_jobs_until(&done);
            return None;
        }
        let _stop = StopOnDrop(&done);
        let work = work.lock().ok()?.take()?;
        Some(work())
    });
    results.swap_remove(0).expect("the first thread does the work")
}

/// Polls for jobs. The longer none arrives, the more it backs off: it spins, then yields, then sleeps.
fn run_jobs_until(done: &AtomicBool) {
    let mut busy = Instant::now();
    let mut contention = Contention::new(busy);
    while !done.load(Ordering::Relaxed) {
        let began = Instant::now();
        if rayon::yield_now() == Some(rayon::Yield::Executed) {
            busy = Instant::now();
            contention.count_job(busy - began);
            continue;
        }
        match busy.elapsed().as_micros() {
            0..20 => std::hint::spin_loop(),
            20..2000 => std::thread::yield_now(),
            _ => {
                std::thread::sleep(Duration::from_micros(200));
                continue;
            }
        }
        if let Some(end) = contention.back_off_until(began, Instant::now()) {
            while Instant::now() < end && !done.load(Ordering::Relaxed) {
                std::thread::sleep(Contention::MIN_BACKOFF);
            }
            busy = Instant::now();
        }
    }
}

/// Detects that a worker thread shares its core with another program, and makes the worker sleep.
///
/// A worker that is preempted during a job stalls the work for as long as many jobs take, so it is better off asleep.
/// The first thread then runs the same jobs itself, so the results do not change.
struct Contention {
    jobs: u32,
    time_in_jobs: Duration,
    backoff: Duration,
    backoff_end: Instant,
}

impl Contention {
    /// An idle poll that takes this long was preempted.
    const DELAY: Duration = Duration::from_micros(500);
    /// A delay this long after a backoff counts as isolated, and not as contention.
    const CALM: Duration = Duration::from_millis(20);
    const MIN_BACKOFF: Duration = Duration::from_millis(2);
    const MAX_BACKOFF: Duration = Duration::from_millis(256);

    fn new(now: Instant) -> Self {
        Self { jobs: 0, time_in_jobs: Duration::ZERO, backoff: Duration::ZERO, backoff_end: now }
    }

    fn count_job(&mut self, time: Duration) {
        self.jobs = self.jobs.saturating_add(1);
        self.time_in_jobs += time;
    }

    /// Returns when to resume after an idle poll, if it was delayed. The backoff doubles while the delays continue.
    fn back_off_until(&mut self, began: Instant, ended: Instant) -> Option<Instant> {
        let has_long_jobs = self.time_in_jobs > 2 * Self::DELAY * self.jobs;
        if ended - began < Self::DELAY || has_long_jobs {
            return None;
        }
        let is_isolated = ended - self.backoff_end > Self::CALM;
        self.backoff =
            if is_isolated { Duration::ZERO } else { (2 * self.backoff).clamp(Self::MIN_BACKOFF, Self::MAX_BACKOFF) };
        self.backoff_end = ended + self.backoff;
        Some(self.backoff_end)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::{chunk_len, on_this_thread};

    #[test]
    fn the_backoff_doubles_while_delays_continue_unless_the_jobs_are_long() {
        let milliseconds = Duration::from_millis;
        let mut contention = Contention::new(Instant::now());
        let backoff_after = |contention: &mut Contention, calm: u64, turn: u64| {
            let began = contention.backoff_end + milliseconds(calm);
            let ended = began + milliseconds(turn);
            contention.back_off_until(began, ended).map(|end| (end - ended).as_millis())
        };
        let backoffs = [(100, 3), (1, 3), (1, 0), (1, 3), (1, 3), (100, 3)]
            .map(|(calm, turn)| backoff_after(&mut contention, calm, turn));
        assert_eq!(backoffs, [Some(0), Some(2), None, Some(4), Some(8), Some(0)]);
        contention.count_job(milliseconds(10));
        assert_eq!(backoff_after(&mut contention, 1, 3), None);
    }

    #[test]
    fn kernels_run_in_parallel_again_after_a_panic() {
        let chunk_lens = with_threads(2, || {
            let inside = on_this_thread(|| chunk_len(1 << 20, 1));
            assert!(std::panic::catch_unwind(|| on_this_thread(|| panic!("in a kernel"))).is_err());
            Ok([inside, chunk_len(1 << 20, 1)])
        });
        assert_eq!(chunk_lens.unwrap(), [1 << 20, 1 << 19]);
    }
}
