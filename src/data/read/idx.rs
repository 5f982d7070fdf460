//! IDX, the format of MNIST: a type, big-endian sizes, and the values.

use super::origin::{Origin, Stream};
use super::{Array, Chunk, LabelKind, Labels, Sink, Values, rows_per_chunk};
use crate::Result;
use crate::kernel::Shape;
use crate::spec::MAX_VALUES;

const BYTES: u8 = 8;
const INTEGERS: u8 = 12;

struct Header {
    kind: u8,
    rows: usize,
    /// The dimensions of one row.
    sizes: Vec<usize>,
}

fn header(stream: &mut Stream) -> Result<Header> {
    let [0, 0, kind @ 8..=14, dimensions @ 1..=4] = stream.read_up_to(4)?[..] else {
        return Err(stream.error("this is not an IDX file; download it again"));
    };
    let bytes = stream.read_promised(4 * usize::from(dimensions), format_args!("{dimensions} sizes"))?;
    let mut sizes: Vec<usize> = bytes.as_chunks().0.iter().map(|&size| u32::from_be_bytes(size) as usize).collect();
    Ok(Header { kind, rows: sizes.remove(0), sizes })
}

pub fn read(images: &Origin, labels: Option<&Origin>, sink: Sink) -> Result<()> {
    let mut images = images.open()?;
    let Header { kind: BYTES, rows, sizes } = header(&mut images)? else {
        return Err(images.error("its values are not unsigned bytes; save them as a NumPy array"));
    };
    let shape = match sizes[..] {
        [features] => Shape::flat(features),
        [height, width] => Shape { channels: 1, height, width },
        [channels, height, width] => Shape { channels, height, width },
        _ => return Err(images.error("these are labels, where images were expected")),
    };
    if !(1..=MAX_VALUES).contains(&shape.size()) {
        return Err(images.error(format!(
            "its header promises images of {shape}, and the limit is 1 to {MAX_VALUES} values; download it again"
        )));
    }
    let labels = labels.map(|labels| read_labels(labels, rows, &images)).transpose()?;

    let promise = format!("{rows} images of {shape}");
    for first in (0..rows).step_by(rows_per_chunk(shape.size())) {
        let count = rows_per_chunk(shape.size()).min(rows - first);
        let pixels = Array::Bytes(images.read_promised(count * shape.size(), &promise)?);
        let labels = labels.as_ref().map(|labels| {
            Labels::unnamed(labels[first..first + count].iter().map(i32::to_string).collect(), LabelKind::Classes)
        });
        sink(Chunk::new(count, Values::Array(shape, pixels), labels))?;
    }
    images.expect_end(promise)
}

fn read_labels(origin: &Origin, rows: usize, images: &Stream) -> Result<Vec<i32>> {
    let mut stream = origin.open()?;
    let Header { kind, rows: count, sizes } = header(&mut stream)?;
    let row_bytes = match (kind, &sizes[..]) {
        (BYTES, []) => 1,
        (INTEGERS, []) => 4,
        // QMNIST's class is the first of eight numbers.
        (INTEGERS, &[numbers @ 1..=8]) => 4 * numbers,
        _ => return Err(stream.error("these are not labels, which are one byte or integer for each image")),
    };
    if count != rows {
        return Err(stream.error(format!(
            "it has {count} labels, but {} has {rows} images; use files that belong together",
            images.path.display()
        )));
    }
    let promise = format!("{count} labels");
    let bytes = stream.read_promised(count * row_bytes, &promise)?;
    stream.expect_end(promise)?;
    let label = |row: &[u8]| row.first_chunk().map_or(row[0].into(), |&first| i32::from_be_bytes(first));
    Ok(bytes.chunks(row_bytes).map(label).collect())
}
