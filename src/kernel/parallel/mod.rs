//! The one way to share work among threads, which are those of the current rayon pool.
//!
//! Work is divided by [`threads`], and never by which threads happen to be free. So the same thread count gives the
//! same sums. A task may divide its work again.

pub mod bound;
mod contention;
mod crew;
mod shared;

use std::cell::Cell;
use std::ops::Range;
use std::sync::{Mutex, PoisonError};

pub use shared::Shared;

/// What one more thread costs to start and to wait for, in multiply-adds. That is about 2.5 µs. Tests divide
/// their small layers too.
const THREAD_COST: usize = if super::IS_UNIT_TEST { 1 << 6 } else { 1 << 16 };
/// Reading or writing a float takes about as long as this many multiply-adds.
const FLOAT_COST: usize = 8;

thread_local! {
    static BUDGET: Cell<Option<usize>> = const { Cell::new(None) };
}

/// The number of threads that the work on this thread may be divided for.
pub fn threads() -> usize {
    BUDGET.get().unwrap_or_else(rayon::current_num_threads)
}

fn with_budget<T>(threads: usize, work: impl FnOnce() -> T) -> T {
    /// Restores the budget, even if the work panics.
    struct Restore(Option<usize>);
    impl Drop for Restore {
        fn drop(&mut self) {
            BUDGET.set(self.0);
        }
    }
    let _restore = Restore(BUDGET.replace(Some(threads)));
    work()
}

/// For a new run. rayon may start one on a thread that is waiting within another run's task, with that task's budget.
pub fn on_all_threads<T>(work: impl FnOnce() -> T) -> T {
    if bound::is_measuring() { work() } else { with_budget(rayon::current_num_threads(), work) }
}

pub fn on_this_thread<T>(work: impl FnOnce() -> T) -> T {
    with_budget(1, work)
}

pub fn on_at_most<T>(max_threads: usize, work: impl FnOnce() -> T) -> T {
    with_budget(threads().min(max_threads).max(1), work)
}

/// The threads that so many multiply-adds pay for. The root minimises `cost / threads + THREAD_COST * threads`.
pub fn threads_for(cost: usize) -> usize {
    let paid_for = (cost / THREAD_COST).isqrt();
    if paid_for <= 1 { 1 } else { paid_for.min(threads()) }
}

/// The threads that a pass over so many floats pays for.
pub fn threads_for_floats(floats: usize) -> usize {
    threads_for(floats.saturating_mul(FLOAT_COST))
}

/// How many of `count` blocks of `size` floats each thread takes.
pub fn chunk_len(count: usize, size: usize) -> usize {
    count.div_ceil(threads_for_floats(count.saturating_mul(size))).max(1)
}

/// The number of parts to cut each of `tasks` equal tasks into, so that the threads are busy 80% of the time.
pub fn cuts(tasks: usize) -> usize {
    let threads = threads();
    let is_busy = |&cuts: &usize| 5 * tasks * cuts >= 4 * (tasks * cuts).next_multiple_of(threads);
    (1..threads).find(is_busy).unwrap_or(threads)
}

/// Cuts `0..count` into up to `parts` ranges of equal work. `work_before(index)` is the work of `0..index`.
pub fn ranges(count: usize, parts: usize, work_before: impl Fn(usize) -> usize) -> Vec<Range<usize>> {
    let total = work_before(count);
    let mut ranges = Vec::with_capacity(parts);
    let mut start = 0;
    for part in 1..parts {
        // Bisects for the first end with enough work before it.
        let (mut end, mut upper) = (start, count);
        while end < upper {
            let middle = end.midpoint(upper);
            (end, upper) =
                if work_before(middle) * parts >= total * part { (end, middle) } else { (middle + 1, upper) };
        }
        ranges.push(start..end);
        start = end;
    }
    ranges.push(start..count);
    ranges.retain(|range| !range.is_empty());
    ranges
}

/// The results of about equal tasks, in order. Each task may divide its work for its [`cuts`] of the threads.
pub fn map<T: Send, R: Send>(tasks: impl IntoIterator<Item = T>, work: impl Fn(T) -> R + Sync) -> Vec<R> {
    let tasks: Vec<T> = tasks.into_iter().collect();
    let budget = cuts(tasks.len());
    run(tasks, |task| with_budget(budget, || work(task)))
}

pub fn for_each<T: Send>(tasks: impl IntoIterator<Item = T>, work: impl Fn(T) + Sync) {
    map(tasks, work);
}

/// As [`map`], for items too small to be a task each. One takes as long as a pass over `size` floats.
pub fn map_small<T: Sync, R: Send>(items: &[T], size: usize, work: impl Fn(&T) -> R + Sync) -> Vec<R> {
    let results = map(items.chunks(chunk_len(items.len(), size)), |items| items.iter().map(&work).collect::<Vec<R>>());
    results.into_iter().flatten().collect()
}

