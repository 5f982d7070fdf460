//! The C from a regression's outputs to its predictions.

use super::code::{Code, fill, float, is_single};
use super::flash;
use crate::data::{Number, Slope, Target};

/// The statements that add the trend and the shifts, undo the scaling, and sort quantiles.
pub(super) fn define(code: &mut Code, target: &Target) -> Vec<String> {
    let mut calls = Vec::new();
    let mut slopes = Vec::new();
    for &Slope { raw_index, foot, top, rise } in target.trend() {
        code.add_helper("ramp", include_str!("templates/ramp.c"), flash::RAMP);
        code.flash += flash::SLOPE;
        let [foot, slope, rise] = [foot, (top - foot).recip(), rise].map(float);
        slopes.push(format!("{rise} * ramp(raw_value(input, {raw_index}), {foot}, {slope})"));
    }
    if !slopes.is_empty() {
        calls.push(format!("const float trend = {};", slopes.join(" + ")));
    }
    for (index, &Number { offset, scale, origin, is_log, .. }) in target.number_of_outputs().enumerate() {
        let output = format!("output[{index}]");
        let shift = target.quantiles().get(index).map(|quantile| float(quantile.shift));
        let terms = [Some(output.clone()), shift, (!slopes.is_empty()).then(|| "trend".into())];
        let sum = terms.into_iter().flatten().collect::<Vec<_>>().join(" + ");
        calls.push(format!(
            "{output} = {}({sum}) * {} + {};",
            if is_log { "expf" } else { "" },
            float(scale),
            float(offset)
        ));
        code.flash += if index == 0 { flash::TARGET } else { flash::FURTHER_TARGET };
        if !is_single(origin) {
            code.link("double sums", flash::DOUBLE_SUMS);
            calls.push(format!("{output} = (float)((double){output} + {origin:?});"));
        } else if origin != 0.0 {
            calls.push(format!("{output} += {};", float(origin as f32)));
        }
        code.flash += if origin == 0.0 { 0 } else { flash::ORIGIN };
    }
    if target.quantiles().len() > 1 {
        code.add_helper("sort", &fill(include_str!("templates/sort.c"), &[("count", &target.outputs())]), flash::SORT);
        calls.push("sort_quantiles(output);".into());
    }
    calls
}
