//! Linear layers for prediction, whose fixed weights are worth converting to a faster layout.

use pulp::{Simd, WithSimd};

use super::isa::{at_least, floor, load, multiply_add, store};
use super::{Buffer, Csr, Isa, LANES, Lanes, Shape};

/// Up to this density a [`Sliced`] layer beats the dense product on tiles.
pub const SLICED_ON_TILES_UP_TO: f64 = 0.4;
/// Up to this density a [`Sliced`] layer beats the dense product on a single row.
pub const SLICED_ON_ROWS_UP_TO: f64 = 0.15;

/// Sparse weights in slices of sixteen nodes, edge by edge (sliced ELLPACK).
///
/// Nodes are sorted by edge count, so that slices need little padding. On a tile, a slice's nodes are independent sums,
/// so the kernel needs only one tile at a time, which stays in the L1 cache. On a single row, the nodes fill the lanes.
#[derive(Clone, Debug)]
pub struct Sliced {
    fan_in: usize,
    /// The nodes, slice by slice. The last slice may be short.
    nodes: Vec<u32>,
    /// Where each slice starts in `weights` and `inputs`, and where the last ends.
    starts: Vec<usize>,
    weights: Vec<Lanes>,
    /// Indices in a tile's channel-last order. All are below `fan_in`.
    inputs: Vec<[u32; LANES]>,
    bias: Vec<f32>,
}

impl Sliced {
    /// Prepares `matrix` for channel-last inputs of `shape`.
    pub fn new(matrix: &Csr, bias: Option<&[f32]>, shape: Shape) -> Self {
        let support = &matrix.support;
        assert!(support.fan_in() == shape.size() && shape.size() > 0);
        let mut nodes: Vec<u32> = (0..support.nodes() as u32).collect();
        nodes.sort_by_key(|&node| std::cmp::Reverse(support.edges_of(node as usize).len()));
        let (mut starts, mut weights, mut inputs) = (vec![0], Vec::new(), Vec::new());
        for slice in nodes.chunks(LANES) {
            let (first, end) = (weights.len(), weights.len() + support.edges_of(slice[0] as usize).len());
            starts.push(end);
            weights.resize(end, [0.0; LANES]);
            inputs.resize(end, [0; LANES]);
            for (column, &node) in slice.iter().enumerate() {
                for (line, (input, weight)) in (first..).zip(matrix.row(node as usize)) {
                    (weights[line][column], inputs[line][column]) = (weight, shape.channel_last(input as usize) as u32);
                }
            }
        }
        let mut bias: Vec<f32> = nodes.iter().map(|&node| bias.map_or(0.0, |bias| bias[node as usize])).collect();
        bias.resize(nodes.len().next_multiple_of(LANES), 0.0);
        Self { fan_in: support.fan_in(), nodes, starts, weights, inputs, bias }
    }

    #[inline(always)]
    fn slices(&self) -> impl Iterator<Item = Slice<'_>> {
        let slices = self.nodes.chunks(LANES).zip(self.bias.as_chunks().0).zip(self.starts.windows(2));
        slices.map(|((nodes, bias), range)| Slice {
            nodes,
            bias,
            weights: &self.weights[range[0]..range[1]],
            inputs: &self.inputs[range[0]..range[1]],
        })
    }

    /// The layer on the tiles of `rows` rows.
    pub fn on_tiles(&self, input: &[f32], rows: usize, relu: bool) -> Buffer {
        Buffer::map(input, (self.fan_in * LANES, self.nodes.len() * LANES), |input, output| {
            // The kernel may skip lanes that hold no row, but later layers read those lanes.
            if rows < LANES {
                output.fill(0.0);
            }
            Isa::current().run(OnTile { layer: self, input, output, lanes: rows.min(LANES), floor: floor(relu) });
        })
    }

    /// The layer on one row, without allocating.
    pub fn on_row(&self, input: &[f32], output: &mut [f32]) {
        Isa::current().run(OnRow { layer: self, input, output });
    }
}

struct Slice<'a> {
    nodes: &'a [u32],
    bias: &'a Lanes,
    weights: &'a [Lanes],
    inputs: &'a [[u32; LANES]],
}

struct OnTile<'a> {
    layer: &'a Sliced,
    input: &'a [f32],
    output: &'a mut [f32],
    /// The number of lanes in use.
    lanes: usize,
    floor: f32,
}

impl WithSimd for OnTile<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        if self.lanes > S::F32_LANES { self.sums::<S, 4, 2>(simd) } else { self.sums::<S, 8, 1>(simd) }
    }
}

