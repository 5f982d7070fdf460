//! One reader per format. Each hands chunks to a sink, and allocates only as data arrives.

pub mod cifar;
pub mod csv;
mod format;
pub mod idx;
pub mod images;
pub mod libsvm;
pub mod npy;
mod origin;

use std::path::{Path, PathBuf};

use encoding_rs::Encoding;
pub use format::Format;
pub use origin::Origin;

use super::chunk::{CHUNK_VALUES, Chunk, find_column, no_such_column};
use super::{DataConfig, Schema};
use crate::error::{quoted, require};
use crate::{Error, Observer, Result};

type Sink<'a> = &'a mut dyn FnMut(Chunk) -> Result<()>;

/// What the user said of the files, and what a model expects of them.
pub struct Options<'a> {
    config: &'a DataConfig,
    schema: Option<&'a Schema>,
    encoding: Option<&'static Encoding>,
}

impl<'a> Options<'a> {
    pub fn new(config: &'a DataConfig, schema: Option<&'a Schema>) -> Result<Self> {
        let encoding = config.encoding.as_ref().map(|label| {
            Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| {
                Error::Setting(format!("{} is not an encoding; try utf-8, windows-1252 or shift_jis", quoted(label)))
            })
        });
        require!(config.decimal.is_none_or(|mark| ".,".contains(mark)), "the decimal mark is `.` or `,`");
        require!(
            config.image_size.is_none_or(|side| (1..=1024).contains(&side)),
            "the image size must be from 1 to 1024"
        );
        Ok(Self { config, schema, encoding: encoding.transpose()? })
    }

    /// The name of the target column, if the user or the model gives one.
    fn target(&self) -> Option<&str> {
        self.config
            .target
            .as_deref()
            .or(self.schema.map(|schema| schema.target.column()))
            .filter(|name| !name.is_empty())
    }

    /// Which of a table's columns is the target. A file for a trained model may have none.
    fn target_among(
        &self,
        names: &[String],
        has_header: bool,
        observer: &dyn Observer,
    ) -> Result<Option<usize>, String> {
        let found = self.target().and_then(|name| find_column(names, name));
        match (self.schema, self.target()) {
            (None, Some(name)) => found.map(Some).ok_or_else(|| no_such_column(names, name)),
            (None, None) => {
                observer.note(&format!(
                    "the last column, {}, is the target; --target names another",
                    quoted(&names[names.len() - 1])
                ));
                Ok(Some(names.len() - 1))
            }
            (Some(_), _) if has_header => Ok(found),
            // Without a header, only the count of columns tells whether the target is among them.
            (Some(schema), _) => {
                let width =
                    if let super::Layout::Table { width, .. } = schema.input.layout { width } else { schema.width() };
                Ok(found.filter(|_| names.len() == width + 1))
            }
        }
    }
}

fn rows_per_chunk(width: usize) -> usize {
    (CHUNK_VALUES / width.max(1)).clamp(1, 1 << 16).next_multiple_of(if width <= 1 << 14 { 256 } else { 1 })
}

/// What a folder holds, by name, without hidden files.
pub fn entries(folder: &Path) -> Result<Vec<PathBuf>> {
    let list = || folder.read_dir()?.map(|entry| Ok(entry?.path())).collect::<std::io::Result<Vec<PathBuf>>>();
    let mut paths = list().map_err(Error::io("read", folder))?;
    paths.retain(|path| {
        path.file_name().is_some_and(|name| !name.as_encoded_bytes().starts_with(b".") && name != "__MACOSX")
    });
    paths.sort();
    Ok(paths)
}
