//! NumPy's .npy files, and .npz archives of them.

mod array;
mod names;

use std::fs::File;
use std::path::Path;

use zip::ZipArchive;

use self::array::NpyArray;
pub use self::names::{labels_among, pair_up};
use super::origin::Stream;
use super::table::Selection;
use super::unpack::{self, Limited};
use super::{Array, Axes, Cells, Chunk, Form, Numbers, Options, Sink, Values};
use crate::data::Task;
use crate::{Error, Observer, Result};

fn archive(path: &Path) -> Result<ZipArchive<File>> {
    ZipArchive::new(File::open(path).map_err(Error::io("read", path))?).map_err(damaged(path))
}

fn damaged(path: &Path) -> impl FnOnce(zip::result::ZipError) -> Error {
    move |error| Error::file(path, format!("the archive is cut short or damaged ({error}); save it again"))
}

pub fn names_in(path: &Path) -> Result<Vec<String>> {
    let mut names: Vec<String> = archive(path)?.file_names().flatten().map(String::from).collect();
    names.sort();
    Ok(names)
}

pub fn read_archive(
    path: &Path,
    values: &str,
    labels: Option<&str>,
    options: &Options,
    observer: &dyn Observer,
    sink: Sink,
) -> Result<()> {
    fn open<'a>(path: &Path, archive: &'a mut ZipArchive<File>, name: &str, inside: &'a Path) -> Result<NpyArray<'a>> {
        let packed = path.metadata().map_err(Error::io("read", path))?.len();
        let part = archive.by_name(name).map_err(damaged(path))?;
        if part.size() > unpack::limit(packed) {
            return Err(Error::file(path, unpack::past_the_limit("unzip it and give the folder")));
        }
        NpyArray::open(Stream::new(inside, Limited::new(part, packed)))
    }
    let mut for_values = archive(path)?;
    let mut for_labels = archive(path)?;
    let values_path = path.join(values);
    let labels_path = path.join(labels.unwrap_or_default());
    let values = open(path, &mut for_values, values, &values_path)?;
    let labels = match labels {
        Some(name) => Some(open(path, &mut for_labels, name, &labels_path)?),
        None => None,
    };
    read(values, labels, options, observer, sink)
}

pub fn read_files(
    values: &Path,
    labels: Option<&Path>,
    options: &Options,
    observer: &dyn Observer,
    sink: Sink,
) -> Result<()> {
    let labels = labels.map(|path| NpyArray::open(Stream::open(path)?)).transpose()?;
    read(NpyArray::open(Stream::open(values)?)?, labels, options, observer, sink)
}

fn read<'a>(
    mut values: NpyArray<'a>,
    mut labels: Option<NpyArray<'a>>,
    options: &Options,
    observer: &dyn Observer,
    sink: Sink,
) -> Result<()> {
    let rows = values.rows;
    if let Some(labels) = labels.as_ref().filter(|labels| labels.rows != rows) {
        let path = values.stream.path.display();
        return Err(labels
            .stream
            .error(format!("it has {} rows, but {path} has {rows}; give one label for each", labels.rows)));
    }
    // A matrix by itself is a table, with its target in one of the columns.
    let is_table = match options.form() {
        None => labels.is_none() && values.sizes.len() < 2,
        Some(form) => matches!(form, Form::Table { .. }),
    };
    let names = || (1..=values.width()).map(|number| number.to_string()).collect::<Vec<_>>();
    let selection = is_table.then(|| Selection::new(&names(), false, options, observer));
    let selection = selection.transpose().map_err(|problem| values.stream.error(problem))?;

    let chunk_rows = options.rows_per_chunk(values.width());
    let mut has_indicators = options.task().map(|task| task != Task::Regression);
    for first in (0..rows).step_by(chunk_rows) {
        let count = chunk_rows.min(rows - first);
        let mut chunk = match &selection {
            Some(selection) => as_table(&mut values, count, first, selection, options)?,
            None => Chunk::new(count, as_array(&mut values, count, first, options)?, None),
        };
        if let Some(labels) = &mut labels {
            chunk = chunk.with_labels(labels.labels(count, first, &mut has_indicators)?);
        }
        sink(chunk)?;
    }
    labels.iter_mut().chain([&mut values]).try_for_each(|array| array.stream.expect_end(format_args!("{rows} rows")))
}

fn as_table(
    array: &mut NpyArray,
    rows: usize,
    first: usize,
    selection: &Selection,
    options: &Options,
) -> Result<Chunk> {
    let width = array.width();
    let bytes = array.take(rows)?;
    let numbers = array.numbers(&bytes, first)?;
    // Format the text columns up front: the array holds a stream, which other threads cannot use.
    let spelled =
        |column: usize| bytes.chunks(array.item).skip(column).step_by(width).map(|item| array.spelled(item)).collect();
    let texts: std::collections::BTreeMap<usize, super::Words> =
        selection.text_columns().map(|column| (column, spelled(column))).collect();
    selection.chunk(rows, |column, as_text| {
        let numbers =
            || numbers[column..].iter().step_by(width).map(|&number| options.missing.screened(number)).collect();
        Ok(if as_text {
            Cells::Words(texts[&column].clone())
        } else {
            Cells::Numbers(Numbers::stored(options, numbers(), 1))
        })
    })
}

fn as_array(array: &mut NpyArray, rows: usize, first: usize, options: &Options) -> Result<Values> {
    let axes = Axes::of(&array.sizes).map_err(|problem| array.stream.error(problem))?;
    let shape = axes.shape;
    let bytes = axes.channel_first(array.take(rows)?, array.item);
    let is_image = shape.positions() > 1;
    let singles = |numbers: Vec<f64>| numbers.into_iter().map(|number| number as f32).collect();
    let screened = |numbers: Vec<f64>| numbers.into_iter().map(|number| options.missing.screened(number)).collect();
    let values = match array.unsigned_size() {
        Some(1) if is_image => Array::Bytes(bytes),
        Some(2) if is_image => Array::Deep(singles(array.numbers(&bytes, first)?)),
        _ if is_image => Array::Numbers(super::Numbers::Single(singles(array.numbers(&bytes, first)?))),
        _ => Array::Numbers(Numbers::stored(options, screened(array.numbers(&bytes, first)?), shape.size())),
    };
    Ok(Values::Array(shape, values))
}
