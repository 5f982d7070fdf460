//! Writing an export.

use std::path::{Path, PathBuf};

use super::Precision;
use crate::error::require;
use crate::files::write_atomically;
use crate::model::Model;
use crate::{Draft, Error, Result};

/// What [`Model::export`] writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// A model file, as [`Model::save`] writes it.
    Model,
    /// A dense PyTorch state dict.
    Safetensors,
    /// A dense ONNX graph.
    Onnx,
    /// An ONNX graph that stores only the non-zeros.
    SparseOnnx,
    /// A dense ONNX graph with an input for each column of a table.
    RawOnnx,
    /// As `RawOnnx`, but storing only the non-zeros.
    SparseRawOnnx,
    /// C99, with functions that are named after the file.
    C(Precision),
}

impl Model {
    /// Writes `path` atomically. Returns any other files written: for C, the header.
    pub fn export(&self, path: impl AsRef<Path>, format: Format) -> Result<Vec<PathBuf>> {
        let bytes = match format {
            Format::Model => self.clone().without_unused_columns().to_bytes(),
            Format::Safetensors => self.to_dense_safetensors()?,
            Format::Onnx => self.to_onnx()?,
            Format::SparseOnnx => self.to_sparse_onnx()?,
            Format::RawOnnx | Format::SparseRawOnnx => self.to_raw_onnx(format == Format::SparseRawOnnx)?,
            Format::C(precision) => return self.export_c(path.as_ref(), precision).map(|header| vec![header]),
        };
        write_atomically(path.as_ref(), &bytes).map(|()| Vec::new())
    }

    fn export_c(&self, path: &Path, precision: Precision) -> Result<PathBuf> {
        let Some(name) = path.file_stem().filter(|_| path.extension().is_some_and(|extension| extension == "c")) else {
            return Err(Error::setting(format!("{} does not end in .c; give it a name such as net.c", path.display())));
        };
        let code = self.to_c(&name.to_string_lossy(), precision)?;
        let header = path.with_extension("h");
        require!(
            !header.is_file()
                || !std::fs::read(&header).is_ok_and(|old| !old.starts_with(first_words(&code.header).as_bytes())),
            "{} is not from an export, and the header would replace it; move it, or choose another name",
            header.display()
        );
        // Both are written before either is replaced, since they must match.
        let mut drafts = [Draft::new(path)?, Draft::new(&header)?];
        drafts[0].append(code.source.as_bytes())?;
        drafts[1].append(code.header.as_bytes())?;
        drafts.into_iter().try_for_each(Draft::publish)?;
        Ok(header)
    }
}

/// The header's first sentence, which names the generator.
fn first_words(header: &str) -> &str {
    header.split('.').next().unwrap_or(header)
}
