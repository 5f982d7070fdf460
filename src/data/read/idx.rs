//! IDX, the format of MNIST: a type, big-endian sizes, and the values.

use super::origin::{Origin, Stream};
use super::{Sink, rows_per_chunk};
use crate::Result;
use crate::data::Features;
use crate::data::chunk::{Chunk, Labels, Values};
use crate::kernel::Shape;
use crate::spec::MOST_VALUES;

/// The number of rows, and the sizes of a row.
fn header(stream: &mut Stream) -> Result<(usize, Vec<usize>)> {
    let dimensions = match stream.read_up_to(4)?[..] {
        [0, 0, 8, dimensions @ 1..=4] => usize::from(dimensions),
        [0, 0, 9..=14, _] => return Err(stream.error("its values are not unsigned bytes; save them as a NumPy array")),
        _ => return Err(stream.error("this is not an IDX file; download it again")),
    };
    let bytes = stream.read_promised(4 * dimensions, format_args!("{dimensions} sizes"))?;
    let mut sizes: Vec<usize> = bytes.as_chunks().0.iter().map(|&size| u32::from_be_bytes(size) as usize).collect();
    Ok((sizes.remove(0), sizes))
}

pub fn read(images: &Origin, labels: Option<&Origin>, sink: Sink) -> Result<()> {
    let mut images = images.open()?;
    let (rows, sizes) = header(&mut images)?;
    let shape = match sizes[..] {
        [features] => Shape::flat(features),
        [height, width] => Shape { channels: 1, height, width },
        [channels, height, width] => Shape { channels, height, width },
        _ => return Err(images.error("these are labels, where images were expected")),
    };
    if !(1..=MOST_VALUES).contains(&shape.size()) {
        return Err(images.error(format!(
            "its header promises images of {shape}, and the limit is 1 to {MOST_VALUES} values; download it again"
        )));
    }
    let labels = labels.map(|labels| read_labels(labels, rows, &images)).transpose()?;

    let promise = format!("{rows} images of {shape}");
    for first in (0..rows).step_by(rows_per_chunk(shape.size())) {
        let count = rows_per_chunk(shape.size()).min(rows - first);
        let pixels = Features::Bytes(images.read_promised(count * shape.size(), &promise)?);
        let labels =
            labels.as_ref().map(|labels| Labels::classes(labels[first..first + count].iter().map(u8::to_string)));
        sink(Chunk::new(count, Values::Array(shape, pixels), labels))?;
    }
    images.expect_end(promise)
}

fn read_labels(origin: &Origin, rows: usize, images: &Stream) -> Result<Vec<u8>> {
    let mut stream = origin.open()?;
    let (count, sizes) = header(&mut stream)?;
    if !sizes.is_empty() {
        return Err(stream.error("these are images, where labels were expected"));
    }
    if count != rows {
        return Err(stream.error(format!(
            "it has {count} labels, but {} has {rows} images; use files that belong together",
            images.path.display()
        )));
    }
    let promise = format!("{count} labels");
    let labels = stream.read_promised(count, &promise)?;
    stream.expect_end(promise).map(|()| labels)
}
