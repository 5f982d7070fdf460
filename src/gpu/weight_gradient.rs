//! The gradient of a layer's weights: on the support, or densely for a band of inputs.
//!
//! A weight's gradient is the dot product of its node's deltas and its input, shifted by its position in the window.
//! Both are contiguous along a row of pixels, so neighbouring team members read neighbouring values.

use cubecl::prelude::*;

use super::team::{Team, Teams};
use super::window::{Sliding, input_at, outputs_inside};
use super::{Buffer, Edges, QUAD, Quad, quads};

/// The two factors of the weight gradient. `Affine` has checked their lengths.
#[derive(Clone, Copy)]
pub(super) struct Operands<'a> {
    pub sliding: Sliding,
    pub rows: usize,
    pub input: &'a Buffer,
    pub delta: &'a Buffer,
}

/// A range of `width` consecutive inputs for each of some nodes.
pub(super) struct Band<'a> {
    pub nodes: usize,
    pub width: usize,
    /// `[node, first input]` pairs; each group of four has the same inputs. `None` means all nodes, from input 0.
    pub starts: Option<&'a Buffer<u32>>,
}

impl Operands<'_> {
    fn teams(self) -> Teams {
        const QUADS_PER_THREAD: usize = 8;
        Teams::adjacent(self.sliding.across.output * quads(self.rows) / QUADS_PER_THREAD)
    }

    /// The gradient of each edge, padded with zeros to `slots` values.
    pub fn on_edges(self, edges: &Edges, slots: usize) -> Buffer {
        let gradient = self.input.gpu().stale(slots);
        let (count, dim) = self.teams().grid(slots);
        // SAFETY: the edges come from this layer's `Support`, and the kernel skips the padding.
        unsafe {
            on_edges::launch_unchecked(
                self.input.client(),
                count,
                dim,
                self.input.quads(),
                self.delta.quads(),
                edges.nodes().arg(),
                edges.by_node.taps.arg(),
                gradient.arg(),
                edges.support().edges(),
                quads(self.rows),
                self.sliding,
                self.teams(),
            );
        }
        gradient
    }

    /// `factor` times the band's gradient, with one row per node, added to `earlier`.
    pub fn in_band(self, band: &Band, factor: f32, earlier: Option<Buffer>) -> Buffer {
        let adds = earlier.is_some();
        let mut gradient = earlier.unwrap_or_else(|| self.input.gpu().stale(band.nodes * band.width));
        let (count, dim) = self.teams().grid(band.nodes.div_ceil(QUAD) * band.width);
        // SAFETY: the caller keeps the band within the layer, and the kernel skips the padding.
        unsafe {
            in_band::launch_unchecked(
                self.input.client(),
                count,
                dim,
                self.input.quads(),
                self.delta.quads(),
                band.starts.map(Buffer::arg).into(),
                gradient.arg_mut(),
                factor,
                band.nodes,
                band.width,
                quads(self.rows),
                adds,
                self.sliding,
                self.teams(),
            );
        }
        gradient
    }
}

#[cube(launch_unchecked)]
#[expect(clippy::too_many_arguments)]
fn on_edges(
    input: &[Quad],
    delta: &[Quad],
    edge_nodes: &[u32],
    edge_inputs: &[u32],
    gradient: &mut [f32],
    edges: usize,
    quads: usize,
    #[comptime] sliding: Sliding,
    #[comptime] teams: Teams,
) {
    let mut team = Team::new(gradient.len(), teams);
    let slot = team.task;
    let mut own = Quad::new(0.0);
    if slot < edges {
        let mut node = Array::<usize>::new(1usize);
        node[0] = edge_nodes[slot] as usize;
        own = correlate(input, delta, &node, 1usize, edge_inputs[slot] as usize, team.member, quads, sliding, teams);
    }
    let total = team.sum(own);
    if team.is_leader() {
        gradient[slot] = total.extract(0usize);
    }
}

/// A task takes one input and four nodes, so that each load of the input serves four products.
#[cube(launch_unchecked)]
#[expect(clippy::too_many_arguments)]
fn in_band(
    input: &[Quad],
    delta: &[Quad],
    starts: ComptimeOption<&[u32]>,
    gradient: &mut [f32],
    factor: f32,
    rows: usize,
    width: usize,
    quads: usize,
    #[comptime] adds: bool,
    #[comptime] sliding: Sliding,
    #[comptime] teams: Teams,
) {
    let mut team = Team::new(rows.div_ceil(QUAD) * width, teams);
    let first_row = team.task / width * QUAD;
    let column = team.task % width;

    let mut tap = column;
    let mut nodes = Array::<usize>::new(QUAD);
    #[unroll]
    for lane in 0..QUAD {
        let row = min(first_row + lane, rows - 1);
        nodes[lane] = row;
        #[comptime]
        if let ComptimeOption::Some(starts) = &starts {
            nodes[lane] = starts[2 * row] as usize;
            tap = starts[2 * row + 1] as usize + column;
        }
    }
    let own = correlate(input, delta, &nodes, QUAD, tap, team.member, quads, sliding, teams);
    let totals = team.sum(own);

    #[unroll]
    for lane in 0..QUAD {
        if team.is_leader() && first_row + lane < rows {
            let index = (first_row + lane) * width + column;
            if adds {
                gradient[index] += factor * totals.extract(lane);
            } else {
                gradient[index] = factor * totals.extract(lane);
            }
        }
    }
}

/// One member's partial gradients of the weights from input `tap` to `count` nodes (at most four).
#[cube]
#[expect(clippy::too_many_arguments)]
fn correlate(
    input: &[Quad],
    delta: &[Quad],
    nodes: &Array<usize>,
    #[comptime] count: usize,
    tap: usize,
    member: usize,
    quads: usize,
    #[comptime] sliding: Sliding,
    #[comptime] teams: Teams,
) -> Quad {
    let down = comptime![sliding.down];
    let across = comptime![sliding.across];
    let area = comptime![sliding.area()];
    let offset_y = tap % area / across.extent;
    let offset_x = tap % across.extent;
    let (first_y, end_y) = outputs_inside(offset_y, down);
    let (first_x, end_x) = outputs_inside(offset_x, across);

    let mut sums = Quad::new(0.0);
    for y in first_y..end_y {
        let input_line = tap / area * down.input + input_at(y, offset_y, down);
        let input_start = (input_line * across.input + input_at(first_x, offset_x, across)) * quads;
        let delta_start = (y * across.output + first_x) * quads;
        for along in range_stepped(member, (end_x - first_x) * quads, teams.size) {
            let skipped = along / quads * comptime![across.stride - 1] * quads;
            let value = input[input_start + along + skipped];
            #[unroll]
            for lane in 0..count {
                let node_start = nodes[lane] * comptime![sliding.output_pixels()] * quads;
                sums.insert(lane, sums.extract(lane) + value.dot(delta[node_start + delta_start + along]));
            }
        }
    }
    sums
}
