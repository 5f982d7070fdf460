//! Converts between rows and tiles.

use std::ops::Range;

use super::parallel::{self, chunk_len};
use super::{Buffer, Isa, LANES, Lanes, Shape, tiles};

/// Aligned, since a store that straddles two cache lines costs double.
#[repr(align(64))]
struct Block<T>([[T; LANES]; LANES]);

/// Transposes with four perfect shuffles, a pattern that compiles to unpack instructions.
#[inline(always)]
fn transpose_block<T: Copy>(Block(mut block): Block<T>) -> Block<T> {
    for _ in 0..LANES.ilog2() {
        let before = block;
        let (low, high) = before.as_flattened().split_at(LANES * LANES / 2);
        for (pair, (&low, &high)) in block.as_flattened_mut().as_chunks_mut().0.iter_mut().zip(low.iter().zip(high)) {
            *pair = [low, high];
        }
    }
    Block(block)
}

/// Calls `emit(index, column)` for each column in `range` of up to sixteen rows. Missing rows read as zero.
#[inline(always)]
fn columns<T: Copy + Default>(rows: &[&[T]], range: Range<usize>, mut emit: impl FnMut(usize, &[T; LANES])) {
    let mut whole = 0;
    if let Ok(rows) = <&[&[T]; LANES]>::try_from(rows) {
        whole = range.len() / LANES;
        let mut pieces: [&[[T; LANES]]; LANES] = [&[]; LANES];
        for lane in 0..LANES {
            pieces[lane] = &rows[lane][range.start..].as_chunks().0[..whole];
        }
        for piece in 0..whole {
            let mut block = Block([[T::default(); LANES]; LANES]);
            for (line, pieces) in block.0.iter_mut().zip(&pieces) {
                *line = pieces[piece];
            }
            let block = transpose_block(block);
            for lane in 0..LANES {
                emit(range.start + piece * LANES + lane, &block.0[lane]);
            }
        }
    }
    for first in (range.start + whole * LANES..range.end).step_by(LANES) {
        let block = transpose_block(ragged_block(rows, first..range.end.min(first + LANES)));
        for (index, column) in (first..range.end).zip(&block.0) {
            emit(index, column);
        }
    }
}

/// Not inlined, or the compiler merges this copy and the full block's copy into `memcpy` calls.
#[inline(never)]
fn ragged_block<T: Copy + Default>(rows: &[&[T]], range: Range<usize>) -> Block<T> {
    let mut block = [[T::default(); LANES]; LANES];
    block.iter_mut().zip(rows).for_each(|(line, row)| line[..range.len()].copy_from_slice(&row[range.clone()]));
    Block(block)
}

#[inline(always)]
fn converted<T: Copy>(column: &[T; LANES], convert: impl Fn(T) -> f32) -> Lanes {
    let mut lanes = [0.0; LANES];
    for (lane, &value) in lanes.iter_mut().zip(column) {
        *lane = convert(value);
    }
    lanes
}

/// Fills a tile from up to sixteen rows in channel-first order. `convert` gets a value's channel and the value.
pub fn fill_tile<T: Copy + Default>(tile: &mut [f32], rows: &[&[T]], shape: Shape, convert: impl Fn(usize, T) -> f32) {
    Isa::current().vectorise(
        #[inline(always)]
        || {
            let (tile, channels, positions) = (tile.as_chunks_mut::<LANES>().0, shape.channels, shape.positions());

            if positions == 1 {
                return columns(
                    rows,
                    0..channels,
                    #[inline(always)]
                    |index, column| tile[index] = converted(column, |value| convert(index, value)),
                );
            }
            for channel in 0..channels {
                let first = channel * positions;
                columns(
                    rows,
                    first..first + positions,
                    #[inline(always)]
                    |index, column| {
                        tile[(index - first) * channels + channel] = converted(column, |value| convert(channel, value))
                    },
                );
            }
        },
    );
}

/// Builds the tiles of `rows` rows in parallel. `fill` gets a [stale](Buffer::stale) tile and its range of rows.
pub fn build_tiles(rows: usize, shape: Shape, fill: impl Fn(&mut [f32], Range<usize>) + Sync) -> Buffer {
    let (count, len) = (tiles(rows), shape.tile());
    // Fetching and converting a value takes several times as long as copying it.
    let chunk = chunk_len(count, 4 * len);
    let fill_strip = |strip: &mut [f32], first: usize| {
        for (tile, floats) in (first..).zip(strip.chunks_mut(len)) {
            fill(floats, tile * LANES..rows.min((tile + 1) * LANES));
        }
    };
    Buffer::overwrite(count * len, chunk * len, (0..count).step_by(chunk), fill_strip).0
}

