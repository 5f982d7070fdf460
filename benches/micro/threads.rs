//! The most that many cores could gain for a run, measured on one. `kernel/parallel/bound.rs` has the method.

use std::sync::Mutex;
use std::time::Instant;

use sparsewolf::bound::{Tally, divided_for, tally};
use sparsewolf::data::{Data, DataConfig};
use sparsewolf::train::{TrainConfig, train};
use sparsewolf::{Observer, Result};

/// The totals at one moment.
#[derive(Clone, Copy)]
struct Mark {
    time: Instant,
    tally: Tally,
}

impl Mark {
    fn now() -> Self {
        Self { time: Instant::now(), tally: tally() }
    }
}

/// Marks the end of each training step.
#[derive(Default)]
struct Steps(Mutex<Vec<Mark>>);

impl Observer for Steps {
    fn progress(&self, task: &str, _: u64, _: u64) {
        if task == "training" {
            self.0.lock().expect("nothing panics with the lock").push(Mark::now());
        }
    }
}

/// A part of a run, which does the same thing `repeats` times.
struct Span {
    seconds: f64,
    tally: Tally,
    repeats: usize,
}

impl Span {
    fn between(first: Mark, last: Mark, repeats: usize) -> Self {
        let tally = Tally {
            in_tasks: last.tally.in_tasks - first.tally.in_tasks,
            saved: last.tally.saved - first.tally.saved,
            tasks: last.tally.tasks - first.tally.tasks,
        };
        Self { seconds: (last.time - first.time).as_secs_f64(), tally, repeats }
    }
}

/// The reading of the data, the steps, and the whole run.
fn spans((data, config): &(DataConfig, TrainConfig), threads: usize) -> Result<[Span; 3]> {
    divided_for(threads, || {
        let start = Mark::now();
        let data = Data::load(data, config.seed, &())?;
        let read = Mark::now();
        let observer = Steps::default();
        train(config, data, &observer)?;
        let end = Mark::now();
        let steps = observer.0.into_inner().expect("nothing panics with the lock");
        let last = steps.len() - 1;
        Ok([Span::between(start, read, 1), Span::between(steps[0], steps[last], last), Span::between(start, end, 1)])
    })
}

/// `config` is a list of a [`DataConfig`] and a [`TrainConfig`], in JSON.
pub fn run(config: &str, threads: usize) -> Result<()> {
    let config = serde_json::from_str(config).expect("the settings of a run");
    let [alone, divided] = [spans(&config, 1)?, spans(&config, threads)?];
    let describe = |(alone, Span { seconds, tally, repeats }): (&Span, &Span)| {
        serde_json::json!({
            "seconds_on_one": alone.seconds / *repeats as f64,
            "serial_fraction": 1.0 - tally.in_tasks / seconds,
            "tasks": tally.tasks / repeats,
            "task_seconds": tally.in_tasks / tally.tasks.max(1) as f64,
            "added_work": seconds / alone.seconds - 1.0,
            "max_speed_up": alone.seconds / (seconds - tally.saved),
        })
    };
    let [reading, step, whole] = [0, 1, 2].map(|part| describe((&alone[part], &divided[part])));
    println!("{}", serde_json::json!({ "reading": reading, "step": step, "whole": whole }));
    Ok(())
}
