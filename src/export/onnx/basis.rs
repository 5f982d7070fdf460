//! A table's basis in ONNX. Terms of the same kind are computed together.

use super::Builder;
use super::proto::{self, Attribute, TensorProto};
use crate::data::basis::{Basis, FAR, Function, LIMIT, Lookup, Term};
use crate::data::{Input, Slope};

#[derive(Default)]
struct Group {
    channels: Vec<usize>,
    raw_indices: Vec<usize>,
    offsets: Vec<f32>,
    scales: Vec<f32>,
}

impl Builder {
    pub(super) fn basis(&mut self, raw: String, input: &Input, basis: &Basis) -> String {
        let raw =
            if input.origins.is_empty() { raw } else { self.subtract(raw, &input.raw_origins(), &[input.width()]) };
        let [mut linear, mut robust, mut ramps, mut one_hot, mut missing] = <[Group; 5]>::default();
        let mut parts = Vec::new();
        for (channel, term) in basis.terms.iter().enumerate() {
            let (group, offset, scale) = match term.function {
                Function::Linear(offset, scale) => (&mut linear, offset, scale),
                Function::Robust(offset, scale) => (&mut robust, offset, scale),
                Function::Ramp(foot, top) => (&mut ramps, foot, (top - foot).recip()),
                Function::Is(index) => (&mut one_hot, index as f32, 1.0),
                Function::Missing => (&mut missing, 0.0, 1.0),
                Function::Mean(ref mean) => {
                    let x = self.columns(raw.clone(), &[term.raw_index]);
                    parts.push((self.look_up(x, &mean.lookup), vec![channel]));
                    continue;
                }
            };
            group.channels.push(channel);
            group.raw_indices.push(term.raw_index);
            group.offsets.push(offset);
            group.scales.push(scale);
        }

        let mut add = |group: Group, if_missing: f32, function: &dyn Fn(&mut Self, String) -> String| {
            if !group.channels.is_empty() {
                parts.push((self.group(raw.clone(), &group, if_missing, function), group.channels));
            }
        };
        add(linear, 0.0, &|_, z| z);
        add(robust, 0.0, &Self::bend);
        add(ramps, 0.0, &|builder, z| builder.clip(z, 0.0, 1.0));
        add(one_hot, 0.0, &|builder, z| {
            let is_own = builder.with_constant("Equal", z, &[0.0], &[]);
            builder.cast(is_own, proto::FLOAT)
        });
        add(missing, 1.0, &|builder, _| builder.scalar(0.0));

        let (results, channels): (Vec<String>, Vec<Vec<usize>>) = parts.into_iter().unzip();
        let channels = channels.concat();
        let mut order: Vec<usize> = (0..channels.len()).collect();
        order.sort_by_key(|&index| channels[index]);
        let all = self.node_with("Concat", results, vec![Attribute::integer("axis", 1)]);
        self.columns(all, &order)
    }

    pub(super) fn trend(&mut self, raw: String, input: &Input, slopes: &[Slope]) -> String {
        let terms =
            slopes.iter().map(|slope| Term { raw_index: slope.raw_index, std_dev: 0.0, function: slope.ramp() });
        let ramps = self.basis(raw, input, &Basis::new(input.width(), terms.collect()));
        let rises: Vec<f32> = slopes.iter().map(|slope| slope.rise).collect();
        self.with_constant("MatMul", ramps, &rises, &[rises.len(), 1])
    }

    /// `function` gets `(x - offset) * scale`.
    fn group(
        &mut self,
        raw: String,
        group: &Group,
        if_missing: f32,
        function: &dyn Fn(&mut Self, String) -> String,
    ) -> String {
        let shape = [group.raw_indices.len()];
        let x = self.columns(raw, &group.raw_indices);
        let centred = self.with_constant("Sub", x.clone(), &group.offsets, &shape);
        let scaled = self.with_constant("Mul", centred, &group.scales, &shape);
        let result = function(self, scaled);
        let is_missing = self.node("IsNaN", [x]);
        let if_missing = self.scalar(if_missing);
        self.node("Where", [is_missing, if_missing, result])
    }

    fn bend(&mut self, z: String) -> String {
        let z = self.clip(z, -FAR, FAR);
        let square = self.node("Mul", [z.clone(), z.clone()]);
        let relative = self.with_constant("Div", square, &[LIMIT * LIMIT], &[]);
        let sum = self.with_constant("Add", relative, &[1.0], &[]);
        let root = self.node("Sqrt", [sum]);
        self.node("Div", [z, root])
    }

    /// The value for missing or unknown inputs is appended to the table.
    fn look_up(&mut self, x: String, Lookup { cuts, values, otherwise }: &Lookup) -> String {
        let past_the_end = self.scalar(values.len() as f32);
        let index = match cuts {
            Some(cuts) => {
                let is_above = self.with_constant("Greater", x.clone(), cuts, &[cuts.len()]);
                let ones = self.cast(is_above, proto::FLOAT);
                let axis = self.constant(TensorProto::integers(&[1]));
                let count = self.node("ReduceSum", [ones, axis]);
                let is_missing = self.node("IsNaN", [x]);
                self.node("Where", [is_missing, past_the_end, count])
            }
            None => {
                let is_from_zero = self.with_constant("GreaterOrEqual", x.clone(), &[0.0], &[]);
                let is_before_the_end = self.node("Less", [x.clone(), past_the_end.clone()]);
                let is_known = self.node("And", [is_from_zero, is_before_the_end]);
                self.node("Where", [is_known, x, past_the_end])
            }
        };
        let index = self.cast(index, proto::INT64);
        let table = [values.as_slice(), &[*otherwise]].concat();
        let table = self.constant(TensorProto::floats(&table, &[table.len()]));
        self.node("Gather", [table, index])
    }

    fn clip(&mut self, x: String, min: f32, max: f32) -> String {
        let ends = [min, max].map(|end| self.scalar(end));
        self.node("Clip", [[x].as_slice(), &ends].concat())
    }

    fn scalar(&mut self, value: f32) -> String {
        self.constant(TensorProto::floats(&[value], &[]))
    }
}
