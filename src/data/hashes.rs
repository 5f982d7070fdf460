//! Hashes of cells and rows by their values. Runs store them, so they must never change.

use std::collections::HashMap;

use super::cell::date::{Calendar, is_moment, moments};
use super::cell::name::identity;
use super::cell::{Missing, Moment, Notation};
use super::read::{Array, Cells, Chunk, Labels, Values, Words};
use crate::kernel::parallel;

/// The hash of a missing value.
pub const MISSING: u64 = 0;

#[derive(Clone, Copy)]
pub struct Hashes<'a> {
    pub chunks: &'a [Chunk],
    pub notation: &'a Notation,
    pub missing: &'a Missing,
}

impl Hashes<'_> {
    fn rows(self) -> usize {
        self.chunks.iter().map(|chunk| chunk.rows).sum()
    }

    /// The columns of an array: one for each value of a vector, or a single one for a picture or a sparse row.
    pub fn array_columns(self) -> Vec<usize> {
        match &self.chunks[0].values {
            Values::Array(shape, Array::Numbers(_)) if shape.positions() == 1 => (0..shape.size()).collect(),
            _ => vec![0],
        }
    }

    pub fn column(self, position: usize) -> Vec<u64> {
        let of_chunk = |chunk: &Chunk| match &chunk.values {
            Values::Table(table) => match &table.columns[position] {
                Cells::Numbers(numbers) => numbers.iter().map(of_number).collect(),
                Cells::Unread => vec![MISSING; chunk.rows],
                cells => self.of_words(&cells.to_words()),
            },
            Values::Array(shape, Array::Numbers(numbers)) if shape.positions() == 1 => {
                (position..numbers.len()).step_by(shape.size()).map(|index| of_number(numbers.get(index))).collect()
            }
            Values::Array(shape, Array::Bytes(bytes)) => bytes.chunks(shape.size()).map(of_bytes).collect(),
            Values::Array(shape, Array::Deep(floats)) => {
                floats.chunks(shape.size()).map(|row| of_bytes(bytemuck::cast_slice(row))).collect()
            }
            Values::Array(shape, Array::Numbers(numbers)) => {
                let values = |row: usize| (row * shape.size()..).take(shape.size()).map(|index| numbers.get(index));
                (0..chunk.rows).map(|row| values(row).map(of_number).fold(0, mix)).collect()
            }
            Values::Sparse(rows) => {
                let entries = |row: usize| rows.row(row).iter().filter(|(_, value)| *value != 0.0);
                let of_entry = |&(index, value): &(u32, f32)| mix(index.into(), of_number(value.into()));
                (0..chunk.rows).map(|row| entries(row).map(of_entry).fold(0, mix)).collect()
            }
        };
        self.chunks.iter().flat_map(of_chunk).collect()
    }

    /// Each row's hash over the columns at `positions`.
    pub fn inputs(self, positions: &[usize]) -> Vec<u64> {
        let zeros = || vec![0u64; self.rows()];
        let add = |mut sums: Vec<u64>, more: Vec<u64>| {
            sums.iter_mut().zip(more).for_each(|(sum, hash)| *sum = sum.wrapping_add(hash));
            sums
        };
        let placed =
            |(index, &position)| self.column(position).into_iter().map(|hash| mix(index as u64, hash)).collect();
        let chunk = parallel::chunk_len(positions.len(), 8 * self.rows());
        let sum = |first| positions.iter().enumerate().skip(first).take(chunk).map(placed).fold(zeros(), add);
        parallel::map((0..positions.len()).step_by(chunk), sum).into_iter().fold(zeros(), add)
    }

    pub fn targets(self) -> Vec<u64> {
        let of_column = |column: Vec<(&Chunk, &Labels)>| -> Vec<u64> {
            column.into_iter().flat_map(|(_, labels)| self.of_words(&labels.words)).collect()
        };
        let mixed = |first: Vec<u64>, next: Vec<u64>| {
            first.into_iter().zip(next).map(|(first, next)| mix(first, next)).collect()
        };
        Chunk::label_columns(self.chunks).into_iter().map(of_column).reduce(mixed).unwrap_or_default()
    }

    pub fn of_words(self, words: &Words) -> Vec<u64> {
        // A copy of the notation, since parsing may settle the decimal mark.
        let numbers = self.notation.clone().numbers(&words.different(), self.missing).unwrap_or_default();
        let has_dates = words.list.iter().take(3).any(|word| is_moment(word));
        let dates = has_dates
            .then(|| moments(&words.different(), Calendar::default()).ok())
            .flatten()
            .map_or(Vec::new(), |read| read.values);
        let hash = |(index, word): (usize, &String)| match (numbers.get(index), dates.get(index)) {
            // Longer codes would lose digits as numbers.
            (Some(&Some(number)), _) if number.is_nan() || number.abs() < 1e15 => of_number(number),
            (_, Some(Some(Moment::Dated(date)))) => mix(2, date.and_utc().timestamp_micros().cast_unsigned()),
            _ => of_bytes(identity(word).as_bytes()),
        };
        words.per_row(&words.list.iter().enumerate().map(hash).collect::<Vec<_>>()).collect()
    }
}

/// Each row's hash over its inputs and its target. Equal rows are numbered, so that all hashes differ.
pub fn of_rows(inputs: &[u64], targets: &[u64]) -> Vec<u64> {
    let mut counts: HashMap<u64, u64> = HashMap::with_capacity(inputs.len());
    let numbered = |(&inputs, &target): (&u64, &u64)| {
        let hash = mix(inputs, target);
        mix(hash, *counts.entry(hash).and_modify(|count| *count += 1).or_default())
    };
    inputs.iter().zip(targets).map(numbered).collect()
}

/// A reader may keep a number in either precision, except for a large integer.
fn of_number(number: f64) -> u64 {
    let is_large_integer = number.abs() >= 1e7 && number.fract() == 0.0;
    let rounded = if is_large_integer { number } else { f64::from(number as f32) + 0.0 };
    if number.is_nan() { MISSING } else { mix(1, rounded.to_bits()) }
}

fn of_bytes(bytes: &[u8]) -> u64 {
    let (words, rest) = bytes.as_chunks();
    let words = words.iter().copied().map(u64::from_le_bytes).chain(rest.iter().copied().map(u64::from));
    words.fold(bytes.len() as u64, mix)
}

/// SplitMix64's finaliser.
fn mix(state: u64, word: u64) -> u64 {
    let x = state.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15) ^ word;
    let x = (x ^ (x >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let x = (x ^ (x >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    x ^ (x >> 31)
}
