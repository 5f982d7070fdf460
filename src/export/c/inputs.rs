//! The C function `read_inputs`, from a raw row to what the network reads.

use super::code::{Code, fill, float, unsigned};
use crate::data::Input;
use crate::data::basis::{FAR, Function, LIMIT, Lookup};

/// Defines `read_inputs` for the `kept` indices of `input.shape`, channel first.
pub(super) fn define(code: &mut Code, input: &Input, kept: &[usize]) {
    if input.shape.positions() > 1 {
        return pixels(code, input, kept);
    }
    let all = input.functions();
    let terms: Vec<(usize, &Function)> = kept.iter().map(|&channel| (all[channel].0, &all[channel].1)).collect();
    raw_value(code, input);
    let loops = simple_terms(code, &terms, input.width());
    let statements = target_encodings(code, &terms);
    let signature = "static void read_inputs(const float *RESTRICT input, float *RESTRICT output)";
    code.add(&format!("{signature} {{\n{loops}{statements}}}\n"));
}

fn pixels(code: &mut Code, input: &Input, kept: &[usize]) {
    let is_whole = kept.len() == input.shape.size();
    if !is_whole {
        code.counts("pixel_places", kept);
    }
    code.floats("pixel_offsets", input.offset.iter().copied());
    code.floats("pixel_scales", input.scale.iter().copied());
    let index = if is_whole { "i" } else { "pixel_places[i]" };
    code.add(&fill(
        include_str!("templates/pixels.c"),
        &[("count", &kept.len()), ("place", &index), ("positions", &input.shape.positions())],
    ));
}

/// Defines `raw_value`, which subtracts the `double` origin and maps a missing value to its category, if any.
fn raw_value(code: &mut Code, input: &Input) {
    if !input.origins.is_empty() {
        code.add(include_str!("templates/less_origin.c"));
    }
    let less_origin = |(index, origin): &(usize, f64)| {
        format!("    if (place == {index}) return less_origin(input[place], {origin:?});\n")
    };
    let missing = |(raw_index, index): (usize, usize)| {
        format!("    if (place == {raw_index} && isnan(input[place])) return {index};\n")
    };
    let cases: String =
        input.origins.iter().map(less_origin).chain(input.missing_categories().into_iter().map(missing)).collect();
    code.add(&format!(
        "static float raw_value(const float *input, size_t place) {{\n{cases}    return input[place];\n}}\n"
    ));
}

/// The kinds of term that an offset and a scale describe. Each kind gets a table and a loop.
#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Linear,
    Robust,
    Ramp,
    Is,
    Missing,
}

impl Kind {
    /// The kind, offset and scale of `function`. `None` for a target encoding.
    fn of(function: &Function) -> Option<(Self, f32, f32)> {
        match *function {
            Function::Linear(offset, scale) => Some((Self::Linear, offset, scale)),
            Function::Robust(offset, scale) => Some((Self::Robust, offset, scale)),
            Function::Ramp(foot, top) => Some((Self::Ramp, foot, (top - foot).recip())),
            Function::Is(index) => Some((Self::Is, index as f32, 1.0)),
            Function::Missing => Some((Self::Missing, 0.0, 1.0)),
            Function::Mean(_) => None,
        }
    }

    fn table_and_formula(self) -> (&'static str, &'static str) {
        match self {
            Self::Linear => ("linear_terms", "(x - term.offset) * term.scale"),
            Self::Robust => ("robust_terms", "bend((x - term.offset) * term.scale)"),
            Self::Ramp => ("ramp_terms", "fminf(fmaxf((x - term.offset) * term.scale, 0.0f), 1.0f)"),
            Self::Is => ("category_terms", "(float)(x == term.offset)"),
            Self::Missing => ("missing_terms", "0.0f"),
        }
    }
}

/// Defines a table for each [`Kind`] of term, and returns the loops over those tables.
fn simple_terms(code: &mut Code, terms: &[(usize, &Function)], width: usize) -> String {
    let index = unsigned(terms.len().max(width));
    code.add(&format!("struct term {{\n    {index} channel, place;\n    float offset, scale;\n}};\n"));
    let mut loops = String::new();
    for kind in [Kind::Linear, Kind::Robust, Kind::Ramp, Kind::Is, Kind::Missing] {
        let row = |(channel, &(raw_index, function)): (usize, &(usize, &Function))| {
            let (_, offset, scale) = Kind::of(function).filter(|found| found.0 == kind)?;
            Some(format!("{{{channel}, {raw_index}, {}, {}}}", float(offset), float(scale)))
        };
        let rows: Vec<String> = terms.iter().enumerate().filter_map(row).collect();
        if rows.is_empty() {
            continue;
        }
        if kind == Kind::Robust {
            code.add(&fill(include_str!("templates/bend.c"), &[("limit", &float(LIMIT)), ("far", &float(FAR))]));
        }
        let (table, formula) = kind.table_and_formula();
        let if_missing = float(f32::from(kind == Kind::Missing));
        code.array(&format!("static const struct term {table}"), &rows);
        loops += &fill(
            include_str!("templates/terms.c"),
            &[("count", &rows.len()), ("terms", &table), ("if_missing", &if_missing), ("formula", &formula)],
        );
    }
    loops
}

/// Defines the tables of the target encodings, and returns a statement for each.
fn target_encodings(code: &mut Code, terms: &[(usize, &Function)]) -> String {
    let mut statements = String::new();
    for (channel, &(raw_index, function)) in terms.iter().enumerate() {
        let Function::Mean(mean) = function else { continue };
        let Lookup { cuts, values, otherwise } = &mean.lookup;
        let x = format!("raw_value(input, {raw_index})");
        let count = values.len();
        code.floats(&format!("means{channel}"), values.iter().copied().chain([*otherwise]));
        let call = if let Some(cuts) = cuts {
            code.add_once("by_cuts", include_str!("templates/by_cuts.c"));
            code.floats(&format!("cuts{channel}"), cuts.iter().copied());
            format!("by_cuts({x}, cuts{channel}, means{channel}, {count})")
        } else {
            code.add_once("by_index", include_str!("templates/by_index.c"));
            format!("by_index({x}, means{channel}, {count})")
        };
        statements += &format!("    output[{channel}] = {call};\n");
    }
    statements
}
