//! NumPy's .npy files, and .npz archives of them.

use std::path::Path;

use npyz::{DType, Endianness, NpyHeader, Order, TypeChar};

use super::origin::Stream;
use super::{Options, Sink, rows_per_chunk};
use crate::data::Features;
use crate::data::chunk::{Chunk, Labels, Table, Values};
use crate::data::source::is_test;
use crate::error::listing;
use crate::kernel::Shape;
use crate::spec::MOST_VALUES;
use crate::{Error, Observer, Result};

/// What the labels are called that go with an array of this name: `X_train` has `y_train`.
pub fn labels_name(name: &str) -> Option<String> {
    const PAIRS: [(&str, &str); 8] = [
        ("x", "y"),
        ("X", "y"),
        ("features", "labels"),
        ("images", "labels"),
        ("inputs", "targets"),
        ("data", "target"),
        ("data", "labels"),
        ("X", "Y"),
    ];
    let words: Vec<&str> = name.split_inclusive(|c: char| !c.is_alphanumeric()).collect();
    let rename = |word: &str| {
        let stem = word.trim_end_matches(|c: char| !c.is_alphanumeric());
        PAIRS.iter().find(|(values, _)| *values == stem).map(|(values, labels)| word.replacen(values, labels, 1))
    };
    let at = words.iter().position(|word| rename(word).is_some())?;
    Some([words[..at].concat(), rename(words[at])?, words[at + 1..].concat()].concat())
}

type Pair = (String, Option<String>);

/// The values and labels for training, and for testing if the archive has them.
pub fn pair_up(arrays: &[String]) -> Result<(Pair, Option<Pair>), String> {
    let labels_of = |name: &String| {
        let wanted = labels_name(name)?;
        let spellings = [wanted.replace("target", "labels"), wanted.replace("labels", "y"), wanted];
        arrays.iter().find(|other| spellings.iter().any(|spelling| other.eq_ignore_ascii_case(spelling))).cloned()
    };
    let mut pairs: Vec<Pair> = arrays.iter().filter_map(|name| Some((name.clone(), Some(labels_of(name)?)))).collect();
    pairs.sort_by_key(|(name, _)| (is_test(&name.to_lowercase()), !name.contains("train")));
    match (&pairs[..], arrays) {
        ([main, rest @ ..], _) => {
            Ok((main.clone(), rest.iter().find(|(name, _)| is_test(&name.to_lowercase())).cloned()))
        }
        (_, [only]) => Ok(((only.clone(), None), None)),
        (_, [first, second]) if first == "arr_0.npy" => Ok(((first.clone(), Some(second.clone())), None)),
        (_, []) => Err("this archive holds no NumPy arrays; unpack it, or save a spreadsheet as CSV".into()),
        _ => Err(format!(
            "its arrays are {}; name them x and y, or x_train, y_train, x_test and y_test",
            listing(arrays)
        )),
    }
}

fn archive(path: &Path) -> Result<zip::ZipArchive<std::fs::File>> {
    zip::ZipArchive::new(std::fs::File::open(path).map_err(Error::io("read", path))?).map_err(damaged(path))
}

fn damaged(path: &Path) -> impl FnOnce(zip::result::ZipError) -> Error {
    move |error| Error::file(path, format!("the archive is cut short or damaged ({error}); save it again"))
}

