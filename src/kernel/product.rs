//! `weights · source` at every site, for sparse and for dense weights.

use std::ops::Range;

use pulp::{Simd, WithSimd};

use super::isa::{at_least, load, store};
use super::parallel::{self, Shared};
use super::window::{Site, Taps};
use super::{Isa, Support, Window};

/// A matrix with one row per target tap.
#[derive(Clone, Copy)]
pub enum WeightsView<'a> {
    Dense(&'a [f32]),
    Sparse(&'a Support, &'a [f32]),
}

impl<'a> WeightsView<'a> {
    pub fn new(support: Option<&'a Support>, values: &'a [f32]) -> Self {
        support.map_or(Self::Dense(values), |support| Self::Sparse(support, values))
    }

    /// Unlike the number of values, this leaves out spare slots.
    pub fn edges(self) -> usize {
        match self {
            Self::Dense(values) => values.len(),
            Self::Sparse(support, _) => support.edges(),
        }
    }

    pub fn values(self) -> &'a [f32] {
        let (Self::Dense(values) | Self::Sparse(_, values)) = self;
        values
    }
}

#[derive(Clone, Copy)]
pub(super) struct Product<'a> {
    pub window: Window,
    pub tiles: usize,
    /// Maps the window's output to its input, as for a gradient. Windows may overlap there, so the target accumulates,
    /// unless one window covers it.
    pub backward: bool,
    pub weights: WeightsView<'a>,
    pub bias: Option<&'a [f32]>,
    /// Results are clamped from below at this value.
    pub floor: f32,
    pub source: (&'a [f32], &'a Taps),
    pub target: (Shared<'a>, &'a Taps),
}

/// The dense product takes this many rows at a time.
const DENSE_ROWS: usize = 6;

impl Product<'_> {
    /// Each thread takes some rows of the matrix.
    pub fn run(self, isa: Isa) {
        let Self { window, backward, .. } = self;
        let ranges = match self.weights {
            WeightsView::Sparse(support, _) => {
                assert!(!backward, "`Transposed` does that");
                support.node_ranges(parallel::threads())
            }
            WeightsView::Dense(_) => {
                let rows = if backward { window.fan_in() } else { window.nodes };
                let unit = if backward { window.overlapping_inputs() } else { 1 };
                let len = rows.div_ceil(parallel::threads()).next_multiple_of(DENSE_ROWS).next_multiple_of(unit);
                (0..rows).step_by(len).map(|first| first..rows.min(first + len)).collect()
            }
        };
        parallel::for_each(ranges, |rows| isa.run(Rows { product: self, rows }));
    }
}

/// One task's rows. No other task writes their targets.
struct Rows<'a> {
    product: Product<'a>,
    rows: Range<usize>,
}

impl WithSimd for Rows<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { product, rows } = self;
        let Product { source: (source, source_taps), target: (target, target_taps), bias, backward, .. } = product;
        let mut sites = product.window.sites::<S>(product.tiles);
        if backward {
            sites.iter_mut().for_each(|site| std::mem::swap(&mut site.input, &mut site.output));
        }
        let source_taps = source_taps.within::<S>(source.len(), sites.iter().map(|site| site.input));
        let target_taps = target_taps.within::<S>(target.len(), sites.iter().map(|site| site.output));
        let floor = simd.splat_f32s(product.floor);
        let adds = backward && !product.window.covers_input();
        let mut checked = Checked { simd, source, source_taps, target, target_taps, rows, bias, floor, adds };
        let mut sites = &sites[..];
        match product.weights {
            WeightsView::Sparse(support, values) => {
                checked.sparse::<8>(&mut sites, support, values);
                checked.sparse::<4>(&mut sites, support, values);
                checked.sparse::<2>(&mut sites, support, values);
                checked.sparse::<1>(&mut sites, support, values);
            }
            WeightsView::Dense(weights) => {
                if S::REGISTER_COUNT >= 32 {
                    checked.dense::<DENSE_ROWS, 4>(&mut sites, weights);
                }
                checked.dense::<DENSE_ROWS, 2>(&mut sites, weights);
                checked.dense::<8, 1>(&mut sites, weights);
            }
        }
    }
}