impl OnTile<'_> {
    /// Holds the sums of `K` nodes by `N` vectors in registers.
    #[inline(always)]
    #[expect(clippy::needless_range_loop, reason = "constant bounds keep the sums in registers")]
    fn sums<S: Simd, const K: usize, const N: usize>(self, simd: S) {
        let Self { layer, input, output, lanes, floor } = self;
        assert!(input.len() == layer.fan_in * LANES && output.len() == layer.nodes.len() * LANES);
        assert!(lanes.next_multiple_of(N * S::F32_LANES) <= LANES);
        let floor = simd.splat_f32s(floor);
        for slice in layer.slices() {
            for group in 0..LANES / K {
                for lane in (0..lanes).step_by(N * S::F32_LANES) {
                    let mut sums = [[floor; N]; K];
                    for k in 0..K {
                        sums[k] = [simd.splat_f32s(slice.bias[group * K + k]); N];
                    }
                    for (weights, inputs) in slice.weights.iter().zip(slice.inputs) {
                        for k in 0..K {
                            let weight = simd.splat_f32s(weights[group * K + k]);
                            let line = input.as_ptr().wrapping_add(inputs[group * K + k] as usize * LANES + lane);
                            for n in 0..N {
                                // SAFETY: an input is below the fan-in, and the tile has a line of lanes for each.
                                let x = unsafe { load::<S>(line.add(n * S::F32_LANES)) };
                                sums[k][n] = simd.mul_add_e_f32s(weight, x, sums[k][n]);
                            }
                        }
                    }
                    for k in 0..K {
                        let Some(&node) = slice.nodes.get(group * K + k) else { continue };
                        let line = output.as_mut_ptr().wrapping_add(node as usize * LANES + lane);
                        for n in 0..N {
                            // SAFETY: the nodes are numbered from zero, and the output has a line for each.
                            unsafe { store::<S>(line.add(n * S::F32_LANES), at_least(simd, sums[k][n], floor)) };
                        }
                    }
                }
            }
        }
    }
}

struct OnRow<'a> {
    layer: &'a Sliced,
    input: &'a [f32],
    output: &'a mut [f32],
}

impl WithSimd for OnRow<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { layer, input, output } = self;
        assert!(input.len() == layer.fan_in);
        for slice in layer.slices() {
            let mut sums = *slice.bias;
            for (weights, inputs) in slice.weights.iter().zip(slice.inputs) {
                let mut x = [0.0; LANES];
                for column in 0..LANES {
                    // SAFETY: an input is below the fan-in, which is the row's length.
                    x[column] = unsafe { *input.get_unchecked(inputs[column] as usize) };
                }
                multiply_add(simd, weights, &x, &mut sums);
            }
            slice.nodes.iter().zip(sums).for_each(|(&node, sum)| output[node as usize] = sum);
        }
    }
}

/// Dense weights for single rows, in slices of sixteen nodes, input by input.
#[derive(Clone, Debug)]
pub struct DenseSlices {
    fan_in: usize,
    weights: Buffer,
    bias: Vec<Lanes>,
}

impl DenseSlices {
    /// `rows` is a dense matrix with one row per node.
    pub fn new(rows: &[f32], fan_in: usize, bias: Option<&[f32]>) -> Self {
        let mut padded_bias = vec![[0.0; LANES]; (rows.len() / fan_in).div_ceil(LANES)];
        padded_bias.as_flattened_mut().iter_mut().zip(bias.unwrap_or_default()).for_each(|(slot, &bias)| *slot = bias);
        Self { fan_in, weights: super::layout::tile(rows, Shape::flat(fan_in)), bias: padded_bias }
    }

    /// The layer on one row, without allocating.
    pub fn on_row(&self, input: &[f32], output: &mut [f32]) {
        Isa::current().run(DenseOnRow { layer: self, input, output });
    }
}

struct DenseOnRow<'a> {
    layer: &'a DenseSlices,
    input: &'a [f32],
    output: &'a mut [f32],
}

impl WithSimd for DenseOnRow<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        let slices = self.layer.bias.len();
        for first in (0..slices / 4).map(|group| 4 * group) {
            self.slices::<S, 4>(simd, first);
        }
        for first in slices - slices % 4..slices {
            self.slices::<S, 1>(simd, first);
        }
    }
}

impl DenseOnRow<'_> {
    /// Sums `K` slices at once, to hide the latency of each sum's chain of additions.
    #[inline(always)]
    fn slices<S: Simd, const K: usize>(&mut self, simd: S, first: usize) {
        let DenseSlices { fan_in, weights, bias } = self.layer;
        let lines = &weights.as_chunks::<LANES>().0[first * fan_in..][..K * fan_in];
        let mut sums: [Lanes; K] = *bias[first..].first_chunk().expect("there are that many slices");
        for (input, &x) in self.input[..*fan_in].iter().enumerate() {
            for k in 0..K {
                multiply_add(simd, &lines[k * fan_in + input], &[x; LANES], &mut sums[k]);
            }
        }
        self.output[first * LANES..].iter_mut().zip(sums.as_flattened()).for_each(|(output, &sum)| *output = sum);
    }
}
