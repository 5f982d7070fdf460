//! Rounds a graph to integers, layer by layer.

use super::ranges::union;
use super::{IntegerGraph, Ranges, Scale, Step};
use crate::graph::{Convolution, Graph, Layer};
use crate::kernel::integer::{IntegerLayer, Narrowing, max_total_weight};
use crate::kernel::{Csr, Window};
use crate::spec::{Activation, Source};

/// New rows reach a little further than those that were measured.
const HEADROOM: f32 = 1.1;
/// These keep a sum within 32 bits.
const MAX_TOTAL_WEIGHT: f32 = (1 << 21) as f32;
const MAX_BIAS: f64 = (1 << 29) as f64;
const MAX_SHIFT: u8 = 21;

/// A convolution whose weights apply to its operands' bytes.
struct OnBytes {
    convolution: Convolution,
    /// For each input under the window.
    zero_points: Vec<u8>,
}

impl OnBytes {
    /// `scales` has one for each channel of each operand.
    fn new(mut convolution: Convolution, scales: &[Scale]) -> Self {
        let Csr { support, values } = &mut convolution.weights;
        let area = support.fan_in() / scales.len();
        values
            .iter_mut()
            .zip(support.inputs())
            .for_each(|(weight, &input)| *weight *= scales[input as usize / area].step);
        let zero_points = scales.iter().flat_map(|scale| std::iter::repeat_n(scale.zero_point, area)).collect();
        Self { convolution, zero_points }
    }

    /// For each node, the least that one unit of its sum can be worth.
    fn min_units(&self) -> Vec<f32> {
        let Convolution { weights, bias, is_by_channel, .. } = &self.convolution;
        // The rounding errors of so few or so equal weights do not cancel.
        let max_weight = if *is_by_channel { 255.0 } else { 127.0 };
        let of_node = |node: usize| {
            let magnitudes = || weights.values_of(node).iter().map(|weight| weight.abs());
            let max_total = max_total_weight(magnitudes().len().max(1)) * max_weight / f32::from(i8::MAX);
            let by_largest = magnitudes().fold(0.0, f32::max) / (max_weight - 0.5);
            let by_total = magnitudes().sum::<f32>() / max_total.min(MAX_TOTAL_WEIGHT);
            by_largest.max(by_total).max(bias[node].abs() / MAX_BIAS as f32).max(f32::MIN_POSITIVE)
        };
        (0..bias.len()).map(of_node).collect()
    }

    /// `extra(node)` is added to the rounded bias.
    fn rounded(&self, units: &[f32], extra: impl Fn(usize) -> i32, narrowing: Option<Narrowing>) -> IntegerLayer {
        let Convolution { window, padding, ref weights, ref bias, .. } = self.convolution;
        let row = |(node, &unit): (usize, &f32)| {
            let whole = rounded_together(weights.values_of(node).iter().map(|weight| weight / unit).collect());
            weights.support.inputs_of(node).iter().copied().zip(whole).filter(|&(_, weight)| weight != 0.0)
        };
        let weights = Csr::from_rows(weights.support.fan_in(), units.iter().enumerate().map(row));
        let of_node = |node: usize| {
            let at_zero = |(input, weight): (u32, f32)| weight as i32 * i32::from(self.zero_points[input as usize]);
            let own = (f64::from(bias[node]) / f64::from(units[node])).round().clamp(-MAX_BIAS, MAX_BIAS);
            own as i32 + extra(node) - weights.row(node).map(at_zero).sum::<i32>()
        };
        IntegerLayer { window, padding, bias: (0..bias.len()).map(of_node).collect(), weights, narrowing }
    }

