//! How far a piece of work has come: a bar on a terminal, and a line now and then in a log.

use std::fmt::Write;
use std::time::{Duration, Instant};

use indicatif::{HumanDuration, ProgressBar, ProgressFinish, ProgressState, ProgressStyle};

/// The least time between two lines of a log, and so the least over which the pace is taken.
const INTERVAL: Duration = Duration::from_secs(30);

/// The work that is going on.
pub struct Task {
    pub name: String,
    /// It draws only on a terminal.
    pub bar: ProgressBar,
    last_lap: Mark,
}

impl Task {
    pub fn new(name: &str, done: u64, total: u64) -> Self {
        let start = Mark { time: Instant::now(), done };
        let bar = ProgressBar::new(total)
            .with_style(style(total, start))
            .with_prefix(name.to_owned())
            .with_position(done)
            .with_finish(ProgressFinish::AndClear);
        bar.tick();
        Self { name: name.into(), bar, last_lap: start }
    }

    /// Shows what an epoch came to. Returns a line for the log, if there is no terminal and one is due.
    pub fn end_epoch(&mut self, message: &str) -> Option<String> {
        self.bar.set_message(message.to_owned());
        let (done, total) = (self.bar.position(), self.bar.length()?);
        let percent = (100 * done).checked_div(total)?;
        if self.last_lap.time.elapsed() < INTERVAL {
            return None;
        }
        // A run gets faster as it gets sparser, so earlier laps are forgotten.
        let since = std::mem::replace(&mut self.last_lap, Mark { time: Instant::now(), done });
        self.bar.set_style(style(total, since));
        let line = format!("{}: {percent}%, {} left; {message}", self.name, since.time_left(done, total));
        self.bar.is_hidden().then_some(line)
    }
}

/// How much was done at some time.
#[derive(Clone, Copy)]
struct Mark {
    time: Instant,
    done: u64,
}

impl Mark {
    /// At the mean pace since this mark. The bar's own estimate takes the pause for an evaluation for a standstill.
    fn time_left(self, done: u64, total: u64) -> HumanDuration {
        let steps_since = done.saturating_sub(self.done).max(1);
        let steps_left = total.saturating_sub(done);
        let seconds = self.time.elapsed().as_secs_f64() * steps_left as f64 / steps_since as f64;
        HumanDuration(Duration::from_secs(seconds as u64))
    }
}

fn style(total: u64, since: Mark) -> ProgressStyle {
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
    fn a_log_gets_the_time_left_at_the_pace_of_the_last_lap() {
        let mut task = Task::new("training", 200, 1200);
        task.bar.set_draw_target(ProgressDrawTarget::hidden());
        let mut line_after = |minutes: u64, done: u64| {
            task.last_lap.time -= Duration::from_secs(60 * minutes);
            task.bar.set_position(done);
            task.end_epoch("the news")
        };
        // The 200 steps from before the run was resumed do not count towards its pace.
        assert_eq!(line_after(1, 300).unwrap(), "training: 25%, 9 minutes left; the news");
        assert_eq!(line_after(0, 310), None);
        assert_eq!(line_after(1, 600).unwrap(), "training: 50%, 2 minutes left; the news");
    }
}
