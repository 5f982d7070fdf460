//! CIFAR-10's binary layout: a label byte, then the red, green and blue planes.

use std::path::{Path, PathBuf};

use super::origin::{Stream, failure};
use super::{Sink, rows_per_chunk};
use crate::data::Features;
use crate::data::chunk::{Chunk, Labels, Values};
use crate::kernel::Shape;
use crate::{Error, Result};

pub const RECORD: usize = 1 + 3 * 32 * 32;
const SHAPE: Shape = Shape { channels: 3, height: 32, width: 32 };
const CLASSES: [&str; 10] = ["airplane", "automobile", "bird", "cat", "deer", "dog", "frog", "horse", "ship", "truck"];

pub fn read_files(batches: &[PathBuf], sink: Sink) -> Result<()> {
    batches.iter().try_for_each(|path| read_batch(Stream::open(path)?, sink))
}

/// Reads the training or the test batches of the official archive, in the order of their names.
pub fn read_archive(path: &Path, test: bool, sink: Sink) -> Result<()> {
    let stem = if test { "test_batch" } else { "data_batch" };
    let (mut archive, mut batches) = (tar::Archive::new(Stream::open(path)?.reader), Vec::new());
    for entry in archive.entries().map_err(|error| failure(path, error))? {
        let entry = entry.map_err(|error| failure(path, error))?;
        let name = String::from_utf8_lossy(&entry.path_bytes()).into_owned();
        if name.rsplit('/').next().is_some_and(|name| name.starts_with(stem) && name.ends_with(".bin")) {
            let (size, inside, mut chunks) = (entry.size(), path.join(&name), Vec::new());
            read_batch(Stream::new(&inside, entry), &mut |chunk| {
                chunks.push(chunk);
                Ok(())
            })?;
            if chunks.iter().map(|chunk| (chunk.rows * RECORD) as u64).sum::<u64>() != size {
                return Err(Error::file(&inside, "the archive is cut short; download it again"));
            }
            batches.push((name, chunks));
        }
    }
    std::io::copy(&mut archive.into_inner(), &mut std::io::sink()).map_err(|error| failure(path, error))?;
    if batches.is_empty() {
        return Err(Error::file(
            path,
            format!("it has no {stem}*.bin, so it is not CIFAR-10's binary version; unpack other archives first"),
        ));
    }
    batches.sort_by(|a, b| a.0.cmp(&b.0));
    batches.into_iter().flat_map(|(_, chunks)| chunks).try_for_each(sink)
}

fn read_batch(mut stream: Stream, sink: Sink) -> Result<()> {
    let mut done = 0;
    loop {
        let bytes = stream.read_up_to(rows_per_chunk(RECORD) * RECORD)?;
        let (records, rest) = bytes.as_chunks::<RECORD>();
        if !rest.is_empty() || done + records.len() == 0 {
            return Err(stream.error(format!(
                "it ends within image {}, as records have {RECORD} bytes; download it again",
                done + records.len() + 1
            )));
        }
        if let Some(at) = records.iter().position(|record| usize::from(record[0]) >= CLASSES.len()) {
            return Err(stream.error(format!(
                "image {} has the label {}, so this is not CIFAR-10's binary version",
                done + at + 1,
                records[at][0]
            )));
        }
        if records.is_empty() {
            return Ok(());
        }
        let pixels = Features::Bytes(records.iter().map(|record| &record[1..]).collect::<Vec<_>>().concat());
        let labels = Labels::classes(records.iter().map(|record| CLASSES[usize::from(record[0])]));
        sink(Chunk::new(records.len(), Values::Array(SHAPE, pixels), Some(labels)))?;
        done += records.len();
    }
}