    /// The layer with bytes as its results, and their scales. `ranges` are those before the `activation`.
    fn narrowed(
        &self,
        ranges: &[[f32; 2]],
        has_relu: bool,
        activation: Option<Activation>,
    ) -> (IntegerLayer, Vec<Scale>) {
        let min_units = self.min_units();
        let has_relu = has_relu || activation == Some(Activation::Relu);
        let clipped = |&[low, high]: &[f32; 2]| [if has_relu { 0.0 } else { low }, high].map(|end| HEADROOM * end);
        let ranges: Vec<[f32; 2]> = ranges.iter().map(clipped).collect();
        let (before, table, after) = match activation.filter(|&activation| activation != Activation::Relu) {
            None => {
                let scales = node_scales(&ranges, &min_units);
                (scales.clone(), None, scales)
            }
            // All channels share the table, and so the scale.
            Some(activation) => {
                let [low, high] = ranges.iter().copied().fold([0.0; 2], union);
                let [flat_below, flat_above] = activation.flat_beyond();
                let before = Scale::spanning(
                    [low.max(flat_below), high.min(flat_above)],
                    min_units.iter().copied().fold(0.0, f32::max),
                );
                let (table, after) = table(activation, before);
                (vec![before; ranges.len()], Some(table.into()), vec![after; ranges.len()])
            }
        };
        // A byte's step is a power of two times the sum's unit, so that a shift converts them.
        let shift = |(scale, min_unit): (&Scale, &f32)| {
            ((scale.step / min_unit) as u32).max(1).ilog2().min(MAX_SHIFT.into()) as u8
        };
        let shifts: Vec<u8> = before.iter().zip(&min_units).map(shift).collect();
        let units: Vec<f32> =
            before.iter().zip(&shifts).map(|(scale, &shift)| scale.step / (1 << shift) as f32).collect();
        // Half a step makes the shift round to the nearest.
        let extra = |node: usize| ((2 * i32::from(before[node].zero_point) + 1) << shifts[node]) / 2;
        let zero_points = after.iter().map(|scale| scale.zero_point).collect();
        let narrowing = Narrowing { shifts: shifts.clone(), pool: self.convolution.pool, table, zero_points };
        (self.rounded(&units, extra, Some(narrowing)), after)
    }
}

/// Rounds so that the sum is kept too. Inputs have a common mean, which would otherwise add up the errors.
fn rounded_together(mut weights: Vec<f32>) -> Vec<f32> {
    let remainder = |weight: f32| weight - weight.floor();
    let rounded_up = weights.iter().map(|&weight| f64::from(remainder(weight))).sum::<f64>().round() as usize;
    let mut order: Vec<usize> = (0..weights.len()).collect();
    order.sort_by(|&a, &b| remainder(weights[b]).total_cmp(&remainder(weights[a])));
    for (rank, index) in order.into_iter().enumerate() {
        weights[index] = weights[index].floor() + f32::from(rank < rounded_up);
    }
    weights
}

/// The median of each end over the channels that were ever active.
fn typical(ranges: &[[f32; 2]]) -> [f32; 2] {
    [0, 1].map(|end| {
        let mut ends: Vec<f32> = ranges.iter().filter(|&&range| range != [0.0; 2]).map(|range| range[end]).collect();
        ends.sort_by(f32::total_cmp);
        ends.get(ends.len() / 2).copied().unwrap_or(0.0)
    })
}

/// The sample may have missed where a node is active, so each gets at least half the typical range.
fn node_scales(ranges: &[[f32; 2]], min_steps: &[f32]) -> Vec<Scale> {
    let least = typical(ranges).map(|end| end / 2.0);
    ranges.iter().zip(min_steps).map(|(&range, &min_step)| Scale::spanning(union(range, least), min_step)).collect()
}

/// Inputs may be in any units, so only one that was always zero borrows from the others.
fn input_scales(ranges: &[[f32; 2]]) -> Vec<Scale> {
    let typical = typical(ranges);
    ranges.iter().map(|&range| Scale::spanning(if range == [0.0; 2] { typical } else { range }, 0.0)).collect()
}

