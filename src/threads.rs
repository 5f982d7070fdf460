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
        pool.map_err(|error| Error::unavailable(format!("cannot start {threads} threads ({error}); ask for fewer")))?;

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
    let mut crowding = Crowding::new(busy);
    while !done.load(Ordering::Relaxed) {
        let began = Instant::now();
        if rayon::yield_now() == Some(rayon::Yield::Executed) {
            busy = Instant::now();
            crowding.count_job(busy - began);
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
        if let Some(end) = crowding.rest_until(began, Instant::now()) {
            while Instant::now() < end && !done.load(Ordering::Relaxed) {
                std::thread::sleep(Crowding::MIN_REST);
            }
            busy = Instant::now();
        }
    }
}

/// Notices that a helper shares its core with another program.
///
/// Each time it loses the core within a job, the work waits for as long as many jobs take. It then does better to rest.
/// The first thread does the same jobs by itself, so the results stay the same.
struct Crowding {
    jobs: u32,
    time_in_jobs: Duration,
    /// The last rest, and its end.
    rest: Duration,
    rested: Instant,
}

impl Crowding {
    /// An idle turn that takes this long has waited for the core.
    const DELAY: Duration = Duration::from_micros(500);
    /// A delay this long after a rest is taken for chance.
    const CALM: Duration = Duration::from_millis(20);
    const MIN_REST: Duration = Duration::from_millis(2);
    const MAX_REST: Duration = Duration::from_millis(256);

    fn new(now: Instant) -> Self {
        Self { jobs: 0, time_in_jobs: Duration::ZERO, rest: Duration::ZERO, rested: now }
    }

    fn count_job(&mut self, time: Duration) {
        self.jobs = self.jobs.saturating_add(1);
        self.time_in_jobs += time;
    }

    /// After an idle turn. Rests double for as long as the delays go on.
    fn rest_until(&mut self, began: Instant, ended: Instant) -> Option<Instant> {
        let has_long_jobs = self.time_in_jobs > 2 * Self::DELAY * self.jobs;
        if ended - began < Self::DELAY || has_long_jobs {
            return None;
        }
        let is_chance = ended - self.rested > Self::CALM;
        self.rest = if is_chance { Duration::ZERO } else { (2 * self.rest).clamp(Self::MIN_REST, Self::MAX_REST) };
        self.rested = ended + self.rest;
        Some(self.rested)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::{chunk_len, on_this_thread};

    #[test]
    fn rests_double_while_delays_follow_each_other_unless_the_jobs_are_long() {
        let milliseconds = Duration::from_millis;
        let mut crowding = Crowding::new(Instant::now());
        let rest_after = |crowding: &mut Crowding, calm: u64, turn: u64| {
            let began = crowding.rested + milliseconds(calm);
            let ended = began + milliseconds(turn);
            crowding.rest_until(began, ended).map(|end| (end - ended).as_millis())
        };
        let rests = [(100, 3), (1, 3), (1, 0), (1, 3), (1, 3), (100, 3)]
            .map(|(calm, turn)| rest_after(&mut crowding, calm, turn));
        assert_eq!(rests, [Some(0), Some(2), None, Some(4), Some(8), Some(0)]);
        crowding.count_job(milliseconds(10));
        assert_eq!(rest_after(&mut crowding, 1, 3), None);
    }

    #[test]
    fn kernels_share_their_work_again_after_a_panic() {
        let shares = with_threads(2, || {
            let inside = on_this_thread(|| chunk_len(1 << 20, 1));
            assert!(std::panic::catch_unwind(|| on_this_thread(|| panic!("in a kernel"))).is_err());
            Ok([inside, chunk_len(1 << 20, 1)])
        });
        assert_eq!(shares.unwrap(), [1 << 20, 1 << 19]);
    }
}
