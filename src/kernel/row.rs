//! A linear layer for a single row, which leaves no batch to fill the lanes with.

use pulp::{Simd, WithSimd};

use super::{Isa, LANES, Lanes, Matrix};

/// Weights laid out with sixteen nodes across the lanes (sliced ELLPACK).
///
/// Nodes are sorted by their number of edges, so that those in a slice need little padding.
#[derive(Clone, Debug)]
pub struct RowWeights {
    fan_in: usize,
    /// The node in each lane of each slice. Spare lanes are missing from the end.
    nodes: Vec<u32>,
    /// The length of each slice in `weights` and `inputs`.
    depths: Vec<usize>,
    weights: Vec<Lanes>,
    /// Empty for a dense layer, whose slices have a line for each input in turn.
    inputs: Vec<[u32; LANES]>,
}

/// Above this density, multiplying the zeros is cheaper than fetching each edge's input.
const DENSE_ABOVE: f64 = 0.15;

impl RowWeights {
    pub fn new(matrix: &Matrix) -> Self {
        let (support, dense) = (&matrix.support, matrix.support.density() > DENSE_ABOVE);
        let mut nodes: Vec<u32> = (0..support.nodes() as u32).collect();
        nodes.sort_by_key(|&node| std::cmp::Reverse(support.edges_of(node as usize).len()));
        let (mut depths, mut weights, mut inputs) = (Vec::new(), Vec::new(), Vec::new());
        for slice in nodes.chunks(LANES) {
            let (first, depth) =
                (weights.len(), if dense { support.fan_in() } else { support.edges_of(slice[0] as usize).len() });
            depths.push(depth);
            weights.resize(first + depth, [0.0; LANES]);
            inputs.resize(if dense { 0 } else { first + depth }, [0; LANES]);
            for (lane, &node) in slice.iter().enumerate() {
                for (edge, (input, weight)) in matrix.row(node as usize).enumerate() {
                    if dense {
                        weights[first + input as usize][lane] = weight;
                    } else {
                        (weights[first + edge][lane], inputs[first + edge][lane]) = (weight, input);
                    }
                }
            }
        }
        Self { fan_in: support.fan_in(), nodes, depths, weights, inputs }
    }

    /// `output = weights · input`, without allocating.
    pub fn apply(&self, isa: Isa, input: &[f32], output: &mut [f32]) {
        assert!(input.len() == self.fan_in && output.len() == self.nodes.len());
        isa.run(Apply { layer: self, input, output });
    }
}

struct Apply<'a> {
    layer: &'a RowWeights,
    input: &'a [f32],
    output: &'a mut [f32],
}

impl WithSimd for Apply<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { layer, input, output } = self;
        let mut first = 0;
        for (nodes, &depth) in layer.nodes.chunks(LANES).zip(&layer.depths) {
            let weights = &layer.weights[first..first + depth];
            // Four sums hide the latency of the multiply-add.
            let mut sums = [[0.0; LANES]; 4];
            if layer.inputs.is_empty() {
                let ((weights, last_weights), (input, last_input)) =
                    (weights.as_chunks::<4>(), input[..depth].as_chunks::<4>());
                for (weights, input) in weights.iter().zip(input) {
                    for part in 0..4 {
                        multiply_add(simd, &weights[part], &[input[part]; LANES], &mut sums[part]);
                    }
                }
                for (weights, &x) in last_weights.iter().zip(last_input) {
                    multiply_add(simd, weights, &[x; LANES], &mut sums[0]);
                }
            } else {
                for (weights, inputs) in weights.iter().zip(&layer.inputs[first..]) {
                    let mut x = [0.0; LANES];
                    for lane in 0..LANES {
                        // SAFETY: `inputs` holds zeros and inputs of a support, all below the length asserted in `apply`.
                        x[lane] = unsafe { *input.get_unchecked(inputs[lane] as usize) };
                    }
                    multiply_add(simd, weights, &x, &mut sums[0]);
                }
            }
            for (lane, &node) in nodes.iter().enumerate() {
                output[node as usize] = (sums[0][lane] + sums[1][lane]) + (sums[2][lane] + sums[3][lane]);
            }
            first += depth;
        }
    }
}

#[inline(always)]
fn multiply_add<S: Simd>(simd: S, a: &Lanes, b: &Lanes, sum: &mut Lanes) {
    for lane in (0..LANES).step_by(S::F32_LANES) {
        let [a, b, c] = [a, b, &*sum]
            .map(|lanes| bytemuck::pod_read_unaligned(bytemuck::cast_slice(&lanes[lane..lane + S::F32_LANES])));
        sum[lane..lane + S::F32_LANES].copy_from_slice(bytemuck::cast_slice(&[simd.mul_add_e_f32s(a, b, c)]));
    }
}