/// Converts channel-first rows to tiles.
pub fn tile(values: &[f32], shape: Shape) -> Buffer {
    build_tiles(values.len() / shape.size(), shape, |tile, rows| {
        let rows: Vec<&[f32]> = values.chunks(shape.size()).skip(rows.start).take(rows.len()).collect();
        fill_tile(tile, &rows, shape, |_, value| value);
    })
}

/// The inverse of [`tile`].
pub fn untile(values: &[f32], shape: Shape, rows: usize) -> Buffer {
    let (size, positions, chunk) = (shape.size(), shape.positions(), chunk_len(tiles(rows), shape.tile()));
    let fill = |rows: &mut [f32], strip: &[f32]| {
        for (rows, tile) in rows.chunks_mut(shape.tile()).zip(strip.chunks(shape.tile())) {
            for (position, channels) in tile.as_chunks::<LANES>().0.chunks(shape.channels).enumerate() {
                for (lane, row) in rows.chunks_mut(size).enumerate() {
                    let slots = row[position..].iter_mut().step_by(positions);
                    slots.zip(channels).for_each(|(slot, lanes)| *slot = lanes[lane]);
                }
            }
        }
    };
    Buffer::build(rows * size, chunk * shape.tile(), values.chunks(chunk * shape.tile()), fill).0
}

/// For each row of pixels in an image of `shape`, its range in an unpadded tile and in a padded tile.
fn lines(shape: Shape, padding: usize) -> impl Iterator<Item = [Range<usize>; 2]> {
    let pixel = shape.channels * LANES;
    let (line, padded_line) = (shape.width * pixel, shape.padded(padding).width * pixel);
    (0..shape.height)
        .map(move |row| [row * line, (row + padding) * padded_line + padding * pixel].map(|start| start..start + line))
}

/// Surrounds images of `shape` with zeros.
pub fn pad(values: &[f32], shape: Shape, padding: usize) -> Buffer {
    Buffer::map(values, (shape.tile(), shape.padded(padding).tile()), |source, target| {
        target.fill(0.0);
        lines(shape, padding).for_each(|[plain, padded]| target[padded].copy_from_slice(&source[plain]));
    })
}

/// The inverse of [`pad`].
pub fn crop(values: &[f32], shape: Shape, padding: usize) -> Buffer {
    Buffer::map(values, (shape.padded(padding).tile(), shape.tile()), |source, target| {
        lines(shape, padding).for_each(|[plain, padded]| target[plain].copy_from_slice(&source[padded]));
    })
}

/// The transpose of a row-major matrix.
pub fn transpose(matrix: &[f32], width: usize) -> Vec<f32> {
    let mut transposed = vec![0.0; matrix.len()];
    transpose_into(matrix, width, &mut transposed);
    transposed
}

pub(super) fn transpose_into(matrix: &[f32], width: usize, transposed: &mut [f32]) {
    let height = matrix.len() / width;
    let chunk = chunk_len(width, height).next_multiple_of(LANES);
    parallel::for_each(transposed.chunks_mut(chunk * height).enumerate(), |(part, target)| {
        let range = part * chunk..width.min((part + 1) * chunk);
        for (band, rows) in matrix.chunks(LANES * width).enumerate() {
            let rows: Vec<&[f32]> = rows.chunks(width).map(|row| &row[range.clone()]).collect();
            Isa::current().vectorise(
                #[inline(always)]
                || {
                    columns(
                        &rows,
                        0..range.len(),
                        #[inline(always)]
                        |index, column| match &mut target[index * height + band * LANES..][..rows.len()] {
                            whole if whole.len() == LANES => whole.copy_from_slice(column),
                            part => part.copy_from_slice(&column[..rows.len()]),
                        },
                    );
                },
            );
        }
    });
}

#[inline(always)]
pub(super) fn lane_sum(lanes: &Lanes) -> f32 {
    let quarter = |first: usize| (lanes[first] + lanes[first + 8]) + (lanes[first + 4] + lanes[first + 12]);
    (quarter(0) + quarter(2)) + (quarter(1) + quarter(3))
}
