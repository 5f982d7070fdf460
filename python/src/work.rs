//! Running Rust code without the GIL, in a way that Ctrl-C can still stop.

use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{LazyLock, Mutex, OnceLock};
use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use sparsewolf::{Observer, Setting};

use crate::errors::{as_parameter, to_python};

/// The time between two checks for signals. Each check takes the GIL.
const SIGNAL_INTERVAL: Duration = Duration::from_millis(50);

/// A result, with the notes for the user.
pub type Noted<T> = (T, Vec<String>);

/// Runs `work`, in its own pool if `threads` is given. Zero threads means all cores.
pub fn run<T: Send>(
    python: Python,
    threads: Option<usize>,
    work: impl FnOnce(&dyn Observer) -> sparsewolf::Result<T> + Send,
) -> PyResult<Noted<T>> {
    // A forked process does not inherit the threads of the global pool.
    static FIRST_PROCESS: LazyLock<u32> = LazyLock::new(std::process::id);
    let is_forked = *FIRST_PROCESS != std::process::id();
    let watcher = Watcher::new();
    let result = python.detach(|| match threads.or(is_forked.then_some(0)) {
        Some(threads) => watcher.in_pool(threads, work),
        None => work(&watcher).map_err(to_python),
    });
    match watcher.raised.into_inner() {
        Some(raised) => Err(raised),
        None => Ok((result?, watcher.notes.into_inner().unwrap_or_default())),
    }
}

struct Watcher {
    /// Python handles signals on its own thread only.
    caller: ThreadId,
    last_check: Mutex<Instant>,
    /// The exception that a signal handler raised.
    raised: OnceLock<PyErr>,
    notes: Mutex<Vec<String>>,
}

impl Watcher {
    fn new() -> Self {
        let caller = thread::current().id();
        Self { caller, last_check: Instant::now().into(), raised: OnceLock::new(), notes: Mutex::default() }
    }

    fn check_signals(&self) {
        if self.raised.get().is_none()
            && let Some(Err(raised)) = Python::try_attach(|python| python.check_signals())
        {
            self.raised.get_or_init(|| raised);
        }
    }

    fn in_pool<T: Send>(
        &self,
        threads: usize,
        work: impl FnOnce(&dyn Observer) -> sparsewolf::Result<T> + Send,
    ) -> PyResult<T> {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
        let pool =
            pool.map_err(|error| PyRuntimeError::new_err(format!("cannot start threads ({error}); lower `n_jobs`")))?;
        let (sender, receiver) = channel();
        let result = pool.in_place_scope(|scope| {
            scope.spawn(move |_| drop(sender.send(work(self))));
            loop {
                match receiver.recv_timeout(SIGNAL_INTERVAL) {
                    Err(RecvTimeoutError::Timeout) => self.check_signals(),
                    ended => break ended,
                }
            }
        });
        result.expect("work that sends nothing has panicked, which its scope passes on").map_err(to_python)
    }
}

impl Observer for Watcher {
    fn note(&self, message: &str) {
        self.notes.lock().expect("nothing panics with the lock").push(message.into());
    }

    fn spell(&self, setting: &Setting) -> String {
        as_parameter(setting)
    }

    fn should_stop(&self) -> bool {
        if thread::current().id() == self.caller {
            let mut last_check = self.last_check.lock().expect("nothing panics with the lock");
            if last_check.elapsed() >= SIGNAL_INTERVAL {
                self.check_signals();
                *last_check = Instant::now();
            }
        }
        self.raised.get().is_some()
    }
}
