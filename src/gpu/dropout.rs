//! Dropout with the same masks as on the CPU.
//!
//! Each row has a random generator, whose draws give 16 bits to each feature in turn. A draw multiplies the state by a
//! constant, so a thread jumps ahead to its own draw by multiplying by a power of that constant.

use cubecl::prelude::*;
use rand::Rng;

use super::team::Teams;
use super::{Buffer, padded};
use crate::random::Generator;

/// A 128-bit integer, low word first.
type Wide = Vector<u32, Const<4>>;

const FEATURES_PER_DRAW: usize = 4;

/// The mask of one layer for one batch. Each pass draws the mask again instead of storing it.
pub struct Mask {
    /// The state of each row's generator, followed by the multipliers that jump 1, 2, 4, ... draws ahead.
    numbers: Buffer<u128>,
    rows: usize,
    dropped_below: u32,
    kept_factor: f32,
}

impl Mask {
    /// A value is dropped if its 16 bits are below `dropped_below`. `generators` has one generator per row of `like`.
    pub fn new(like: &Buffer, generators: &[Generator], dropped_below: u16, kept_factor: f32) -> Self {
        let mut unit = Generator::new(1);
        unit.next_u64();
        let jumps = std::iter::successors(Some(unit.state()), |jump| Some(jump.wrapping_mul(*jump)));
        let numbers: Vec<u128> = generators.iter().map(Generator::state).chain(jumps.take(32)).collect();
        let numbers = like.gpu().upload(&numbers);
        Self { numbers, rows: generators.len(), dropped_below: dropped_below.into(), kept_factor }
    }

    pub fn apply(&self, input: &Buffer) -> Buffer {
        let output = input.gpu().stale(input.len());
        let stride = padded(self.rows);
        let (count, dim) = Teams::SINGLE.grid((input.len() / stride).div_ceil(FEATURES_PER_DRAW) * stride);
        let Self { ref numbers, rows, dropped_below, kept_factor } = *self;
        let client = input.client();
        dropout::launch(
            client,
            count,
            dim,
            input.arg(),
            numbers.arg(),
            output.arg(),
            rows,
            stride,
            dropped_below,
            kept_factor,
        );
        output
    }
}

#[cube(launch)]
fn dropout(
    input: &[f32],
    numbers: &[Wide],
    output: &mut [f32],
    rows: usize,
    stride: usize,
    dropped_below: u32,
    kept_factor: f32,
) {
    let row = ABSOLUTE_POS % stride;
    let draw = ABSOLUTE_POS / stride;
    let mut state = numbers[min(row, rows - 1)];
    let mut draws_left = draw + 1;
    let mut jump = rows;
    while draws_left > 0 {
        if draws_left % 2 == 1 {
            state = multiply(state, numbers[jump]);
        }
        draws_left /= 2;
        jump += 1;
    }

    // PCG's output: the halves of the state, xored, and rotated right by its top six bits.
    let low = state.extract(0usize) ^ state.extract(2usize);
    let high = state.extract(1usize) ^ state.extract(3usize);
    let rotation = state.extract(3usize) >> 26;
    #[unroll]
    for part in 0..FEATURES_PER_DRAW {
        let index = (draw * FEATURES_PER_DRAW + part) * stride + row;
        if index < output.len() {
            let bits = sixteen_bits(low, high, rotation + comptime![16 * part as u32]);
            output[index] = input[index] * select(bits < dropped_below, 0.0, kept_factor);
        }
    }
}

/// Sixteen bits of a 64-bit value, starting at bit `first` and wrapping around.
#[cube]
fn sixteen_bits(low: u32, high: u32, first: u32) -> u32 {
    let starts_low = first % 64 < 32;
    let word = select(starts_low, low, high);
    let next_word = select(starts_low, high, low);
    // Two shifts, since shifting by 32 is undefined.
    ((word >> (first % 32)) | (next_word << 1 << (31 - first % 32))) & 0xffff
}

/// The low 128 bits of the product.
#[cube]
fn multiply(a: Wide, b: Wide) -> Wide {
    let mut product = Wide::new(0);
    #[unroll]
    for i in 0..4usize {
        let mut carry = 0u32;
        #[unroll]
        for j in 0..comptime![4 - i] {
            let low = a.extract(i) * b.extract(j);
            let with_carry = low + carry;
            let word = with_carry + product.extract(comptime![i + j]);
            carry = a.extract(i).mul_hi(b.extract(j))
                + u32::cast_from(with_carry < low)
                + u32::cast_from(word < with_carry);
            product.insert(comptime![i + j], word);
        }
    }
    product
}
