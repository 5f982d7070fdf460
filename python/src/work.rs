//! Running our code without the GIL, so that Ctrl-C still stops it.

use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{LazyLock, Mutex, OnceLock};
use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use sparsewolf::{Observer, Setting};

use crate::errors::{as_parameter, to_python};

/// Between two looks for a signal. Each takes the GIL.
const PATIENCE: Duration = Duration::from_millis(50);

/// A result, and what the user should hear of it.
pub type Noted<T> = (T, Vec<String>);

/// With `threads`, the work has a pool of its own, in which 0 stands for all cores.
pub fn run<T: Send>(
    python: Python,
    threads: Option<usize>,
    work: impl FnOnce(&dyn Observer) -> sparsewolf::Result<T> + Send,
) -> PyResult<Noted<T>> {
    // The threads of the shared pool do not come along into a forked process.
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
    last_look: Mutex<Instant>,
    /// What a signal's handler raised.
    raised: OnceLock<PyErr>,
    notes: Mutex<Vec<String>>,
}

impl Watcher {
    fn new() -> Self {
        let caller = thread::current().id();
        Self { caller, last_look: Instant::now().into(), raised: OnceLock::new(), notes: Mutex::default() }
    }

    fn look_for_signals(&self) {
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
                match receiver.recv_timeout(PATIENCE) {
                    Err(RecvTimeoutError::Timeout) => self.look_for_signals(),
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
            let mut last_look = self.last_look.lock().expect("nothing panics with the lock");
            if last_look.elapsed() >= PATIENCE {
                self.look_for_signals();
                *last_look = Instant::now();
            }
        }
        self.raised.get().is_some()
    }
}
