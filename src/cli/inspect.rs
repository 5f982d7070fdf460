use std::path::PathBuf;

use serde_json::json;
use sparsewolf::Result;
use sparsewolf::data::RawValue;
use sparsewolf::model::Model;

use super::console::Console;
use super::tables;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  sparsewolf inspect runs/mnist
  sparsewolf inspect runs/churn --toml > network.toml")]
pub struct Arguments {
    /// A run's folder, or its model file
    #[arg(value_name = "RUN")]
    run: PathBuf,
    /// Print only the network and its recipe, as `train --model` reads them
    #[arg(long)]
    toml: bool,
}

pub fn run(arguments: Arguments, console: &Console) -> Result<()> {
    let model = Model::load(&arguments.run)?;
    let description = model.description();
    let schema = model.schema();
    let saved = model.to_bytes().len() as u64;
    let values = schema.raw_values();
    let json = json!({
        "model": description.name(),
        "method": model.method(),
        "shape": schema.shape(),
        "columns": values,
        "labels": schema.labels(),
        "layers": model.layers(),
        "model_bytes": saved,
        "dense_bytes": model.dense_bytes(),
        "network": description.to_toml(),
    });
    console.result(json, || {
        if arguments.toml {
            return description.to_toml();
        }
        let name = description.name();
        let method = model.method();
        let columns = if values.is_empty() { String::new() } else { columns(&values) + "\n" };
        let layers = tables::layers(&model.layers());
        format!(
            "{name}, trained by {method}: {schema}\n\n{columns}{layers}\n{}",
            tables::sizes(saved, model.dense_bytes())
        )
    })
}

fn columns(values: &[RawValue]) -> String {
    let row = |values: &[RawValue]| {
        let kind = match (values[0].kind, values[0].categories) {
            ("category", Some(categories)) => format!("{} categories", categories.len()),
            ("text", _) => format!("text, {} words", values.len()),
            (kind, _) => kind.into(),
        };
        vec![values[0].column.into(), kind]
    };
    tables::table(["column", "type"], values.chunk_by(|a, b| a.column == b.column).map(row))
}