pub fn arrays_in(path: &Path) -> Result<Vec<String>> {
    let mut names: Vec<String> =
        archive(path)?.file_names().filter(|name| name.ends_with(".npy")).map(String::from).collect();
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
    let (mut first, mut second, inside) =
        (archive(path)?, archive(path)?, [path.join(values), path.join(labels.unwrap_or_default())]);
    let values = Array::open(Stream::new(&inside[0], first.by_name(values).map_err(damaged(path))?))?;
    let labels = match labels {
        Some(name) => Some(Array::open(Stream::new(&inside[1], second.by_name(name).map_err(damaged(path))?))?),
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
    let labels = labels.map(|path| Array::open(Stream::open(path)?)).transpose()?;
    read(Array::open(Stream::open(values)?)?, labels, options, observer, sink)
}

fn read<'a>(
    mut values: Array<'a>,
    mut labels: Option<Array<'a>>,
    options: &Options,
    observer: &dyn Observer,
    sink: Sink,
) -> Result<()> {
    let rows = values.rows;
    if let Some(labels) = labels.as_ref().filter(|labels| (labels.rows, labels.width()) != (rows, 1)) {
        let (count, each, path) = (labels.rows, labels.width(), values.stream.path.display());
        return Err(labels
            .stream
            .error(format!("it has {count} rows of {each}, but {path} has {rows} rows; give one label for each")));
    }
    let channels_last = matches!(values.sizes[..], [first, _, 1 | 3 | 4] if first > 4);
    let shape = match values.sizes[..] {
        [] | [_] => Shape::flat(values.width()),
        [height, width] => Shape { channels: 1, height, width },
        [height, width, channels] if channels_last => Shape { channels, height, width },
        [channels, height, width] => Shape { channels, height, width },
        _ => {
            return Err(values.stream.error("it has more than four axes; reshape it to rows of features or of images"));
        }
    };
    // A matrix by itself is a table, with its target in one of the columns.
    let is_table = labels.is_none() && values.sizes.len() < 2;
    let names: Vec<String> = (1..=if is_table { shape.size() } else { 0 }).map(|number| number.to_string()).collect();
    let target = if is_table {
        options.target_among(&names, false, observer).map_err(|problem| values.stream.error(problem))?
    } else {
        None
    };

    for first in (0..rows).step_by(rows_per_chunk(shape.size())) {
        let count = rows_per_chunk(shape.size()).min(rows - first);
        let mut bytes = values.take(count)?;
        if channels_last {
            bytes = bytes
                .chunks(shape.size() * values.item)
                .flat_map(|image| transposed(image, shape.channels, values.item))
                .collect();
        }
        let chunk = match target {
            Some(target) => {
                let mut labels = Labels { name: names[target].clone(), ..Labels::default() };
                bytes
                    .chunks(values.item)
                    .skip(target)
                    .step_by(shape.size())
                    .for_each(|item| values.push_label(&mut labels, item));
                let cells =
                    values.floats(&bytes, first)?.into_iter().enumerate().filter(|(at, _)| at % shape.size() != target);
                let table = Table::numbered(
                    cells.map(|(_, cell)| cell),
                    (1..=shape.size()).filter(|&number| number != target + 1),
                );
                Chunk::new(count, Values::Table(table), Some(labels))
            }
            None => {
                let is_pixels = (values.kind, values.item) == (TypeChar::Uint, 1) && shape.positions() > 1;
                let features =
                    if is_pixels { Features::Bytes(bytes) } else { Features::Floats(values.floats(&bytes, first)?) };
                Chunk::new(
                    count,
                    Values::Array(shape, features),
                    labels.as_mut().map(|labels| labels.labels(count)).transpose()?,
                )
            }
        };
        sink(chunk)?;
    }
    labels.iter_mut().chain([&mut values]).try_for_each(|array| array.stream.expect_end(format_args!("{rows} rows")))
}

/// The transpose of a matrix of `width` items of `item` bytes.
fn transposed(bytes: &[u8], width: usize, item: usize) -> impl Iterator<Item = u8> {
    (0..width).flat_map(move |column| bytes.chunks(item).skip(column).step_by(width).flatten().copied())
}

struct Array<'a> {
    stream: Stream<'a>,
    rows: usize,
    /// The sizes of one row.
    sizes: Vec<usize>,
    kind: TypeChar,
    /// The bytes in one item.
    item: usize,
    big_endian: bool,
}

impl<'a> Array<'a> {
    fn open(mut stream: Stream<'a>) -> Result<Self> {
        // The parser would trust the header's length, its nesting and the product of its sizes.
        let head = stream.peek(4096)?;
        let text = head.get(10..).unwrap_or_default().split(|&byte| byte == b'\n').next().unwrap_or_default();
        let numbers = text
            .split(|byte| !byte.is_ascii_digit())
            .filter_map(|digits| std::str::from_utf8(digits).ok()?.parse::<f64>().ok());
        let tame = numbers.map(|number| number.max(1.0)).product::<f64>() < 1e15
            && text.iter().filter(|byte| b"([{".contains(byte)).count() < 4;
        let fits = matches!(
            head[..],
            [_, _, _, _, _, _, 1, _, _, 0..15, ..] | [_, _, _, _, _, _, 2..=3, _, _, 0..15, 0, 0, ..]
        );
        let header = (tame && fits).then(|| NpyHeader::from_reader(&mut stream.reader).ok()).flatten();
        let header = header.ok_or_else(|| {
            stream.error("its header is damaged, or not that of a plain array; save it again with numpy.save")
        })?;

        let unsupported = || {
            stream.error(format!(
                "its type {} is not supported; convert it with astype(\"float32\"), or labels with astype(str)",
                header.dtype().descr()
            ))
        };
        let DType::Plain(dtype) = header.dtype() else { return Err(unsupported()) };
        let (kind, item) = match (dtype.type_char(), dtype.num_bytes()) {
            (kind @ (TypeChar::Bool | TypeChar::Int | TypeChar::Uint), Some(item @ (1 | 2 | 4 | 8)))
            | (kind @ TypeChar::Float, Some(item @ (2 | 4 | 8)))
            | (kind @ (TypeChar::UnicodeStr | TypeChar::ByteStr), Some(item @ 1..4096)) => (kind, item),
            _ => return Err(unsupported()),
        };
        let sizes: Vec<usize> = header.shape().iter().map(|&size| size as usize).collect();
        let (&rows, sizes) = sizes.split_first().ok_or_else(|| stream.error("it holds one number, and not rows"))?;
        let mut array =
            Self { stream, rows, sizes: sizes.to_vec(), kind, item, big_endian: dtype.endianness() == Endianness::Big };
        if !(1..=MOST_VALUES).contains(&array.width()) {
            return Err(array
                .stream
                .error(format!("a row has {} values, and the limit is 1 to {MOST_VALUES}", array.width())));
        }
        if header.order() == Order::Fortran && array.width() > 1 && rows > 0 {
            array.reorder()?;
        }
        Ok(array)
    }

