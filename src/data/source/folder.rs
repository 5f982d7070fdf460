//! Detects how a data set is laid out in a folder.

use std::path::{Path, PathBuf};

use super::{Part, Source, sibling};
use crate::data::read::cifar::Cifar;
use crate::data::read::images::{FORMATS, is_image_file};
use crate::data::read::{self, Format, Origin, PACKED, Shard, has_word, is_test};
use crate::error::listing;
use crate::message::key::TEST;
use crate::{Error, Observer, Result};

/// The maximum number of nested wrapper folders to descend through.
const MAX_DEPTH: usize = 4;
/// The number of files sampled to detect a folder of pictures.
const SAMPLED_FILES: usize = 50;

struct Folder<'a> {
    path: &'a Path,
    folders: Vec<PathBuf>,
    files: Vec<PathBuf>,
}

impl Source {
    pub fn in_folder(path: &Path, observer: &dyn Observer) -> Result<Self> {
        Folder::open(path)?.source(0, observer)
    }

    fn of_parts(train: Option<Part>, test: Option<Part>) -> Option<Self> {
        match train {
            Some(main) => Some(Self { main, test }),
            None => test.map(Self::only),
        }
    }
}

impl<'a> Folder<'a> {
    fn open(path: &'a Path) -> Result<Self> {
        let (folders, files) = read::entries(path)?.into_iter().partition(|path| path.is_dir());
        Ok(Self { path, folders, files })
    }

    fn source(&self, depth: usize, observer: &dyn Observer) -> Result<Source> {
        if let Some(source) = self.cifar_batches() {
            return Ok(source);
        }
        if self.path.join("_delta_log").is_dir() {
            let problem = "it is a Delta table, whose files also hold rows that were deleted; save it as plain Parquet";
            return Err(Error::file(self.path, problem));
        }
        if let shards @ [_, ..] = &self.partitions(&[])?[..]
            && !self.is_split_by_key()
        {
            return Ok(Source::only(Part::Parquet(self.path.into(), shards.to_vec())));
        }
        if depth < MAX_DEPTH
            && let Some(source) = self.parts_in_folders(depth, observer)?
        {
            return Ok(source);
        }
        if self.holds_pictures() {
            return Ok(Source::only(Part::Images(self.path.into())));
        }
        if let Some(source) = self.parts_in_files(observer)? {
            return Ok(source);
        }
        // An archive unpacks into one folder, and torchvision keeps its files in `raw`.
        let named = self.folders.iter().find(|folder| {
            name(folder) == "raw" || name(folder).ends_with("-bin") || name(folder).ends_with("-binary")
        });
        match (named, &self.folders[..]) {
            (Some(inner), _) | (None, [inner]) if depth < MAX_DEPTH => Folder::open(inner)?.source(depth + 1, observer),
            _ => Err(self.nothing_found()),
        }
    }

    /// Collects the Parquet files under `key=value` subfolders. `keys` come from the parent folders.
    fn partitions(&self, keys: &[(String, String)]) -> Result<Vec<Shard>> {
        const MAX_KEYS: usize = 16;
        let mut shards = Vec::new();
        for path in self.files.iter().filter(|path| !keys.is_empty() && !is_documentation(&name(path))) {
            match Format::of(path) {
                Ok(Format::Parquet) => shards.push(Shard { path: path.clone(), keys: keys.into() }),
                Err(error) if name(path).ends_with(".parquet") => return Err(error),
                _ => {}
            }
        }
        for folder in self.folders.iter().filter(|_| keys.len() < MAX_KEYS) {
            if let Some((key, value)) = file_name(folder).split_once('=') {
                shards.extend(Folder::open(folder)?.partitions(&[keys, &[(key.into(), value.into())]].concat())?);
            }
        }
        Ok(shards)
    }

    /// Whether the subfolders are like `split=train` and `split=test`. Beside `mode=bus`, `mode=train` is just a value.
    fn is_split_by_key(&self) -> bool {
        let has = |wanted: fn(&str) -> bool| self.folders.iter().any(|folder| wanted(&name(folder)));
        has(|name| name.ends_with("=train")) && has(is_test)
    }

