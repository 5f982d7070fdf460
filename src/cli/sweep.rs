use std::path::PathBuf;

use serde_json::json;
use sparsewolf::spec::Size;
use sparsewolf::train::{SavedRun, Sweep, SweptRun};
use sparsewolf::{Draft, Error, Observer, Result};

use super::arguments::{Learning, Training};
use super::console::Console;
use super::json::add_scores;
use super::{format, tables};

#[derive(clap::Args)]
#[command(mut_arg("max_size", |flag| flag.hide(true)))]
#[command(after_help = "The same command continues an interrupted sweep, and may add sizes.

Example:
  sparsewolf sweep --data customers.csv --target churn --sizes 4kB,16kB,64kB --out runs/sizes")]
pub struct Arguments {
    /// The budgets of flash, each as for train's --max-size
    #[arg(long, value_delimiter = ',', value_name = "A,B", default_value = "4kB,16kB,64kB")]
    sizes: Vec<Size>,
    /// The folder for a run of each size, a default run, and report.html
    #[arg(long, value_name = "FOLDER")]
    out: PathBuf,
    #[command(flatten)]
    learning: Learning,
    #[command(flatten)]
    training: Training,
}

pub fn run(arguments: Arguments, console: &Console) -> Result<()> {
    let sweep = Sweep::new(arguments.training.config(arguments.learning.config())?, arguments.sizes);
    let runs = sweep.train(&arguments.out, console).inspect_err(|error| {
        if matches!(error, Error::Interrupted) {
            console.note("Run the same command again to continue.");
        }
    })?;
    // Earlier calls may have trained other sizes.
    let saved: Vec<SavedRun> = Sweep::runs_in(&arguments.out).into_iter().flatten().flat_map(SavedRun::open).collect();
    let report = arguments.out.join("report.html");
    let mut page = Draft::new(&report)?;
    page.append(sparsewolf::report::page(&saved, None, &())?.as_bytes())?;
    page.publish()?;

    let of_run = |SweptRun { max_size, folder, outcome, .. }: &SweptRun| {
        let mut json = json!({
            "run": folder.to_string_lossy(),
            "max_size": max_size,
            "flash_bytes": outcome.model.flash_bytes(),
            "nonzeros": outcome.model.nonzeros(),
        });
        add_scores(&mut json, "test", Some(&outcome.test).filter(|test| test.rows > 0));
        add_scores(&mut json, "validation", outcome.validation.as_ref());
        json
    };
    let json = json!({ "out": arguments.out.to_string_lossy(), "report": report.to_string_lossy(), "runs": runs.iter().map(of_run).collect::<Vec<_>>() });
    console.result(json, || {
        format!("{}\nThe plot is in {}", table(&runs, sweep.run.train.validation.is_some()), report.display())
    })
}

/// Without validation rows of their own, the runs have estimates that do not compare.
fn table(runs: &[SweptRun], are_validated: bool) -> String {
    let test = &runs[0].outcome.test;
    let measure = format::measure(test);
    let row = |SweptRun { max_size, outcome, .. }: &SweptRun| {
        let is_tested = outcome.test.rows > 0;
        vec![
            max_size.map_or("default".into(), |size| size.to_string()),
            format::count(outcome.model.flash_bytes()),
            format::count(outcome.model.nonzeros()),
            outcome.validation.as_ref().filter(|_| are_validated).map_or("-".into(), format::score),
            if is_tested { format::score(&outcome.test) } else { "-".into() },
            outcome.test.interval.map_or("-".into(), |ends| ends.map(measure).join(" to ")),
        ]
    };
    let guess =
        (test.rows > 0).then(|| ["trivial guess", "", "", "", &measure(test.baseline)].map(String::from).into());
    let header = ["size", "flash, bytes", "non-zeros", "validation", &format!("test {}", test.measure), "95% interval"];
    tables::table(header, guess.into_iter().chain(runs.iter().map(row)))
}
