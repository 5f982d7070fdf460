use std::path::PathBuf;

use serde_json::json;
use sparsewolf::data::{Split, SplitKind};
use sparsewolf::optim::LayerSummary;
use sparsewolf::train::{SavedRun, Scoring, Threshold};
use sparsewolf::{DeviceKind, Error, Observer, Result};

use super::arguments::{Arithmetic, Reading, Threads, percentage};
use super::console::Console;
use super::{format, tables};

const DIFFERENT_ROWS: &str =
    "the runs' test rows differ, so their scores do not compare; --data scores all on the same rows";

#[derive(clap::Args)]
#[command(after_help = "Examples:
  sparsewolf eval runs/mnist
  sparsewolf eval runs/sfw-if runs/sfw runs/sgd --keep 100,10,5,1")]
pub struct Arguments {
    /// Run folders or model files, shown side by side
    #[arg(required = true, value_name = "RUN")]
    runs: Vec<PathBuf>,
    /// Labelled data [default: what each run was tested on]
    #[arg(long, value_name = "D")]
    data: Option<PathBuf>,
    /// The percentages of each constrained layer's weights to keep [default: from 100 down to where the score falls]
    #[arg(long, value_delimiter = ',', value_parser = percentage)]
    keep: Vec<f64>,
    /// The numbers to compute with
    #[arg(long, default_value = "f32")]
    precision: Arithmetic,
    /// Where to compute
    #[arg(long, default_value = "cpu")]
    device: DeviceKind,
    #[command(flatten)]
    threads: Threads,
    #[command(flatten)]
    reading: Reading,
}

struct Scored<'a> {
    run: &'a SavedRun,
    split: &'a Split,
    thresholds: Vec<Threshold>,
}

pub fn run(arguments: Arguments, console: &Console) -> Result<()> {
    let Arguments { runs, data, keep, precision, device, threads, reading } = arguments;
    threads.start();
    device.announce(console)?;
    let data = reading.config_for_runs(data, runs.len(), console)?;
    let runs: Vec<SavedRun> = runs.iter().map(SavedRun::open).collect::<Result<_>>()?;
    let scoring = |run| {
        let scoring = Scoring::new(run, data.as_ref(), console)?;
        Ok(if precision == Arithmetic::Integer { scoring.in_integers() } else { scoring })
    };
    let scorings: Vec<Scoring> = runs.iter().map(scoring).collect::<Result<_>>()?;
    let has_same_rows = data.is_some() || scorings[1..].iter().all(|other| other.has_same_rows_as(&scorings[0]));
    if !has_same_rows {
        console.note(DIFFERENT_ROWS);
    }
    let at_given_levels = |scoring: &Scoring| keep.iter().map(|&percent| scoring.at(percent, device)).collect();
    let thresholds = match keep[..] {
        [] => Scoring::until_they_fall(&scorings, device)?,
        _ => scorings.iter().map(at_given_levels).collect::<Result<_>>()?,
    };
    let scored = scorings.iter().zip(thresholds);
    let scored: Vec<Scored> =
        scored.map(|(scoring, thresholds)| Scored { run: scoring.run(), split: scoring.split(), thresholds }).collect();
    scored.iter().try_for_each(|scored| check(scored, console))?;

    // The first run is also at the top level, so that one run needs no index.
    let runs: Vec<_> = scored.iter().map(json).collect();
    let mut json = runs[0].clone();
    json["runs"] = runs.into();
    json["same_rows"] = has_same_rows.into();
    console.result(json, || text(&scored) + if has_same_rows { "" } else { DIFFERENT_ROWS })
}

fn check(Scored { run, thresholds, .. }: &Scored, console: &Console) -> Result<()> {
    let name = run.path().display();
    if thresholds.iter().any(|threshold| !threshold.evaluation.loss.is_finite()) {
        let problem =
            format!("{name}: some values are so large that a prediction is not a number; `predict` names the row");
        return Err(Error::Mismatch(problem.into()));
    }
    let whole = thresholds.iter().find(|threshold| threshold.keep_percent == 100.0);
    whole
        .and_then(|whole| whole.evaluation.warning())
        .iter()
        .for_each(|warning| console.note(&format!("{name}: {warning}")));
    Ok(())
}

fn json(Scored { run, split, thresholds }: &Scored) -> serde_json::Value {
    let threshold = |threshold: &Threshold| {
        let mut json = json!(threshold.evaluation);
        json["keep_percent"] = json!(threshold.keep_percent);
        json["layers"] = json!(threshold.layers);
        json["nonzeros"] = json!(threshold.nonzeros);
        json["bytes"] = json!(threshold.bytes);
        json
    };
    json!({
        "run": run.path().to_string_lossy(),
        "method": run.model().method(),
        "split": split,
        "layers": run.model().layers(),
        "network_sparsity": run.model().sparsity(),
        "thresholds": thresholds.iter().map(threshold).collect::<Vec<_>>(),
    })
}

fn text(scored: &[Scored]) -> String {
    let row = |title: String, cell: &dyn Fn(&Scored) -> String| {
        [title].into_iter().chain(scored.iter().map(cell)).collect::<Vec<_>>()
    };
    let mut rows = vec![row("method".into(), &|scored| scored.run.model().method().into())];
    rows.push(row("rows".into(), &|scored| match scored.split.kind {
        SplitKind::None => "training rows".into(),
        SplitKind::Given => "given".into(),
        _ => format!("held out, split {}", json!(scored.split.kind).as_str().unwrap_or_default()),
    }));
    let measure = scored[0].thresholds[0].evaluation.measure;
    let levels = || scored[0].thresholds.iter().map(|threshold| threshold.keep_percent).enumerate();
    for (index, percent) in levels() {
        rows.push(row(format!("{measure}, top {percent}%"), &|scored| {
            format::score(&scored.thresholds[index].evaluation)
        }));
    }
    for (index, percent) in levels() {
        rows.push(row(format!("non-zeros and file, top {percent}%"), &|scored| {
            let Threshold { nonzeros, bytes, .. } = scored.thresholds[index];
            format!("{} in {}", format::count(nonzeros), format::size(bytes as u64))
        }));
    }
    let mut names: Vec<String> = Vec::new();
    for layer in scored.iter().flat_map(|scored| scored.run.model().layers()) {
        if !names.contains(&layer.name) {
            names.push(layer.name);
        }
    }
    type Count = fn(&LayerSummary) -> usize;
    for (title, count) in
        [("non-zeros", (|layer| layer.nonzeros) as Count), ("above 0.001", |layer| layer.above_threshold)]
    {
        for name in &names {
            let cell = |layer: &LayerSummary| {
                format!(
                    "{} ({})",
                    format::count(count(layer)),
                    format::percent(count(layer) as f64 / layer.weights as f64)
                )
            };
            rows.push(row(format!("{name} {title}"), &|scored| {
                scored.run.model().layers().iter().find(|layer| layer.name == *name).map_or("-".into(), cell)
            }));
        }
    }
    rows.push(row("sparsity of the whole network".into(), &|scored| format::percent(scored.run.model().sparsity())));
    let table = tables::table(row(String::new(), &|scored| scored.run.path().display().to_string()), rows);
    match scored {
        [Scored { thresholds, .. }] => {
            let Threshold { keep_percent, evaluation, .. } = &thresholds[0];
            let headline = format::headline(&format!("Top {keep_percent}%:"), evaluation);
            format!("{table}\n{headline}\n{}{}", tables::measures(evaluation), tables::details(evaluation))
        }
        _ => table,
    }
}
