//! The time to predict one row, and 256, as JSON for `speed.py`.

use std::path::Path;

use sparsewolf::model::Model;
use sparsewolf::{Error, Result};

use crate::median;

/// `rows` is a file of 256 raw rows, as little-endian `f32`s.
pub fn run(run: &str, rows: &str) -> Result<()> {
    let bytes = std::fs::read(rows).map_err(Error::io("read", Path::new(rows)))?;
    let rows: Vec<f32> = bytes.as_chunks().0.iter().copied().map(f32::from_le_bytes).collect();
    let mut predictor = Model::load(run)?.predictor();
    let batch = median(|| predictor.outputs(&rows));
    let mut single = rows.chunks(rows.len() / 256).cycle();
    let one = median(|| single.next().map(|row| predictor.output(row).map(|output| output[0])));
    println!("{}", serde_json::json!({ "1": one, "256": batch }));
    Ok(())
}
