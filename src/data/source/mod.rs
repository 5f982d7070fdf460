//! Detects what data a file or folder holds, from its content.

mod folder;
mod named;
mod part;
mod pipe;
mod rows;

use std::path::Path;

pub use self::part::Part;
pub use self::pipe::with_pipe_as_file;
pub use self::rows::{MAX_ROWS, Rows};
use super::catalogue;
use super::read::{self, Format, Origin, Shard};
use crate::{Error, Observer, Result};

pub struct Source {
    pub main: Part,
    pub test: Option<Part>,
}

impl Source {
    pub fn find(path: &Path, observer: &dyn Observer) -> Result<Self> {
        if catalogue::contains(path) {
            return named::open(&path.to_string_lossy(), observer);
        }
        if pipe::is_pipe(path) {
            return Err(Error::file(
                path,
                "training reads its data more than once, so it takes no pipe; save the data to a file first",
            ));
        }
        match path.metadata() {
            Ok(metadata) if metadata.is_dir() => Self::in_folder(path, observer),
            Ok(_) => Self::in_file(path),
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => Err(catalogue::not_found(path)),
            Err(error) => Err(Error::io("read", path)(error)),
        }
    }

    pub fn into_test(self, observer: &dyn Observer) -> Part {
        if let Some(test) = &self.test {
            observer
                .say(&format!("the data has a training and a test part, and these are the rows of {}", test.name()));
        }
        self.test.unwrap_or(self.main)
    }

    fn only(main: Part) -> Self {
        Self { main, test: None }
    }

    fn in_file(path: &Path) -> Result<Self> {
        let path = path.to_owned();
        Ok(match Format::of(&path)? {
            Format::Idx { is_labels: true } => {
                return Err(Error::file(&path, "these are labels only; give the folder that holds the images too"));
            }
            Format::Idx { .. } => {
                let labels = sibling(&path, idx_labels_among).map(Origin::File);
                Self::only(Part::Idx { images: Origin::File(path), labels })
            }
            Format::Cifar(cifar) => Self::only(Part::Cifar { cifar, batches: vec![path] }),
            Format::Tar => Self {
                main: Part::CifarArchive { path: path.clone(), test: false },
                test: Some(Part::CifarArchive { path, test: true }),
            },
            Format::Npy => Self::only(Part::Npy { labels: sibling(&path, read::npy::labels_among), values: path }),
            Format::Zip => Self::in_zip(&path)?,
            Format::Xls => Self::only(Part::Xls(path)),
            Format::Parquet => Self::only(Part::Parquet(path.clone(), vec![Shard { path, keys: Vec::new() }])),
            Format::Image => Self::only(Part::Images(path)),
            Format::Libsvm => Self::only(Part::Libsvm(path)),
            Format::Text => Self::only(Part::Text(path)),
        })
    }

    fn in_zip(path: &Path) -> Result<Self> {
        let mut names = read::npy::names_in(path)?;
        let has = |wanted: &str| names.iter().any(|name| name.eq_ignore_ascii_case(wanted));
        if has("xl/workbook.xml") {
            return Ok(Self::only(Part::Xlsx(path.into())));
        }
        if has("xl/workbook.bin") || has("content.xml") {
            return Err(Error::file(
                path,
                "this workbook is neither .xlsx nor .xls; save it as one of those, or as CSV",
            ));
        }
        names.retain(|name| name.ends_with(".npy"));
        let (main, test) = read::npy::pair_up(&names).map_err(|problem| Error::file(path, problem))?;
        let part = |(values, labels)| Part::Npz { path: path.into(), values, labels };
        Ok(Self { main: part(main), test: test.map(part) })
    }
}

fn idx_labels_among<'a>(name: &str, others: &'a [String]) -> Option<&'a String> {
    let start = format!("{}labels", name.split_once("images")?.0);
    others.iter().find(|other| other.starts_with(&start) && other.contains("idx"))
}

/// Finds a file in the same folder as `path`. `choose` receives the name of `path` and the names of all files.
fn sibling(
    path: &Path,
    choose: impl for<'a> Fn(&str, &'a [String]) -> Option<&'a String>,
) -> Option<std::path::PathBuf> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let names: Vec<String> =
        read::entries(folder).ok()?.iter().filter_map(|path| Some(path.file_name()?.to_str()?.into())).collect();
    choose(path.file_name()?.to_str()?, &names).map(|name| path.with_file_name(name))
}
