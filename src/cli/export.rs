use std::path::PathBuf;

use sparsewolf::data::RawValue;
use sparsewolf::model::Model;
use sparsewolf::{Observer, Result};

use super::arguments::percentage;
use super::console::{Console, keep_apart};

#[derive(clap::Args)]
#[command(after_help = "Examples:
  sparsewolf export runs/mnist --format onnx --out mnist.onnx
  sparsewolf export runs/sfw-if --format safetensors --keep 5 --out dense.safetensors")]
pub struct Arguments {
    /// A run's folder, or its model file
    #[arg(value_name = "RUN")]
    run: PathBuf,
    /// The file's format
    #[arg(long)]
    format: Format,
    /// Keep only this percentage of each constrained layer's weights
    #[arg(long, value_name = "PERCENT", default_value = "100", value_parser = percentage)]
    keep: f64,
    /// The file to write
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    /// A dense PyTorch state dict
    Safetensors,
    /// A graph from raw values to logits, with the scaling inside
    Onnx,
}

pub fn run(arguments: Arguments, console: &Console) -> Result<()> {
    keep_apart(&arguments.out, &[&arguments.run])?;
    let model = Model::load(&arguments.run)?.thresholded(arguments.keep)?;
    let bytes = match arguments.format {
        Format::Safetensors => model.to_dense_safetensors()?,
        Format::Onnx => model.to_onnx()?,
    };
    explain_inputs(&model.schema().raw_values(), console);
    console.save(&arguments.out, &bytes)
}

/// An export takes numbers only, so the user must turn dates and text into them.
fn explain_inputs(values: &[RawValue], console: &Console) {
    if values.iter().any(|value| !value.used) {
        console.note("a row keeps its places for the columns that the model does not need; give NaN there");
    }
    for values in values.chunk_by(|a, b| a.column == b.column).filter(|values| values[0].used) {
        let how = match values[0].kind {
            "text" => format!(
                "{} values, one for each word: {}. Words are runs of letters in lower case, runs of digits with each as 0, and other signs",
                values.len(),
                values[0].given_as
            ),
            "date" | "time" => values.iter().map(|value| value.given_as).collect::<Vec<_>>().join("; then "),
            _ => continue,
        };
        console
            .note(&format!("give column {:?} as {how}. `inspect --json` lists all values in order", values[0].column));
    }
}