/// Operands whose taps have been bounds-checked from every site that the methods are given.
struct Checked<'a, S: Simd> {
    simd: S,
    source: &'a [f32],
    source_taps: &'a [usize],
    target: Shared<'a>,
    target_taps: &'a [usize],
    rows: Range<usize>,
    bias: Option<&'a [f32]>,
    floor: S::f32s,
    adds: bool,
}

impl<S: Simd> Checked<'_, S> {
    /// Consumes `sites` in groups of `N`, with a row's sums for a group held in registers.
    #[inline(always)]
    fn sparse<const N: usize>(&mut self, sites: &mut &[Site], support: &Support, values: &[f32]) {
        assert_eq!((support.nodes(), support.fan_in()), (self.target_taps.len(), self.source_taps.len()));
        let (simd, (groups, rest)) = (self.simd, sites.as_chunks::<N>());
        *sites = rest;
        for group in groups {
            let sources = group.map(|site| self.source.as_ptr().wrapping_add(site.input));
            for row in self.rows.clone() {
                let mut sums = [self.start(row); N];
                for (&input, &weight) in support.inputs_of(row).iter().zip(&values[support.edges_of(row)]) {
                    // SAFETY: a support's inputs are below its fan-in, which is the number of taps.
                    let tap = unsafe { *self.source_taps.get_unchecked(input as usize) };
                    let weight = simd.splat_f32s(weight);
                    for n in 0..N {
                        // SAFETY: `within` checked every tap from every site.
                        let x = unsafe { load::<S>(sources[n].add(tap)) };
                        sums[n] = simd.mul_add_e_f32s(weight, x, sums[n]);
                    }
                }
                self.finish(row, group, sums);
            }
        }
    }

    /// Consumes `sites` in groups of `N`, taking `R` rows at a time so that they share each load.
    #[inline(always)]
    fn dense<const R: usize, const N: usize>(&mut self, sites: &mut &[Site], weights: &[f32]) {
        let rows = self.rows.clone();
        let (groups, rest) = sites.as_chunks::<N>();
        *sites = rest;
        for group in groups {
            let whole = rows.end - rows.len() % R;
            for first in (rows.start..whole).step_by(R) {
                self.dense_block::<R, N>(first, group, weights);
            }
            for first in (whole..rows.end).step_by(2) {
                self.dense_block::<2, N>(first, group, weights);
            }
        }
    }

    /// Rows past the end repeat the last row, and are not stored.
    #[inline(always)]
    fn dense_block<const R: usize, const N: usize>(&mut self, first: usize, group: &[Site; N], weights: &[f32]) {
        let (simd, rows, columns) = (self.simd, self.rows.end, self.source_taps.len());
        let sources = group.map(|site| self.source.as_ptr().wrapping_add(site.input));
        let (mut block, mut sums) = ([weights; R], [[self.floor; N]; R]);
        for r in 0..R {
            let row = (first + r).min(rows - 1);
            (block[r], sums[r]) = (&weights[row * columns..][..columns], [self.start(row); N]);
        }
        for (column, &tap) in self.source_taps.iter().enumerate() {
            let mut x = [self.floor; N];
            for n in 0..N {
                // SAFETY: `within` checked every tap from every site.
                x[n] = unsafe { load::<S>(sources[n].add(tap)) };
            }
            for r in 0..R {
                // SAFETY: each row of the block was cut to one weight per tap.
                let weight = simd.splat_f32s(unsafe { *block[r].get_unchecked(column) });
                for n in 0..N {
                    sums[r][n] = simd.mul_add_e_f32s(weight, x[n], sums[r][n]);
                }
            }
        }
        for (row, sums) in (first..).zip(sums) {
            if row < rows {
                self.finish(row, group, sums);
            }
        }
    }

    #[inline(always)]
    fn start(&self, row: usize) -> S::f32s {
        self.simd.splat_f32s(self.bias.map_or(0.0, |bias| bias[row]))
    }

    #[inline(always)]
    fn finish<const N: usize>(&mut self, row: usize, group: &[Site; N], sums: [S::f32s; N]) {
        let (simd, tap) = (self.simd, self.target_taps[row]);
        for n in 0..N {
            // SAFETY: `within` checked every tap from every site.
            unsafe {
                let target = self.target.as_ptr().add(group[n].output + tap);
                let total = if self.adds { simd.add_f32s(load::<S>(target), sums[n]) } else { sums[n] };
                store::<S>(target, at_least(simd, total, self.floor));
            }
        }
    }
}
