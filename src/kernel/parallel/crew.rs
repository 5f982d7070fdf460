//! Workers of the rayon pool that help one caller, with jobs that take microseconds.
//!
//! rayon's own jobs are too slow for that: an idle worker soon sleeps, and takes as long to wake as a job runs. So
//! each helper is one long rayon job, which watches a list of the caller's jobs, the *board*, and leaves once that has
//! been empty for a while. A job has a *vacancy* for each helper that it wants and has not got.
//!
//! A caller works too, and never waits for a helper that has not begun. Unlike in rayon, a waiting thread runs nothing
//! but parts of its own job, so it may hold a lock.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, TryLockError};
use std::time::{Duration, Instant};
use std::{hint, thread};

use super::contention::Contention;

/// An idle thread spins this long, and then lets other threads have its core.
const SPIN_TIME: Duration = Duration::from_micros(20);
/// An idle helper goes back to rayon after this long.
const IDLE_TIME: Duration = Duration::from_millis(1);
/// A helper may have interrupted a worker that was waiting in somebody's `join`, so after this long it goes back at
/// the first pause.
const MAX_STAY: Duration = Duration::from_millis(100);

thread_local! {
    /// The crew that this thread helps, or else its own.
    static CREW: RefCell<Arc<Crew>> = RefCell::default();
    /// Whether this thread is a helper, or is inside a job that it posted.
    static IS_ENGAGED: Cell<bool> = const { Cell::new(false) };
}

#[derive(Default)]
struct Crew {
    board: Mutex<Board>,
    /// The helpers that all jobs on the board asked for. Helpers with a higher index stay idle, and so leave.
    demand: AtomicUsize,
    /// How many of those have not yet come.
    vacancies: AtomicUsize,
}

#[derive(Default)]
struct Board {
    /// Each job, with its vacancies.
    jobs: Vec<(&'static Job<'static>, usize)>,
    /// For each helper, whether it is running or is in rayon's queue.
    is_hired: Vec<bool>,
    contention: Contention,
}

struct Job<'a> {
    work: &'a (dyn Fn(usize) + Sync),
    working: AtomicUsize,
    panic: Mutex<Option<Box<dyn Any + Send>>>,
}

impl Job<'_> {
    fn run(&self, thread: usize) {
        if let Err(panic) = catch_unwind(AssertUnwindSafe(|| (self.work)(thread))) {
            *spin_lock(&self.panic) = Some(panic);
        }
    }
}

/// Calls `work(0)`, while up to `helpers` other threads call it with numbers of their own.
pub(super) fn with_helpers(helpers: usize, work: &(dyn Fn(usize) + Sync)) {
    let crew = CREW.with_borrow(Arc::clone);
    let job = Job { work, working: AtomicUsize::new(0), panic: Mutex::new(None) };
    let is_nested = IS_ENGAGED.replace(true);
    // SAFETY: nothing below unwinds before the job is off the board and its last helper has left it.
    crew.post(unsafe { std::mem::transmute::<&Job, &'static Job<'static>>(&job) }, helpers);
    job.run(0);
    crew.withdraw(&job);

    let mut idle_since = Instant::now();
    while job.working.load(Ordering::Acquire) > 0 {
        // Every other job is part of the outermost one.
        if !is_nested && crew.help_once(0) {
            idle_since = Instant::now();
        }
        pause(idle_since.elapsed());
    }
    crew.demand.fetch_sub(helpers, Ordering::Relaxed);
    IS_ENGAGED.set(is_nested);
    if let Some(panic) = spin_lock(&job.panic).take() {
        resume_unwind(panic);
    }
}

/// For a long job: starts the helpers that could not come when it was posted.
pub(super) fn hire_more() {
    CREW.with_borrow(|crew| {
        if crew.vacancies.load(Ordering::Relaxed) > 0 {
            crew.hire(&mut spin_lock(&crew.board));
        }
    });
}

