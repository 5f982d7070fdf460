use std::path::PathBuf;

use serde_json::json;
use sparsewolf::train::Tuning;
use sparsewolf::{Cluster, Error, Observer, Result};

use super::arguments::{Learning, Training, percentage};
use super::console::Console;
use super::format;

#[derive(clap::Args)]
#[command(
    after_help = "Settings that you give as flags are held fixed. The same command continues an interrupted search.

Examples:
  sparsewolf tune --data mnist --method sfw-if --keep 5 --out tuned.toml
  sparsewolf train --data mnist --method sfw-if --model tuned.toml"
)]
pub struct Arguments {
    /// The network to write, with the best recipe in it
    #[arg(long, value_name = "FILE.toml", default_value = "tuned.toml")]
    pub out: PathBuf,
    /// Score trials with only this percentage of the weights kept
    #[arg(long, value_name = "PERCENT", default_value = "100", value_parser = percentage)]
    keep: f64,
    /// The length of the longest trials, as a fraction of a full run
    #[arg(long, value_name = "FRACTION", default_value = "1")]
    budget: f64,
    #[command(flatten)]
    learning: Learning,
    #[command(flatten)]
    training: Training,
}

pub fn run(arguments: Arguments, cluster: &Cluster, console: &Console) -> Result<()> {
    let mut tuning = Tuning::new(cluster.agree(arguments.training.config(arguments.learning.config()))?);
    (tuning.keep_percent, tuning.budget) = (arguments.keep, arguments.budget);
    let tuned = tuning.search(&arguments.out, cluster, console).inspect_err(|error| {
        if matches!(error, Error::Interrupted) {
            console.note("Run the same command again to continue.");
        }
    })?;
    if tuned.best.lipschitz.is_some() {
        console.note("a search always names an L; a recipe without `lipschitz` finds its own, and may do better");
    }
    let best = toml::Table::try_from(&tuned.best).unwrap_or_default();
    let key = format!("validation_{}", json!(tuned.measure).as_str().unwrap_or_default());
    let score = match tuned.measure {
        _ if tuned.is_balanced => format!("balanced accuracy {}", format::percent(tuned.score)),
        measure if measure.is_fraction() => format!("{measure} {}", format::percent(tuned.score)),
        measure => format!("{measure} {:.4}", -tuned.score),
    };
    let json = json!({ "out": arguments.out.to_string_lossy(), "candidates": tuned.candidates, "tried": tuned.tried, "split": tuned.split, "best": best, key: tuned.score.abs() });
    console.result(json, || {
        let (out, method) = (format::argument(&arguments.out), tuning.run.train.method);
        let split = &tuned.split;
        let tried = if tuned.tried == 1 { "1 setting".into() } else { format!("{} settings", tuned.tried) };
        format!("Best of {tried}, with validation {score}:\n{best}\nSplit: {split}\nTrain it on the same data with: --model {out} --method {method}")
    })
}
