//! One reader per file format. Each passes chunks of rows to a sink, and allocates only as data arrives.

mod axes;
mod cells;
mod chunk;
pub mod cifar;
mod format;
pub mod idx;
pub mod images;
pub mod libsvm;
pub mod npy;
mod options;
mod origin;
#[cfg(feature = "parquet")]
pub mod parquet;
#[cfg(feature = "excel")]
mod sheet;
mod table;
pub mod text;
mod unpack;
#[cfg(feature = "excel")]
pub mod workbook;

use std::path::{Path, PathBuf};

pub use self::axes::Axes;
pub use self::cells::{Cells, Numbers, Words};
pub use self::chunk::{Array, Chunk, Heading, LabelKind, Labelled, Labels, Role, Table, Values};
pub use self::format::{Format, PACKED, has_word, is_test};
pub use self::options::{Dialect, Expected, ExpectedColumn, Form, Options};
pub use self::origin::Origin;
pub use self::table::Selection;
use crate::{Error, Result};

/// One of the Parquet files that make up a table.
#[derive(Clone)]
pub struct Shard {
    pub path: PathBuf,
    /// The partition columns from the `key=value` folders in the path.
    #[cfg_attr(not(feature = "parquet"), expect(dead_code))]
    pub keys: Vec<(String, String)>,
}

pub type Sink<'a> = &'a mut dyn FnMut(Chunk) -> Result<()>;

pub fn rows_per_chunk(width: usize) -> usize {
    let rows = (chunk::CHUNK_VALUES / width.max(1)).clamp(1, 1 << 16);
    if width <= 1 << 14 { rows.next_multiple_of(256) } else { rows }
}

/// Lists a folder's entries, sorted by name, without hidden files.
pub fn entries(folder: &Path) -> Result<Vec<PathBuf>> {
    let list = || folder.read_dir()?.map(|entry| Ok(entry?.path())).collect::<std::io::Result<Vec<PathBuf>>>();
    let mut paths = list().map_err(Error::io("read", folder))?;
    paths.retain(|path| {
        path.file_name().is_some_and(|name| !name.as_encoded_bytes().starts_with(b".") && name != "__MACOSX")
    });
    paths.sort();
    Ok(paths)
}

/// Runs another crate's reader, and turns its error or its panic on a damaged file into an error.
#[cfg(any(feature = "excel", feature = "parquet"))]
fn guarded<T, E: std::fmt::Display>(path: &Path, read: impl FnOnce() -> Result<T, E>) -> Result<T> {
    let damaged = |reason: String| {
        Error::file(
            path,
            format!("the file is damaged, or of a kind that cannot be read ({reason}); save it again, or as CSV"),
        )
    };
    match std::panic::catch_unwind(std::panic::AssertUnwindSafe(read)) {
        Ok(result) => result.map_err(|error| damaged(error.to_string())),
        Err(_) => Err(damaged("its parts contradict each other".into())),
    }
}

/// Counts one kind of finding and keeps the first few locations, to report them in a single note.
#[derive(Default)]
pub struct Places {
    first: Vec<String>,
    count: usize,
}

impl Places {
    pub fn add(&mut self, location: impl FnOnce() -> String) {
        const MAX_NAMED: usize = 5;
        if self.count < MAX_NAMED {
            self.first.push(location());
        }
        self.count += 1;
    }

    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    pub fn add_line(&mut self, line: u64) {
        self.add(|| format!("line {line}"));
    }

    /// Reports "{what}: {count} ({locations})", unless the count is 0.
    pub fn note(&self, what: &str, observer: &dyn crate::Observer) {
        let more = if self.count > self.first.len() { ", ..." } else { "" };
        if self.count > 0 {
            observer.say(&format!("{what}: {} ({}{more})", self.count, self.first.join(", ")));
        }
    }
}
