//! A layer on [grids](Grid), a line of bytes at a time.
//!
//! The lines run over the input's plane as if the window had stride 1 and the margin were pixels too. The right
//! results are then picked from a scratch plane.

use std::ops::Range;

use super::bundle::{Bundle, EDGES};
use super::dot::{Dot, DotSet, Node, Table, WithDot};
use super::placing::{Placing, Strides};
use super::{Grid, IntegerLayer, LINE, Narrowing};
use crate::kernel::parallel::{self, Shared};
use crate::kernel::{Shape, Window};

/// Each thread reads all that the others wrote in the layer before, so more would gain little.
const MAX_THREADS: usize = 4;

#[derive(Clone, Debug)]
pub struct OnLines {
    pub(super) dot: DotSet,
    /// Where each line starts, from the first window's corner.
    sites: Vec<usize>,
    bundles: Vec<Bundle>,
    nodes: Vec<Node>,
    narrowing: Option<Narrowing>,
    table: Option<Table>,
    placing: Placing,
    /// Of the windows' positions, in a scratch plane.
    strides: Strides,
    scratch_plane_len: usize,
    operands: Vec<Grid>,
    output: Grid,
}

impl OnLines {
    /// The operands must have the same shape and margin, and lie apart from the output.
    pub fn new(layer: &IntegerLayer, operands: &[Grid], output: Grid) -> Self {
        let IntegerLayer { window, padding, weights, .. } = layer;
        let is_apart =
            |grid: &Grid| grid.start + grid.len() <= output.start || output.start + output.len() <= grid.start;
        let fits = |grid: &Grid| grid.shape.padded(*padding) == window.input && grid.margin == operands[0].margin;
        assert!(operands.iter().all(|grid| is_apart(grid) && fits(grid) && grid.rows == output.rows));
        assert!(output.shape == layer.output() && *padding <= operands[0].margin);

        let [height, width] = window.extent;
        let offset = |input: usize| {
            let (operand, tap) = (input / window.fan_in(), input % window.fan_in());
            let offset = operands[operand].offset(tap / (height * width), tap / width % height, tap % width, *padding);
            u32::try_from(offset).expect("the grids take under 4 GB")
        };
        let mut bundles = Vec::new();
        let node = |(index, &bias)| {
            let first = bundles.len();
            Bundle::pack(
                weights.row(index).map(|(input, weight)| (offset(input as usize), weight as i32)),
                &mut bundles,
            );
            Node::new(&bundles, first, bias)
        };
        let nodes = layer.bias.iter().enumerate().map(node).collect();

        let strides = Strides { across: window.stride * output.rows, down: window.stride * operands[0].pitch() };
        let narrowing = layer.narrowing.as_ref();
        let pool = narrowing.and_then(|narrowing| narrowing.pool);
        let sites = sites(pool.map_or(window.output(), reached_by), strides, output.rows);
        let end = sites.last().expect("a window has a position") + LINE;
        let pool_stride = pool.map_or(1, |pool| pool.stride);
        let pooled = Strides { across: pool_stride * strides.across, down: pool_stride * strides.down };
        Self {
            table: narrowing.and_then(|narrowing| narrowing.table.as_deref()).map(Table::new),
            placing: Placing::new(output, pooled),
            dot: DotSet::current(),
            scratch_plane_len: if output.rows.is_multiple_of(LINE) { end } else { (end + LINE).next_multiple_of(LINE) },
            narrowing: layer.narrowing.clone(),
            operands: operands.into(),
            sites,
            bundles,
            nodes,
            strides,
            output,
        }
    }

    /// The bytes of scratch that [`run`](Self::run) needs, with room to round up each thread's part.
    pub fn scratch_len(&self) -> usize {
        (self.nodes.len() + MAX_THREADS) * self.scratch_plane_len
    }

    /// The time as a number of multiply-adds in floats. It is understated, since a thread must fetch its input too.
    fn cost(&self) -> usize {
        self.bundles.len() * EDGES * self.sites.len() * LINE / 4
    }

    /// Writes the output's grid in `memory`. The last layer instead writes its `sums`, as `[node][row]`.
    pub fn run(&self, memory: &mut [u8], scratch: &mut [u8], sums: &mut [i32]) {
        assert!(self.operands.iter().chain([&self.output]).all(|grid| grid.start + grid.len() <= memory.len()));
        let memory = Shared::new(memory);
        let threads = parallel::threads_for(self.cost()).min(MAX_THREADS);
        let chunk = self.nodes.len().div_ceil(threads);
        let mut sums = sums.chunks_mut(chunk * self.output.rows);
        // Each thread gets the same scratch in every layer, so the scratch stays in that thread's cache.
        let scratches = scratch.chunks_mut(scratch.len() / threads / LINE * LINE);
        let parts = scratches.zip((0..self.nodes.len()).step_by(chunk)).map(|(scratch, first)| {
            let nodes = first..self.nodes.len().min(first + chunk);
            Part { layer: self, nodes, memory, scratch, sums: sums.next().unwrap_or_default() }
        });
        parallel::from_queue(threads, parts, |part| self.dot.run(part));
    }
}

