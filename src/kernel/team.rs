//! A thread pool for jobs that take microseconds.
//!
//! Called from outside its pool, rayon allocates for each job, and its threads soon sleep. These helper threads
//! allocate nothing, and stay awake between the calls of a loop. A caller never waits for a helper that has not begun.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Mutex, PoisonError, RwLock};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use super::Buffer;

/// How long a thread spins before it sleeps. Waking a thread takes a good part of this time.
const SPIN_TIME: Duration = Duration::from_micros(200);

type Job = &'static (dyn Fn() + Sync);

/// The caller that holds this lock has exclusive use of the helpers.
static HELPERS: Mutex<Vec<Thread>> = Mutex::new(Vec::new());
/// A helper holds a read lock while it works.
static JOB: RwLock<Option<Job>> = RwLock::new(None);
static JOBS_POSTED: AtomicUsize = AtomicUsize::new(0);
static HELPERS_WANTED: AtomicUsize = AtomicUsize::new(0);
static HAS_PANICKED: AtomicBool = AtomicBool::new(false);

/// Calls `consume` on each item, on up to `threads` threads including this one. Runs serially if the pool is busy.
pub fn for_each<T>(threads: usize, items: impl Iterator<Item = T> + Send, consume: impl Fn(T) + Sync) {
    if threads <= 1 {
        return items.for_each(consume);
    }
    let queue = Mutex::new(items);
    let next = || queue.lock().ok()?.next();
    with_helpers(threads - 1, &|| std::iter::from_fn(next).for_each(&consume));
}

/// Whether this thread is outside rayon's pools. Inside a pool, helpers would compete with it for the cores.
pub fn is_open() -> bool {
    rayon::current_thread_index().is_none()
}

fn with_helpers(count: usize, work: &(dyn Fn() + Sync)) {
    let Ok(mut helpers) = HELPERS.try_lock() else { return work() };
    for index in helpers.len()..count {
        let Ok(helper) = thread::Builder::new().name("sparsewolf".into()).spawn(move || help(index)) else { break };
        helpers.push(helper.thread().clone());
    }

    // SAFETY: `post(None)` below withdraws the job, even after a panic, and waits for every helper that took it.
    let static_work = unsafe { std::mem::transmute::<&(dyn Fn() + Sync), Job>(work) };
    post(Some(static_work));
    HELPERS_WANTED.store(count, Ordering::Relaxed);
    JOBS_POSTED.fetch_add(1, Ordering::Release);
    helpers.iter().take(count).for_each(Thread::unpark);
    let outcome = catch_unwind(AssertUnwindSafe(work));
    post(None);

    let has_helper_panicked = HAS_PANICKED.swap(false, Ordering::Relaxed);
    drop(helpers);
    outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic));
    assert!(!has_helper_panicked, "a helper thread panicked");
}

/// Replaces the job, once no helper is working on the previous one.
fn post(job: Option<Job>) {
    let slot = spin_for(|| JOB.try_write().ok());
    *slot.unwrap_or_else(|| JOB.write().unwrap_or_else(PoisonError::into_inner)) = job;
}

fn help(index: usize) {
    let mut seen = 0;
    loop {
        let new_job = || {
            let posted = JOBS_POSTED.load(Ordering::Acquire);
            (posted != seen && index < HELPERS_WANTED.load(Ordering::Relaxed)).then_some(posted)
        };
        let Some(posted) = spin_for(new_job) else {
            sleep();
            continue;
        };
        seen = posted;
        if let Ok(slot) = JOB.try_read()
            && let Some(job) = *slot
            && catch_unwind(AssertUnwindSafe(job)).is_err()
        {
            HAS_PANICKED.store(true, Ordering::Relaxed);
        }
    }
}

/// Sleeps until a caller wants this helper. A helper that stays idle for long frees its spare buffers.
fn sleep() {
    const LONG: Duration = Duration::from_secs(1);
    let began = Instant::now();
    let posted = JOBS_POSTED.load(Ordering::Relaxed);
    thread::park_timeout(LONG);
    if began.elapsed() >= LONG && JOBS_POSTED.load(Ordering::Relaxed) == posted {
        Buffer::free_spares();
        thread::park();
    }
}

/// Spins until `attempt` succeeds. `None` after [`SPIN_TIME`].
fn spin_for<T>(attempt: impl Fn() -> Option<T>) -> Option<T> {
    let mut began = None;
    loop {
        if let Some(result) = attempt() {
            return Some(result);
        }
        if began.get_or_insert_with(Instant::now).elapsed() > SPIN_TIME {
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
        });
    }

    #[test]
    fn a_helper_takes_part_and_its_panic_reaches_the_caller() {
        let caller = thread::current().id();
        let panic_on_helper = |_| {
            assert_eq!(thread::current().id(), caller);
            thread::sleep(Duration::from_millis(1));
        };
        // Other tests may be using the pool for a while.
        assert!((0..2000).any(|_| catch_unwind(|| for_each(2, 0..10, panic_on_helper)).is_err()));
        for_each(2, 0..10, drop);
    }
}
