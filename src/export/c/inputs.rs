//! The C function `read_inputs`, from a raw row to what the network reads.

use super::code::{Code, fill, float, is_single};
use super::flash;
use crate::data::basis::{FAR, Function, LIMIT, Lookup};
use crate::data::{Input, Shape};
use crate::graph::integer::Scale;

/// Defines `read_inputs`. `kept` are the indices of `input.shape` that a flat network reads, and `None` stands for
/// all, in the layout of a picture. With `scales`, one for each channel that the network reads, the results are bytes.
pub(super) fn define(code: &mut Code, input: &Input, kept: Option<&[usize]>, scales: Option<&[Scale]>) {
    let value_type = if scales.is_some() { "uint8_t" } else { "float" };
    let stored =
        |channel: &str| if scales.is_some() { format!("nearest_byte(value, {channel})") } else { "value".into() };
    if let Some(scales) = scales {
        let factor = code.floats("input_factors", scales.iter().map(|scale| scale.step.recip()), "channel");
        let zero_point =
            code.integers("input_zero_points", scales.iter().map(|scale| scale.zero_point.into()), "channel");
        let definition =
            fill(include_str!("templates/nearest_byte.c"), &[("factor", &factor), ("zero_point", &zero_point)]);
        code.add_helper("nearest_byte", &definition, flash::NEAREST_BYTE);
    }
    if input.shape.positions() > 1 {
        return pixels(code, input, kept, value_type, &stored(if kept.is_some() { "i" } else { "channel" }));
    }
    let kept = kept.map_or_else(|| (0..input.shape.size()).collect(), Vec::from);
    let all = input.functions();
    let term = |(channel, &index): (usize, &usize)| Term { channel, raw_index: all[index].0, function: &all[index].1 };
    let terms: Vec<Term> = kept.iter().enumerate().map(term).collect();
    raw_value(code, input);
    let loops = simple_terms(code, &terms, &stored("channel")) + &target_encodings(code, &terms, &stored("channel"));
    let signature = format!("static void read_inputs(const float *RESTRICT input, {value_type} *RESTRICT output)");
    code.add(&format!("{signature} {{\n{loops}}}\n"));
}

/// About how much flash each feature of a flat input takes.
pub(crate) fn feature_bytes(input: &Input) -> Vec<usize> {
    let origins = input.raw_origins();
    let bytes = |(raw_index, function): (usize, Function)| {
        let floats = match function {
            Function::Is(_) | Function::Missing => 0,
            Function::Linear(..) | Function::Robust(..) | Function::Ramp(..) => 2,
            Function::Mean(mean) => mean.lookup.values.len() + mean.lookup.cuts.map_or(1, |cuts| cuts.len() + 1),
        };
        // All features whose origins are no floats share these routines.
        let doubles = if is_single(origins[raw_index]) { 0 } else { (flash::DOUBLE_SUMS + flash::DOUBLE_PRODUCTS) / 8 };
        3 + size_of::<f32>() * floats + doubles
    };
    input.functions().into_iter().map(bytes).collect()
}

struct Term<'a> {
    channel: usize,
    raw_index: usize,
    function: &'a Function,
}

fn pixels(code: &mut Code, input: &Input, kept: Option<&[usize]>, value_type: &str, stored: &str) {
    let Shape { channels, height, width } = input.shape;
    let (count, place) = match kept {
        None => (
            input.shape.size(),
            format!("(i / {width} % {channels} * {height} + i / {}) * {width} + i % {width}", channels * width),
        ),
        Some(kept) if kept.len() == input.shape.size() => (kept.len(), "i".into()),
        Some(kept) => (kept.len(), code.indices("pixel_places", kept.iter().copied(), "i")),
    };
    let offset = code.floats("pixel_offsets", input.offset.iter().copied(), "channel");
    let scale = code.floats("pixel_scales", input.scale.iter().copied(), "channel");
    code.flash += flash::PIXELS;
    code.add(&fill(
        include_str!("templates/pixels.c"),
        &[
            ("Value", &value_type),
            ("count", &count),
            ("place", &place),
            ("positions", &input.shape.positions()),
            ("offset", &offset),
            ("scale", &scale),
            ("stored", &stored),
        ],
    ));
}