/// As [`map`], but each task divides its work as if it were alone. Its result is then the same as in a loop.
pub fn side_by_side<T: Send, R: Send>(tasks: impl IntoIterator<Item = T>, work: impl Fn(T) -> R + Sync) -> Vec<R> {
    let budget = threads();
    run(tasks.into_iter().collect(), |task| with_budget(budget, || work(task)))
}

/// As [`for_each`], without allocating. Each task runs on one thread, whichever is free first.
pub fn from_queue<T>(threads: usize, tasks: impl Iterator<Item = T> + Send, work: impl Fn(T) + Sync) {
    if threads <= 1 || bound::is_measuring() {
        return on_this_thread(|| tasks.for_each(work));
    }
    let queue = Mutex::new(tasks);
    let next = || crew::spin_lock(&queue).next();
    let work_on_queue = || {
        while let Some(task) = next() {
            crew::hire_more();
            work(task);
        }
    };
    crew::with_helpers(threads - 1, &|_| on_this_thread(work_on_queue));
}

pub fn zero(floats: &mut [f32]) {
    for_each(floats.chunks_mut(chunk_len(floats.len(), 1)), |part| part.fill(0.0));
}

fn run<T: Send, R: Send>(tasks: Vec<T>, work: impl Fn(T) -> R + Sync) -> Vec<R> {
    let count = tasks.len();
    let threads = threads().min(count);
    if threads <= 1 {
        return tasks.into_iter().map(work).collect();
    }
    if bound::is_measuring() {
        return bound::measure(tasks, work);
    }
    let cells: Vec<_> = tasks.into_iter().map(|task| Mutex::new((Some(task), None))).collect();
    // A thread starts at the same place in every call, so that a layer finds its input in that core's cache.
    crew::with_helpers(threads - 1, &|thread| {
        let (before, after) = cells.split_at(thread % threads * count / threads);
        for mut cell in after.iter().chain(before.iter().rev()).filter_map(|cell| cell.try_lock().ok()) {
            if let Some(task) = cell.0.take() {
                cell.1 = Some(work(task));
            }
        }
    });
    let result = |cell: Mutex<(_, Option<R>)>| cell.into_inner().unwrap_or_else(PoisonError::into_inner).1;
    cells.into_iter().map(|cell| result(cell).expect("some thread has run each task")).collect()
}

#[cfg(test)]
pub mod tests {
    use std::panic::catch_unwind;
    use std::sync::Barrier;
    use std::thread;

    use super::*;

    pub fn in_pool<T: Send>(threads: usize, work: impl FnOnce() -> T + Send) -> T {
        rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(work)
    }

    #[test]
    fn nested_tasks_run_once_and_in_order_for_several_callers_of_one_pool() {
        let caller = |_| {
            for count in 0..200 {
                let (rows, columns) = (count % 7, count % 5);
                let table = side_by_side(0..rows, |row| map(0..columns, |column| row * columns + column));
                assert!(table.concat().into_iter().eq(0..rows * columns));

                let mut visits = vec![0; count % 9];
                from_queue(threads(), visits.iter_mut(), |visits| *visits += 1);
                assert_eq!(visits, vec![1; count % 9]);
            }
        };
        in_pool(5, || rayon::scope(|scope| (0..3).for_each(|index| scope.spawn(move |_| caller(index)))));
        caller(0);
    }

    #[test]
    fn nested_tasks_use_every_thread_of_the_pool_and_no_other() {
        let all_at_once = Barrier::new(6);
        let pool_index = |_| (all_at_once.wait(), rayon::current_thread_index()).1;
        let mut indices = in_pool(6, || map(0..2, |_| map(0..threads(), pool_index))).concat();
        indices.sort();
        assert!(indices.into_iter().eq((0..6).map(Some)));
    }

    #[test]
    fn a_helpers_panic_reaches_the_caller_whose_budget_is_restored() {
        in_pool(2, || {
            let caller = thread::current().id();
            let both = Barrier::new(2);
            let panic_on_helper = |_| {
                both.wait();
                assert!(thread::current().id() == caller, "on a helper");
            };
            let panic = catch_unwind(|| for_each(0..2, panic_on_helper)).unwrap_err();
            assert_eq!(panic.downcast_ref(), Some(&"on a helper"));
            assert_eq!(threads(), 2);
            assert_eq!(map(0..2, |task| task), [0, 1]);
        });
    }

    #[test]
    fn threads_grow_with_the_root_of_the_work_and_cuts_keep_them_busy() {
        with_budget(16, || assert_eq!([0, 3, 4, 64, 10_000].map(|n| threads_for(n * THREAD_COST)), [1, 1, 2, 8, 16]));
        assert_eq!([1, 2, 6, 16, 64].map(|threads| with_budget(threads, || cuts(4))), [1, 1, 3, 4, 13]);
    }

    #[test]
    fn ranges_cover_all_with_about_equal_work() {
        assert_eq!(ranges(6, 3, |index| [0, 4, 4, 5, 8, 9, 12][index]), [0..1, 1..4, 4..6]);
        assert_eq!(ranges(2, 5, |index| index), [0..1, 1..2]);
        assert!(ranges(3, 2, |_| 0).into_iter().flatten().eq(0..3));
    }
}
