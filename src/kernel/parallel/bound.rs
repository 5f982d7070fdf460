//! For `cargo bench -- threads`: the most that more cores than the machine has could gain.
//!
//! The work is divided for those threads, but its tasks run and are timed one by one. That leaves out all waiting for
//! memory and for other cores.

use std::cell::Cell;
use std::time::Instant;

/// Running totals. The times are in seconds.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    /// The time in tasks.
    pub in_tasks: f64,
    /// The part of that time which the threads would save, if each free one took the next task.
    pub saved: f64,
    /// The number of tasks that were not divided again.
    pub tasks: usize,
}

thread_local! {
    /// The number of threads, and the totals.
    static STATE: Cell<Option<(usize, Tally)>> = const { Cell::new(None) };
}

/// Runs `work` on this thread, divided for `threads` threads.
pub fn divided_for<T>(threads: usize, work: impl FnOnce() -> T) -> T {
    STATE.set(Some((threads, Tally::default())));
    let result = super::with_budget(threads, work);
    STATE.set(None);
    result
}

/// The totals so far, within [`divided_for`].
pub fn tally() -> Tally {
    STATE.get().unwrap_or_default().1
}

pub(super) fn is_measuring() -> bool {
    STATE.get().is_some()
}

pub(super) fn measure<T, R>(tasks: Vec<T>, work: impl Fn(T) -> R) -> Vec<R> {
    let (threads, before) = STATE.get().unwrap_or_default();
    let mut busy_until = vec![0.0; super::threads()];
    let mut in_tasks = 0.0;
    let mut undivided = 0;
    let timed = |task| {
        let (began, earlier) = (Instant::now(), tally());
        let result = work(task);
        let (seconds, later) = (began.elapsed().as_secs_f64(), tally());
        let first_free = busy_until.iter_mut().min_by(|a, b| f64::total_cmp(a, b)).expect("there are threads");
        *first_free += seconds - (later.saved - earlier.saved);
        in_tasks += seconds;
        undivided += usize::from(later.tasks == earlier.tasks);
        result
    };
    let results = tasks.into_iter().map(timed).collect();
    let span = busy_until.into_iter().fold(in_tasks / threads as f64, f64::max);
    let in_all = Tally {
        in_tasks: before.in_tasks + in_tasks,
        saved: before.saved + in_tasks - span,
        tasks: tally().tasks + undivided,
    };
    STATE.set(Some((threads, in_all)));
    results
}
