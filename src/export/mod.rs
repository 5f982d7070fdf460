//! Exports for other runtimes. [`export`](Model::export) writes the files, and these methods give their contents:
//!
//! | Method | Gives | Sparse |
//! |---|---|---|
//! | [`to_c`](Model::to_c) | a C99 source and its header, with their flash and RAM | in size and in time |
//! | [`to_sparse_onnx`](Model::to_sparse_onnx) | an ONNX graph | in size |
//! | [`to_raw_onnx`](Model::to_raw_onnx) | an ONNX graph that reads a table's cells | in size, if you ask |
//! | [`to_onnx`](Model::to_onnx) | an ONNX graph | no |
//! | [`to_dense_safetensors`](Model::to_dense_safetensors) | a PyTorch state dict | no |

mod budget;
mod c;
mod columns;
mod file;
mod onnx;
mod row;
mod safetensors;

pub(crate) use self::c::feature_bytes;
pub use self::c::{CCode, Precision};
pub use self::file::Format;
pub(crate) use self::safetensors::exported_network;
use crate::Result;
use crate::error::require;
use crate::model::Model;

impl Model {
    /// An equivalent model without the nodes and columns that have no path to an output.
    fn pruned(&self) -> Self {
        let mut model = self.clone();
        model.graph.prune(&mut model.description);
        model.without_unused_columns()
    }
}

/// Limits dense exports to protobuf's 2 GB, which a wide sparse model could far exceed.
fn check_dense_size(model: &Model) -> Result<()> {
    let gigabytes = (size_of::<f32>() * model.graph.dense_size()) as f64 / 1e9;
    require!(
        gigabytes < 2.0,
        "made dense, this model takes {gigabytes:.1} GB, and a dense export is limited to 2; export it as C or as sparse ONNX, or use it through `predict`"
    );
    Ok(())
}
