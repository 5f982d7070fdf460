use std::path::{Path, PathBuf};

use serde_json::json;
use sparsewolf::data::SplitKind;
use sparsewolf::model::Evaluation;
use sparsewolf::train::{Outcome, Run};
use sparsewolf::{Cluster, Error, Observer, Result};

use super::arguments::{Learning, Output, Training};
use super::console::Console;
use super::json::{add_outputs, add_scores};
use super::{format, tables};

#[derive(clap::Args)]
#[command(after_help = "Examples:
  sparsewolf train                                       a built-in sample of MNIST
  sparsewolf train --data mnist --sparsity 0.99
  sparsewolf train --data mnist --method sfw-if          the paper's own method
  sparsewolf train --data customers.csv --target churn
  sparsewolf train --data mnist --max-size 16kB          the best model in that much flash
  sparsewolf train --resume runs/mnist")]
pub struct Arguments {
    #[command(flatten)]
    output: Output,
    /// Start from a saved model, or from PyTorch's safetensors
    #[arg(long, value_name = "RUN|FILE")]
    init: Option<PathBuf>,
    /// Score by cross-validation with this many folds, and save a model of all rows
    #[arg(long, value_name = "N")]
    folds: Option<usize>,
    /// The minimum time between checkpoints [default: 2]
    #[arg(long, value_name = "SECONDS")]
    checkpoint_every: Option<f64>,
    /// Continue an interrupted run. No other flag is needed, except --data if the data has moved. --device may change
    #[arg(long, value_name = "RUN", conflicts_with_all = [
        "out", "init", "target", "task", "columns", "ignore", "categorical", "image_size", "encoding", "decimal",
        "model", "hidden", "method", "sparsity", "radius", "lipschitz", "learning_rate", "epochs", "max_steps", "batch_size",
        "validation", "seed", "header", "no_header", "missing", "date_order", "sheet", "text", "max_inputs",
        "class_weight", "network_sparsity", "split", "group", "time", "folds", "max_size", "weight", "quantiles",
    ])]
    resume: Option<PathBuf>,
    #[command(flatten)]
    learning: Learning,
    #[command(flatten)]
    training: Training,
}

impl Arguments {
    /// The run's folder, if the user has named it.
    pub fn folder(&self) -> Option<&Path> {
        self.resume.as_deref().or(self.output.out.as_deref())
    }
}

pub fn run(arguments: Arguments, cluster: &Cluster, console: &Console) -> Result<()> {
    let Training { threads, device, .. } = arguments.training;
    let mut run = match arguments.resume {
        Some(folder) => {
            let mut run = Run::resume(&folder, cluster)?;
            let data = &mut run.config_mut().data;
            data.source = arguments.learning.data.unwrap_or(data.source.clone());
            data.test = arguments.learning.test_data.or(data.test.take());
            run
        }
        None => {
            let mut config = cluster.agree(arguments.training.config(arguments.learning.config()))?;
            config.train.init = arguments.init;
            config.train.folds = arguments.folds;
            config.checkpoint_seconds = arguments.checkpoint_every.unwrap_or(config.checkpoint_seconds);
            Run::create(&arguments.output.destination(&config.data.source), config, cluster)?
        }
    };
    let config = run.config_mut();
    config.threads = threads.unwrap_or(config.threads);
    config.train.device = device.unwrap_or(config.train.device);
    config.checkpoint_seconds = arguments.checkpoint_every.unwrap_or(config.checkpoint_seconds);
    let threads = config.threads;
    let folder = run.folder().map(Path::to_owned).unwrap_or_default();

    let outcome = run.train(console).inspect_err(|error| {
        if matches!(error, Error::Interrupted) {
            console.note(&format!("Continue with: sparsewolf train --resume {}", format::argument(&folder)));
        }
    })?;
    let model = &outcome.model;
    let saved = outcome.model.to_bytes().len() as u64;
    let mut json = json!({
        "run": folder.to_string_lossy(),
        "model": model.description().name(),
        "method": model.method(),
        "rows": outcome.rows,
        "split": outcome.split,
        "epochs": outcome.history.len(),
        "kept_epoch": outcome.epoch,
        "steps": outcome.history.last().map_or(0, |epoch| epoch.step),
        "train_seconds": outcome.train_seconds,
        "threads": threads,
        "ranks": cluster.size(),
        "bytes_per_step": outcome.bytes_per_step,
        "simd": sparsewolf::instruction_set(),
        "adapter": outcome.adapter,
        "layers": model.layers(),
        "network_sparsity": model.sparsity(),
        "ranked_columns": model.ranked_columns(),
        "model_bytes": saved,
        "dense_bytes": model.dense_bytes(),
    });
    if let Some(max_size) = model.max_size() {
        json["max_size"] = max_size.0.into();
        json["flash_bytes"] = model.flash_bytes().into();
    }
    add_outputs(&mut json, model.schema());
    add_scores(&mut json, "start", outcome.start.as_ref());
    add_scores(&mut json, "test", Some(&outcome.test).filter(|test| test.rows > 0));
    if let Some([mean, deviation]) = mean_and_deviation(&outcome.folds) {
        json["folds"] = json!({ "mean": mean, "std": deviation, "scores": outcome.folds });
    }
    add_scores(&mut json, "validation", outcome.validation.as_ref());
    console.result(json, || text(&outcome, &folder, saved))
}

