//! A C function for each stage, on one row.

use std::fmt::Display;

use super::code::{Code, fill};
use super::stages::{Finish, Stage};
use super::{edges, flash};
use crate::kernel::integer::Narrowing;
use crate::spec::Activation;

/// Defines the function `name`. It takes the operands, the scratch unless it is linear, and the output.
pub(super) fn define(code: &mut Code, name: &str, stage: &Stage) {
    let (value_type, sum_type, output_type) = match stage.finish {
        Finish::Float { .. } => ("float", "float", "float"),
        Finish::Integer { narrowing: Some(_), .. } => ("uint8_t", "int32_t", "uint8_t"),
        Finish::Integer { narrowing: None, .. } => ("uint8_t", "int32_t", "int32_t"),
    };
    let access = edges::define(code, name, stage);
    let result = result(code, name, &stage.finish);
    let less_zero = match &stage.finish {
        Finish::Integer { zero_points: Some(zero_points), .. } => {
            format!(
                " - {}",
                code.integers(&format!("{name}_zero_points"), zero_points.iter().map(|&zero| zero.into()), "channel")
            )
        }
        _ => String::new(),
    };

    let (window, pool, input, output) = (stage.window, stage.pool(), stage.input(), stage.output());
    let area = window.extent[0] * window.extent[1];
    let operands: String = (0..stage.operands.len()).map(|n| format!("const {value_type} *input{n}, ")).collect();
    let operand = if stage.operands.len() > 1 { format!("(at < {area} ? input0 : input1)") } else { "input0".into() };
    let channel = if stage.is_by_channel { "node".into() } else { format!("at / {area}") };
    let is_larger = if sum_type == "float" { "x > sum || isnan(x)" } else { "x > sum" };
    let values: [(&str, &dyn Display); _] = [
        ("layer", &name),
        ("Value", &value_type),
        ("Sum", &sum_type),
        ("Output", &output_type),
        ("operands", &operands),
        ("operand", &operand),
        ("channel", &channel),
        ("less_zero", &less_zero),
        ("is_larger", &is_larger),
        ("count", &access.count),
        ("gap", &access.gap),
        ("weight", &access.weight),
        ("result", &result),
        ("nodes", &window.nodes),
        ("channels", &input.channels),
        ("height", &input.height),
        ("width", &input.width),
        ("tall", &window.extent[0]),
        ("wide", &window.extent[1]),
        ("stride", &window.stride),
        ("padding", &stage.padding),
        ("pool_tall", &pool.extent[0]),
        ("pool_wide", &pool.extent[1]),
        ("pool_stride", &pool.stride),
        ("band", &stage.band()),
        ("result_rows", &output.height),
        ("results", &output.width),
    ];
    if stage.is_linear() {
        code.flash += flash::LINEAR;
        code.add(&fill(include_str!("templates/linear.c"), &values));
    } else {
        code.flash += if stage.is_by_channel { flash::BY_CHANNEL } else { flash::CONV };
        code.flash += if stage.pool.is_some() { flash::POOL } else { 0 };
        code.add_once("steps", include_str!("templates/steps.c"));
        code.add(&fill(include_str!("templates/conv.c"), &values));
    }
}

/// The expression for a node's result, from its `sum`.
fn result(code: &mut Code, layer: &str, finish: &Finish) -> String {
    match finish {
        Finish::Float { scales, bias, activations } => {
            let mut sum = "sum".to_owned();
            if let Some(scales) = scales {
                sum = format!("sum * {}", code.floats(&format!("{layer}_scales"), scales.iter().copied(), "node"));
            }
            let biased = format!("{sum} + {}", code.floats(&format!("{layer}_biases"), bias.iter().copied(), "node"));
            activations.iter().fold(biased, |inner, &outer| format!("{}({inner})", activation(code, outer)))
        }
        Finish::Integer { bias, narrowing, .. } => {
            let biased = format!(
                "sum + {}",
                code.integers(&format!("{layer}_biases"), bias.iter().map(|&bias| bias.into()), "node")
            );
            let Some(Narrowing { shifts, table, .. }) = narrowing else { return biased };
            code.flash += flash::NARROWED;
            code.add_once("narrowed", include_str!("templates/narrowed.c"));
            let shift = code.integers(&format!("{layer}_shifts"), shifts.iter().map(|&shift| shift.into()), "node");
            let byte = format!("narrowed({biased}, {shift})");
            match table {
                Some(table) => code.integers(&format!("{layer}_table"), table.iter().map(|&entry| entry.into()), &byte),
                None => byte,
            }
        }
    }
}

/// Defines a function of one float, and returns its name.
pub(super) fn activation(code: &mut Code, activation: Activation) -> &'static str {
    let (function, formula) = match activation {
        // A comparison would become a branch, whose mispredictions double the time of a sparse layer.
        Activation::Relu => ("apply_relu", "0.5f * (x + fabsf(x))"),
        Activation::Sigmoid => ("apply_sigmoid", "1.0f / (1.0f + expf(-x))"),
        Activation::Tanh => ("apply_tanh", "tanhf(x)"),
        Activation::Gelu => ("apply_gelu", "0.5f * x * (1.0f + erff(x * 0.70710678f))"),
        Activation::Silu => ("apply_silu", "x / (1.0f + expf(-x))"),
    };
    code.flash += flash::RELU;
    let bytes = if activation == Activation::Relu { 0 } else { flash::ACTIVATION };
    code.add_helper(function, &format!("static float {function}(float x) {{\n    return {formula};\n}}\n"), bytes);
    function
}
