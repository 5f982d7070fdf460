//! Aligned float buffers whose memory is reused.
//!
//! A training step allocates and frees megabytes. The system allocator would return them to the operating system and
//! page-fault them in again, so each thread keeps its recently dropped large buffers.

use std::cell::RefCell;

use super::parallel::{self, chunk_len};
use super::{LANES, Lanes};

/// Floats that start on a cache line.
#[derive(Debug, Default)]
pub struct Buffer {
    floats: Vec<f32>,
    start: usize,
    len: usize,
}

impl Buffer {
    /// A buffer with arbitrary contents, possibly left by an earlier buffer.
    pub fn stale(len: usize) -> Self {
        let padded_len = len + LANES;
        let spare = SPARES.try_with(|spares| spares.borrow_mut().take(padded_len)).ok().flatten();
        let mut floats = spare.unwrap_or_else(|| vec![0.0; padded_len]);
        // NaN makes a test fail if it reads stale values.
        if super::IS_UNIT_TEST {
            floats.fill(f32::NAN);
        }
        Self { start: floats.as_ptr().align_offset(size_of::<Lanes>()).min(LANES), floats, len }
    }

    /// The values, padded with zeros to `len`.
    pub fn padded(self, len: usize) -> Self {
        assert!(self.len <= len, "more values than places for them");
        if self.len == len {
            return self;
        }
        let mut padded = Self::stale(len);
        let (start, rest) = padded.split_at_mut(self.len);
        let chunk = chunk_len(self.len, 2);
        parallel::for_each(start.chunks_mut(chunk).zip(self.chunks(chunk)), |(to, from)| to.copy_from_slice(from));
        parallel::zero(rest);
        padded
    }

    /// Writes `len` floats in parallel. `write` gets each [stale](Self::stale) strip and the matching item of `parts`.
    pub fn overwrite<P: Send, R: Send>(
        len: usize,
        strip: usize,
        parts: impl ExactSizeIterator<Item = P>,
        write: impl Fn(&mut [f32], P) -> R + Sync,
    ) -> (Self, Vec<R>) {
        let mut buffer = Self::stale(len);
        let strips = buffer.chunks_mut(strip.max(1));
        assert_eq!(strips.len(), parts.len());
        let results = parallel::map(strips.zip(parts), |(strip, part)| write(strip, part));
        (buffer, results)
    }

    /// Like [`overwrite`](Self::overwrite), but each strip is first zeroed by the thread that fills it.
    pub fn build<P: Send, R: Send>(
        len: usize,
        strip: usize,
        parts: impl ExactSizeIterator<Item = P>,
        fill: impl Fn(&mut [f32], P) -> R + Sync,
    ) -> (Self, Vec<R>) {
        Self::overwrite(len, strip, parts, |strip, part| {
            strip.fill(0.0);
            fill(strip, part)
        })
    }

    /// Converts each block of `from` floats in `source` into `to` floats, in parallel.
    pub fn map(source: &[f32], (from, to): (usize, usize), convert: impl Fn(&[f32], &mut [f32]) + Sync) -> Self {
        let blocks = source.len() / from;
        let chunk = chunk_len(blocks, from + to);
        let fill = |targets: &mut [f32], sources: &[f32]| {
            for (source, target) in sources.chunks(from).zip(targets.chunks_mut(to)) {
                convert(source, target);
            }
        };
        Self::overwrite(blocks * to, chunk * to, source.chunks(chunk * from), fill).0
    }
}

impl From<Vec<f32>> for Buffer {
    /// Keeps the vector's alignment. Misalignment costs speed only in a kernel's inner loop.
    fn from(floats: Vec<f32>) -> Self {
        Self { len: floats.len(), floats, start: 0 }
    }
}

impl Clone for Buffer {
    fn clone(&self) -> Self {
        let mut copy = Self::stale(self.len);
        copy.copy_from_slice(self);
        copy
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        let was_a_vector = self.len == self.floats.len();
        if !was_a_vector {
            let floats = std::mem::take(&mut self.floats);
            // `try_with` fails while the thread exits, and the floats are then simply freed.
            let _ = SPARES.try_with(|spares| spares.borrow_mut().keep(floats));
        }
    }
}

impl std::ops::Deref for Buffer {
    type Target = [f32];

    fn deref(&self) -> &[f32] {
        &self.floats[self.start..][..self.len]
    }
}

impl std::ops::DerefMut for Buffer {
    fn deref_mut(&mut self) -> &mut [f32] {
        &mut self.floats[self.start..][..self.len]
    }
}

thread_local! {
    static SPARES: RefCell<Spares> = const { RefCell::new(Spares { kept: Vec::new(), drops: 0 }) };
}

struct Spares {
    /// Freed buffers, oldest first, each with the drop counter when it was freed.
    kept: Vec<(Vec<f32>, usize)>,
    drops: usize,
}

impl Spares {
    /// Allocators reuse smaller buffers themselves.
    const MIN_LEN: usize = 1 << 12;
    const MAX_LEN: usize = 1 << 26;
    /// A buffer that stays unused for this many drops has a size that is no longer needed.
    const MAX_AGE: usize = 512;

    /// Takes the most recently freed buffer that fits, since it may still be in the cache.
    fn take(&mut self, len: usize) -> Option<Vec<f32>> {
        let index = self.kept.iter().rposition(|(floats, _)| (len..=len + len / 4).contains(&floats.len()))?;
        Some(self.kept.remove(index).0)
    }

    fn keep(&mut self, floats: Vec<f32>) {
        if !(Self::MIN_LEN..=Self::MAX_LEN).contains(&floats.len()) {
            return;
        }
        self.drops += 1;
        self.kept.push((floats, self.drops));
        let mut total: usize = self.kept.iter().map(|(floats, _)| floats.len()).sum();
        while self
            .kept
            .first()
            .is_some_and(|(_, dropped)| total > Self::MAX_LEN || self.drops - dropped > Self::MAX_AGE)
        {
            total -= self.kept.remove(0).0.len();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_dropped_buffer_serves_the_next_of_about_its_size_until_it_is_old() {
        let allocations = |len| allocation_counter::measure(|| drop(Buffer::stale(len))).count_total;
        drop(Buffer::stale(10_000));
        assert_eq!([10_000, 9_000, 5_000, 11_000].map(allocations), [0, 0, 1, 1]);
        (0..=Spares::MAX_AGE).for_each(|_| drop(Buffer::stale(5_000)));
        assert_eq!([5_000, 10_000].map(allocations), [0, 1]);
    }
}
