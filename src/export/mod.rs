//! One file a format, each walking a model's graph. They add their methods to [`Model`].

mod onnx;
mod safetensors;

pub(crate) use self::safetensors::exported_network;
use crate::Result;
use crate::error::require;
use crate::model::Model;

/// Protobuf cannot hold more, and a wide sparse model would be far larger.
fn check_dense_size(model: &Model) -> Result<()> {
    let gigabytes = model.dense_bytes() as f64 / 1e9;
    require!(
        gigabytes < 2.0,
        "made dense, this model takes {gigabytes:.1} GB, and an export is limited to 2; use it through `predict` or the library"
    );
    Ok(())
}