    fn nothing_found(&self) -> Error {
        let hint = match &self.folders[..] {
            [] => String::new(),
            folders => {
                format!(", or give one of its folders, {}", listing(folders.iter().map(|folder| file_name(folder))))
            }
        };
        let expected =
            format!("a table, arrays, IDX files, CIFAR batches, or a folder of {FORMATS} pictures for each class");
        Error::file(self.path, format!("no data found here; it should hold {expected}{hint}"))
    }

    fn cifar_batches(&self) -> Option<Source> {
        let part = |wants_test: bool| {
            let kind = |path: &PathBuf| Cifar::of_name(&name(path)).filter(|&(_, is_test)| is_test == wants_test);
            let batches: Vec<PathBuf> =
                self.without_packed_duplicates().filter(|path| kind(path).is_some()).cloned().collect();
            Some(Part::Cifar { cifar: kind(batches.first()?)?.0, batches })
        };
        Source::of_parts(part(false), part(true))
    }

    /// The files, without any compressed file whose unpacked copy is also present.
    fn without_packed_duplicates(&self) -> impl Iterator<Item = &PathBuf> {
        let is_packed =
            |path: &Path| path.extension().is_some_and(|ending| PACKED.iter().any(|packed| ending == *packed));
        self.files.iter().filter(move |path| !is_packed(path) || !self.files.contains(&path.with_extension("")))
    }

    /// Finds a train/test split in subfolders such as `train` and `test`, or `training_set` and `val`.
    fn parts_in_folders(&self, depth: usize, observer: &dyn Observer) -> Result<Option<Source>> {
        let is_training = |folder: &&PathBuf| has_word(&name(folder), &["train", "training", "trainset"]);
        let is_validation = |folder: &&PathBuf| has_word(&name(folder), &["val", "valid", "validation", "dev"]);
        let Some(train) = self.folders.iter().find(is_training) else { return Ok(None) };
        let test =
            self.folders.iter().find(|folder| is_test(&name(folder))).or(self.folders.iter().find(is_validation));
        let others: Vec<&PathBuf> =
            self.folders.iter().filter(|&folder| folder != train && Some(folder) != test).collect();

        // Among buses and cars, `train` is a class.
        let inner = Folder::open(train)?;
        let has_other_classes = others.iter().any(|other| !is_validation(other) && has_a_picture(other));
        if inner.is_mostly_pictures() && has_other_classes {
            return Ok(None);
        }
        let main = inner.source(depth + 1, observer)?.main;
        let test = test.map(|test| Folder::open(test)?.source(depth + 1, observer)).transpose()?;
        if !others.is_empty() {
            observer.say(&format!(
                "folders not read: {}; {TEST} can name one",
                listing(others.iter().map(|folder| file_name(folder)))
            ));
        }
        Ok(Some(Source { main, test: test.map(|source| source.test.unwrap_or(source.main)) }))
    }

    fn is_mostly_pictures(&self) -> bool {
        let sample = &self.files[..self.files.len().min(SAMPLED_FILES)];
        2 * sample.iter().filter(|path| is_image_file(path)).count() > sample.len()
    }

    /// Whether this is a folder of pictures, as opposed to data files with a plot or two.
    fn holds_pictures(&self) -> bool {
        let is_only_a_wrapper =
            self.folders.len() == 1 && Folder::open(&self.folders[0]).is_ok_and(|inner| inner.folders.len() > 1);
        let enough = if self.files.is_empty() && !is_only_a_wrapper { 1 } else { 2 };
        (self.is_mostly_pictures() && !(is_only_a_wrapper && self.files.len() < 3))
            || self.folders.iter().filter(|folder| has_a_picture(folder)).take(enough).count() == enough
    }

