//! The binary layout of CIFAR-10 and CIFAR-100: labels, then the red, green and blue planes.

use std::path::{Path, PathBuf};

use super::origin::{Stream, failure};
use super::{Array, Chunk, LabelKind, Labels, Sink, Values, rows_per_chunk};
use crate::kernel::Shape;
use crate::{Error, Result};

const SHAPE: Shape = Shape { channels: 3, height: 32, width: 32 };
const TEN: [&str; 10] = ["airplane", "automobile", "bird", "cat", "deer", "dog", "frog", "horse", "ship", "truck"];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cifar {
    Ten,
    /// A record has a coarse and a fine label. The fine label's number is used.
    Hundred,
}

impl Cifar {
    pub const PYTHON_VERSION: &str = "this is CIFAR's Python version, which only Python can read; download the binary version, cifar-10-binary.tar.gz or cifar-100-binary.tar.gz, or name the data `cifar10`";

    fn label_bytes(self) -> usize {
        if self == Self::Ten { 1 } else { 2 }
    }

    fn record(self) -> usize {
        self.label_bytes() + SHAPE.size()
    }

    fn label(self, record: &[u8]) -> Option<String> {
        match self {
            Self::Ten => TEN.get(usize::from(record[0])).map(|&name| name.into()),
            Self::Hundred => (record[0] < 20 && record[1] < 100).then(|| record[1].to_string()),
        }
    }

    /// Detects the variant of a `.bin` file from its length and its first label.
    pub fn of_batch(path: &Path, head: &[u8]) -> Option<Self> {
        let len = path.metadata().ok().filter(|_| path.extension().is_some_and(|ending| ending == "bin"))?.len();
        let fits =
            |cifar: &Self| head.len() >= 2 && len.is_multiple_of(cifar.record() as u64) && cifar.label(head).is_some();
        [Self::Ten, Self::Hundred].into_iter().find(fits)
    }

    /// Detects the variant from an official file name, and whether the file is a test batch.
    pub fn of_name(name: &str) -> Option<(Self, bool)> {
        match name.trim_end_matches(".gz") {
            "test_batch.bin" => Some((Self::Ten, true)),
            name if name.starts_with("data_batch") && name.ends_with(".bin") => Some((Self::Ten, false)),
            "train.bin" => Some((Self::Hundred, false)),
            "test.bin" => Some((Self::Hundred, true)),
            _ => None,
        }
    }

    pub fn is_python_batch(name: &str) -> bool {
        (name.starts_with("data_batch_") && !name.contains('.'))
            || ["test_batch", "batches.meta", "meta", "train", "test"].contains(&name)
    }
}

pub fn read_files(cifar: Cifar, batches: &[PathBuf], sink: Sink) -> Result<()> {
    batches.iter().try_for_each(|path| read_batch(cifar, Stream::open(path)?, sink))
}

/// Reads the training or the test batches of an official archive, sorted by name.
pub fn read_archive(path: &Path, test: bool, sink: Sink) -> Result<()> {
    let mut archive = tar::Archive::new(Stream::open(path)?.reader);
    let mut batches = Vec::new();
    for entry in archive.entries().map_err(|error| failure(path, error))? {
        let entry = entry.map_err(|error| failure(path, error))?;
        let name = String::from_utf8_lossy(&entry.path_bytes()).into_owned();
        let file_name = name.rsplit('/').next().unwrap_or_default();
        if name.starts_with("cifar") && Cifar::is_python_batch(file_name) && entry.size() > 0 {
            return Err(Error::file(path, Cifar::PYTHON_VERSION));
        }
        let Some((cifar, _)) = Cifar::of_name(file_name).filter(|&(_, is_test)| is_test == test) else { continue };
        let size = entry.size();
        let inside = path.join(&name);
        let mut chunks = Vec::new();
        read_batch(cifar, Stream::new(&inside, entry), &mut |chunk| {
            chunks.push(chunk);
            Ok(())
        })?;
        if chunks.iter().map(|chunk| (chunk.rows * cifar.record()) as u64).sum::<u64>() != size {
            return Err(Error::file(&inside, "the archive is cut short; download it again"));
        }
        batches.push((name, chunks));
    }
    std::io::copy(&mut archive.into_inner(), &mut std::io::sink()).map_err(|error| failure(path, error))?;
    if batches.is_empty() {
        let wanted = if test { "test_batch.bin" } else { "data_batch*.bin" };
        return Err(Error::file(
            path,
            format!("it has no {wanted}, so it is not CIFAR's binary version; unpack other archives first"),
        ));
    }
    batches.sort_by(|(a, _), (b, _)| a.cmp(b));
    batches.into_iter().flat_map(|(_, chunks)| chunks).try_for_each(sink)
}

fn read_batch(cifar: Cifar, mut stream: Stream, sink: Sink) -> Result<()> {
    let record = cifar.record();
    let mut done = 0;
    loop {
        let bytes = stream.read_up_to(rows_per_chunk(record) * record)?;
        let rows = bytes.len() / record;
        if !bytes.len().is_multiple_of(record) || done + rows == 0 {
            let image = done + rows + 1;
            return Err(stream
                .error(format!("it ends within image {image}, as records have {record} bytes; download it again")));
        }
        if rows == 0 {
            return Ok(());
        }
        let label = |(record, number): (&[u8], usize)| {
            let problem =
                || format!("image {number} has the label {}, so this is not CIFAR's binary version", record[0]);
            cifar.label(record).ok_or_else(|| stream.error(problem()))
        };
        let labels = bytes.chunks(record).zip(done + 1..).map(label).collect::<Result<_>>()?;
        let pixels = bytes.chunks(record).map(|record| &record[cifar.label_bytes()..]).collect::<Vec<_>>().concat();
        let labels = Labels::unnamed(labels, LabelKind::Classes);
        sink(Chunk::new(rows, Values::Array(SHAPE, Array::Bytes(pixels)), Some(labels)))?;
        done += rows;
    }
}
