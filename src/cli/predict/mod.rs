mod rows;

use std::path::PathBuf;

use serde_json::json;
use sparsewolf::data::Task;
use sparsewolf::model::Model;
use sparsewolf::{DeviceKind, Draft, Error, Observer, Result};

use self::rows::{Columns, as_text};
use super::arguments::{Arithmetic, Reading, Threads, count};
use super::console::{Console, check_not_an_input};

#[derive(clap::Args)]
#[command(after_help = "Examples:
  sparsewolf predict runs/churn --data new.csv --out predictions.csv
  sparsewolf predict runs/pets --data photos/ --probabilities
  sparsewolf predict runs/churn --data new.csv --explain 3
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
    /// Add the K most probable classes or tags, with their probabilities. For tags, these are the prediction too
    #[arg(long, value_name = "K", value_parser = count())]
    top: Option<usize>,
    /// Add the K columns that moved each prediction most, with their signed amounts
    #[arg(long, value_name = "K", value_parser = count())]
    explain: Option<usize>,
    /// Add the probability of each class or tag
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
    let schema = model.schema();
    if schema.task() == Task::Regression && (arguments.probabilities || arguments.top.is_some()) {
        let flag = if arguments.probabilities { "--probabilities" } else { "--top" };
        return Err(Error::Setting(format!("a regression has no labels or probabilities; leave out {flag}").into()));
    }
    let predictor = match arguments.explain {
        Some(count) => model.explaining_predictor(count, arguments.device)?,
        None => model.predictor_on(arguments.device)?,
    };

    let mut draft = arguments.out.as_deref().map(Draft::new).transpose()?;
    let mut data = arguments.reading.config(arguments.data);
    data.keep_columns = arguments.keep_columns;
    let columns = Columns {
        schema,
        kept: &data.keep_columns,
        top: arguments.top.unwrap_or(0).min(schema.labels().map_or(0, <[String]>::len)),
        reasons: arguments.explain.map(|count| count.min(schema.width())),
        has_probabilities: arguments.probabilities,
        has_logits: arguments.logits,
    };
    let mut rows = 0;
    let mut guarded_cells = 0;
    let mut json = json!({ "labels": schema.labels() });
    super::json::add_outputs(&mut json, schema);
    predictor.predict(&data, console, |predictions| {
        let bytes = || columns.csv(predictions, rows == 0);
        match &mut draft {
            Some(draft) => draft.append(&bytes())?,
            None if console.json => columns.append(&mut json, predictions),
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
