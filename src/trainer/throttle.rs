//! Limits the work that the host queues on a GPU, so that progress is accurate and Ctrl-C is prompt.

use std::time::{Duration, Instant};

/// The target time between two waits. After each wait, the GPU idles until the next step is sent.
const INTERVAL: Duration = Duration::from_millis(200);

pub(super) struct Throttle {
    steps_between_waits: usize,
    steps_left: usize,
    last_wait: Instant,
}

impl Throttle {
    pub fn new() -> Self {
        Self { steps_between_waits: 1, steps_left: 1, last_wait: Instant::now() }
    }

    /// Counts a step, and calls `wait` if it is time to.
    pub fn after_step<E>(&mut self, wait: impl FnOnce() -> Result<(), E>) -> Result<(), E> {
        self.steps_left -= 1;
        if self.steps_left == 0 {
            wait()?;
            let growth = INTERVAL.div_duration_f64(self.last_wait.elapsed()).min(2.0);
            let steps = ((self.steps_between_waits as f64 * growth) as usize).max(1);
            *self = Self { steps_between_waits: steps, steps_left: steps, last_wait: Instant::now() };
        }
        Ok(())
    }
}
