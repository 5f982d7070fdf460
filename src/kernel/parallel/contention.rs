//! Detects that helpers share their cores with other programs.
//!
//! A helper that is preempted during a job stalls the work for as long as many jobs take, so it is better off away.
//! The caller then runs the same tasks itself, and the results do not change.

use std::time::{Duration, Instant};

/// An idle poll that takes this long was preempted.
const DELAY: Duration = Duration::from_micros(500);
/// A delay this long after a backoff counts as isolated, and not as contention.
const CALM: Duration = Duration::from_millis(20);
const MIN_BACKOFF: Duration = Duration::from_millis(2);
const MAX_BACKOFF: Duration = Duration::from_millis(256);

/// The time for which a helper that has left is not replaced.
#[derive(Default)]
pub(super) struct Contention {
    backoff: Duration,
    backoff_end: Option<Instant>,
}

impl Contention {
    /// Whether an idle poll was delayed, by enough to matter beside the helper's jobs.
    pub fn is_evident(poll: Duration, last_job: Duration) -> bool {
        poll >= DELAY && last_job < 2 * DELAY
    }

    /// The backoff doubles while the delays continue.
    pub fn back_off(&mut self, now: Instant) {
        let is_isolated = self.backoff_end.is_none_or(|end| now - end > CALM);
        self.backoff = if is_isolated { Duration::ZERO } else { (2 * self.backoff).clamp(MIN_BACKOFF, MAX_BACKOFF) };
        self.backoff_end = Some(now + self.backoff);
    }

    pub fn is_backing_off(&self) -> bool {
        self.backoff_end.is_some_and(|end| Instant::now() < end)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_backoff_doubles_while_delays_continue() {
        let mut contention = Contention::default();
        let backoffs = [100, 1, 1, 1, 100].map(|calm| {
            contention.back_off(contention.backoff_end.unwrap_or_else(Instant::now) + Duration::from_millis(calm));
            contention.backoff.as_millis()
        });
        assert_eq!(backoffs, [0, 2, 4, 8, 0]);
    }
}
