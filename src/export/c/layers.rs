//! A C function for each layer, on one row with its channel first.

use std::fmt::Display;

use super::code::{Code, fill};
use super::{Precision, edges};
use crate::graph::ops::{AffineOp, Op};
use crate::graph::{Layer, Parameters};
use crate::spec::Activation;

/// Defines the function `name`, which takes the layer's operands and then its output. The activation is separate.
pub(super) fn define(code: &mut Code, name: &str, layer: &Layer, parameters: &Parameters, precision: Precision) {
    match &layer.op {
        Op::Affine(op) => affine(code, name, op, parameters, precision),
        Op::BatchNorm(op) => {
            let norm = op.prepare(parameters);
            let lines: Vec<(f32, f32)> = (0..op.shape.channels).map(|channel| norm.line(channel)).collect();
            code.floats(&format!("{name}_slopes"), lines.iter().map(|line| line.0));
            code.floats(&format!("{name}_intercepts"), lines.iter().map(|line| line.1));
            code.add(&fill(
                include_str!("templates/batch_norm.c"),
                &[("layer", &name), ("channels", &op.shape.channels), ("positions", &op.shape.positions())],
            ));
        }
        Op::Weightless(op) => {
            let operands: String = (0..layer.sources.len()).map(|n| format!("const float *input{n}, ")).collect();
            code.add(&format!("static void {name}({operands}float *RESTRICT output) {{\n{}}}\n", op.c_body()));
        }
    }
}

fn affine(code: &mut Code, name: &str, op: &AffineOp, parameters: &Parameters, precision: Precision) {
    let weights = parameters.weights.as_ref().expect("an affine layer has weights");
    let access = edges::define(code, name, &weights.to_csr(), precision);
    let mut bias = "0.0f".to_owned();
    if let Some(values) = &parameters.bias {
        code.floats(&format!("{name}_biases"), values.iter().copied());
        bias = format!("{name}_biases[node]");
    }
    let output = op.window.output();
    let values: [(&str, &dyn Display); _] = [
        ("layer", &name),
        ("nodes", &op.window.nodes),
        ("count", &access.count),
        ("gap", &access.gap),
        ("scale", &access.scale),
        ("bias", &bias),
        ("side", &op.window.extent[0]),
        ("stride", &op.window.stride),
        ("padding", &op.padding),
        ("height", &op.input.height),
        ("width", &op.input.width),
        ("rows", &output.height),
        ("columns", &output.width),
    ];
    if op.is_linear {
        code.add(&fill(include_str!("templates/linear.c"), &values));
    } else {
        code.add_once("steps", include_str!("templates/steps.c"));
        code.add(&fill(include_str!("templates/conv.c"), &values));
    }
}

/// Defines a function that applies `activation` to an array in place, and returns the function's name.
pub(super) fn activation(code: &mut Code, activation: Activation) -> &'static str {
    let (function, formula) = match activation {
        Activation::Relu => ("apply_relu", "x < 0.0f ? 0.0f : x"),
        Activation::Sigmoid => ("apply_sigmoid", "1.0f / (1.0f + expf(-x))"),
        Activation::Tanh => ("apply_tanh", "tanhf(x)"),
        Activation::Gelu => ("apply_gelu", "0.5f * x * (1.0f + erff(x * 0.70710678f))"),
        Activation::Silu => ("apply_silu", "x / (1.0f + expf(-x))"),
    };
    let definition = fill(include_str!("templates/activation.c"), &[("function", &function), ("formula", &formula)]);
    code.add_once(function, &definition);
    function
}
