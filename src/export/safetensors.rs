//! Dense safetensors in PyTorch's names and layouts.

use serde::{Deserialize, Serialize};

use super::check_dense_size;
use crate::Result;
use crate::data::Schema;
use crate::model::{Header, Model};
use crate::spec::Description;
use crate::tensor_file::{TensorFile, TensorWriter};

const FORMAT: &str = "export";

#[derive(Serialize)]
struct Metadata<'a> {
    #[serde(flatten)]
    header: Header,
    input_offset: Vec<f32>,
    input_scale: &'a [f32],
}

impl Model {
    /// A PyTorch state dict with dense weights. The metadata has the network and its preprocessing.
    ///
    /// Every node is kept, so that the weights load into a module with the trained shapes.
    pub fn to_dense_safetensors(&self) -> Result<Vec<u8>> {
        check_dense_size(self)?;
        let mut file = TensorWriter::default();
        for (layer, parameters) in self.graph.layers() {
            parameters.write_dense(layer, &mut file);
        }
        let model = self.clone().without_unused_columns();
        let input = &model.schema.input;
        let input_offset = input.raw_offsets().into_iter().map(|offset| offset as f32).collect();
        let metadata = Metadata { header: model.header(), input_offset, input_scale: &input.scale };
        Ok(file.finish(FORMAT, metadata))
    }
}

/// For a state dict that sparsewolf exported, its network, and its schema if the schema has a basis.
pub(crate) fn exported_network(file: &TensorFile) -> Result<Option<(Description, Option<Schema>)>, String> {
    #[derive(Deserialize)]
    struct Described {
        network: String,
        #[serde(flatten)]
        schema: Schema,
    }
    if file.stamp().is_none_or(|(format, _)| format != FORMAT) {
        return Ok(None);
    }
    let Described { network, mut schema } = file.header(FORMAT)?;
    schema.input.migrate(file.version());
    if !schema.is_consistent() {
        return Err("its header is damaged; export it again".into());
    }
    let with_basis = |basis| Schema { input: schema.input.with_basis(basis), target: schema.target.clone() };
    Ok(Some((Description::from_toml(&network)?, schema.input.basis.clone().map(with_basis))))
}
