use std::path::PathBuf;

use sparsewolf::data::DataConfig;
use sparsewolf::export::{self, CCode, Precision};
use sparsewolf::train::SavedRun;
use sparsewolf::{Error, Observer, Result};

use super::arguments::percentage;
use super::console::{Console, check_not_an_input};

#[derive(clap::Args)]
#[command(after_help = "Examples:
  sparsewolf export runs/mnist --format c --precision int8 --out net.c
  sparsewolf export runs/mnist --format onnx --sparse --out mnist.onnx
  sparsewolf export runs/sfw-if --format model --keep 5 --out small.safetensors")]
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
    /// Rows on which to measure batch norms after --keep, and the ranges for integers, if the run's own are not at hand
    #[arg(long, value_name = "D")]
    data: Option<PathBuf>,
    /// For ONNX: store only the non-zeros. The file is smaller, and runs no faster
    #[arg(long)]
    sparse: bool,
    /// For ONNX: take a table's raw cells, with an input for each column
    #[arg(long)]
    raw_inputs: bool,
    /// For C: the numbers that it stores and computes with [default: f32]
    #[arg(long)]
    precision: Option<Precision>,
    /// The file to write. For C, a header goes beside it, and the functions are named after it
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Format {
    /// A model file of our own, which every command reads
    Model,
    /// A dense PyTorch state dict
    Safetensors,
    /// A graph from raw values to logits, with the scaling inside
    Onnx,
    /// C99 with sparse weights, from raw values to logits; it allocates nothing and needs only libm
    C,
}

pub fn run(arguments: Arguments, console: &Console) -> Result<()> {
    let Arguments { run, format, keep, data, sparse, raw_inputs, precision, out } = arguments;
    if sparse && format == Format::Safetensors {
        return Err(Error::Setting("a state dict is dense; leave out --sparse, or use --format onnx or c".into()));
    }
    if precision.is_some() && format != Format::C {
        return Err(Error::Setting("--precision is for --format c; leave it out, or choose that format".into()));
    }
    if raw_inputs && format != Format::Onnx {
        return Err(Error::Setting(
            "--raw-inputs is for --format onnx; leave it out, since C always has its encoder".into(),
        ));
    }
    check_not_an_input(&out, &[&run].into_iter().chain(&data).map(PathBuf::as_path).collect::<Vec<_>>())?;
    let run = SavedRun::open(&run)?;
    let model = run.thresholded(keep, data.map(DataConfig::new).as_ref(), console)?;
    let model = if precision == Some(Precision::Integer) { run.with_ranges(model) } else { model };
    let notes = match format {
        Format::Model => Vec::new(),
        _ if raw_inputs => model.raw_onnx_notes(),
        _ => model.export_notes(),
    };
    notes.iter().map(String::as_str).chain(model.privacy_note()).for_each(|note| console.note(note));
    let format = match format {
        Format::Model => export::Format::Model,
        Format::Safetensors => export::Format::Safetensors,
        Format::Onnx if raw_inputs && sparse => export::Format::SparseRawOnnx,
        Format::Onnx if raw_inputs => export::Format::RawOnnx,
        Format::Onnx if sparse => export::Format::SparseOnnx,
        Format::Onnx => export::Format::Onnx,
        Format::C => export::Format::C(precision.unwrap_or_default()),
    };
    let others = model.export(&out, format)?;
    let bytes = out.metadata().map_err(Error::io("read", &out))?.len();
    let [header] = &others[..] else { return console.wrote(&out, bytes) };
    let paths = [&out, header].map(|path| path.to_string_lossy());
    let CCode { flash_bytes, ram_bytes, .. } = model.to_c("net", precision.unwrap_or_default())?;
    let result = serde_json::json!({ "out": paths[0], "header": paths[1], "bytes": bytes, "flash_bytes": flash_bytes, "ram_bytes": ram_bytes });
    let [flash, ram] = [flash_bytes, ram_bytes].map(|bytes| super::format::size(bytes as u64));
    console.result(result, || {
        format!("Wrote {} and {}, which need {flash} of flash and {ram} of RAM on a Cortex-M4", paths[0], paths[1])
    })
}
