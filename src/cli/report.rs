use std::path::{Path, PathBuf};

use sparsewolf::Result;
use sparsewolf::train::{SavedRun, Sweep};

use super::arguments::Reading;
use super::console::{Console, check_not_an_input};

#[derive(clap::Args)]
#[command(after_help = "Examples:
  sparsewolf report runs/mnist
  sparsewolf report runs/blended runs/sfw-if --out comparison.html")]
pub struct Arguments {
    /// Run folders, sweeps or model files, shown together. A run may still be going
    #[arg(required = true, value_name = "RUN")]
    runs: Vec<PathBuf>,
    /// The page to write
    #[arg(long, value_name = "FILE.html", default_value = "report.html")]
    out: PathBuf,
    /// Labelled data [default: what each run was tested on]
    #[arg(long, value_name = "D")]
    data: Option<PathBuf>,
    #[command(flatten)]
    reading: Reading,
}

pub fn run(mut arguments: Arguments, console: &Console) -> Result<()> {
    let runs_of = |path: PathBuf| Sweep::runs_in(&path).filter(|runs| !runs.is_empty()).unwrap_or(vec![path]);
    arguments.runs = arguments.runs.into_iter().flat_map(runs_of).collect();
    check_not_an_input(
        &arguments.out,
        &arguments.runs.iter().chain(&arguments.data).map(PathBuf::as_path).collect::<Vec<&Path>>(),
    )?;
    let runs: Vec<SavedRun> =
        arguments.runs.iter().map(|run| SavedRun::open_latest(run, console)).collect::<Result<_>>()?;
    let data = arguments.reading.config_for_runs(arguments.data, arguments.runs.len(), console)?;
    console.save(&arguments.out, sparsewolf::report::page(&runs, data.as_ref(), console)?.as_bytes())
}
