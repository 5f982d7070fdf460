//! Telling from its content what a file or folder holds.

use std::path::{Path, PathBuf};

use super::catalogue;
use super::chunk::Chunk;
use super::read::{self, Format, Options, Origin};
use crate::error::listing;
use crate::{Error, Observer, Result};

/// Rows that belong together, and how to read them.
pub(super) enum Part {
    Idx { images: Origin, labels: Option<Origin> },
    Cifar { batches: Vec<PathBuf> },
    CifarArchive { path: PathBuf, test: bool },
    Npy { values: PathBuf, labels: Option<PathBuf> },
    Npz { path: PathBuf, values: String, labels: Option<String> },
    Images(PathBuf),
    Libsvm(PathBuf),
    Csv(PathBuf),
}

impl Part {
    pub fn read(
        &self,
        options: &Options,
        observer: &dyn Observer,
        sink: &mut dyn FnMut(Chunk) -> Result<()>,
    ) -> Result<()> {
        match self {
            Self::Idx { images, labels } => read::idx::read(images, labels.as_ref(), sink),
            Self::Cifar { batches } => read::cifar::read_files(batches, sink),
            Self::CifarArchive { path, test } => read::cifar::read_archive(path, *test, sink),
            Self::Npy { values, labels } => read::npy::read_files(values, labels.as_deref(), options, observer, sink),
            Self::Npz { path, values, labels } => {
                read::npy::read_archive(path, values, labels.as_deref(), options, observer, sink)
            }
            Self::Images(root) => read::images::read(root, options, observer, sink),
            Self::Libsvm(path) => read::libsvm::read(path, options, sink),
            Self::Csv(path) => read::csv::read(path, options, observer, sink),
        }
    }

    pub fn error(&self, problem: impl Into<String>) -> Error {
        let path = match self {
            Self::Idx { images, .. } => images.path(),
            Self::Cifar { batches } => &batches[0],
            Self::CifarArchive { path, .. } | Self::Npy { values: path, .. } | Self::Npz { path, .. } => path,
            Self::Images(path) | Self::Libsvm(path) | Self::Csv(path) => path,
        };
        Error::file(path, problem)
    }
}

pub(super) struct Source {
    pub main: Part,
    pub test: Option<Part>,
}

impl Source {
    pub fn find(path: &Path, observer: &dyn Observer) -> Result<Self> {
        if catalogue::contains(path) {
            return catalogue::open(&path.to_string_lossy(), observer);
        }
        match path.metadata() {
            Ok(metadata) if metadata.is_dir() => Self::in_folder(path),
            Ok(metadata) if metadata.is_file() => Self::in_file(path),
            Ok(_) => Err(Error::file(path, "this is a pipe or a device; save the data to a file first")),
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => Err(catalogue::not_found(path)),
            Err(error) => Err(Error::io("read", path)(error)),
        }
    }

    pub fn into_test(self) -> Part {
        self.test.unwrap_or(self.main)
    }

    fn only(main: Part) -> Self {
        Self { main, test: None }
    }

    pub fn in_file(path: &Path) -> Result<Self> {
        let path = path.to_owned();
        Ok(match Format::of(&path)? {
            Format::Idx { dimensions: 1 } => {
                return Err(Error::file(&path, "these are labels only; give the folder that holds the images too"));
            }
            Format::Idx { .. } => {
                let labels = sibling(&path, |name| Some(name.replace("images", "labels").replace("idx3", "idx1")));
                Self::only(Part::Idx { images: Origin::File(path), labels: labels.map(Origin::File) })
            }
            Format::Cifar => Self::only(Part::Cifar { batches: vec![path] }),
            Format::Tar => Self {
                main: Part::CifarArchive { path: path.clone(), test: false },
                test: Some(Part::CifarArchive { path, test: true }),
            },
            Format::Npy => Self::only(Part::Npy { labels: sibling(&path, read::npy::labels_name), values: path }),
            Format::Zip => {
                let arrays = read::npy::arrays_in(&path)?;
                let part = |(values, labels)| Part::Npz { path: path.clone(), values, labels };
                let (main, test) = read::npy::pair_up(&arrays).map_err(|problem| Error::file(&path, problem))?;
                Self { main: part(main), test: test.map(part) }
            }
            Format::Image => Self::only(Part::Images(path)),
            Format::Libsvm => Self::only(Part::Libsvm(path)),
            Format::Csv => Self::only(Part::Csv(path)),
        })
    }

