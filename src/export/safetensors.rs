//! Dense safetensors in PyTorch's names and layouts.

use serde::{Deserialize, Serialize};

use super::check_dense_size;
use crate::Result;
use crate::model::{Header, Model};
use crate::spec::Description;
use crate::tensor_file::{TensorFile, TensorWriter};

const FORMAT: &str = "export";
const VERSION: u32 = 1;

#[derive(Serialize)]
struct Metadata<'a> {
    #[serde(flatten)]
    header: Header,
    input_offset: &'a [f32],
    input_scale: &'a [f32],
}

impl Model {
    /// A PyTorch state dict with dense weights. The metadata has the network and its preprocessing.
    pub fn to_dense_safetensors(&self) -> Result<Vec<u8>> {
        check_dense_size(self)?;
        let mut file = TensorWriter::default();
        for (layer, parameters) in self.graph.layers() {
            parameters.write_dense(layer, &mut file);
        }
        let input = &self.schema.input;
        let metadata =
            Metadata { header: self.header(), input_offset: &input.raw_offsets(), input_scale: &input.scale };
        Ok(file.finish(FORMAT, VERSION, metadata))
    }
}

/// The network of a state dict, if it is one that we exported.
pub(crate) fn exported_description(file: &TensorFile) -> Result<Option<Description>, String> {
    #[derive(Deserialize)]
    struct Described {
        network: String,
    }
    if file.stamp().is_none_or(|(format, _)| format != FORMAT) {
        return Ok(None);
    }
    let Described { network } = file.header(FORMAT, VERSION)?;
    Description::from_toml(&network).map(Some)
}