    fn parts_in_files(&self, observer: &dyn Observer) -> Result<Option<Source>> {
        let mut found = Vec::new();
        let mut unreadable = Vec::new();
        for path in self.without_packed_duplicates().filter(|path| !is_documentation(&name(path))) {
            let claims_idx = name(path).contains("ubyte") || name(path).contains(".idx");
            match Format::of(path) {
                Ok(Format::Image) => {}
                Ok(format @ Format::Idx { .. }) => found.push((path.clone(), format)),
                Ok(_) if claims_idx => {
                    return Err(Error::file(path, "this is not an IDX file, despite its name; download it again"));
                }
                Ok(format) => found.push((path.clone(), format)),
                Err(error) if claims_idx || name(path).ends_with(".parquet") => return Err(error),
                Err(error) => unreadable.push((path, error)),
            }
        }
        if found.is_empty() {
            let is_the_data =
                |(path, _): &(&PathBuf, Error)| self.folders.is_empty() || Cifar::is_python_batch(&name(path));
            return unreadable.into_iter().find(is_the_data).map_or(Ok(None), |(_, error)| Err(error));
        }
        if found.iter().any(|(_, format)| matches!(format, Format::Idx { .. })) {
            found.retain(|(_, format)| matches!(format, Format::Idx { .. }));
        }
        let mut not_read: Vec<PathBuf> = unreadable.into_iter().map(|(path, _)| path.clone()).collect();
        let source = if let [(path, Format::Tar | Format::Zip)] = &found[..] {
            Some(Source::in_file(path)?)
        } else {
            let (test, train) = found.into_iter().partition(|(path, _)| is_test(&name(path)));
            Source::of_parts(
                self.one_part(train, &mut not_read, observer)?,
                self.one_part(test, &mut not_read, observer)?,
            )
        };
        if !not_read.is_empty() {
            observer.say(&format!("files not read: {}", listing(not_read.iter().map(|path| file_name(path)))));
        }
        Ok(source)
    }

    fn one_part(
        &self,
        mut files: Vec<(PathBuf, Format)>,
        not_read: &mut Vec<PathBuf>,
        observer: &dyn Observer,
    ) -> Result<Option<Part>> {
        let arrays = files.iter().filter(|(_, format)| *format == Format::Npy);
        let their_labels: Vec<PathBuf> =
            arrays.filter_map(|(path, _)| sibling(path, read::npy::labels_among)).collect();
        files.retain(|(path, _)| !their_labels.contains(path));
        if files.iter().any(|(path, _)| name(path).contains("train")) {
            not_read.extend(files.extract_if(.., |(path, _)| !name(path).contains("train")).map(|(path, _)| path));
        }
        files.sort_by_key(|(_, format)| *format == Format::Idx { is_labels: true });
        match &files[..] {
            [] => Ok(None),
            [(path, _)] => Ok(Some(Source::in_file(path)?.main)),
            [(images, Format::Idx { is_labels: false }), (labels, Format::Idx { is_labels: true })] => {
                Ok(Some(Part::Idx { images: Origin::File(images.clone()), labels: Some(Origin::File(labels.clone())) }))
            }
            _ if files.iter().all(|(_, format)| *format == Format::Parquet) => {
                // So that `part.10` follows `part.9`.
                files.sort_by_key(|(path, _)| path.as_os_str().len());
                observer.say(&format!(
                    "files read as one table: {}",
                    listing(files.iter().map(|(path, _)| file_name(path)))
                ));
                let shards = files.into_iter().map(|(path, _)| Shard { path, keys: Vec::new() }).collect();
                Ok(Some(Part::Parquet(self.path.into(), shards)))
            }
            _ => {
                let names = listing(files.iter().map(|(path, _)| file_name(path)));
                Err(Error::file(
                    self.path,
                    format!(
                        "it holds several data files ({names}); name the one to use, and its test file with {TEST}"
                    ),
                ))
            }
        }
    }
}

fn has_a_picture(folder: &Path) -> bool {
    let is_in = |folder: &Path| {
        read::entries(folder).is_ok_and(|paths| paths.iter().take(SAMPLED_FILES).any(|path| is_image_file(path)))
    };
    // Tiny ImageNet keeps a class's pictures one folder further down.
    is_in(folder) || is_in(&folder.join("images"))
}

fn file_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into()
}

fn name(path: &Path) -> String {
    file_name(path).to_lowercase()
}

fn is_documentation(name: &str) -> bool {
    [
        "readme",
        "license",
        "licence",
        "thumbs.db",
        "desktop.ini",
        "~$",
        "_success",
        "_metadata",
        "_common_metadata",
        "_started_",
        "_committed_",
    ]
    .iter()
    .any(|start| name.starts_with(start))
        || [".md", ".names", ".json", ".toml", ".py", ".ipynb", ".pdf", ".part"].iter().any(|end| name.ends_with(end))
}
