//! Builds minibatches from rows stored on the GPU: scaled, augmented, and in the kernels' layout.

use bytemuck::{Pod, Zeroable};
use cubecl::prelude::*;

use super::team::Teams;
use super::{Buffer, Gpu, padded};
use crate::kernel::parallel;
use crate::kernel::{Shape, SparseRows};

/// One row of a minibatch, and the augmentation of its picture.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Pick {
    /// The index of the stored row.
    pub row: u32,
    /// Each pixel is read from this far down and to the right, clamped to the border.
    pub shift: [i32; 2],
    pub is_mirrored: u32,
    /// The blanked rectangle: its start and end row, then its start and end column.
    pub cutout: [u32; 4],
}

/// A data set on the GPU. Each row is stored channel first.
pub struct Rows {
    shape: Shape,
    /// One buffer may be too small for a data set. All shards but the last have `shard_rows` rows.
    shards: Vec<Buffer<u32>>,
    shard_rows: usize,
    /// Each channel's offset and scale, if the values are bytes. Floats are stored already scaled.
    scaling: Option<Buffer<[f32; 2]>>,
}

impl Rows {
    /// `fill(row, values)` writes a row's bytes.
    pub fn of_bytes(gpu: &Gpu, shape: Shape, rows: usize, scaling: &[[f32; 2]], fill: impl Fill<u8>) -> Self {
        Self { scaling: Some(gpu.upload(scaling)), ..Self::new(gpu, shape, rows, fill) }
    }

    pub fn of_floats(gpu: &Gpu, shape: Shape, rows: usize, fill: impl Fill<f32>) -> Self {
        Self::new(gpu, shape, rows, fill)
    }

    fn new<T: Pod + Send>(gpu: &Gpu, shape: Shape, rows: usize, fill: impl Fill<T>) -> Self {
        // The runtime makes all its pages as large as its largest buffer.
        const SHARD_BYTES: usize = 32 << 20;
        let row_bytes = shape.size() * size_of::<T>();
        let shard_rows = (SHARD_BYTES / row_bytes).max(1);
        let upload = |first: usize| {
            let count = shard_rows.min(rows - first);
            let mut words = vec![0u32; (count * row_bytes).div_ceil(size_of::<u32>())];
            let values = &mut bytemuck::cast_slice_mut::<u32, T>(&mut words)[..count * shape.size()];
            let chunk = parallel::chunk_len(count, shape.size());
            parallel::for_each(
                values.chunks_mut(chunk * shape.size()).zip((first..).step_by(chunk)),
                |(rows, first)| {
                    (first..).zip(rows.chunks_mut(shape.size())).for_each(|(row, values)| fill(row, values));
                },
            );
            gpu.upload(&words)
        };
        Self { shape, shards: (0..rows).step_by(shard_rows).map(upload).collect(), shard_rows, scaling: None }
    }

    pub fn batch(&self, picks: &[Pick]) -> Buffer {
        let gpu = self.shards[0].gpu();
        let stride = padded(picks.len());
        let batch = gpu.stale(self.shape.size() * stride);
        let pick_words = gpu.upload::<i32>(bytemuck::cast_slice(picks));
        for (shard, first_row) in self.shards.iter().zip((0..).step_by(self.shard_rows)) {
            let (count, dim) = Teams::SINGLE.grid(batch.len());
            gather::launch(
                &gpu.client,
                count,
                dim,
                shard.arg(),
                self.scaling.as_ref().map(Buffer::arg).into(),
                pick_words.arg(),
                batch.arg(),
                first_row,
                self.shard_rows,
                stride,
                self.shape.height,
                self.shape.width,
            );
        }
        batch
    }
}

/// Writes the values of the row with the given index.
pub trait Fill<T>: Fn(usize, &mut [T]) + Sync {}

impl<T, F: Fn(usize, &mut [T]) + Sync> Fill<T> for F {}

/// Builds a dense minibatch with `features` values per row from sparse rows.
pub fn from_sparse(gpu: &Gpu, rows: &SparseRows, features: usize) -> Buffer {
    let stride = padded(rows.rows());
    let entry = |row: usize, &(feature, value): &(u32, f32)| [feature * stride as u32 + row as u32, value.to_bits()];
    let entries: Vec<[u32; 2]> =
        (0..rows.rows()).flat_map(|row| rows.row(row).iter().map(move |at| entry(row, at))).collect();
    let batch = gpu.stale(features * stride);
    let (count, dim) = Teams::SINGLE.grid(batch.len());
    clear::launch(&gpu.client, count, dim, batch.arg());
    if !entries.is_empty() {
        let (count, dim) = Teams::SINGLE.grid(entries.len());
        scatter::launch(&gpu.client, count, dim, gpu.upload(&entries).arg(), batch.arg());
    }
    batch
}

const PICK_WORDS: usize = size_of::<Pick>() / size_of::<i32>();

/// Writes the batch's rows that are in this shard. The padding rows of the last quad repeat the last row.
#[cube(launch)]
#[expect(clippy::too_many_arguments)]
fn gather(
    shard: &[u32],
    scaling: ComptimeOption<&[Vector<f32, Const<2>>]>,
    picks: &[i32],
    batch: &mut [f32],
    first_row: usize,
    shard_rows: usize,
    stride: usize,
    #[comptime] height: usize,
    #[comptime] width: usize,
) {
    let pick = min(ABSOLUTE_POS % stride, picks.len() / PICK_WORDS - 1) * PICK_WORDS;
    // For a row before the shard, the subtraction wraps around.
    let row = picks[pick] as usize - first_row;
    if ABSOLUTE_POS >= batch.len() || row >= shard_rows {
        terminate!();
    }
    let feature = ABSOLUTE_POS / stride;
    let channel = feature / comptime![height * width];
    let y = (feature / width % height) as i32;
    let x = (feature % width) as i32;

    let last_y = comptime![height as i32 - 1];
    let last_x = comptime![width as i32 - 1];
    let source_y = clamp(y + picks[pick + 1], 0, last_y) as usize;
    let source_x = clamp(select(picks[pick + 3] != 0, last_x - x, x) + picks[pick + 2], 0, last_x) as usize;
    let source = row * (batch.len() / stride) + (channel * height + source_y) * width + source_x;

    #[comptime]
    let value = match scaling {
        ComptimeOption::Some(scaling) => {
            let byte = (shard[source / 4] >> (source % 4 * 8) as u32) & 0xff;
            (f32::cast_from(byte) - scaling[channel].extract(0usize)) * scaling[channel].extract(1usize)
        }
        ComptimeOption::None => f32::reinterpret(shard[source]),
    };
    let is_cut_out = picks[pick + 4] <= y && y < picks[pick + 5] && picks[pick + 6] <= x && x < picks[pick + 7];
    batch[ABSOLUTE_POS] = select(is_cut_out, 0.0, value);
}

#[cube(launch)]
fn clear(values: &mut [f32]) {
    if ABSOLUTE_POS < values.len() {
        values[ABSOLUTE_POS] = 0.0;
    }
}

/// Each entry is an index and the bits of a float.
#[cube(launch)]
fn scatter(entries: &[Vector<u32, Const<2>>], values: &mut [f32]) {
    if ABSOLUTE_POS < entries.len() {
        let entry = entries[ABSOLUTE_POS];
        values[entry.extract(0usize) as usize] = f32::reinterpret(entry.extract(1usize));
    }
}
