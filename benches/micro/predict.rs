//! The time to predict batches of several sizes, as JSON for `predict.py`.

use std::path::Path;

use sparsewolf::model::Model;
use sparsewolf::{Error, Result};

use crate::median;

/// `rows` is a file of raw rows, as little-endian `f32`s. Each call takes the next batch of them.
/// Their outputs are left beside it, for the peers to be checked against.
pub fn run(run: &str, precision: &str, rows: &str, batch_sizes: &[&str]) -> Result<()> {
    let bytes = std::fs::read(rows).map_err(Error::io("read", Path::new(rows)))?;
    let outputs_file = Path::new(rows).with_file_name("outputs.f32");
    let rows: Vec<f32> = bytes.as_chunks().0.iter().copied().map(f32::from_le_bytes).collect();
    let model = Model::load(run)?;
    let mut predictor = if precision == "integer" { model.in_integers()?.predictor() } else { model.predictor() };
    let outputs: Vec<u8> = model.predictor().outputs(&rows)?.into_iter().flat_map(f32::to_le_bytes).collect();
    std::fs::write(&outputs_file, outputs).map_err(Error::io("write", &outputs_file))?;

    let mut seconds = Vec::new();
    for size in batch_sizes {
        let size: usize = size.parse().expect("a batch size is a number");
        let mut batches = rows.chunks_exact(size * model.schema().width()).cycle();
        let mut next = || batches.next().expect("the file holds a batch");
        seconds.push(match size {
            1 => median(|| predictor.output(next()).map(|output| output[0])),
            _ => median(|| predictor.outputs(next())),
        });
    }
    println!("{}", serde_json::json!(seconds));
    Ok(())
}