/// The activation of each byte of this scale, and the scale of those results.
fn table(activation: Activation, before: Scale) -> ([u8; 256], Scale) {
    let mut values: [f32; 256] = std::array::from_fn(|byte| before.value(byte as u8));
    activation.apply(&mut values);
    let after = Scale::spanning(values.iter().fold([0.0; 2], |range, &value| union(range, [value; 2])), 0.0);
    (values.map(|value| after.rounding().byte(value)), after)
}

/// The steps so far.
struct Builder {
    steps: Vec<Step>,
    /// For each value, the scale of each channel.
    scales: Vec<Vec<Scale>>,
}

impl Builder {
    fn on_bytes(&self, convolution: Convolution, operands: &[usize]) -> OnBytes {
        let scales: Vec<Scale> = operands.iter().flat_map(|&operand| &self.scales[operand]).copied().collect();
        OnBytes::new(convolution, &scales)
    }

    /// Adds a step, and returns its value's index.
    fn push(
        &mut self,
        (layer, scales): (IntegerLayer, Vec<Scale>),
        operands: Vec<usize>,
        is_by_channel: bool,
    ) -> usize {
        self.steps.push(Step { layer, operands, is_by_channel });
        self.scales.push(scales);
        self.steps.len()
    }
}

impl IntegerGraph {
    /// `graph` must be [folded](Graph::folded). `None` if the `ranges` are not its own.
    pub fn new(graph: &Graph, ranges: &Ranges) -> Option<Self> {
        let Graph { plan, parameters } = graph;
        let (input, layers) = (plan.input(), plan.layers());
        let input_scales = input_scales(&ranges.of_input(input.channels)?);
        let mut builder = Builder { steps: Vec::new(), scales: vec![input_scales.clone()] };
        // For the input and each layer of the plan, the value that holds its result.
        let mut values = vec![0];
        let operands_of =
            |layer: &Layer, values: &[usize]| layer.sources.iter().map(|source| values[source.slot()]).collect();

        // A maximum is taken of bytes, so a network that ends with one gets a further step, which widens them.
        let ends_with_maximum = plan.last().is_max_pool();
        let narrowed_layers = layers.len() - usize::from(!ends_with_maximum);
        let activation_of = |index: usize| layers[index].spec.activation.filter(|_| index + 1 < layers.len());
        for (index, layer) in layers[..narrowed_layers].iter().enumerate() {
            let operands: Vec<usize> = operands_of(layer, &values);
            if layer.is_fused {
                values.push(operands[0]);
                continue;
            }
            let fused_pool = plan.readers(Source::Layer(index)).find(|&reader| layers[reader].is_fused);
            let ranges = ranges.of_layer(&layer.spec.name, layer.output.channels)?;
            let on_bytes = builder.on_bytes(Convolution::of(layer, &parameters[index]), &operands);
            let narrowed =
                on_bytes.narrowed(&ranges, layer.spec.has_relu(), activation_of(fused_pool.unwrap_or(index)));
            values.push(builder.push(narrowed, operands, on_bytes.convolution.is_by_channel));
        }

        let last = plan.last();
        let (convolution, operands) = match ends_with_maximum {
            true => {
                (Convolution::by_channel(Window::pixel(last.output), 1, |_| (1.0, 0.0)), vec![values[layers.len()]])
            }
            false => (Convolution::of(last, &parameters[layers.len() - 1]), operands_of(last, &values)),
        };
        let on_bytes = builder.on_bytes(convolution, &operands);
        // With one unit for all, the largest sum is the largest output.
        let unit = on_bytes.min_units().into_iter().fold(0.0, f32::max);
        let layer = on_bytes.rounded(&vec![unit; last.output.channels], |_| 0, None);
        builder.steps.push(Step { layer, operands, is_by_channel: on_bytes.convolution.is_by_channel });
        Some(Self { input, input_scales, steps: builder.steps, unit, activation: last.spec.activation })
    }
}
