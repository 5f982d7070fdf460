//! Threads that help with work of some microseconds.
//!
//! From outside its pool, rayon allocates for each job, and its threads soon fall asleep. These allocate
//! nothing, and stay awake between the calls of a loop. No caller waits for one that has not begun.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Mutex, PoisonError, RwLock};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use super::Buffer;

/// How long a thread spins before it sleeps. Waking takes a good part of that.
const PATIENCE: Duration = Duration::from_micros(200);

type Job = &'static (dyn Fn() + Sync);

/// Whoever holds the lock has the team.
static HELPERS: Mutex<Vec<Thread>> = Mutex::new(Vec::new());
/// A helper holds a read lock while it works.
static JOB: RwLock<Option<Job>> = RwLock::new(None);
static JOBS_POSTED: AtomicUsize = AtomicUsize::new(0);
static HELPERS_WANTED: AtomicUsize = AtomicUsize::new(0);
static HAS_PANICKED: AtomicBool = AtomicBool::new(false);

/// Hands `items` to `consume` on up to `threads` threads, of which this is one.
///
/// It gets no help while another caller has the team.
pub fn for_each<T>(threads: usize, items: impl Iterator<Item = T> + Send, consume: impl Fn(T) + Sync) {
    if threads <= 1 {
        return items.for_each(consume);
    }
    let queue = Mutex::new(items);
    let next = || queue.lock().ok()?.next();
    with_helpers(threads - 1, &|| std::iter::from_fn(next).for_each(&consume));
}

/// Whether this thread is outside rayon's pools. Inside one, the cores are that pool's to use.
pub fn is_open() -> bool {
    rayon::current_thread_index().is_none()
}

fn with_helpers(count: usize, work: &(dyn Fn() + Sync)) {
    let Ok(mut helpers) = HELPERS.try_lock() else { return work() };
    for index in helpers.len()..count {
        let Ok(helper) = thread::Builder::new().name("sparsewolf".into()).spawn(move || help(index)) else { break };
        helpers.push(helper.thread().clone());
    }

    // SAFETY: the job is withdrawn below, also after a panic, and that waits for all who have taken it.
    let lasting = unsafe { std::mem::transmute::<&(dyn Fn() + Sync), Job>(work) };
    post(Some(lasting));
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

/// Waits until no helper works on the job before.
fn post(job: Option<Job>) {
    let slot = spin_for(|| JOB.try_write().ok());
    *slot.unwrap_or_else(|| JOB.write().unwrap_or_else(PoisonError::into_inner)) = job;
}

fn help(index: usize) {
    let mut seen = 0;
    loop {
        let has_news = || {
            let posted = JOBS_POSTED.load(Ordering::Acquire);
            (posted != seen && index < HELPERS_WANTED.load(Ordering::Relaxed)).then_some(posted)
        };
        let Some(posted) = spin_for(has_news) else {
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

/// Until a caller wants this helper. One that is left alone for long gives its memory back.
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
