//! Progress display: a bar on a terminal, and an occasional line in a log.

use std::fmt::Write;
use std::time::{Duration, Instant};

use indicatif::{HumanDuration, ProgressBar, ProgressFinish, ProgressState, ProgressStyle};

/// The minimum time between two log lines, which is also the minimum window for measuring speed.
const INTERVAL: Duration = Duration::from_secs(30);

pub struct Task {
    pub name: String,
    /// Drawn only on a terminal.
    pub bar: ProgressBar,
    window_start: Snapshot,
}

impl Task {
    pub fn new(name: &str, done: u64, total: u64) -> Self {
        let start = Snapshot { time: Instant::now(), done };
        let bar = ProgressBar::new(total)
            .with_style(style(total, start))
            .with_prefix(name.to_owned())
            .with_position(done)
            .with_finish(ProgressFinish::AndClear);
        bar.tick();
        Self { name: name.into(), bar, window_start: start }
    }

    /// Shows an epoch's metrics. Returns a log line if there is no terminal and a line is due.
    pub fn end_epoch(&mut self, message: &str) -> Option<String> {
        self.bar.set_message(message.to_owned());
        let (done, total) = (self.bar.position(), self.bar.length()?);
        let percent = (100 * done).checked_div(total)?;
        if self.window_start.time.elapsed() < INTERVAL {
            return None;
        }
        // A run gets faster as it gets sparser, so earlier windows are ignored.
        let since = std::mem::replace(&mut self.window_start, Snapshot { time: Instant::now(), done });
        self.bar.set_style(style(total, since));
        let line = format!("{}: {percent}%, {} left; {message}", self.name, since.time_left(done, total));
        self.bar.is_hidden().then_some(line)
    }
}

#[derive(Clone, Copy)]
struct Snapshot {
    time: Instant,
    done: u64,
}

impl Snapshot {
    /// Estimated from the mean speed since this snapshot. The bar's own estimate mistakes an evaluation for a stall.
    fn time_left(self, done: u64, total: u64) -> HumanDuration {
        let steps_since = done.saturating_sub(self.done).max(1);
        let steps_left = total.saturating_sub(done);
        let seconds = self.time.elapsed().as_secs_f64() * steps_left as f64 / steps_since as f64;
        HumanDuration(Duration::from_secs(seconds as u64))
    }
}

fn style(total: u64, since: Snapshot) -> ProgressStyle {
    // The bar is short, so that the accuracy at the end of the message fits in 80 columns.
    let template =
        if total == 0 { "{prefix} {human_pos}" } else { "{prefix} {bar:10} {percent:>3}%  {left} left  {wide_msg}" };
    let left = move |state: &ProgressState, out: &mut dyn Write| {
        let _ = write!(out, "{:#}", since.time_left(state.pos(), total));
    };
    ProgressStyle::with_template(template).expect("the template is valid").with_key("left", left)
}

#[cfg(test)]
mod tests {
    use indicatif::ProgressDrawTarget;

    use super::*;

    #[test]
    fn a_log_gets_the_time_left_at_the_speed_of_the_last_window() {
        let mut task = Task::new("training", 200, 1200);
        task.bar.set_draw_target(ProgressDrawTarget::hidden());
        let mut line_after = |minutes: u64, done: u64| {
            task.window_start.time -= Duration::from_secs(60 * minutes);
            task.bar.set_position(done);
            task.end_epoch("the news")
        };
        // The 200 steps from before the run was resumed do not count towards its speed.
        assert_eq!(line_after(1, 300).unwrap(), "training: 25%, 9 minutes left; the news");
        assert_eq!(line_after(0, 310), None);
        assert_eq!(line_after(1, 600).unwrap(), "training: 50%, 2 minutes left; the news");
    }
}