impl Crew {
    fn post(self: &Arc<Self>, job: &'static Job<'static>, helpers: usize) {
        let mut board = spin_lock(&self.board);
        board.jobs.push((job, helpers));
        board.is_hired.resize(rayon::current_num_threads() - 1, false);
        self.demand.fetch_add(helpers, Ordering::Relaxed);
        self.vacancies.fetch_add(helpers, Ordering::Relaxed);
        self.hire(&mut board);
    }

    /// Starts the helpers that the vacancies lack.
    fn hire(self: &Arc<Self>, Board { is_hired, contention, .. }: &mut Board) {
        if self.vacancies.load(Ordering::Relaxed) == 0 {
            return;
        }
        for (index, is_hired) in is_hired.iter_mut().enumerate().take(self.demand.load(Ordering::Relaxed)) {
            if !*is_hired && !contention.is_backing_off() {
                *is_hired = true;
                let crew = self.clone();
                rayon::spawn(move || crew.serve(index));
            }
        }
    }

    fn withdraw(&self, job: &Job) {
        let mut board = spin_lock(&self.board);
        let is_this = |(posted, _): &mut (&Job, usize)| std::ptr::addr_eq(*posted, job);
        for (_, vacancies) in board.jobs.extract_if(.., is_this) {
            self.vacancies.fetch_sub(vacancies, Ordering::Relaxed);
        }
    }

    /// Works on the oldest job that has a vacancy. Returns whether there was one.
    fn help_once(&self, thread: usize) -> bool {
        if self.vacancies.load(Ordering::Relaxed) == 0 {
            return false;
        }
        let Ok(mut board) = self.board.try_lock() else { return false };
        let Some((job, vacancies)) = board.jobs.iter_mut().find(|(_, vacancies)| *vacancies > 0) else { return false };
        let job = *job;
        *vacancies -= 1;
        self.vacancies.fetch_sub(1, Ordering::Relaxed);
        job.working.fetch_add(1, Ordering::Relaxed);
        drop(board);
        job.run(thread);
        job.working.fetch_sub(1, Ordering::Release);
        true
    }

    /// The rayon job of one helper.
    fn serve(self: Arc<Self>, index: usize) {
        // A thread that is engaged already may come upon this job while it waits for rayon.
        if IS_ENGAGED.replace(true) {
            spin_lock(&self.board).is_hired[index] = false;
            return;
        }
        let own = CREW.replace(self.clone());
        self.watch(index);
        CREW.set(own);
        IS_ENGAGED.set(false);
        let mut board = spin_lock(&self.board);
        board.is_hired[index] = false;
        // A job that was posted just now has counted on this helper.
        self.hire(&mut board);
    }

    fn watch(&self, index: usize) {
        let arrival = Instant::now();
        let mut idle_since = arrival;
        let mut last_job = Duration::ZERO;
        loop {
            let began = Instant::now();
            if index < self.demand.load(Ordering::Relaxed) && self.help_once(index + 1) {
                idle_since = Instant::now();
                last_job = idle_since - began;
                continue;
            }
            let idle_time = began - idle_since;
            let is_wanted = index < self.demand.load(Ordering::Relaxed) && self.vacancies.load(Ordering::Relaxed) > 0;
            if is_wanted {
                pause(idle_time.min(IDLE_TIME));
                continue;
            }
            if idle_time > IDLE_TIME || began - arrival > MAX_STAY {
                return;
            }
            pause(idle_time);
            if Contention::is_evident(began.elapsed(), last_job) {
                return spin_lock(&self.board).contention.back_off(Instant::now());
            }
        }
    }
}

fn pause(idle_time: Duration) {
    match idle_time {
        _ if idle_time < SPIN_TIME => hint::spin_loop(),
        _ if idle_time <= IDLE_TIME => thread::yield_now(),
        _ => thread::sleep(idle_time.min(16 * IDLE_TIME) / 16),
    }
}

/// Locks a mutex that is held only briefly, without going to sleep.
pub(super) fn spin_lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    let mut began = None;
    loop {
        match mutex.try_lock() {
            Ok(guard) => return guard,
            Err(TryLockError::Poisoned(poisoned)) => return poisoned.into_inner(),
            Err(TryLockError::WouldBlock) => pause(began.get_or_insert_with(Instant::now).elapsed()),
        }
    }
}
