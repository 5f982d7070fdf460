//! A layer's weights as C arrays, in whichever form is smallest.

use super::Precision;
use super::code::{Code, bytes_for};
use crate::kernel::Csr;

/// C expressions for a layer's loops, in which `node` and `edge` are counters.
pub(super) struct Access {
    /// The number of a node's edges.
    pub count: String,
    /// The number of inputs that are skipped before an edge.
    pub gap: String,
    pub scale: String,
}

/// Defines `{layer}_weights`, and the arrays that the result names.
pub(super) fn define(code: &mut Code, layer: &str, weights: &Csr, precision: Precision) -> Access {
    let (weights, scale) = match precision {
        Precision::F32 => (weights.without_zeros(), "1.0f".into()),
        Precision::Int8 => {
            let (steps, scales) = quantised(weights);
            code.floats(&format!("{layer}_scales"), scales);
            (steps, format!("{layer}_scales[node]"))
        }
    };
    let weight_bytes = if precision == Precision::Int8 { 1 } else { 4 };
    let gapped = [u8::MAX.into(), u16::MAX.into(), usize::MAX].map(|longest| Gapped::new(&weights, longest));
    let gapped = gapped.into_iter().min_by_key(|gapped| gapped.bytes(weight_bytes)).expect("there are three");

    let (values, count, gap) = if gapped.bytes(weight_bytes) < weight_bytes * weights.support.size() {
        code.counts(&format!("{layer}_counts"), &gapped.counts);
        code.counts(&format!("{layer}_gaps"), &gapped.gaps);
        (gapped.values, format!("{layer}_counts[node]"), format!("{layer}_gaps[edge]"))
    } else {
        (weights.to_dense(), weights.support.fan_in().to_string(), "0".into())
    };
    match precision {
        Precision::F32 => code.floats(&format!("{layer}_weights"), values),
        Precision::Int8 => code.array(&format!("static const int8_t {layer}_weights"), values.iter().map(|&x| x as i8)),
    }
    Access { count, gap, scale }
}

/// Quantises the weights to integers of magnitude up to 127, and returns them with each node's scale.
fn quantised(weights: &Csr) -> (Csr, Vec<f32>) {
    let largest = |node| weights.values_of(node).iter().fold(0.0, |largest: f32, value| largest.max(value.abs()));
    let scales: Vec<f32> = (0..weights.support.nodes()).map(|node| largest(node) / f32::from(i8::MAX)).collect();
    let row = |(node, &scale): (usize, &f32)| {
        let steps = weights.row(node).map(move |(input, weight)| (input, (weight / scale).round()));
        steps.filter(|(_, steps)| steps.is_normal())
    };
    (Csr::from_rows(weights.support.fan_in(), scales.iter().enumerate().map(row)), scales)
}

/// Delta-encoded edges: each stores the number of inputs skipped since the previous edge.
#[derive(Default)]
struct Gapped {
    counts: Vec<usize>,
    gaps: Vec<usize>,
    values: Vec<f32>,
}

impl Gapped {
    /// Edges of weight zero bridge the gaps above `longest`.
    fn new(weights: &Csr, longest: usize) -> Self {
        let mut gapped = Self::default();
        for node in 0..weights.support.nodes() {
            let first_edge = gapped.gaps.len();
            let mut next_input = 0;
            for (input, weight) in weights.row(node) {
                let mut gap = input as usize - next_input;
                while gap > longest {
                    gapped.gaps.push(longest);
                    gapped.values.push(0.0);
                    gap -= longest + 1;
                }
                gapped.gaps.push(gap);
                gapped.values.push(weight);
                next_input = input as usize + 1;
            }
            gapped.counts.push(gapped.gaps.len() - first_edge);
        }
        gapped
    }

    fn bytes(&self, weight_bytes: usize) -> usize {
        let of = |values: &[usize]| values.len() * bytes_for(values.iter().copied().max().unwrap_or(0));
        of(&self.counts) + of(&self.gaps) + weight_bytes * self.values.len()
    }
}
