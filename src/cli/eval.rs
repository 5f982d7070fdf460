use std::path::PathBuf;

use serde_json::json;
use sparsewolf::model::Evaluation;
use sparsewolf::optim::LayerSummary;
use sparsewolf::train::SavedRun;
use sparsewolf::{DeviceKind, Error, Observer, Result};

use super::arguments::{Reading, Threads, percentage};
use super::console::Console;
use super::{format, tables};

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
    /// The percentages of each constrained layer's weights to keep
    #[arg(long, value_delimiter = ',', default_value = "100,50,25,10,5", value_parser = percentage)]
    keep: Vec<f64>,
    /// Where to compute
    #[arg(long, default_value = "cpu")]
    device: DeviceKind,
    #[command(flatten)]
    threads: Threads,
    #[command(flatten)]
    reading: Reading,
}

struct Scored {
    run: SavedRun,
    /// For each percentage, the result and the layers that gave it.
    thresholds: Vec<(Evaluation, Vec<LayerSummary>)>,
}

pub fn run(arguments: Arguments, console: &Console) -> Result<()> {
    arguments.threads.start();
    arguments.device.announce(console)?;
    let data = arguments.reading.config_for_runs(arguments.data, arguments.runs.len(), console)?;
    let keep = &arguments.keep;
    let score =
        |path: &PathBuf| {
            let run = SavedRun::open(path)?;
            let rows = run.test_data(data.as_ref(), console)?;
            let at =
                |&percent: &f64| {
                    let model = run.model().thresholded(percent)?;
                    let evaluation = model.evaluate_on(&rows, arguments.device)?;
                    if !evaluation.loss.is_finite() {
                        return Err(Error::Mismatch(format!(
                    "{}: some values are so large that a prediction is not a number; `predict` names the row",
                    path.display()
                ).into()));
                    }
                    if let Some(warning) = evaluation.warning().filter(|_| percent == 100.0) {
                        console.note(&format!("{}: {warning}", path.display()));
                    }
                    Ok((evaluation, model.layers()))
                };
            Ok(Scored { thresholds: keep.iter().map(at).collect::<Result<_>>()?, run })
        };
    let scored: Vec<Scored> = arguments.runs.iter().map(score).collect::<Result<_>>()?;

    // The first run is also at the top level, so that one run needs no index.
    let runs: Vec<_> = scored.iter().map(|scored| json(scored, keep)).collect();
    let mut json = runs[0].clone();
    json["runs"] = runs.into();
    console.result(json, || text(&scored, keep))
}

fn json(Scored { run, thresholds }: &Scored, keep: &[f64]) -> serde_json::Value {
    let threshold = |((evaluation, layers), percent): (&(Evaluation, Vec<LayerSummary>), &f64)| {
        let mut json = json!(evaluation);
        json["keep_percent"] = json!(percent);
        json["layers"] = json!(layers);
        json
    };
    let thresholds: Vec<_> = thresholds.iter().zip(keep).map(threshold).collect();
    json!({
        "run": run.path().to_string_lossy(),
        "method": run.model().method(),
        "layers": run.model().layers(),
        "network_sparsity": run.model().sparsity(),
        "thresholds": thresholds,
    })
}

fn text(scored: &[Scored], keep: &[f64]) -> String {
    let row = |title: String, cell: &dyn Fn(&Scored) -> String| {
        [title].into_iter().chain(scored.iter().map(cell)).collect::<Vec<_>>()
    };
    let mut rows = vec![row("method".into(), &|scored| scored.run.model().method().into())];
    let measure = if scored[0].thresholds[0].0.accuracy.is_some() { "accuracy" } else { "RMSE" };
    for (index, percent) in keep.iter().enumerate() {
        rows.push(row(format!("{measure}, top {percent}%"), &|scored| format::score(&scored.thresholds[index].0)));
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
        [Scored { thresholds, .. }] => format!(
            "{table}\n{}\n{}{}",
            format::headline(&format!("Top {}%:", keep[0]), &thresholds[0].0),
            tables::measures(&thresholds[0].0),
            tables::classes(&thresholds[0].0)
        ),
        _ => table,
    }
}