    pub fn in_folder(folder: &Path) -> Result<Self> {
        let (folders, files): (Vec<PathBuf>, Vec<PathBuf>) =
            read::entries(folder)?.into_iter().partition(|path| path.is_dir());
        let named = |paths: &[PathBuf], test: fn(&str) -> bool| -> Vec<PathBuf> {
            paths.iter().filter(|path| test(&name(path))).cloned().collect()
        };

        let batches = named(&files, |name| name.starts_with("data_batch") && name.contains(".bin"));
        let test_batch = named(&files, |name| name.starts_with("test_batch.bin"));
        if !batches.is_empty() || !test_batch.is_empty() {
            return Self::of_parts(
                [batches, test_batch].map(|batches| Ok((!batches.is_empty()).then_some(Part::Cifar { batches }))),
                folder,
            );
        }
        if let [inner] = &named(&folders, |name| name == "cifar-10-batches-bin")[..] {
            return Self::in_folder(inner);
        }
        if let [train] = &named(&folders, |name| ["train", "training"].contains(&name))[..] {
            let test =
                [named(&folders, |name| name.starts_with("test")), named(&folders, |name| name.starts_with("val"))]
                    .concat();
            return Ok(Self {
                main: Self::in_folder(train)?.main,
                test: test.first().map(|test| Self::in_folder(test).map(Self::into_test)).transpose()?,
            });
        }
        if read::images::lie_under(&folders, &files) {
            return Ok(Self::only(Part::Images(folder.into())));
        }

        let mut found = Vec::new();
        for path in &files {
            // An unpacked copy beside its archive counts once.
            if path.extension().is_some_and(|extension| extension == "gz") && files.contains(&path.with_extension("")) {
                continue;
            }
            let claims_idx = name(path).contains("ubyte") || name(path).contains(".idx");
            match Format::of(path) {
                Ok(format @ Format::Idx { .. }) => found.push((path.clone(), format)),
                Ok(_) if claims_idx => {
                    return Err(Error::file(path, "this is not an IDX file, despite its name; download it again"));
                }
                Ok(format) if !is_documentation(&name(path)) => found.push((path.clone(), format)),
                Err(error) if claims_idx => return Err(error),
                _ => {}
            }
        }
        if found.iter().any(|(_, format)| matches!(format, Format::Idx { .. })) {
            found.retain(|(_, format)| matches!(format, Format::Idx { .. }));
        }
        if let [(path, format)] = &found[..]
            && matches!(format, Format::Tar | Format::Zip)
        {
            return Self::in_file(path);
        }
        let (test, train): (Vec<_>, Vec<_>) = found.into_iter().partition(|(path, _)| is_test(&name(path)));
        Self::of_parts([train, test].map(|files| one_part(folder, files)), folder)
    }

    fn of_parts([train, test]: [Result<Option<Part>>; 2], folder: &Path) -> Result<Self> {
        match (train?, test?) {
            (Some(main), test) => Ok(Self { main, test }),
            (None, Some(main)) => Ok(Self::only(main)),
            (None, None) => Err(Error::file(
                folder,
                "no data found here; expected IDX files, CIFAR-10 batches, a table, arrays, or one folder of images per class",
            )),
        }
    }
}

/// The part that a folder's training files, or its test files, make up.
fn one_part(folder: &Path, mut files: Vec<(PathBuf, Format)>) -> Result<Option<Part>> {
    let labels_of_others: Vec<PathBuf> =
        files.iter().filter_map(|(path, _)| sibling(path, read::npy::labels_name)).collect();
    files.retain(|(path, format)| *format != Format::Npy || !labels_of_others.contains(path));
    if files.iter().any(|(path, _)| name(path).contains("train")) && !matches!(files[0].1, Format::Idx { .. }) {
        files.retain(|(path, _)| name(path).contains("train"));
    }
    files.sort_by_key(|(_, format)| *format == Format::Idx { dimensions: 1 });
    match &files[..] {
        [] => Ok(None),
        [(path, _)] => Ok(Some(Source::in_file(path)?.main)),
        [(images, Format::Idx { dimensions: 2.. }), (labels, Format::Idx { dimensions: 1 })] => {
            Ok(Some(Part::Idx { images: Origin::File(images.clone()), labels: Some(Origin::File(labels.clone())) }))
        }
        _ => Err(Error::file(
            folder,
            format!(
                "it holds several data files ({}); name the one to use",
                listing(files.iter().map(|(path, _)| name(path)))
            ),
        )),
    }
}

fn name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().to_lowercase()
}

pub(super) fn is_test(name: &str) -> bool {
    name.split(|c: char| !c.is_alphanumeric()).any(|word| ["test", "testing", "t10k"].contains(&word))
        || name.trim_end_matches(".gz").ends_with(".t")
}

fn is_documentation(name: &str) -> bool {
    ["readme", "license", "licence"].iter().any(|stem| name.starts_with(stem))
        || [".md", ".names", ".json", ".toml", ".py"].iter().any(|end| name.ends_with(end))
}

/// Another file in the same folder, whose name `rename` derives from this one's.
fn sibling(path: &Path, rename: impl Fn(&str) -> Option<String>) -> Option<PathBuf> {
    let other = path.with_file_name(rename(path.file_name()?.to_str()?)?);
    (other != path && other.is_file()).then_some(other)
}
