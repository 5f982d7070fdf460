use std::collections::{HashMap, HashSet};
use std::path::PathBuf;

use serde_json::json;
use sparsewolf::Result;
use sparsewolf::data::RawValue;
use sparsewolf::model::{Model, RankedColumn};

use super::console::Console;
use super::{format, tables};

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
    let ranked = model.ranked_columns();
    let mut json = json!({
        "model": description.name(),
        "method": model.method(),
        "shape": schema.shape(),
        "columns": values,
        "features": schema.used_features().map(|(_, indices)| indices),
        "ranked_columns": ranked,
        "labels": schema.labels(),
        "layers": model.layers(),
        "network_sparsity": model.sparsity(),
        "model_bytes": saved,
        "dense_bytes": model.dense_bytes(),
        "network": description.to_toml(),
    });
    super::json::add_outputs(&mut json, schema);
    console.result(json, || {
        if arguments.toml {
            return description.to_toml();
        }
        let name = description.name();
        let method = model.method();
        let columns = if ranked.is_empty() { String::new() } else { columns(&ranked, &values) + "\n" };
        let layers = tables::layers(&model);
        format!(
            "{name}, trained by {method}: {schema}\n\n{columns}{layers}\n{}",
            format::sizes(saved, model.dense_bytes())
        )
    })
}

/// Lists all columns of a table, or the most important features of other data.
fn columns(ranked: &[RankedColumn], values: &[RawValue]) -> String {
    const MAX_FEATURES: usize = 20;
    let kind = |values: &[RawValue]| match (values[0].kind, values[0].categories) {
        ("category", Some(categories)) => format!("{} categories", categories.len()),
        ("text", _) => format!("text, {} words", values.len()),
        (kind, _) => kind.into(),
    };
    let by_column = || values.chunk_by(|a, b| a.column == b.column);
    let kinds: HashMap<&str, String> = by_column().map(|values| (values[0].column, kind(values))).collect();
    let row = |RankedColumn { column, importance, .. }: &RankedColumn| {
        let kind = kinds.get(column.as_str()).map_or("number", String::as_str);
        vec![column.clone(), kind.into(), format::percent((*importance).into())]
    };
    let shown = if values.is_empty() { MAX_FEATURES } else { ranked.len() };
    let table = tables::table(["column", "type", "importance"], ranked.iter().take(shown).map(row));
    let in_table: HashSet<&str> = ranked.iter().map(|ranked| ranked.column.as_str()).collect();
    let others = |title: &str, are_needed: bool| {
        let columns = by_column().map(|values| &values[0]).filter(|value| !in_table.contains(value.column));
        let names: Vec<&str> = columns.filter(|value| value.used == are_needed).map(|value| value.column).collect();
        match names[..] {
            [] => String::new(),
            _ => format!("\n{title}: {}\n", names.join(", ").replace(char::is_control, " ")),
        }
    };
    table + &others("Without effect, but `predict` still asks for them", true) + &others("Not used", false)
}