/// The part of its input that a pool reads.
fn reached_by(pool: Window) -> Shape {
    let reach = |positions: usize, extent: usize| (positions - 1) * pool.stride + extent;
    let Shape { channels, height, width } = pool.output();
    Shape { channels, height: reach(height, pool.extent[0]), width: reach(width, pool.extent[1]) }
}

/// The fewest lines that cover the positions of `shape`.
fn sites(shape: Shape, strides: Strides, rows: usize) -> Vec<usize> {
    let mut sites = Vec::new();
    let mut covered = 0;
    for pixel in (0..shape.positions()).map(|at| at / shape.width * strides.down + at % shape.width * strides.across) {
        while covered < pixel + rows {
            sites.push(covered.max(pixel));
            covered = covered.max(pixel) + LINE;
        }
    }
    sites
}

/// One task's nodes. No other task writes their planes.
struct Part<'a> {
    layer: &'a OnLines,
    nodes: Range<usize>,
    memory: Shared<'a, u8>,
    scratch: &'a mut [u8],
    sums: &'a mut [i32],
}

impl WithDot for Part<'_> {
    #[inline(always)]
    fn with_dot<D: Dot>(self, dot: D) {
        let Self { layer, ref nodes, memory, scratch, sums } = self;
        let OnLines { output, scratch_plane_len, .. } = *layer;
        let Some(narrowing) = &layer.narrowing else {
            return layer.for_each_line(
                dot,
                nodes,
                memory,
                #[inline(always)]
                |node, site, line| {
                    let sums = &mut sums[node * output.rows..][site..output.rows.min(site + LINE)];
                    sums.copy_from_slice(&dot.in_order(line)[..sums.len()]);
                },
            );
        };
        let [start, end] = [nodes.start, nodes.end].map(|node| output.start + node * output.plane_len());
        // SAFETY: these planes are this task's, and lie apart from the operands.
        let planes = unsafe { memory.part(start..end) };
        let is_in_place = output.plane_len() == output.rows && narrowing.pool.is_none() && narrowing.table.is_none();
        let target = if is_in_place { &mut *planes } else { &mut *scratch };
        let shifts = &narrowing.shifts[nodes.clone()];
        layer.for_each_line(
            dot,
            nodes,
            memory,
            #[inline(always)]
            |node, site, line| {
                target[node * scratch_plane_len + site..][..LINE].copy_from_slice(&dot.narrowed(line, shifts[node]));
            },
        );
        if is_in_place {
            return;
        }
        let planes = planes.chunks_mut(output.plane_len()).zip(scratch.chunks_mut(scratch_plane_len));
        for ((plane, scratch), &zero_point) in planes.zip(&narrowing.zero_points[nodes.clone()]) {
            if let Some(pool) = narrowing.pool {
                pool_in_place(scratch, layer.strides, pool);
            }
            layer.placing.place(dot, scratch, layer.table.as_ref(), zero_point, plane);
        }
    }
}

impl OnLines {
    /// Calls `emit(index among the nodes, site, sums)`. All nodes take the same lines in turn, from the L1 cache.
    #[inline(always)]
    fn for_each_line<D: Dot>(
        &self,
        dot: D,
        nodes: &Range<usize>,
        memory: Shared<u8>,
        mut emit: impl FnMut(usize, usize, D::Sums),
    ) {
        let (pairs, last) = self.sites.as_chunks::<2>();
        for &sites in pairs {
            self.lines(dot, sites, nodes, memory, &mut emit);
        }
        for &site in last {
            self.lines(dot, [site], nodes, memory, &mut emit);
        }
    }

    #[inline(always)]
    fn lines<D: Dot, const N: usize>(
        &self,
        dot: D,
        sites: [usize; N],
        nodes: &Range<usize>,
        memory: Shared<u8>,
        emit: &mut impl FnMut(usize, usize, D::Sums),
    ) {
        let pointers = sites.map(|site| memory.as_ptr().cast_const().wrapping_add(site));
        for (index, node) in self.nodes[nodes.clone()].iter().enumerate() {
            // SAFETY: a site plus an offset is a pixel of an operand, which has room for a line at each. `run` checked
            // that the operands lie within the memory.
            let sums = unsafe { dot.sums(node, &self.bundles, pointers) };
            for n in 0..N {
                emit(index, sites[n], sums[n]);
            }
        }
    }
}

/// Gives each pixel the maximum of the window that starts there.
#[inline(always)]
fn pool_in_place(plane: &mut [u8], strides: Strides, pool: Window) {
    for (extent, stride) in pool.extent.into_iter().zip([strides.down, strides.across]) {
        // Each pass up to doubles the length that a pixel has the maximum of.
        let mut covered = 1;
        while covered < extent {
            let added = covered.min(extent - covered);
            let distance = added * stride;
            for at in (0..plane.len() - distance - LINE + 1).step_by(LINE) {
                let later: [u8; LINE] = plane[at + distance..][..LINE].try_into().expect("a line");
                plane[at..][..LINE].iter_mut().zip(later).for_each(|(byte, later)| *byte = later.max(*byte));
            }
            covered += added;
        }
    }
}
