use std::path::PathBuf;

use serde_json::json;
use sparsewolf::Result;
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
    let (description, schema, saved) = (model.description(), model.schema(), model.to_bytes().len() as u64);
    let columns: Vec<_> = schema
        .columns()
        .into_iter()
        .map(|(name, categories)| json!({ "name": name, "categories": categories }))
        .collect();
    let json = json!({
        "model": description.name(),
        "method": model.method(),
        "shape": schema.shape(),
        "columns": columns,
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
        let (name, method, layers) = (description.name(), model.method(), tables::layers(&model.layers()));
        let column = |(name, categories): (&str, Option<&[String]>)| {
            vec![name.into(), categories.map_or("number".into(), |all| format!("{} categories", all.len()))]
        };
        let columns = if columns.is_empty() {
            String::new()
        } else {
            tables::table(["column", "type"], schema.columns().into_iter().map(column)) + "\n"
        };
        format!(
            "{name}, trained by {method}: {schema}\n\n{columns}{layers}\n{}",
            tables::sizes(saved, model.dense_bytes())
        )
    })
}
