use std::borrow::Cow;
use std::path::PathBuf;

use serde_json::json;
use sparsewolf::model::{Model, Predictions};
use sparsewolf::{Draft, Error, Result};

use super::arguments::{Reading, Threads};
use super::console::{Console, keep_apart};

#[derive(clap::Args)]
#[command(after_help = "Examples:
  sparsewolf predict runs/churn --data new.csv --out predictions.csv
  sparsewolf predict runs/pets --data photos/ --probabilities")]
pub struct Arguments {
    /// A run's folder, or its model file
    #[arg(value_name = "RUN")]
    run: PathBuf,
    /// The rows to predict. They need no target
    #[arg(long, value_name = "D")]
    data: PathBuf,
    /// The file to write [default: standard output]
    #[arg(long, value_name = "FILE.csv")]
    out: Option<PathBuf>,
    /// Add each class's probability
    #[arg(long)]
    probabilities: bool,
    #[command(flatten)]
    threads: Threads,
    #[command(flatten)]
    reading: Reading,
}

pub fn run(arguments: Arguments, console: &Console) -> Result<()> {
    arguments.threads.start();
    arguments.out.iter().try_for_each(|out| keep_apart(out, &[&arguments.run, &arguments.data]))?;
    let model = Model::load(&arguments.run)?;
    let labels = match model.schema().labels() {
        None if arguments.probabilities => {
            return Err(Error::Setting("a regression has no probabilities; leave out --probabilities".into()));
        }
        labels => labels.filter(|_| arguments.probabilities),
    };
    let mut draft = arguments.out.as_deref().map(Draft::new).transpose()?;
    let (mut rows, mut listed, mut probabilities) = (0, Vec::new(), Vec::new());
    model.predictor().predict(&arguments.reading.config(arguments.data), console, |predictions| {
        let bytes = || csv(predictions, labels, rows == 0);
        match &mut draft {
            Some(draft) => draft.append(&bytes())?,
            None if console.json => (0..predictions.rows()).for_each(|row| {
                listed.push(
                    predictions.label(row).map_or_else(|| json!(predictions.outputs(row)[0]), |label| json!(label)),
                );
                probabilities.extend(labels.map(|_| predictions.probabilities(row)));
            }),
            None => console.write(&bytes())?,
        }
        rows += predictions.rows();
        Ok(())
    })?;
    draft.map(Draft::publish).transpose()?;
    match &arguments.out {
        Some(out) => console.result(json!({ "rows": rows, "out": out.to_string_lossy() }), || {
            format!("Wrote {rows} predictions to {}", out.display())
        }),
        None if console.json => console.result(
            json!({ "rows": rows, "predictions": listed, "labels": labels, "probabilities": probabilities }),
            String::new,
        ),
        None => Ok(()),
    }
}

/// With a probability for each of `labels`, if they are given.
fn csv(predictions: &Predictions, labels: Option<&[String]>, with_header: bool) -> Vec<u8> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    let mut write = |cells: Vec<Cow<str>>| {
        writer.write_record(cells.iter().map(|cell| cell.as_bytes())).expect("rows of one width go into memory")
    };
    if with_header {
        let probabilities = labels.unwrap_or_default().iter().map(|label| format!("probability_{label}").into());
        write(
            ["prediction".into()]
                .into_iter()
                .chain(probabilities)
                .chain(predictions.file(0).map(|_| "file".into()))
                .collect(),
        );
    }
    for row in 0..predictions.rows() {
        let prediction = predictions.label(row).map_or_else(|| predictions.outputs(row)[0].to_string().into(), as_text);
        let probabilities = labels
            .into_iter()
            .flat_map(|_| predictions.probabilities(row))
            .map(|probability| format!("{probability:.6}").into());
        write([prediction].into_iter().chain(probabilities).chain(predictions.file(row).map(as_text)).collect());
    }
    writer.into_inner().expect("memory takes all that is written")
}

/// A leading apostrophe keeps a spreadsheet from running a name as a formula. Numbers such as `-1` need none.
fn as_text(name: &str) -> Cow<'_, str> {
    let is_formula =
        name.len() > 1 && name.starts_with(['=', '+', '-', '@', '\t', '\r']) && name.parse::<f64>().is_err();
    if is_formula { format!("'{name}").into() } else { name.into() }
}