    fn width(&self) -> usize {
        self.sizes.iter().product()
    }

    /// Column-major data, as pandas gives it, has no row complete until the end. It is read whole.
    fn reorder(&mut self) -> Result<()> {
        let bytes = self.take(self.rows)?;
        self.stream.expect_end(format_args!("{} rows", self.rows))?;
        let (mut offsets, mut stride) = (vec![0], self.rows);
        for &size in &self.sizes {
            offsets = offsets.iter().flat_map(|offset| (0..size).map(move |at| offset + at * stride)).collect();
            stride *= size;
        }
        let mut rows = Vec::with_capacity(bytes.len());
        for row in 0..self.rows {
            offsets.iter().for_each(|offset| rows.extend_from_slice(&bytes[(offset + row) * self.item..][..self.item]));
        }
        self.stream = Stream::new(self.stream.path, std::io::Cursor::new(rows));
        Ok(())
    }

    fn take(&mut self, rows: usize) -> Result<Vec<u8>> {
        let (total, width) = (self.rows, self.width());
        self.stream
            .read_promised(rows.saturating_mul(width * self.item), format_args!("{total} rows of {width} values"))
    }

    fn bits(&self, item: &[u8]) -> u64 {
        let append = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
        match *item {
            [a, b, c, d] if !self.big_endian => u32::from_le_bytes([a, b, c, d]).into(),
            _ if self.big_endian => item.iter().fold(0, append),
            _ => item.iter().rfold(0, append),
        }
    }

    fn number(&self, item: &[u8]) -> Option<f64> {
        let (bits, unused) = (self.bits(item), 64 - 8 * item.len().min(8));
        match (self.kind, item.len()) {
            (TypeChar::Float, 2) => Some(half::f16::from_bits(bits as u16).into()),
            (TypeChar::Float, 4) => Some(f32::from_bits(bits as u32).into()),
            (TypeChar::Float, _) => Some(f64::from_bits(bits)),
            (TypeChar::Int, _) => Some(((bits << unused) as i64 >> unused) as f64),
            (TypeChar::Uint | TypeChar::Bool, _) => Some(bits as f64),
            _ => None,
        }
    }

    /// The values of some rows, of which the first is number `first`.
    fn floats(&self, bytes: &[u8], first: usize) -> Result<Vec<f32>> {
        let floats: Option<Vec<f32>> = bytes.chunks(self.item).map(|item| Some(self.number(item)? as f32)).collect();
        let floats = floats
            .ok_or_else(|| self.stream.error("it holds text, where numbers were expected; save the table as CSV"))?;
        match floats.iter().position(|value| value.is_infinite()) {
            Some(at) => Err(self.stream.error(format!(
                "the row at index {} has an infinite value; replace it by a number or NaN",
                first + at / self.width()
            ))),
            None => Ok(floats),
        }
    }

    fn labels(&mut self, rows: usize) -> Result<Labels> {
        let mut labels = Labels::default();
        self.take(rows)?.chunks(self.item).for_each(|item| self.push_label(&mut labels, item));
        Ok(labels)
    }

    fn push_label(&self, labels: &mut Labels, item: &[u8]) {
        match (self.number(item), self.kind) {
            (Some(number), _) if number.is_nan() => labels.rows.push(None),
            (Some(number), TypeChar::Bool) => labels.push(if number == 0.0 { "False" } else { "True" }, None),
            (Some(number), TypeChar::Float) if item.len() == 4 => labels.push_text(&(number as f32).to_string()),
            (Some(number), _) => labels.push_text(&number.to_string()),
            (None, TypeChar::ByteStr) => labels.push_text(String::from_utf8_lossy(item).trim_end_matches('\0')),
            (None, _) => {
                let characters = item
                    .chunks(4)
                    .map(|code| char::from_u32(self.bits(code) as u32).unwrap_or(char::REPLACEMENT_CHARACTER));
                labels.push_text(characters.collect::<String>().trim_end_matches('\0'));
            }
        }
    }
}
