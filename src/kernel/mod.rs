//! SIMD kernels on plain slices.
//!
//! The batch runs across the SIMD lanes. Sixteen rows make a *tile*, stored as
//! `[height][width][channel]` of [`Lanes`]. An edge is then one broadcast weight times one cache
//! line, whichever input it comes from: sparse layers need no gathers, and a convolution is a
//! linear layer applied at many places. For one picture by itself, see [`planar`].
//!
//! On tiles and on single rows, a node starts from its bias and adds its edges in their order. So both give the same bits.

#![allow(unsafe_code)]

pub mod affine;
mod buffer;
mod csr;
mod gate;
mod isa;
pub mod layout;
pub mod norm;
mod on_edges;
mod outer;
pub mod planar;
pub mod pool;
mod product;
mod runs;
mod scan;
pub mod sliced;
mod softmax;
mod sparse_rows;
mod support;
pub mod team;
mod transposed;
mod window;

pub use affine::FixedStencil;
pub use buffer::Buffer;
pub use csr::Csr;
pub use gate::Gate;
pub use isa::{Isa, prefetch};
pub use scan::for_each_position;
pub use softmax::softmax;
pub use sparse_rows::SparseRows;
pub use support::Support;
pub use window::{Shape, Window};

/// The rows in a tile.
pub const LANES: usize = 16;

/// One feature of a tile.
pub type Lanes = [f32; LANES];

/// The tiles that hold `rows` rows. Lanes past the last row carry no gradient.
pub fn tiles(rows: usize) -> usize {
    rows.div_ceil(LANES)
}

/// How many blocks of `size` floats each make one thread's share of `count`, or all of them
/// if the work is too little to be worth a hand-over.
pub fn chunk_len(count: usize, size: usize) -> usize {
    const WORTH_SHARING: usize = 1 << 14;
    let threads = if count * size < WORTH_SHARING || UNSHARED.get() { 1 } else { rayon::current_num_threads() };
    count.div_ceil(threads).max(1)
}

thread_local! {
    static UNSHARED: std::cell::Cell<bool> = const { std::cell::Cell::new(false) };
}

/// Runs kernels without handing any of their work to other threads, for a caller that has shared it out already.
pub fn on_this_thread<T>(kernels: impl FnOnce() -> T) -> T {
    /// Puts the setting back, also if a kernel panics.
    struct Restore(bool);
    impl Drop for Restore {
        fn drop(&mut self) {
            UNSHARED.set(self.0);
        }
    }
    let _restore = Restore(UNSHARED.replace(true));
    kernels()
}
