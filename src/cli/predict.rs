use std::borrow::Cow;
use std::path::PathBuf;

use serde_json::{Value, json};
use sparsewolf::model::{Model, Predictions};
use sparsewolf::{DeviceKind, Draft, Error, Observer, Result};

use super::arguments::{Arithmetic, Reading, Threads};
use super::console::{Console, check_not_an_input};

#[derive(clap::Args)]
#[command(after_help = "Examples:
  sparsewolf predict runs/churn --data new.csv --out predictions.csv
  sparsewolf predict runs/pets --data photos/ --probabilities
  cat new.csv | sparsewolf predict runs/churn --data - --keep-columns id")]
pub struct Arguments {
    /// A run's folder, or its model file
    #[arg(value_name = "RUN")]
    run: PathBuf,
    /// The rows to predict, or - for standard input. They need no target
    #[arg(long, value_name = "D")]
    data: PathBuf,
    /// The file to write [default: standard output]
    #[arg(long, value_name = "FILE.csv")]
    out: Option<PathBuf>,
    /// Copy these columns beside the predictions
    #[arg(long, value_delimiter = ',', value_name = "A,B")]
    keep_columns: Vec<String>,
    /// Add each class's probability
    #[arg(long)]
    probabilities: bool,
    /// Add the network's raw outputs
    #[arg(long)]
    logits: bool,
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

pub fn run(arguments: Arguments, console: &Console) -> Result<()> {
    arguments.threads.start();
    arguments.device.announce(console)?;
    arguments.out.iter().try_for_each(|out| check_not_an_input(out, &[&arguments.run, &arguments.data]))?;
    let model = Model::load(&arguments.run)?;
    let model = if arguments.precision == Arithmetic::Integer { model.in_integers()? } else { model };
    let labels = model.schema().labels();
    if labels.is_none() && arguments.probabilities {
        return Err(Error::Setting("a regression has no probabilities; leave out --probabilities".into()));
    }
    let probabilities = Extra { key: "probabilities", prefix: "probability", of: |rows, row| rows.probabilities(row) };
    let logits = Extra { key: "logits", prefix: "logit", of: |rows, row| rows.outputs(row).to_vec() };
    let extras: Vec<Extra> = [arguments.probabilities.then_some(probabilities), arguments.logits.then_some(logits)]
        .into_iter()
        .flatten()
        .collect();

    let mut draft = arguments.out.as_deref().map(Draft::new).transpose()?;
    let mut data = arguments.reading.config(arguments.data);
    data.keep_columns = arguments.keep_columns;
    let kept = &data.keep_columns;
    let mut rows = 0;
    let mut guarded_cells = 0;
    let mut json = json!({ "labels": labels });
    model.predictor_on(arguments.device)?.predict(&data, console, |predictions| {
        let bytes = || csv(predictions, kept, labels, &extras, rows == 0);
        match &mut draft {
            Some(draft) => draft.append(&bytes())?,
            None if console.json => append(&mut json, predictions, kept, &extras),
            None => console.write(&bytes())?,
        }
        rows += predictions.rows();
        let kept_cells = (0..predictions.rows()).flat_map(|row| predictions.kept(row));
        guarded_cells += kept_cells.filter(|cell| as_text(cell) != *cell).count();
        Ok(())
    })?;
    if guarded_cells > 0 && (draft.is_some() || !console.json) {
        console.note(&format!(
            "kept cells that got a leading ' so that no spreadsheet runs them: {guarded_cells}; --json without --out gives them as they are"
        ));
    }
    draft.map(Draft::publish).transpose()?;
    json["rows"] = rows.into();
    match &arguments.out {
        Some(out) => console.result(json, || format!("Wrote {rows} predictions to {}", out.display())),
        None if console.json => console.result(json, String::new),
        None => Ok(()),
    }
}

/// An optional output with one number for each class, such as the probabilities.
struct Extra {
    key: &'static str,
    prefix: &'static str,
    of: fn(&Predictions, usize) -> Vec<f32>,
}

fn append(json: &mut Value, predictions: &Predictions, kept: &[String], extras: &[Extra]) {
    let push = |list: &mut Value, value: Value| match list {
        Value::Array(values) => values.push(value),
        empty => *empty = json!([value]),
    };
    for row in 0..predictions.rows() {
        push(
            &mut json["predictions"],
            predictions.label(row).map_or_else(|| json!(predictions.number(row)), Value::from),
        );
        for extra in extras {
            push(&mut json[extra.key], (extra.of)(predictions, row).into());
        }
        for (name, cell) in kept.iter().zip(predictions.kept(row)) {
            push(&mut json["columns"][name], cell.into());
        }
        if let Some(file) = predictions.file(row) {
            push(&mut json["files"], file.into());
        }
    }
}

fn csv(
    predictions: &Predictions,
    kept: &[String],
    labels: Option<&[String]>,
    extras: &[Extra],
    with_header: bool,
) -> Vec<u8> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    let mut write = |cells: Vec<Cow<str>>| {
        writer.write_record(cells.iter().map(|cell| cell.as_bytes())).expect("rows of one width go into memory")
    };
    if with_header {
        let endings =
            labels.map_or(vec![String::new()], |labels| labels.iter().map(|label| format!("_{label}")).collect());
        let mut names: Vec<Cow<str>> = kept.iter().map(|name| as_text(name)).collect();
        names.push("prediction".into());
        names.extend(
            extras.iter().flat_map(|extra| endings.iter().map(|ending| format!("{}{ending}", extra.prefix).into())),
        );
        names.extend(predictions.file(0).map(|_| "file".into()));
        write(names);
    }
    for row in 0..predictions.rows() {
        let mut cells: Vec<Cow<str>> = predictions.kept(row).map(as_text).collect();
        cells.extend(predictions.label(row).map(as_text));
        cells.extend(predictions.number(row).map(|number| shortest(number).into()));
        cells.extend(
            extras.iter().flat_map(|extra| (extra.of)(predictions, row)).map(|number| format!("{number:.6}").into()),
        );
        cells.extend(predictions.file(row).map(as_text));
        write(cells);
    }
    writer.into_inner().expect("memory takes all that is written")
}

/// Most predictions are exactly an `f32`, and are formatted as one to avoid spurious digits.
fn shortest(number: f64) -> String {
    if f64::from(number as f32) == number { (number as f32).to_string() } else { number.to_string() }
}

/// A leading apostrophe keeps a spreadsheet from running a name as a formula. Numbers such as `-1` need none.
fn as_text(name: &str) -> Cow<'_, str> {
    let is_formula =
        name.len() > 1 && name.starts_with(['=', '+', '-', '@', '\t', '\r']) && name.parse::<f64>().is_err();
    if is_formula { format!("'{name}").into() } else { name.into() }
}
