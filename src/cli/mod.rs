//! One file per command: parse, call the library, print.

mod arguments;
mod console;
mod eval;
mod export;
mod fit;
mod format;
mod inspect;
mod json;
mod predict;
mod report;
mod sweep;
mod tables;
mod task;
mod train;
mod tune;

use std::path::Path;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use sparsewolf::{Cluster, Error, Result, Setting};

use self::console::Console;

#[derive(Parser)]
#[command(
    version,
    about,
    propagate_version = true,
    after_help = "Examples:
  sparsewolf train
  sparsewolf train --data customers.csv --target churn --out runs/churn
  sparsewolf eval runs/churn
  sparsewolf predict runs/churn --data new.csv --out predictions.csv"
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Print the result as one JSON object
    #[arg(long, global = true)]
    json: bool,
}

#[derive(Subcommand)]
enum Command {
    /// Train a network, or resume a run
    Train(Box<train::Arguments>),
    /// Score runs with only their largest weights kept
    Eval(eval::Arguments),
    /// Write a model's predictions as CSV
    Predict(predict::Arguments),
    /// Write a model as C, as ONNX, or as dense safetensors for PyTorch
    Export(export::Arguments),
    /// Describe a saved model
    Inspect(inspect::Arguments),
    /// Search a method's settings on validation data
    Tune(Box<tune::Arguments>),
    /// Train a model for each of several sizes, and plot error against bytes
    Sweep(Box<sweep::Arguments>),
    /// Write an HTML page about runs
    Report(report::Arguments),
    /// Fit a sparse linear model
    Fit(Box<fit::Arguments>),
    /// Print a completion script for a shell
    #[command(
        after_help = "Example:\n  sparsewolf completions bash > ~/.local/share/bash-completion/completions/sparsewolf"
    )]
    Completions { shell: clap_complete::Shell },
}

impl Command {
    /// Whether the launched processes run this command together. Otherwise each process runs it independently.
    fn is_distributed(&self) -> bool {
        match self {
            // With MPI the ranks always train one model together, whatever their output paths are.
            Self::Train(arguments) => cfg!(feature = "mpi") || !ends_in_own_rank(arguments.folder()),
            Self::Tune(arguments) => cfg!(feature = "mpi") || !ends_in_own_rank(Some(&arguments.out)),
            _ => false,
        }
    }
}

/// Formats a setting as its flag. A setting that exists only in recipes keeps its key.
fn as_flag(setting: &Setting) -> String {
    let name = match &*setting.key {
        "source" => "data".into(),
        "test" => "test-data".into(),
        key => key.replace('_', "-"),
    };
    let cli = Cli::command();
    let is_flag =
        cli.get_subcommands().flat_map(|command| command.get_arguments()).any(|flag| flag.get_long() == Some(&name));
    match (&*name, setting.value.as_deref()) {
        _ if !is_flag => setting.to_string(),
        ("header", Some("false")) => "--no-header".into(),
        ("missing", Some("")) => "--missing=".into(),
        ("missing", Some(words)) => format!("--missing={}", format::argument(Path::new(words))),
        (_, Some(value)) => format!("--{name} {value}"),
        (_, None) => format!("--{name}"),
    }
}

/// Whether a path ends in this process's rank, as `run-$SLURM_PROCID` does.
fn ends_in_own_rank(path: Option<&Path>) -> bool {
    let last_number = |path: &Path| {
        let stem = path.file_stem()?.to_str()?;
        stem[stem.trim_end_matches(|c: char| c.is_ascii_digit()).len()..].parse().ok()
    };
    path.and_then(last_number).is_some_and(|number: usize| Some(number) == Cluster::launched_rank())
}

pub fn main() -> ExitCode {
    let cli = Cli::parse();
    let cluster = if cli.command.is_distributed() { Cluster::join() } else { Ok(Cluster::alone()) };
    let console = Console::new(cli.json, cluster.as_ref().map_or(true, |cluster| cluster.rank() == 0));
    let (cluster, result) = match cluster {
        Ok(cluster) => (cluster.clone(), run(cli.command, &cluster, &console)),
        Err(error) => (Cluster::alone(), Err(error)),
    };
    let code = match &result {
        Ok(()) => return ExitCode::SUCCESS,
        // The reader has closed the pipe, as `head` does, which is not a failure.
        Err(Error::Io { source, .. }) if source.kind() == std::io::ErrorKind::BrokenPipe => return ExitCode::SUCCESS,
        Err(Error::Interrupted) => 130,
        Err(Error::Setting(_)) => 2,
        Err(_) => 1,
    };
    result.err().into_iter().for_each(|error| console.fail(&error));
    // Finalising MPI would wait for ranks that may be waiting for this one. If it is skipped, the launcher ends them.
    if cluster.rank() == 0 {
        #[cfg_attr(not(feature = "mpi"), expect(clippy::forget_non_drop))]
        std::mem::forget(cluster);
    }
    ExitCode::from(code)
}

fn run(command: Command, cluster: &Cluster, console: &Console) -> Result<()> {
    match command {
        Command::Train(arguments) => train::run(*arguments, cluster, console),
        Command::Tune(arguments) => tune::run(*arguments, cluster, console),
        Command::Sweep(arguments) => sweep::run(*arguments, console),
        Command::Eval(arguments) => eval::run(arguments, console),
        Command::Predict(arguments) => predict::run(arguments, console),
        Command::Export(arguments) => export::run(arguments, console),
        Command::Inspect(arguments) => inspect::run(arguments, console),
        Command::Report(arguments) => report::run(arguments, console),
        Command::Fit(arguments) => fit::run(*arguments, console),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "sparsewolf", &mut script);
            console.write(&script)
        }
    }
}