/// Of the folds' scores.
fn mean_and_deviation(folds: &[Evaluation]) -> Option<[f64; 2]> {
    let scores: Vec<f64> = folds.iter().map(|fold| fold.score).collect();
    let count = scores.len() as f64;
    let mean = scores.iter().sum::<f64>() / count;
    let variance = scores.iter().map(|score| (score - mean).powi(2)).sum::<f64>() / (count - 1.0);
    (count > 1.0).then(|| [mean, variance.sqrt()])
}

fn scores(Outcome { test, validation, start, folds, split, .. }: &Outcome) -> String {
    let headline = |what, evaluation: &Option<Evaluation>| {
        evaluation.iter().map(|evaluation| format::headline(what, evaluation)).collect()
    };
    let over_folds = mean_and_deviation(folds).map(|pair| {
        let [mean, deviation] = pair.map(format::measure(&folds[0]));
        format!("Mean of {} folds {mean}, with a standard deviation of {deviation}\n", folds.len())
    });
    let is_refitted = split.kind == SplitKind::Time || !folds.is_empty();
    let refit = if is_refitted { "; the saved model was then trained on all rows" } else { "" };
    let of_test =
        || [format::headline("Test", test), "\n".into(), tables::measures(test), tables::details(test)].concat();
    [
        headline("Start", start),
        format!("Split: {split}{refit}\n"),
        headline("Validation", validation),
        over_folds.unwrap_or_default(),
        if test.rows > 0 { of_test() } else { "\n".into() },
    ]
    .concat()
}

fn text(outcome: &Outcome, folder: &Path, saved: u64) -> String {
    let Outcome { model, epoch, history, train_seconds, adapter, .. } = outcome;
    let kept = if *epoch < history.len() {
        format!(", and kept epoch {epoch}, the best on validation rows")
    } else {
        String::new()
    };
    let epochs = if history.len() == 1 { "epoch" } else { "epochs" };
    [
        format!("Trained {} {epochs} in {train_seconds:.1} s{kept}\n", history.len()),
        adapter.as_ref().map_or(String::new(), |adapter| {
            format!("On {adapter}, in {} of its memory\n", format::size(adapter.reserved_bytes))
        }),
        scores(outcome),
        tables::layers(model),
        format!(
            "\nSaved {}: {}\n",
            folder.join("model.safetensors").display(),
            format::sizes(saved, model.dense_bytes())
        ),
        match model.max_size() {
            Some(max_size) => format!(
                "As C it needs {} of {} bytes of flash, and the scores are those of its 8-bit weights\nNext: sparsewolf export {} --format c --precision int8 --out net.c",
                format::count(model.flash_bytes()),
                format::count(max_size.0),
                format::argument(folder)
            ),
            None => format!("Next: sparsewolf eval {}", format::argument(folder)),
        },
    ]
    .concat()
}
