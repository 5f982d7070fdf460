//! One C99 source and its header.

mod code;
mod edges;
mod encoder;
mod inputs;
mod layers;
mod names;
mod words;

use self::code::{Code, fill, float};
use super::columns::Table;
use crate::Result;
use crate::data::{Layout, Slope, Target};
use crate::error::{quoted, require};
use crate::graph::{Graph, Slots};
use crate::model::Model;
use crate::spec::Source;

/// How generated C stores its weights. It computes in `float` either way.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[non_exhaustive]
pub enum Precision {
    /// As they are
    #[default]
    F32,
    /// In 8 bits, with a scale for each node
    Int8,
}

/// The texts of `NAME.c` and `NAME.h`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CCode {
    /// The source, which includes the header as `NAME.h`.
    pub source: String,
    /// The header, which documents the functions.
    pub header: String,
}

impl Model {
    /// C99 for one row, with the inputs and outputs of [`to_onnx`](Self::to_onnx). It needs only libm, and no heap.
    ///
    /// Its function is `void NAME_predict(const float *input, float *output)`, with `_` for any `-` or `.` in `name`.
    pub fn to_c(&self, name: &str, precision: Precision) -> Result<CCode> {
        let prefix = &name.replace(['-', '.'], "_");
        let is_identifier = prefix.starts_with(|first: char| first.is_ascii_alphabetic())
            && prefix.chars().all(|other| other.is_ascii_alphanumeric() || other == '_');
        require!(
            is_identifier,
            "{} cannot name a C function; start with a letter from A to Z, and go on with those, digits, `_` or `-`",
            quoted(name)
        );

        require!(
            !["features", "float", "math", "stddef", "stdint"].contains(&name),
            "{name}.h would hide the system's header of that name; choose another"
        );

        let Self { mut graph, description, schema, .. } = self.pruned();
        let kept_inputs = graph.prune_inputs(&description);
        let slots = Slots::new(&graph.plan);

        let mut code = Code::default();
        code.text = fill(include_str!("templates/prelude.c"), &[("name", &name)]);
        inputs::define(&mut code, &schema.input, &kept_inputs);
        let calls = self.define_layers(&mut code, &graph, &slots, precision);
        let constant = prefix.to_uppercase();
        code.add(&fill(
            include_str!("templates/predict.c"),
            &[("prefix", &prefix), ("PREFIX", &constant), ("calls", &calls)],
        ));
        let mut names = names::define(&mut code, &schema, prefix);
        names.extend(Table::of(&schema.input).map(|table| encoder::define(&mut code, &table, schema.width(), prefix)));

        let gives = if self.schema.labels().is_some() { "a logit for each class" } else { "the predicted number" };
        let header = fill(
            include_str!("templates/header.h"),
            &[
                ("prefix", &prefix),
                ("PREFIX", &constant),
                ("inputs", &self.schema.width()),
                ("outputs", &self.schema.target.outputs()),
                ("workspace", &slots.lens().iter().sum::<usize>()),
                ("gives", &gives),
                ("takes", &self.row_in_words()),
                ("names", &names),
            ],
        );
        Ok(CCode { source: code.text, header })
    }

    /// Defines the layers' functions, and returns the statements that call them on a row.
    fn define_layers(&self, code: &mut Code, graph: &Graph, slots: &Slots, precision: Precision) -> String {
        let address = |source| format!("workspace + {}", slots.lens()[..slots.of(source)].iter().sum::<usize>());
        let mut calls = vec![format!("read_inputs(input, {});", address(Source::Input))];
        for (index, (layer, parameters)) in graph.layers().enumerate() {
            let name = format!("layer{}", index + 1);
            let is_last = index + 1 == graph.parameters.len();
            let output = if is_last { "output".into() } else { address(Source::Layer(index)) };
            let operands: String = layer.sources.iter().map(|&source| address(source) + ", ").collect();
            layers::define(code, &name, layer, parameters, precision);
            calls.push(format!("{name}({operands}{output});"));
            if let Some(activation) = layer.spec.activation {
                calls.push(format!("{}({output}, {});", layers::activation(code, activation), layer.output.size()));
            }
        }
        for &Slope { raw_index, foot, top, rise } in self.schema.target.trend() {
            code.add_once("ramp", include_str!("templates/ramp.c"));
            let [foot, slope, rise] = [foot, (top - foot).recip(), rise].map(float);
            calls.push(format!("*output += {rise} * ramp(raw_value(input, {raw_index}), {foot}, {slope});"));
        }
        if let Target::Number { offset, scale, origin, is_log, .. } = self.schema.target {
            let scaled = if is_log { "expf(*output)" } else { "*output" };
            calls.push(format!("*output = {scaled} * {} + {};", float(scale), float(offset)));
            if origin != 0.0 {
                calls.push(format!("*output = (float)((double)*output + {origin:?});"));
            }
        }
        calls.iter().map(|call| format!("    {call}\n")).collect()
    }

    fn row_in_words(&self) -> String {
        let input = &self.schema.input;
        match input.layout {
            Layout::Table { .. } => "a table's columns, with a category as its index, or -1 for an unknown one".into(),
            _ if input.shape.positions() > 1 => format!("{} pixels as in training, channel first", input.shape),
            _ => "the features in their order".into(),
        }
    }
}
