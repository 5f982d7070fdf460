//! Threads that help with work of some microseconds.
//!
//! From outside its pool, rayon allocates for each job, and its threads soon fall asleep. These allocate
//! nothing, and stay awake between the calls of a loop. No caller waits for one that has not begun.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Mutex, PoisonError, RwLock};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

/// How long a thread spins before it sleeps. Waking takes a good part of that.
const PATIENCE: Duration = Duration::from_micros(200);

#[derive(Clone, Copy)]
struct Job {
    work: &'static (dyn Fn() + Sync),
    helpers: usize,
}

/// Whoever holds the lock has the team.
static HELPERS: Mutex<Vec<Thread>> = Mutex::new(Vec::new());
/// A helper holds a read lock while it works.
static JOB: RwLock<Option<Job>> = RwLock::new(None);
static JOBS_POSTED: AtomicUsize = AtomicUsize::new(0);
static HAS_PANICKED: AtomicBool = AtomicBool::new(false);

/// Hands `items` to `consume` on up to `threads` threads, of which this is one.
///
/// Within a rayon pool the others are the pool's. There are none while another caller has the team.
pub fn for_each<T>(threads: usize, items: impl Iterator<Item = T> + Send, consume: impl Fn(T) + Sync) {
    let queue = Mutex::new(items);
    let next = || queue.lock().ok()?.next();
    let work = || std::iter::from_fn(next).for_each(&consume);
    if threads <= 1 {
        work();
    } else if rayon::current_thread_index().is_some() {
        rayon::in_place_scope(|scope| {
            (1..threads).for_each(|_| scope.spawn(|_| work()));
            work();
        });
    } else {
        with_helpers(threads - 1, &work);
    }
}

fn with_helpers(count: usize, work: &(dyn Fn() + Sync)) {
    let Ok(mut helpers) = HELPERS.try_lock() else { return work() };
    for index in helpers.len()..count {
        let Ok(helper) = thread::Builder::new().name("sparsewolf".into()).spawn(move || help(index)) else { break };
        helpers.push(helper.thread().clone());
    }

    // SAFETY: the job is withdrawn below, also after a panic, and that waits for all who have taken it.
    let lasting = unsafe { std::mem::transmute::<&(dyn Fn() + Sync), &'static (dyn Fn() + Sync)>(work) };
    post(Some(Job { work: lasting, helpers: count }));
    JOBS_POSTED.fetch_add(1, Ordering::Release);
    helpers.iter().take(count).for_each(Thread::unpark);
    let outcome = catch_unwind(AssertUnwindSafe(work));
    post(None);

    let has_helper_panicked = HAS_PANICKED.swap(false, Ordering::Relaxed);
    drop(helpers);
    outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic));
    assert!(!has_helper_panicked, "a helper thread panicked");
}

/// Waits until no helper works on the job before.
fn post(job: Option<Job>) {
    let slot = spin_for(|| JOB.try_write().ok());
    *slot.unwrap_or_else(|| JOB.write().unwrap_or_else(PoisonError::into_inner)) = job;
}

fn help(index: usize) {
    let mut seen = 0;
    loop {
        let Some(posted) = spin_for(|| Some(JOBS_POSTED.load(Ordering::Acquire)).filter(|&posted| posted != seen))
        else {
            thread::park();
            continue;
        };
        seen = posted;
        if let Ok(slot) = JOB.try_read()
            && let Some(job) = slot.filter(|job| index < job.helpers)
            && catch_unwind(AssertUnwindSafe(job.work)).is_err()
        {
            HAS_PANICKED.store(true, Ordering::Relaxed);
        }
    }
}

/// The first result, unless [`PATIENCE`] runs out.
fn spin_for<T>(attempt: impl Fn() -> Option<T>) -> Option<T> {
    let mut began = None;
    loop {
        if let Some(result) = attempt() {
            return Some(result);
        }
        if began.get_or_insert_with(Instant::now).elapsed() > PATIENCE {
            return None;
        }
        std::hint::spin_loop();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_item_is_consumed_once_whoever_else_wants_the_team() {
        let caller = |threads: usize| {
            for count in 0..300 {
                let mut visits = vec![0; count % 9];
                for_each(threads, visits.iter_mut(), |visits| *visits += 1);
                assert_eq!(visits, vec![1; count % 9]);
            }
        };
        thread::scope(|scope| {
            for threads in [2, 3, 3] {
                scope.spawn(move || caller(threads));
            }
            rayon::scope(|_| caller(2));
        });
    }

    #[test]
    fn a_helper_takes_part_and_its_panic_reaches_the_caller() {
        let caller = thread::current().id();
        let slow_but_for_helpers = |_| {
            assert_eq!(thread::current().id(), caller);
            thread::sleep(Duration::from_millis(1));
        };
        // Other tests may have the team for a while.
        assert!((0..2000).any(|_| catch_unwind(|| for_each(2, 0..10, slow_but_for_helpers)).is_err()));
        for_each(2, 0..10, drop);
    }
}
