use std::mem::MaybeUninit;

use rayon::prelude::*;

use super::{LANES, Lanes};

/// Floats that start on a cache line, inside a plain `Vec` that a tensor can take over.
#[derive(Debug)]
pub struct Buffer {
    floats: Vec<f32>,
    start: usize,
}

impl Buffer {
    fn with_capacity(len: usize) -> Self {
        let mut floats: Vec<f32> = Vec::with_capacity(len + LANES);
        let start = floats.as_ptr().align_offset(size_of::<Lanes>()).min(LANES);
        floats.resize(start, 0.0);
        Self { floats, start }
    }

    pub fn zeros(len: usize) -> Self {
        let mut buffer = Self::with_capacity(len);
        buffer.floats.resize(buffer.start + len, 0.0);
        buffer
    }

    /// Fills `len` floats in parallel: `fill` gets each zeroed strip of `strip` floats with the
    /// matching item of `parts`. The thread that fills a strip is the first to touch it, so the
    /// strip does not travel between caches.
    pub fn build<P: IndexedParallelIterator, R: Send>(
        len: usize,
        strip: usize,
        parts: P,
        fill: impl Fn(&mut [f32], P::Item) -> R + Sync,
    ) -> (Self, Vec<R>) {
        let mut buffer = Self::with_capacity(len);
        let strips = buffer.floats.spare_capacity_mut()[..len].par_chunks_mut(strip.max(1));
        let count = strips.len();
        let fill_strip = |(strip, part): (&mut [MaybeUninit<f32>], P::Item)| {
            strip.fill(MaybeUninit::new(0.0));
            // SAFETY: the line above initialised every element.
            fill(unsafe { strip.assume_init_mut() }, part)
        };
        let results: Vec<R> = strips
            .zip_eq(parts)
            .with_min_len(if super::UNSHARED.get() { count.max(1) } else { 1 })
            .map(fill_strip)
            .collect();
        assert_eq!(results.len(), count);
        // SAFETY: the strips cover `len` floats of spare capacity, and each one gave a result.
        unsafe { buffer.floats.set_len(buffer.start + len) };
        (buffer, results)
    }

    /// [`build`](Self::build) for work that turns each block of `from` floats of `source` into `to` floats.
    pub fn map(source: &[f32], (from, to): (usize, usize), convert: impl Fn(&[f32], &mut [f32]) + Sync) -> Self {
        let blocks = source.len() / from;
        let share = super::share(blocks, from + to);
        let fill = |targets: &mut [f32], sources: &[f32]| {
            sources.chunks(from).zip(targets.chunks_mut(to)).for_each(|(source, target)| convert(source, target));
        };
        Self::build(blocks * to, share * to, source.par_chunks(share * from), fill).0
    }

    /// The vector, and where in it the floats start.
    pub fn into_parts(self) -> (Vec<f32>, usize) {
        (self.floats, self.start)
    }
}

impl From<Vec<f32>> for Buffer {
    /// Takes the vector as it is aligned, which costs speed only in a kernel's inner loop.
    fn from(floats: Vec<f32>) -> Self {
        Self { floats, start: 0 }
    }
}

impl std::ops::Deref for Buffer {
    type Target = [f32];

    fn deref(&self) -> &[f32] {
        &self.floats[self.start..]
    }
}

impl std::ops::DerefMut for Buffer {
    fn deref_mut(&mut self) -> &mut [f32] {
        &mut self.floats[self.start..]
    }
}