/// Defines `raw_value`, which subtracts the origin and maps a missing value to its category, if any.
fn raw_value(code: &mut Code, input: &Input) {
    let needs_doubles = input.origins.iter().any(|&(_, origin)| !is_single(origin));
    if !input.origins.is_empty() {
        let (real, abs) = if needs_doubles { ("double", "fabs") } else { ("float", "fabsf") };
        code.add(&fill(include_str!("templates/less_origin.c"), &[("Real", &real), ("abs", &abs)]));
        code.flash += flash::LESS_ORIGIN;
    }
    if needs_doubles {
        code.link("double sums", flash::DOUBLE_SUMS);
        code.link("double products", flash::DOUBLE_PRODUCTS);
    }
    code.flash += flash::RAW_CASE * (input.origins.len() + input.missing_categories().len());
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

    fn name(self) -> &'static str {
        match self {
            Self::Linear => "linear",
            Self::Robust => "robust",
            Self::Ramp => "ramp",
            Self::Is => "category",
            Self::Missing => "missing",
        }
    }
}

/// Defines where each of the `terms` is read and written, and returns the expressions for the term `i`.
fn place_and_channel(code: &mut Code, name: &str, terms: &[&Term]) -> [String; 2] {
    let place = code.indices(&format!("{name}_places"), terms.iter().map(|term| term.raw_index), "i");
    [place, code.indices(&format!("{name}_channels"), terms.iter().map(|term| term.channel), "i")]
}

/// Defines the arrays of each [`Kind`] of term, and returns the loops over them.
fn simple_terms(code: &mut Code, terms: &[Term], stored: &str) -> String {
    let mut loops = String::new();
    for kind in [Kind::Linear, Kind::Robust, Kind::Ramp, Kind::Is, Kind::Missing] {
        let own =
            terms.iter().filter_map(|term| Some((term, Kind::of(term.function).filter(|found| found.0 == kind)?)));
        let (own, lines): (Vec<&Term>, Vec<(Kind, f32, f32)>) = own.unzip();
        if own.is_empty() {
            continue;
        }
        let name = kind.name();
        let [place, channel] = place_and_channel(code, name, &own);
        let scaled = |code: &mut Code| {
            let offset = code.floats(&format!("{name}_offsets"), lines.iter().map(|line| line.1), "i");
            format!("(x - {offset}) * {}", code.floats(&format!("{name}_scales"), lines.iter().map(|line| line.2), "i"))
        };
        let formula = match kind {
            Kind::Linear => scaled(code),
            Kind::Robust => {
                let bend = fill(include_str!("templates/bend.c"), &[("limit", &float(LIMIT)), ("far", &float(FAR))]);
                code.add_helper("bend", &bend, flash::BEND);
                format!("bend({})", scaled(code))
            }
            Kind::Ramp => format!("fminf(fmaxf({}, 0.0f), 1.0f)", scaled(code)),
            Kind::Is => format!(
                "(float)(x == {})",
                code.indices("category_values", lines.iter().map(|line| line.1 as usize), "i")
            ),
            Kind::Missing => "0.0f".into(),
        };
        code.flash += flash::TERMS;
        loops += &fill(
            include_str!("templates/terms.c"),
            &[
                ("count", &own.len()),
                ("place", &place),
                ("channel", &channel),
                ("if_missing", &float(f32::from(kind == Kind::Missing))),
                ("formula", &formula),
                ("stored", &stored),
            ],
        );
    }
    loops
}

/// Defines the arrays of the target encodings, and returns a loop over those of numbers and one over those of categories.
fn target_encodings(code: &mut Code, terms: &[Term], stored: &str) -> String {
    let mut loops = String::new();
    for (name, has_cuts) in [("binned", true), ("encoded", false)] {
        let own = terms.iter().filter_map(|term| match term.function {
            Function::Mean(mean) if mean.lookup.cuts.is_some() == has_cuts => Some((term, &mean.lookup)),
            _ => None,
        });
        let (own, lookups): (Vec<&Term>, Vec<&Lookup>) = own.unzip();
        if own.is_empty() {
            continue;
        }
        let [place, channel] = place_and_channel(code, name, &own);
        let counts = code.indices(&format!("{name}_counts"), lookups.iter().map(|lookup| lookup.values.len()), "i");
        let values = lookups.iter().flat_map(|lookup| lookup.values.iter().copied().chain([lookup.otherwise]));
        let value = code.floats(&format!("{name}_means"), values, "at");
        let search = if has_cuts {
            // A term has two cuts fewer than values.
            let cuts = lookups.iter().flat_map(|lookup| lookup.cuts.iter().flatten().copied());
            let cut = code.floats("binned_cuts", cuts, "at - 2 * i");
            format!("while (at + 1 < last && {cut} < x) at++;\n        if (isnan(x)) at = last;")
        } else {
            "at = x >= 0.0f && x < (float)(last - first) ? first + (size_t)x : last;".into()
        };
        code.flash += flash::MEANS;
        loops += &fill(
            include_str!("templates/means.c"),
            &[
                ("count", &own.len()),
                ("place", &place),
                ("channel", &channel),
                ("values", &counts),
                ("search", &search),
                ("value", &value),
                ("stored", &stored),
            ],
        );
    }
    loops
}
