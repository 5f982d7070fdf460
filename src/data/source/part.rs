//! One part of a data set, such as its training or test rows, and the dispatch to its reader.

use std::path::{Path, PathBuf};

use super::Rows;
use crate::data::read::cifar::Cifar;
use crate::data::read::{self, Options, Origin, Shard, Sink};
use crate::{Error, Observer, Result};

pub enum Part {
    Idx {
        images: Origin,
        labels: Option<Origin>,
    },
    Cifar {
        cifar: Cifar,
        batches: Vec<PathBuf>,
    },
    CifarArchive {
        path: PathBuf,
        test: bool,
    },
    Npy {
        values: PathBuf,
        labels: Option<PathBuf>,
    },
    Npz {
        path: PathBuf,
        values: String,
        labels: Option<String>,
    },
    Images(PathBuf),
    Libsvm(PathBuf),
    Text(PathBuf),
    /// The path of the file or folder, and at least one shard.
    Parquet(PathBuf, Vec<Shard>),
    Xlsx(PathBuf),
    Xls(PathBuf),
}

impl Part {
    /// Whether the first chunk has no labels. Any read error is left for the full read to report.
    pub fn lacks_labels(&self, options: &Options) -> bool {
        let mut lacks_labels = false;
        let _ = self.read(options, &(), &mut |chunk| {
            let mut labels = chunk.all_labels().flat_map(|labels| &labels.words.list);
            lacks_labels = labels.all(|label| options.missing.among_words(label));
            Err(Error::Interrupted)
        });
        lacks_labels
    }

    pub fn path(&self) -> &Path {
        match self {
            Self::Idx { images, .. } => images.path(),
            Self::Cifar { batches, .. } => &batches[0],
            Self::CifarArchive { path, .. } | Self::Npy { values: path, .. } | Self::Npz { path, .. } => path,
            Self::Images(path) | Self::Libsvm(path) | Self::Text(path) => path,
            Self::Parquet(path, _) | Self::Xlsx(path) | Self::Xls(path) => path,
        }
    }

    /// A short name for use in messages.
    pub fn name(&self) -> String {
        match self {
            Self::Npz { values, .. } => crate::error::quoted(values.trim_end_matches(".npy")),
            Self::CifarArchive { test: true, .. } => "the test batch".into(),
            _ => crate::error::quoted(&self.path().file_name().unwrap_or_default().to_string_lossy()),
        }
    }
}

impl Rows for Part {
    fn run_reader(&self, options: &Options, observer: &dyn Observer, sink: Sink) -> Result<()> {
        match self {
            Self::Idx { images, labels } => read::idx::read(images, labels.as_ref(), sink),
            Self::Cifar { cifar, batches } => read::cifar::read_files(*cifar, batches, sink),
            Self::CifarArchive { path, test } => read::cifar::read_archive(path, *test, sink),
            Self::Npy { values, labels } => read::npy::read_files(values, labels.as_deref(), options, observer, sink),
            Self::Npz { path, values, labels } => {
                read::npy::read_archive(path, values, labels.as_deref(), options, observer, sink)
            }
            Self::Images(root) => read::images::read(root, options, observer, sink),
            Self::Libsvm(path) => read::libsvm::read(path, options, observer, sink),
            Self::Text(path) => read::text::read(path, options, observer, sink),
            #[cfg(feature = "parquet")]
            Self::Parquet(_, shards) => read::parquet::read(shards, options, observer, sink),
            #[cfg(not(feature = "parquet"))]
            Self::Parquet(_, shards) => Err(Error::file(
                &shards[0].path,
                "this is a Parquet file; turn on sparsewolf's `parquet` feature, or save it as CSV",
            )),
            #[cfg(feature = "excel")]
            Self::Xlsx(path) => read::workbook::read_xlsx(path, options, observer, sink),
            #[cfg(feature = "excel")]
            Self::Xls(path) => read::workbook::read_xls(path, options, observer, sink),
            #[cfg(not(feature = "excel"))]
            Self::Xlsx(_) | Self::Xls(_) => {
                Err(self
                    .error("this is a workbook; turn on sparsewolf's `excel` feature, or save the sheet as CSV".into()))
            }
        }
    }

    fn error(&self, problem: String) -> Error {
        Error::file(self.path(), problem)
    }

    fn may_have_totals(&self) -> bool {
        matches!(self, Self::Text(_) | Self::Parquet(..) | Self::Xlsx(_) | Self::Xls(_))
    }

    fn are_picture_files(&self) -> bool {
        matches!(self, Self::Images(_))
    }
}
